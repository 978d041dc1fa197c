package test

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/pprof/profile"

	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/native"
)

func clientSuite(t *testing.T) string {
	t.Helper()
	return suiteFor(t, "suite-client", "gcd-client")
}

func testSeed(t *testing.T) uint64 {
	t.Helper()
	seed, err := strconv.ParseUint(os.Getenv("GCD_TEST_SEED"), 10, 64)
	if err != nil {
		seed = uint64(time.Now().Unix())
	}
	t.Logf("GCD_TEST_SEED=%d", seed)
	return seed
}

func seeded(t *testing.T) *rand.Rand {
	t.Helper()
	return rand.New(rand.NewPCG(testSeed(t), 0))
}

func atRandomMoment(random *rand.Rand) {
	time.Sleep(time.Duration(random.IntN(30_000)) * time.Microsecond)
}

func TestServedSuite(t *testing.T) {
	// Some cases require that nothing stalls, and a loan can come late. The hungriest also run on loans.
	runCases(t, clientSuite(t), startDaemon(t, "--budget=4G", "--share=1G").variable())
	d := startDaemon(t)
	for _, name := range []string{"a_fragmented_heap_reaches_85_percent_live", "threads_that_fill_the_heap_all_get_the_error",
		"an_object_can_fill_nearly_the_whole_heap_again_and_again", "soft_references_go_before_memory_runs_out"} {
		run(t, d.variable(), clientSuite(t), name)
	}
	run(t, d.variable(), clientSuite(t), "has_no_fault_handler")
	t.Run("wordfreq", func(t *testing.T) { checkWordfreq(t, "gcd-client", "go", d.variable()) })
	t.Run("scheme", func(t *testing.T) { checkScheme(t, "gcd-client", d.variable()) })
}

func TestOperatorCommands(t *testing.T) {
	const name = "a\x1b[31m\n\"b\\\xff"
	const plain = `a?[31m?"b\?`
	d := startDaemon(t, "--metrics", "127.0.0.1:0")
	c := d.client(t, "max=128M,name="+name, "keep 8")
	id := strconv.Itoa(d.heapOf(t, c).ID)
	run(t, d.variable(), gcd(), "collect", id)
	// The command returns when the cycle has ended, and the collector then remaps what that promoted.
	eventually(t, patience, "the collector goes idle", func() bool { return d.heapOf(t, c).Phase == "idle" })
	if h := d.heapOf(t, c); h.Live != 8<<20 || h.Name != plain || h.Committed > h.Limit || h.Cycles == 0 {
		t.Errorf("%+v", h)
	}
	for _, listing := range []string{"ps", "top"} {
		if output := run(t, d.variable(), "COLUMNS=", gcd(), listing); !regexp.MustCompile(`(?m)^` + id + ` .* 8.0M .* 128M .*` + regexp.QuoteMeta(plain) + `$`).MatchString(output) {
			t.Errorf("gcd %s:\n%s", listing, output)
		}
	}
	if ids := run(t, d.variable(), gcd(), "__complete", "heap", ""); !strings.HasPrefix(ids, id+"\t") {
		t.Errorf("completion gives %q", ids)
	}

	p, err := profile.ParseData([]byte(run(t, d.variable(), gcd(), "heap", id)))
	if err != nil || len(p.Sample) != 1 || p.Sample[0].Location[0].Line[0].Function.Name != "cell" || p.Sample[0].Value[1] != 8<<20 {
		t.Errorf("%v\n%v", err, p)
	}

	d.awaitLog(t, `"generation":"old"`)
	var address string
	log := d.log()
	for line := range strings.Lines(log[:strings.LastIndexByte(log, '\n')+1]) {
		var entry struct{ Name, Metrics string }
		if err := json.Unmarshal([]byte(line), &entry); err != nil || entry.Name != "" && entry.Name != plain {
			t.Errorf("in the log: %s", line)
		}
		address += entry.Metrics
	}
	metrics := get(t, "http://"+address+"/metrics")
	checkMetrics(t, metrics)
	if !strings.Contains(metrics, `gcd_heap_live_bytes{id="`+id+`",name=`+strconv.Quote(plain)) || get(t, "http://"+address+"/healthz") != "ok, 1 heaps\n" {
		t.Error(metrics)
	}
	c.finish()
	fails(t, "loopback", gcd(), "serve", "--socket", d.socket+"2", "--metrics", "0.0.0.0:0")
	fails(t, "already serves", gcd(), "serve", "--socket", d.socket)
	fails(t, "GCD_BUDGET", "GCD_BUDGET=lots", gcd(), "serve", "--socket", d.socket+"2")
	fails(t, "not a socket", gcd(), "serve", "--socket", d.logFile)
}

