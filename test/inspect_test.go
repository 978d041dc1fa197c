package test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/google/pprof/profile"

	"gcd.example/gcd.git/internal/service/wire"
)

// startHost starts a program that reads orders.
func startHost(t *testing.T, uid uint32, program ...string) *client {
	t.Helper()
	c := &client{t: t, cmd: asUser(command(t, program...), uid)}
	c.orders, _ = c.cmd.StdinPipe()
	answers, _ := c.cmd.StdoutPipe()
	c.answers = bufio.NewReader(answers)
	if err := c.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.kill)
	return c
}

func (c *client) pid() string { return strconv.Itoa(c.cmd.Process.Pid) }

// noDaemon keeps gcd to the processes that it is given, and away from the machine's own daemon.
func noDaemon(t *testing.T) string { return "GCD_SOCKET=" + sharedFolder(t) + "/none" }

func heapsIn(t *testing.T, output string) []wire.Heap {
	t.Helper()
	var l wire.Listing
	if err := json.Unmarshal([]byte(output), &l); err != nil {
		t.Fatal(err, output)
	}
	return l.Heaps
}

func TestCommandsOnAnEmbeddedHeap(t *testing.T) {
	for _, options := range []string{"GCD_OPTIONS=stress=0", stressed} {
		alone := noDaemon(t)
		c := startHost(t, me(), options+",max=64M,name=a\x1b\"b", suite(t), "obedient_client")
		c.expect("ok")
		c.do("keep 2")
		if output := run(t, alone, gcd(), "collect", c.pid()); !strings.HasPrefix(output, "2.0 MiB live") {
			t.Error(output)
		}
		for _, verb := range []string{"ps", "top"} {
			output := run(t, alone, "COLUMNS=200", gcd(), verb, c.pid())
			if !regexp.MustCompile(`\n` + c.pid() + `\.1 +` + c.pid() + ` .* 2.0M .* 64.0M .* a\?"b\n$`).MatchString(output) {
				t.Errorf("gcd %s:\n%s", verb, output)
			}
		}
		p, err := profile.ParseData([]byte(run(t, alone, gcd(), "heap", c.pid()+".1")))
		if err != nil || len(p.Sample) != 1 || p.Sample[0].Location[0].Line[0].Function.Name != "cell" || p.Sample[0].Value[1] != 2<<20 {
			t.Errorf("%v\n%v", err, p)
		}
		path := t.TempDir() + "/a.heapsnapshot"
		run(t, alone, gcd(), "heap", "--snapshot", "-o", path, c.pid())
		if cells := readSnapshot(t, path).retainedCells(); cells != 2<<20/32 {
			t.Error(cells)
		}
		c.do("churn")
		eventually(t, patience, "it shows an allocation rate", func() bool {
			h := heapsIn(t, run(t, alone, gcd(), "ps", "--json", c.pid()))[0]
			return h.Embedded && h.AllocationRate > 0 && h.UID == me()
		})
		fails(t, "no space left", alone, gcd(), "heap", "--snapshot", "-o", "/dev/full", c.pid())
		fails(t, "cannot write "+path+"/a", alone, gcd(), "heap", "--snapshot", "-o", path+"/a", c.pid())
		if start := run(t, alone, "sh", "-c", `"$0" heap --snapshot "$1" | head -c 11`, gcd(), c.pid()); start != `{"snapshot"` {
			t.Error(start)
		}
		parseSnapshot(t, run(t, alone, gcd(), "heap", "--snapshot", c.pid())) // through the outlet of a visitor that died
		if tables := run(t, "sh", "-c", `ls -l /proc/$0/task/*/fd/ 2>&1 || true`, c.pid()); !strings.Contains(tables, "door") || strings.Contains(tables, "socket:") {
			t.Errorf("the host's descriptors:\n%s", tables)
		}
		c.finish()
		fails(t, "you have no heap", alone, gcd(), "collect", c.pid())
	}
}

