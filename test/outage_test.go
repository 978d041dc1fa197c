package test

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/native"
)

// This file tests each way in which a daemon or a worker can be out of action. chaos_test.go mixes them.

func TestAStoppedDaemonFailsNoProgram(t *testing.T) {
	d := startDaemon(t, "--budget=512M")
	c := d.client(t, "max=256M")
	suspend(t, d.cmd.Process.Pid)
	c.do("keep 60")
	_ = d.cmd.Process.Signal(syscall.SIGCONT)
	eventually(t, patience, "the daemon counts what was taken", func() bool { return d.ps(t).Granted > 60<<20 })
	c.finish()
}

func TestThreadsKeepToThePaceOfAStoppedWorker(t *testing.T) {
	d := startDaemon(t)
	c := d.client(t, "max=64M")
	worker := d.heapOf(t, c).ID
	suspend(t, worker)
	c.do("outgrow", "outrun")
	_ = syscall.Kill(worker, syscall.SIGCONT)
	c.do("keep 20")
	c.finish()
}

func TestWorkersLeaveAHeldSocketAlone(t *testing.T) {
	site := newSite(t, true)
	d := site.start(t)
	c := d.client(t, "max=128M")
	d.stop(syscall.SIGTERM)
	c.do("keep 40")
	if knocks, _ := unix.Poll([]unix.PollFd{{Fd: int32(site.held.Fd()), Events: unix.POLLIN}}, 500); knocks > 0 {
		t.Error("systemd would have started the daemon again")
	}
	d = site.start(t)
	d.awaitHeaps(t, 1)
	if h := d.heapOf(t, c); h.Limit < 40<<20 || h.Phase == wire.NoWorker {
		t.Errorf("%+v", h)
	}
	c.finish()
}

// A worker of an earlier release gives up on a request after two seconds, and queues another.
func TestTheLatestRequestForAdoptionStands(t *testing.T) {
	site := newSite(t, true)
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = unix.Close(ends[0]), unix.Close(ends[1]) }) // after the daemon, which would kill the worker: this process
	const requests, earlier = 40, native.Protocol - 1
	var latest io.ReadCloser
	for i := range uint64(requests) {
		if latest != nil {
			_ = latest.Close()
		}
		conn := (&daemon{socket: site.socket}).dial(t)
		claim, _ := json.Marshal(wire.Heap{Max: 1 << 30, Limit: (i + 1) << 21})
		if latest, err = conn, wire.SendAs(earlier, conn, wire.Adopt, claim, ends[0]); err != nil {
			t.Fatal(err)
		}
	}
	d := site.start(t)
	var reply struct {
		Magic         [4]byte
		Version, Kind uint16
	}
	if err := binary.Read(latest, binary.LittleEndian, &reply); err != nil || reply.Version != earlier || reply.Kind != native.CodeOk {
		t.Fatalf("%+v, %v", reply, err)
	}
	eventually(t, patience, "all are answered", func() bool {
		return len(regexp.MustCompile(`"msg":"(adopted|refused)"`).FindAllString(d.log(), -1)) == requests
	})
	if l := d.ps(t); len(l.Heaps) != 1 || l.Granted != requests<<21 || l.Heaps[0].Phase != wire.NoAnswer {
		t.Errorf("%+v", l)
	}
}

func TestAnExcessIsShownAndCalledIn(t *testing.T) {
	site := newSite(t, false)
	d := site.start(t, "--budget=512M")
	full, emptied := d.client(t, "max=128M", "keep 40"), d.client(t, "max=128M", "keep 40", "keep 1")
	d.stop(syscall.SIGTERM)
	d = site.start(t, "--budget=32M", "--max-heaps=1")
	d.awaitHeaps(t, 2)
	d.awaitLog(t, "over the budget")
	eventually(t, patience, "the idle loan comes back", func() bool { h := d.heapOf(t, emptied); return h.Limit == h.Share })
	if h, text := d.heapOf(t, full), run(t, d.variable(), gcd(), "ps"); h.Limit < 40<<20 || h.Max != 128<<20 || !strings.Contains(text, "over the budget of 32.0 MiB") {
		t.Errorf("%+v\n%s", h, text)
	}
	full.finish()
}

func TestTheLogsReaderCannotHoldUpTheDaemon(t *testing.T) {
	for _, gone := range []bool{false, true} {
		reader, writer, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		size, _ := unix.FcntlInt(writer.Fd(), unix.F_SETPIPE_SZ, 4096)
		_, _ = writer.Write(make([]byte, size))
		if t.Cleanup(func() { _ = reader.Close() }); gone {
			_ = reader.Close()
		}
		d := &daemon{socket: sharedFolder(t) + "/socket"}
		d.cmd = command(t, gcd(), "serve", "--socket", d.socket)
		d.cmd.Stderr = writer
		if err := d.cmd.Start(); err != nil {
			t.Fatal(err)
		}
		_ = writer.Close()
		eventually(t, patience, "the daemon answers", func() bool { return exec.Command(gcd(), "ps", "--socket", d.socket).Run() == nil })
		d.client(t, "max=64M", "keep 20").finish()
		if d.stop(syscall.SIGTERM); !d.cmd.ProcessState.Success() {
			t.Error(d.cmd.ProcessState)
		}
	}
}