func checkMetrics(t *testing.T, metrics string) {
	t.Helper()
	check := command(t, "promtool", "check", "metrics")
	check.Stdin = strings.NewReader(metrics)
	succeed(t, check)
}

func get(t *testing.T, url string) string {
	t.Helper()
	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	body, _ := io.ReadAll(response.Body)
	return string(body)
}

func TestUsersSeeOnlyTheirOwnHeaps(t *testing.T) {
	needRoot(t, "to be several users")
	d := startDaemon(t, "--budget=256M", "--user-limit=64M")
	theirs, ours := d.launch(t, nobody, "max=1G"), d.client(t, "")
	theirs.expect("ok")
	own := d.psAs(t, nobody).Heaps
	if len(own) != 1 || own[0].PID != theirs.cmd.Process.Pid || len(d.ps(t).Heaps) != 2 || len(d.psAs(t, nobody-1).Heaps) != 0 {
		t.Fatalf("%+v", own)
	}
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", own[0].ID))
	if !regexp.MustCompile(`Uid:(\s+65534){4}\nGid:(\s+65534){4}\n(?s:.*)Groups:\s*\n(?s:.*)CapEff:\s+0{16}`).Match(status) {
		t.Errorf("the worker's credentials:\n%s", status)
	}
	for _, verb := range []string{"collect", "heap"} {
		output, err := asUser(command(t, d.variable(), gcd(), verb, strconv.Itoa(d.heapOf(t, ours).ID)), nobody).CombinedOutput()
		if err == nil || !strings.Contains(string(output), "you have no heap") {
			t.Errorf("gcd %s on root's heap: %s", verb, output)
		}
	}
	second := d.launch(t, nobody, "")
	second.expect("ok")
	theirs.tell("keep 56")
	theirs.expect("--user-limit")
	ours.do("keep 56")
}

func TestDaemonOfAnOrdinaryUser(t *testing.T) {
	needRoot(t, "to be several users")
	d := startDaemonAt(t, sharedFolder(t)+"/socket", nobody)
	c := d.launch(t, nobody, "max=64M")
	c.expect("ok")
	c.do("keep 20")
	c.finish()
	fails(t, "neither root's nor this user's", d.variable(), clientSuite(t), "print_stats")
}

