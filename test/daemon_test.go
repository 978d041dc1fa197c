package test

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"gcd.example/gcd.git/internal/service/wire"
)

// This file runs daemons and clients for the tests of the served placement.

func gcd() string { return filepath.Join(prefix(), "bin", "gcd") }

func asUser(cmd *exec.Cmd, uid uint32) *exec.Cmd {
	if int(uid) != os.Geteuid() {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uid, Gid: uid}}
	}
	return cmd
}

func me() uint32 { return uint32(os.Geteuid()) }

// patience is for what takes milliseconds on an idle machine.
const patience = 30 * time.Second

// eventually waits for something that another process does.
func eventually(t *testing.T, within time.Duration, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(within); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%s: not within %v", what, within)
		}
	}
}

// sharedFolder is one that any user may write to.
func sharedFolder(t *testing.T) string {
	t.Helper()
	folder, err := os.MkdirTemp(work, "d")
	if err == nil {
		err = os.Chmod(folder, 0o777)
	}
	if err != nil {
		t.Fatal(err)
	}
	return folder
}

type daemon struct {
	socket, logFile string
	cmd             *exec.Cmd
	program         string   // of its clients, if not the usual one
	wrapper         []string // a command that runs each client
}

func startDaemon(t *testing.T, flags ...string) *daemon {
	t.Helper()
	return startDaemonAt(t, sharedFolder(t)+"/socket", me(), flags...)
}

func startDaemonAt(t *testing.T, socket string, uid uint32, flags ...string) *daemon {
	t.Helper()
	return runDaemon(t, socket, asUser(exec.Command(gcd(), append([]string{"serve", "--socket", socket}, flags...)...), uid))
}

// site is where one daemon after another listens. The test may hold the socket, as gcd.socket does.
type site struct {
	socket string
	held   *os.File
}

func newSite(t *testing.T, hold bool) site {
	t.Helper()
	s := site{socket: sharedFolder(t) + "/socket"}
	if hold {
		listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: s.socket})
		if err == nil {
			s.held, err = listener.File()
		}
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _, _ = s.held.Close(), listener.Close() })
	}
	return s
}

func (s site) start(t *testing.T, flags ...string) *daemon {
	t.Helper()
	if s.held == nil {
		return startDaemonAt(t, s.socket, me(), flags...)
	}
	cmd := exec.Command("sh", append([]string{"-c", `LISTEN_PID=$$ LISTEN_FDS=1 exec "$@"`, "sh", gcd(), "serve", "--socket", s.socket}, flags...)...)
	cmd.ExtraFiles = []*os.File{s.held}
	return runDaemon(t, s.socket, cmd)
}

func runDaemon(t *testing.T, socket string, cmd *exec.Cmd) *daemon {
	t.Helper()
	log, err := os.CreateTemp(filepath.Dir(socket), "log")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = log.Close() }()
	d := &daemon{socket: socket, logFile: log.Name(), cmd: cmd}
	d.cmd.Stderr = log
	if err := d.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { d.stop(syscall.SIGTERM) })
	eventually(t, patience, "the daemon listens", func() bool { return strings.Contains(d.log(), `"listening"`) })
	return d
}

func (d *daemon) stop(signal syscall.Signal) {
	_ = d.cmd.Process.Signal(signal)
	_ = d.cmd.Process.Signal(syscall.SIGCONT)
	_ = d.cmd.Wait()
}

// suspend returns when a process has stopped.
func suspend(t *testing.T, pid int) {
	t.Helper()
	_ = syscall.Kill(pid, syscall.SIGSTOP)
	eventually(t, patience, "the process stops", func() bool {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
		return !slices.ContainsFunc(threads, func(path string) bool {
			status, err := os.ReadFile(path)
			return err == nil && !strings.Contains(string(status), "T (stopped)")
		})
	})
}

func (d *daemon) awaitLog(t *testing.T, pattern string) {
	t.Helper()
	eventually(t, patience, "the log has "+pattern, func() bool { return regexp.MustCompile(pattern).MatchString(d.log()) })
}

func (d *daemon) awaitHeaps(t *testing.T, count int) {
	t.Helper()
	eventually(t, patience, fmt.Sprint(count, " heaps are listed"), func() bool { return len(d.ps(t).Heaps) == count })
}

func (d *daemon) log() string {
	text, _ := os.ReadFile(d.logFile)
	return string(text)
}

func (d *daemon) variable() string { return "GCD_SOCKET=" + d.socket }

func (d *daemon) psAs(t *testing.T, uid uint32) (listing wire.Listing) {
	t.Helper()
	output, _ := succeed(t, asUser(command(t, gcd(), "ps", "--json", "--socket", d.socket), uid))
	if err := json.Unmarshal([]byte(output), &listing); err != nil {
		t.Fatal(err)
	}
	return listing
}

func (d *daemon) ps(t *testing.T) wire.Listing {
	t.Helper()
	return d.psAs(t, me())
}

func (d *daemon) heapOf(t *testing.T, c *client) wire.Heap {
	t.Helper()
	return heapIn(t, d.ps(t), c)
}

func heapIn(t *testing.T, listing wire.Listing, c *client) wire.Heap {
	t.Helper()
	for _, h := range listing.Heaps {
		if h.PID == c.cmd.Process.Pid {
			return h
		}
	}
	t.Fatalf("the daemon does not list process %d", c.cmd.Process.Pid)
	return wire.Heap{}
}

func (d *daemon) dial(t *testing.T) *net.UnixConn {
	t.Helper()
	conn, err := wire.Dial(d.socket)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	return conn
}

// client is obedient_client in testdata/served.c.
type client struct {
	t       *testing.T
	cmd     *exec.Cmd
	orders  io.WriteCloser
	answers *bufio.Reader
}

func (d *daemon) launch(t *testing.T, uid uint32, options string) *client {
	t.Helper()
	program := []string{cmp.Or(d.program, clientSuite(t)), "obedient_client"}
	return startHost(t, uid, slices.Concat([]string{d.variable(), "GCD_OPTIONS=" + options}, d.wrapper, program)...)
}

func (d *daemon) client(t *testing.T, options string, orders ...string) *client {
	t.Helper()
	c := d.launch(t, me(), options)
	c.expect("ok")
	c.do(orders...)
	return c
}

func (c *client) tell(order string) { _, _ = fmt.Fprintln(c.orders, order) }

func (c *client) expect(words string) {
	c.t.Helper()
	if answer, _ := c.answers.ReadString('\n'); !strings.Contains(answer, words) {
		c.kill()
		rest, _ := io.ReadAll(c.answers)
		c.t.Fatalf("the client said %q, not %q", answer+string(rest), words)
	}
}

func (c *client) do(orders ...string) {
	c.t.Helper()
	for _, order := range orders {
		c.tell(order)
		c.expect("ok\n")
	}
}

// finish has the client check all its objects and exit.
func (c *client) finish() {
	c.t.Helper()
	_ = c.orders.Close()
	rest, _ := io.ReadAll(c.answers)
	if err := c.cmd.Wait(); err != nil || len(rest) > 0 {
		c.t.Fatalf("the client: %v\n%s", err, rest)
	}
}

func (c *client) kill() {
	_ = c.cmd.Process.Kill()
	_ = c.cmd.Wait()
}

// holdsMemory is false of a process that has gone, or is a zombie.
func holdsMemory(pid int) bool {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	return strings.Contains(string(status), "VmRSS")
}

func descriptorsOf(pid int) (targets []string) {
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	for _, path := range paths {
		target, _ := os.Readlink(path)
		targets = append(targets, target)
	}
	return targets
}