func TestAWorkersDeathIsLoggedWithItsLastWords(t *testing.T) {
	site := newSite(t, false)
	d := site.start(t)
	adopted, killed, closed := d.client(t, "max=16M"), d.client(t, "max=16M"), d.client(t, "max=16M")
	d.stop(syscall.SIGKILL)
	d = site.start(t)
	own := d.client(t, "max=16M")
	d.awaitHeaps(t, 4)
	closed.finish()
	for c, signal := range map[*client]syscall.Signal{adopted: syscall.SIGABRT, own: syscall.SIGABRT, killed: syscall.SIGKILL} {
		worker, words := d.heapOf(t, c).ID, `\["SIGABRT: abort"`
		if _ = syscall.Kill(worker, signal); signal == syscall.SIGKILL {
			words = `\[\]`
		}
		d.awaitLog(t, fmt.Sprintf(`"worker died","heap":%d,.*"stderr":%s`, worker, words))
	}
	if log := d.log(); strings.Count(log, "worker died") != 3 {
		t.Error(log)
	}
}

func TestAStoppedWorkerEndsWithItsClient(t *testing.T) {
	site := newSite(t, false)
	d := site.start(t)
	clients := []*client{d.client(t, "max=16M"), d.client(t, "max=16M")}
	d.stop(syscall.SIGTERM)
	d = site.start(t)
	d.awaitHeaps(t, 2)
	workers := []int{d.heapOf(t, clients[0]).ID, d.heapOf(t, clients[1]).ID}
	for i, c := range clients { // the second has no daemon
		suspend(t, workers[i])
		c.kill()
		eventually(t, patience, "the worker ends", func() bool { return !holdsMemory(workers[i]) })
		d.stop(syscall.SIGKILL)
	}
}

// samples returns the metrics of a daemon with one heap, by name and generation.
func (d *daemon) samples(t *testing.T) map[string]float64 {
	t.Helper()
	text := get(t, "http://"+regexp.MustCompile(`127.0.0.1:\d+`).FindString(d.log())+"/metrics")
	values := map[string]float64{}
	for _, match := range regexp.MustCompile(`(?m)^gcd_(\w+)(?:\{generation="(\w+)")?.* (\S+)$`).FindAllStringSubmatch(text, -1) {
		values[strings.TrimSpace(match[1]+" "+match[2])], _ = strconv.ParseFloat(match[3], 64)
	}
	return values
}

func TestCountersOutlastTheirWorker(t *testing.T) {
	d := startDaemon(t, "--metrics=127.0.0.1:0")
	c := d.client(t, "max=32M", "keep 20", "lap")
	worker := d.heapOf(t, c).ID
	run(t, d.variable(), gcd(), "collect", strconv.Itoa(worker))
	var before map[string]float64
	eventually(t, patience, "the worker answers", func() bool { before = d.samples(t); return before["heap_worker_answering"] == 1 })
	if before["heap_collector_seconds_total young"] == 0 || before["heap_collector_seconds_total old"] == 0 || before["heap_max_bytes"] != 32<<20 ||
		before["heap_longest_stall_seconds"] > before["heap_stall_seconds_total"] || before["heap_worker_up"] != 1 ||
		(before["heap_longest_stall_seconds"] > 0) != (before["heap_stalls_total"] > 0) {
		t.Error(before)
	}
	check := func(up, deaths float64) {
		t.Helper()
		now := d.samples(t)
		for name, value := range before {
			if strings.Contains(name, "_total") && now[name] < value {
				t.Errorf("%s fell from %v to %v", name, value, now[name])
			}
		}
		if now["heap_worker_answering"] != 0 || now["heap_worker_up"] != up || now["worker_deaths_total"] != deaths {
			t.Error(now)
		}
	}
	suspend(t, worker)
	check(1, 0)
	fails(t, "worker is stopped", d.variable(), gcd(), "collect", strconv.Itoa(worker))
	_ = syscall.Kill(worker, syscall.SIGKILL)
	d.awaitLog(t, "worker died.*signal: killed")
	eventually(t, patience, "its link ends", func() bool { return d.heapOf(t, c).Phase == wire.NoWorker })
	check(0, 1)

	rules := prefix() + "/share/doc/gcd/examples/alerts.yml"
	run(t, "promtool", "check", "rules", "--lint-fatal", rules)
	run(t, "promtool", "test", "rules", "testdata/alerts_test.yml")
	text, _ := os.ReadFile(rules)
	for _, match := range regexp.MustCompile(`gcd_(\w+)`).FindAllStringSubmatch(string(text), -1) {
		_, plain := before[match[1]]
		if _, split := before[match[1]+" old"]; !plain && !split {
			t.Errorf("the rules use %s, which the daemon does not export", match[0])
		}
	}
}