func TestBadRequestsAreRefusedQuickly(t *testing.T) {
	d := startDaemon(t, "--user-heaps=2")
	c := d.client(t, "max=64M", "keep 4", "churn")
	message := func(version, kind uint16, length uint32, body string) string {
		header := binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16([]byte("gcd\n"), version), kind)
		return string(binary.LittleEndian.AppendUint32(header, length)) + body
	}
	refused := func(conn net.Conn, words string) {
		t.Helper()
		if code, body, err := wire.Receive(conn, 4096); err != nil || code == native.CodeOk || !strings.Contains(string(body), words) {
			t.Errorf("expected a refusal with %q: %d %q %v", words, code, body, err)
		}
	}
	for request, words := range map[string]string{
		"GET / HTTP/1.0\r\n\r\n":                           "not a message",
		message(native.Protocol+1, wire.Open, 0, ""):       "protocol version",
		message(native.Protocol, wire.Open, 1<<31, ""):     "over the limit",
		message(native.Protocol, wire.Open, 3, "abc"):      "malformed",
		message(native.Protocol, 99, 0, ""):                "no request of kind",
		message(native.Protocol, wire.Adopt, 2, "{}"):      "no request of kind",
		message(native.Protocol, wire.Open, 100, "stalls"): "within 2s",
	} {
		conn := d.dial(t)
		_, _ = io.WriteString(conn, request)
		refused(conn, words)
	}

	second := d.client(t, "max=16M")
	fails(t, "--user-heaps", d.variable(), clientSuite(t), "print_stats")
	second.finish()
	var silent []net.Conn
	for range 300 {
		silent = append(silent, d.dial(t))
	}
	eventually(t, patience, "the limit on connections", func() bool { return strings.Contains(d.log(), "from one user") })
	for _, conn := range silent {
		refused(conn, "")
	}
	d.client(t, "max=16M", "keep 1").finish()
	c.finish()
}

func TestOpenSaysWhatToDo(t *testing.T) {
	socket := sharedFolder(t) + "/socket"
	fails(t, "start one with `gcd serve`", "GCD_OPTIONS=max=16M, socket = "+socket, clientSuite(t), "print_stats")
	fails(t, "start one with `gcd serve`", gcd(), "ps", "--socket", socket)
	listener, err := net.Listen("unix", socket)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	for reply, words := range map[string]string{"gcd\n\x63\x00\x05\x00\x00\x00\x00\x00": "protocol version 99", "hello": "did not answer as a gcd daemon"} {
		go func() {
			if conn, err := listener.Accept(); err == nil {
				_, _ = io.WriteString(conn, reply)
				_ = conn.Close()
			}
		}()
		fails(t, words, "GCD_SOCKET="+socket, clientSuite(t), "print_stats")
	}
}

func TestAClientThatCorruptsItsHeapHarmsNoOther(t *testing.T) {
	random := seeded(t)
	d := startDaemon(t, "--budget=256M")
	good := d.client(t, "max=64M,verify=1", "keep 8", "churn")
	for range 8 {
		bad := d.client(t, "max=64M,stress=1", "keep 2", "churn")
		worker := d.heapOf(t, bad).ID
		atRandomMoment(random)
		bad.tell("scribble")
		bad.expect("GCD_TEST_SEED")
		good.do("lap")
		if listing := d.ps(t); listing.Granted > 128<<20 {
			t.Errorf("%+v", listing)
		}
		bad.kill()
		eventually(t, patience, "its worker ends", func() bool { return !holdsMemory(worker) })
	}
	good.finish()
}

func TestADeadClientGivesItsMemoryBack(t *testing.T) {
	random := seeded(t)
	d := startDaemon(t)
	for round := range 10 {
		c := d.client(t, "max=128M,stress=1", "keep 8", "churn")
		worker := d.heapOf(t, c).ID
		atRandomMoment(random)
		if round == 0 {
			_ = syscall.Kill(worker, syscall.SIGSTOP)
		}
		c.kill()
		eventually(t, patience, "the worker ends, and the daemon keeps nothing of it", func() bool {
			return !holdsMemory(worker) && d.ps(t).Granted == 0 && !strings.Contains(fmt.Sprint(descriptorsOf(d.cmd.Process.Pid)), "memfd")
		})
	}
	if strings.Contains(d.log(), "worker died") {
		t.Error("a worker's due end was logged as a death")
	}
}