func TestServedHeapsByProcessAndName(t *testing.T) {
	d := startDaemon(t)
	c := d.client(t, "max=64M,name=web", "keep 1")
	for _, word := range []string{c.pid(), "web"} {
		run(t, d.variable(), gcd(), "collect", word)
		if cells := parseSnapshot(t, run(t, d.variable(), gcd(), "heap", "--snapshot", word)).retainedCells(); cells != 1<<20/32 {
			t.Error(cells)
		}
	}
	d.awaitLog(t, `"cycle".*"cause":"an operator asked for a snapshot","used_before_bytes":[1-9].*"used_bytes":[1-9]`)
	d.client(t, "max=64M,name=web")
	fails(t, `2 heaps go by "web"`, d.variable(), gcd(), "collect", "web")
}

func TestOnlyItsUserAndRootSeeAnEmbeddedHeap(t *testing.T) {
	needRoot(t, "to be several users, and for a namespace")
	program, runtime := suite(t), "XDG_RUNTIME_DIR="+sharedFolder(t)
	// The namespaces hold no process or socket but this test's.
	c := startHost(t, me(), "unshare", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-ec",
		`mount -t tmpfs tmpfs /run; exec setpriv --reuid "$1" --regid "$1" --clear-groups --pdeathsig keep "$0" two_heaps`, program, fmt.Sprint(nobody))
	c.expect("ok")
	as := func(uid int, arguments ...string) []string {
		return append([]string{"GCD_SOCKET=", runtime, "nsenter", "--pid=/proc/" + c.pid() + "/ns/pid_for_children", "--mount=/proc/" + c.pid() + "/ns/mnt",
			"--setuid", fmt.Sprint(uid), "--setgid", fmt.Sprint(uid), gcd()}, arguments...)
	}
	names := func(uid int) (names []string) {
		for _, h := range heapsIn(t, run(t, as(uid, "ps", "--json")...)) {
			names = append(names, fmt.Sprint(h.PID, ".", h.Number, " ", h.Name, " ", h.UID))
		}
		return names
	}
	both := []string{"1.1 first 65534", "1.2 suite 65534"}
	for _, uid := range []int{0, nobody} {
		if got := names(uid); !slices.Equal(got, both) {
			t.Errorf("user %d sees %q", uid, got)
		}
		for word, cells := range map[string]int{"first": 1000, "suite": 2000} {
			if got := parseSnapshot(t, run(t, as(uid, "heap", "--snapshot", word)...)).retainedCells(); got != cells {
				t.Errorf("%s has %d cells", word, got)
			}
		}
	}
	fails(t, "give the ID of one, such as 1.1", as(nobody, "collect", "1")...)
	refused := func(uid int) {
		t.Helper()
		if got := names(uid); got != nil {
			t.Errorf("user %d sees %q", uid, got)
		}
		fails(t, "you have no heap", as(uid, "collect", "first")...)
		fails(t, "only its own user and root", as(uid, "heap", "--snapshot", "1.1")...)
	}
	refused(nobody - 1)
	c.do("hide")
	refused(nobody)
	c.do("close")
	if got := names(0); !slices.Equal(got, both[1:]) {
		t.Errorf("root sees %q", got)
	}
}

func TestVisitsToAHostThatCannotAnswer(t *testing.T) {
	alone := noDaemon(t)
	c := startHost(t, me(), suite(t), "two_heaps")
	c.expect("ok")
	first := c.pid() + ".1"
	suspend(t, c.cmd.Process.Pid)
	if heaps := heapsIn(t, run(t, alone, gcd(), "ps", "--json", c.pid())); len(heaps) != 1 || heaps[0].Phase != wire.NoAnswer {
		t.Errorf("%+v", heaps)
	}
	fails(t, "it is stopped", alone, gcd(), "collect", first)
	_ = c.cmd.Process.Signal(syscall.SIGCONT)
	eventually(t, patience, "it goes on", func() bool { return command(t, alone, gcd(), "collect", first).Run() == nil })

	c.do("hold")
	var said strings.Builder
	waiting := command(t, alone, gcd(), "heap", "--snapshot", first)
	waiting.Stderr = &said
	if err := waiting.Start(); err != nil {
		t.Fatal(err)
	}
	eventually(t, patience, "its collection begins", func() bool {
		return heapsIn(t, run(t, alone, gcd(), "ps", "--json", first))[0].Phase == "young-mark"
	})
	c.do("close")
	if waiting.Wait() == nil || !strings.Contains(said.String(), "that heap has been closed") {
		t.Error(said.String())
	}
	run(t, alone, gcd(), "collect", c.pid())
}
