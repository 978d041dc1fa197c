package test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"gcd.example/gcd.git/ebpf"
)

func knownTraps(t *testing.T) string {
	t.Helper()
	needRoot(t, "for eBPF")
	return compile(t, "known_traps", "gcd-client", "cc", "-D_GNU_SOURCE", "-Wl,--as-needed", "testdata/programs/known_traps.c")
}

func probe(t *testing.T, wantStatus int, arguments ...string) (report ebpf.Report, programOutput string) {
	t.Helper()
	var stderr strings.Builder
	cmd := command(t, arguments...)
	cmd.Stderr = &stderr
	output, _ := cmd.Output()
	// The kernel skips the probe of shoot-downs when one interrupts that probe, for any process. No other
	// probe can interrupt itself, and the callers check that their counts are exact.
	const mostLost = 100
	if err := json.Unmarshal(output, &report); err != nil || cmd.ProcessState.ExitCode() != wantStatus || report.Lost > mostLost {
		t.Fatalf("%v, %v\n%s%s", cmd.ProcessState, err, output, &stderr)
	}
	return report, stderr.String()
}

// startAndAwait returns once a command has written a line to the pipe that it is given.
func startAndAwait(t *testing.T, cmd *exec.Cmd, pipe func() (io.ReadCloser, error)) {
	t.Helper()
	lines, _ := pipe()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	if _, err := bufio.NewReader(lines).ReadString('\n'); err != nil {
		t.Fatal(err)
	}
}

func TestProbesCountExactlyOneProcess(t *testing.T) {
	const rounds = 3000
	program := knownTraps(t)
	if err := command(t, program, "1000000000").Start(); err != nil { // does the same beside it, until the test ends
		t.Fatal(err)
	}

	// Starting a program takes some mprotect calls of its own.
	for _, wrapper := range [][]string{nil, {"unshare", "--pid", "--fork", "--mount-proc"}} {
		idle, _ := probe(t, 7, append(wrapper, gcd(), "probe", "--json", "--", program, "0")...)
		busy, _ := probe(t, 7, append(wrapper, gcd(), "probe", "--json", "--", program, fmt.Sprint(rounds))...)
		if idle.Traps.Count != 0 || busy.Traps.Count != 2*rounds || busy.Traps.Timed() != 2*rounds ||
			busy.Mprotect.Count-idle.Mprotect.Count != 4*rounds || busy.PageFaults.Timed() == 0 || len(busy.Traps.Phases) != 0 {
			t.Errorf("under %v:\n%+v", wrapper, busy)
		}
	}

	target := command(t, program, fmt.Sprint(rounds), "wait")
	begin, _ := target.StdinPipe()
	startAndAwait(t, target, target.StdoutPipe)
	var output strings.Builder
	watcher := command(t, gcd(), "probe", "--json", "--pid", strconv.Itoa(target.Process.Pid))
	watcher.Stdout = &output
	startAndAwait(t, watcher, watcher.StderrPipe)
	_, _ = fmt.Fprintln(begin)
	var report ebpf.Report
	if err := watcher.Wait(); err != nil || json.Unmarshal([]byte(output.String()), &report) != nil ||
		report.Traps.Count != 2*rounds || report.Mprotect.Count != 4*rounds || report.Shootdowns.Count == 0 {
		t.Errorf("%v\n%s", err, &output)
	}
}

func TestProbesAgreeWithTheTrapsStatistic(t *testing.T) {
	needRoot(t, "for eBPF")
	d := startDaemon(t, "--metrics=127.0.0.1:0", "--probes")
	var served uint64
	for _, pkg := range []string{"gcd", "gcd-client"} {
		report, output := probe(t, 0, d.variable(), "GCD_OPTIONS=max=32M", gcd(), "probe", "--json", trapSuite(t, pkg), "print_stats")
		served = statsFrom(t, output)["traps"]
		var byPhase uint64
		for _, h := range report.Traps.Phases {
			byPhase += h.Count
		}
		if served < 100_000 || report.Traps.Count != served || byPhase != served || report.Mprotect.Phases["young-mark"].Count == 0 {
			t.Errorf("%s has %d traps:\n%+v", pkg, served, report)
		}
	}

	metrics := get(t, "http://"+regexp.MustCompile(`127.0.0.1:\d+`).FindString(d.log())+"/metrics")
	checkMetrics(t, metrics)
	for _, match := range regexp.MustCompile(`gcd_probe_traps_seconds_count\S* (\d+)`).FindAllStringSubmatch(metrics, -1) {
		count, _ := strconv.ParseUint(match[1], 10, 64)
		served -= count
	}
	if served != 0 {
		t.Errorf("the daemon's count of traps is off by %d", int64(served))
	}
}

func TestProbesNameTheMissingCapability(t *testing.T) {
	needRoot(t, "to drop capabilities one by one")
	fails(t, "need CAP_BPF and CAP_PERFMON,", "setpriv", "--reuid=65534", gcd(), "probe", "true")
	fails(t, "need CAP_PERFMON,", "setpriv", "--bounding-set=-sys_admin,-perfmon", gcd(), "probe", "true")
	fails(t, "there is no process", gcd(), "probe", "--pid=4194305")
}

func TestUSDTProbesFireInBpftrace(t *testing.T) {
	needRoot(t, "for eBPF")
	// With -c, bpftrace looks for probes before any shared library is loaded.
	program := compile(t, "suite-static", "gcd", "cc", suiteObject(t), prefix()+"/lib/libgcd.a", "-Wl,--as-needed")
	var script string
	for _, name := range []string{"phase", "checkpoint", "stall_begin", "stall_end"} {
		script += fmt.Sprintf("usdt:%s:gcd:%s /pid == cpid/ { @%[2]s = max(arg0); }\n", program, name)
	}
	output := run(t, "bpftrace", "-e", script, "-c", program+" a_full_heap_says_so_and_recovers")
	if len(regexp.MustCompile(`@\w+: [1-9]`).FindAllString(output, -1)) != 4 {
		t.Error(output)
	}
}

func TestReportAndTrace(t *testing.T) {
	needRoot(t, "for eBPF")
	folder := t.TempDir()
	run(t, gcd(), "bench", "trees", "--depth=18", "--probes", "--report", folder+"/page.html", "--trace", folder+"/trace.json")
	page, _ := os.ReadFile(folder + "/page.html")
	if strings.Count(string(page), "<polyline") != 6 || !strings.Contains(string(page), "Probes: mprotect") ||
		regexp.MustCompile(`NaN|Inf|%!|src=|href=`).Match(page) {
		t.Errorf("%.3000s", page)
	}
	var trace struct{ TraceEvents []struct{ Name, Ph string } }
	text, _ := os.ReadFile(folder + "/trace.json")
	if err := json.Unmarshal(text, &trace); err != nil || !strings.Contains(fmt.Sprint(trace), "{young-mark X}") {
		t.Errorf("%v: %.1000s", err, text)
	}
	fails(t, "cannot write", gcd(), "bench", "trees", "--report", folder+"/missing/page.html")
}