func TestAKilledWorkerLeavesObjectsReadable(t *testing.T) {
	random := seeded(t)
	d := startDaemon(t)
	for round := range 36 {
		if round == 20 { // where it may die while it holds the threads
			d.program = trapSuite(t, "gcd-client")
		}
		c := d.client(t, []string{"max=64M,stress=1", "max=32M"}[round%2], []string{"keep 6", "keep 1"}[round/20], "churn")
		worker := d.heapOf(t, c).ID
		atRandomMoment(random)
		_ = syscall.Kill(worker, syscall.SIGKILL)
		c.expect(fmt.Sprintf("error: %d: the gcd worker that collected this heap has died", native.CodeBroken))
		c.finish()
	}
	eventually(t, patience, "the budget is whole", func() bool { return d.ps(t).Granted == 0 })
}

func TestTheNextDaemonAdoptsTheHeaps(t *testing.T) {
	random := seeded(t)
	d := startDaemon(t, "--budget=512M")
	busy, idle := d.client(t, "max=128M,verify=1", "keep 8", "churn"), d.client(t, "max=128M", "keep 40")
	id, idleID := d.heapOf(t, busy).ID, d.heapOf(t, idle).ID
	for round, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL, syscall.SIGKILL} {
		cycles := d.heapOf(t, busy).Cycles
		atRandomMoment(random)
		d.stop(signal)
		busy.do(fmt.Sprint("keep ", 12*(round+1)), "lap")
		if round == 2 { // an upgrade replaces the program's file
			run(t, "sh", "-c", `cp "$0" "$0.new" && mv "$0.new" "$0"`, gcd())
		}
		d = startDaemonAt(t, d.socket, me(), "--budget=512M")
		eventually(t, patience, "both are adopted", func() bool { return len(d.ps(t).Heaps) == 2 })
		busy.do("rest")
		// Only one listing adds up: either limit may change at any time, as a cycle ends or an idle heap is tidied.
		l := d.ps(t)
		rested, worked := heapIn(t, l, idle), heapIn(t, l, busy)
		if rested.ID != idleID || rested.Committed < 40<<20 || rested.Limit < rested.Committed || worked.ID != id || worked.Cycles <= cycles ||
			worked.Limit < worked.Committed || l.Granted != rested.Limit+worked.Limit {
			t.Fatalf("after %d cycles: %+v", cycles, l)
		}
		busy.do("churn")
	}
	busy.finish()
	idle.finish()
	eventually(t, patience, "the budget is whole", func() bool { return d.ps(t).Granted == 0 && !holdsMemory(id) })
}

func TestIdleHeapsGiveWayUnderPressure(t *testing.T) {
	d := startDaemon(t, "--budget=160M")
	idle := d.client(t, "", "keep 100", "keep 1")
	if h := d.heapOf(t, idle); h.Limit < 100<<20 {
		t.Fatalf("%+v", h)
	}
	busy := d.client(t, "", "keep 110")
	// It may still be compacting, and borrows for that: the other needed only a part of its loan.
	eventually(t, patience, "the idle heap is down to its share", func() bool {
		h := d.heapOf(t, idle)
		return h.Limit == h.Share && h.Committed <= h.Share
	})
	busy.tell("keep 150")
	busy.expect("raise --budget")
	idle.do("keep 10") // its share was guaranteed all along
	idle.finish()
}

func TestMinIsGuaranteedOrRefused(t *testing.T) {
	d := startDaemon(t, "--budget=64M")
	c := d.client(t, "min=39M")
	eventually(t, patience, "min is committed", func() bool { h := d.heapOf(t, c); return h.Share == 40<<20 && h.Committed >= 38<<20 })
	d.launch(t, me(), "min=40M")
	d.awaitLog(t, "cannot guarantee another heap its 40 MiB")
}

