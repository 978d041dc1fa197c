package test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rivo/uniseg"
	"golang.org/x/sys/unix"
)

// This file uses the command as a person at a terminal would.

type terminal struct {
	t            *testing.T
	keys, device *os.File
	screen       *bufio.Reader
}

// onTerminal starts a command in the foreground of a new terminal.
func onTerminal(t *testing.T, cmd *exec.Cmd) *terminal {
	t.Helper()
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	_ = unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0)
	number, _ := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	term := &terminal{t: t, keys: os.NewFile(uintptr(fd), "terminal")}
	if term.device, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0); err != nil {
		t.Fatal(err)
	}
	term.screen = bufio.NewReader(term.keys)
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = term.device, term.device, term.device, &syscall.SysProcAttr{Setsid: true, Setctty: true}
	if err = cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _, _, _ = cmd.Process.Kill(), cmd.Wait(), term.keys.Close(), term.device.Close() })
	return term
}

func (term *terminal) press(keys string) { _, _ = term.keys.WriteString(keys) }

// await returns the next line that has some words.
func (term *terminal) await(words string) string {
	term.t.Helper()
	_ = term.keys.SetReadDeadline(time.Now().Add(patience))
	for {
		if line, err := term.screen.ReadString('\n'); err != nil {
			term.t.Fatalf("no line has %q: %v", words, err)
		} else if strings.Contains(line, words) {
			return line
		}
	}
}

func TestTopOutlastsTheDaemonAndQuits(t *testing.T) {
	site := newSite(t, false)
	d := site.start(t)
	d.client(t, "max=16M,name=web")
	for _, key := range []string{"\x03", "q"} {
		top := command(t, d.variable(), gcd(), "top", "--interval=0.05")
		term := onTerminal(t, top)
		term.await("web")
		if key == "q" {
			d.stop(syscall.SIGKILL)
			term.await("waiting for the daemon")
			d = site.start(t)
			term.await("web")
			suspend(t, d.cmd.Process.Pid)
		}
		term.press(key)
		err := top.Wait()
		if modes, _ := unix.IoctlGetTermios(int(term.keys.Fd()), unix.TCGETS); err != nil || modes.Lflag&unix.ECHO == 0 {
			t.Errorf("after %q: %v, %+v", key, err, modes)
		}
	}
}

func TestPsFitsTheScreen(t *testing.T) {
	d := startDaemon(t)
	d.client(t, "name=web max=64M")
	d.client(t, "name="+strings.Repeat("長", 40))
	for columns, width := range map[string]int{"": 80, "50": 50, "200": 200} {
		listing := run(t, d.variable(), "COLUMNS="+columns, gcd(), "ps")
		for line := range strings.Lines(listing) {
			if uniseg.StringWidth(line) > width {
				t.Errorf("in %d columns: %s", width, line)
			}
		}
		if !regexp.MustCompile(`(?sm) MAX .* 64.0M [^\n]*web$`).MatchString(listing) || strings.Contains(listing, "長+") != (width < 200) {
			t.Error(listing)
		}
	}
}

func TestFlagsAsPeopleTypeThem(t *testing.T) {
	socket := "--socket=" + sharedFolder(t) + "/socket"
	for words, arguments := range map[string][]string{
		"--probes needs --metrics":           {"GCD_PROBES=yes", gcd(), "serve", socket},
		"in GCD_PROBES: give 0 or 1":         {"GCD_PROBES=maybe", gcd(), "serve", socket},
		"in GCD_MAX_HEAPS: give a whole":     {"GCD_MAX_HEAPS=1,000", gcd(), "serve", socket},
		"must be at least 1":                 {"GCD_MAX_HEAPS= 0\r", gcd(), "serve", socket, "--probes=off"},
		"in GCD_BUDGET: a size has no comma": {"GCD_BUDGET=1,5G", gcd(), "serve", socket},
		"give info, warn or error":           {gcd(), "serve", socket, "--log-level=loud"},
		"give a time such as":                {gcd(), "top", socket, "--interval=soon"},
		"that number is too large":           {gcd(), "bench", "trees", "--threads=99999999999999999999"},
	} {
		fails(t, words, arguments...)
	}
	half, quarter := startDaemon(t).ps(t).Budget, startDaemon(t, "--budget=25%").ps(t).Budget
	if quarter != half/2 {
		t.Errorf("a half is %d, and a quarter %d", half, quarter)
	}
}

func TestASignalReachesAProbedCommandOnce(t *testing.T) {
	needRoot(t, "for eBPF")
	probe := command(t, gcd(), "probe", "python3", "-uc", `
from signal import *
awaited = {SIGINT, SIGTERM, SIGHUP}
pthread_sigmask(SIG_BLOCK, awaited)
print("got nothing")
while (got := sigwait(awaited)) != SIGHUP: print("got", got.name)`)
	term := onTerminal(t, probe)
	expect := func(what string) {
		t.Helper()
		if line := term.await("got "); !strings.Contains(line, what) {
			t.Fatalf("the command %s, not %s", strings.TrimSpace(line), what)
		}
	}
	expect("nothing")
	_ = probe.Process.Signal(syscall.SIGINT)
	expect("SIGINT")
	suspend(t, probe.Process.Pid) // or else a second signal might merge with the first
	term.press("\x03")
	expect("SIGINT")
	_ = probe.Process.Signal(syscall.SIGCONT)
	_ = probe.Process.Signal(syscall.SIGTERM)
	expect("SIGTERM")
	_ = probe.Process.Signal(syscall.SIGHUP)
	term.await("events lost")
}