func TestAHundredClientsInOneBudget(t *testing.T) {
	const budget = 1200 << 20
	d := startDaemon(t, "--budget=1200M", "--share=8M")
	var clients []*client
	for range 100 {
		clients = append(clients, d.launch(t, me(), "max=64M,verify=1"))
	}
	for _, order := range []string{"", "keep 2", "lap"} {
		for _, c := range clients {
			if order != "" {
				c.tell(order)
			}
		}
		for _, c := range clients {
			c.expect("ok\n")
		}
		listing := d.ps(t)
		var committed uint64
		for _, h := range listing.Heaps {
			committed += h.Committed
		}
		if len(listing.Heaps) != 100 || listing.Granted > budget || committed > budget {
			t.Fatalf("%d heaps, %d granted, %d committed", len(listing.Heaps), listing.Granted, committed)
		}
	}
	for _, c := range clients {
		c.finish()
	}
}

func TestAThousandOpensLeakNothing(t *testing.T) {
	d := startDaemon(t)
	pid := d.cmd.Process.Pid
	before := len(descriptorsOf(pid))
	run(t, d.variable(), clientSuite(t), "a_thousand_opens_and_closes")
	eventually(t, patience, "no descriptor, process or grant is left", func() bool {
		lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid))
		children := run(t, append([]string{"cat"}, lists...)...)
		return len(descriptorsOf(pid)) <= before && children == "" && d.ps(t).Granted == 0
	})
}

func TestSocketActivationAndReadiness(t *testing.T) {
	folder := sharedFolder(t)
	notify, err := net.ListenPacket("unixgram", folder+"/notify")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = notify.Close() }()
	d := &daemon{socket: folder + "/socket"}
	d.cmd = command(t, "systemd-socket-activate", "-l", d.socket, "-E", "NOTIFY_SOCKET="+folder+"/notify", gcd(), "serve")
	if err := d.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	defer d.stop(syscall.SIGTERM)
	// Its file is there before it listens, and to connect would be to start the daemon.
	listening := regexp.MustCompile(`(?m) 00010000 .* ` + regexp.QuoteMeta(d.socket) + `$`)
	eventually(t, patience, "the socket listens", func() bool { table, _ := os.ReadFile("/proc/net/unix"); return listening.Match(table) })
	d.client(t, "max=16M", "keep 1").finish()
	state := make([]byte, 64)
	_ = notify.SetDeadline(time.Now().Add(patience))
	if n, _, err := notify.ReadFrom(state); string(state[:n]) != "READY=1" {
		t.Errorf("%q, %v", state, err)
	}
	units := filepath.Join(prefix(), "lib/systemd/system")
	if out, errs := succeed(t, command(t, "MANPATH="+prefix()+"/share/man", "systemd-analyze", "verify", units+"/gcd.socket", units+"/gcd.service")); strings.Contains(out+errs, "gcd") {
		t.Error(out + errs)
	}
}

func TestTheClientLibraryIsSmallPlainC(t *testing.T) {
	d := startDaemon(t)
	folder := t.TempDir()
	shared := filepath.Join(prefix(), "lib/libgcd-client.so.0")
	run(t, "strip", "-o", folder+"/stripped", shared)
	info, _ := os.Stat(folder + "/stripped")
	if t.Logf("stripped, it has %d bytes", info.Size()); info.Size() >= 150<<10 {
		t.Fail()
	}
	run(t, "cc", "-o", folder+"/reload", "testdata/programs/reload.c", "-pthread", "-ldl")
	run(t, d.variable(), folder+"/reload", shared)

	run(t, "make", "-C", repository, "client", "CC=clang", "CFLAGS=-O1", "BUILD="+folder+"/clang") // it takes less inline assembly than gcc
	run(t, "make", "-C", repository, "client", "CC=musl-gcc", "BUILD="+folder)
	run(t, "musl-gcc", "-static", "-I"+prefix()+"/include", "-o", folder+"/wordfreq", repository+"/examples/wordfreq.c", folder+"/lib/libgcd-client.a")
	sources := goSources(t, "go/ast")
	if run(t, d.variable(), stressed, folder+"/wordfreq", sources) != countedByCoreutils(t, sources) {
		t.Error("with musl, the counts differ")
	}
}
