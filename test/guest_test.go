package test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func statsFrom(t *testing.T, output string) (stats map[string]uint64) {
	t.Helper()
	if err := json.Unmarshal([]byte(output), &stats); err != nil || stats["live_bytes"] != 3_200_000 {
		t.Fatalf("%v: %s", err, output)
	}
	return stats
}

func TestEveryStatisticIsInTheJSONAndTheManual(t *testing.T) {
	stats := statsFrom(t, run(t, suite(t), "print_stats"))
	manual, _ := os.ReadFile(repository + "/docs/reference.md")
	for name := range stats {
		if !strings.Contains(string(manual), "`"+name+"`") {
			t.Errorf("the manual lacks %s", name)
		}
	}
	if stats["cycles"] != stats["young_cycles"]+stats["old_cycles"] || stats["slow_loads"] == 0 || stats["traps"] != 0 {
		t.Error(stats)
	}
}

func TestAnIdleHeapReturnsItsGarbage(t *testing.T) {
	t.Parallel()
	run(t, suite(t), "an_idle_heap_returns_its_garbage")
}

// inCgroup returns a command prefix that runs a program in a new group, below one with a memory limit.
// Both lie under this process's own group.
func inCgroup(t *testing.T, limit uint64) []string {
	t.Helper()
	needRoot(t, "to make a cgroup")
	memberships, _ := os.ReadFile("/proc/self/cgroup")
	var own, file string
	for line := range strings.Lines(string(memberships)) {
		if _, group, ok := strings.Cut(strings.TrimSpace(line), ":memory:"); ok {
			own, file = "/sys/fs/cgroup/memory"+group, "memory.limit_in_bytes"
		} else if group, ok := strings.CutPrefix(strings.TrimSpace(line), "0::"); ok && file == "" {
			own, file = "/sys/fs/cgroup"+group, "memory.max"
		}
	}
	outer := filepath.Join(own, fmt.Sprintf("gcd-test-%d", os.Getpid()))
	if err := os.MkdirAll(outer+"/inner", 0o755); err != nil {
		skip(t, err.Error())
	}
	t.Cleanup(func() { _, _ = os.Remove(outer+"/inner"), os.Remove(outer) })
	if err := os.WriteFile(filepath.Join(outer, file), fmt.Append(nil, limit), 0); err != nil {
		skip(t, err.Error())
	}
	return []string{"sh", "-c", `echo $$ >"$0/cgroup.procs" && exec "$@"`, outer + "/inner"}
}

func TestTheTightestCgroupSetsTheLimit(t *testing.T) {
	confined := inCgroup(t, 200<<20)
	if stats := statsFrom(t, run(t, append(confined, suite(t), "print_stats")...)); stats["max_bytes"] != 100<<20 {
		t.Error(stats)
	}
	// A max beyond the cgroup's limit ends in an error, not with the kernel killing the process.
	fails(t, "no room for", append(append([]string{"GCD_OPTIONS=max=4G"}, confined...), scheme(t, "gcd"),
		writeFile(t, t.TempDir()+"/hog.scm", "(let f ((x '())) (f (cons x x)))"))...)
}

func TestUnderUlimit(t *testing.T) {
	for _, kib := range []int{100_000, 1_000_000, 2_000_000, 2_500_000, 3_000_000, 4_000_000, 16_000_000} {
		output, err := command(t, "sh", "-c", fmt.Sprintf(`ulimit -v %d && exec "$0" print_stats`, kib), suite(t)).CombinedOutput()
		if err == nil {
			statsFrom(t, string(output))
		} else if !strings.Contains(string(output), "ulimit -v") || kib >= 4_000_000 {
			t.Errorf("ulimit -v %d: %v\n%.500s", kib, err, output)
		}
	}
}

func TestUnderGdb(t *testing.T) {
	output := run(t, stressed, "gdb", "-batch", "-nx", "-ex", "run", "--args", suite(t), "print_stats")
	if !strings.Contains(output, "exited normally") || strings.Contains(output, "received signal") {
		t.Error(output)
	}
}

func TestAHostWithAddressSanitizer(t *testing.T) {
	checkSchemePrograms(t, "[lq]*", stressed, "ASAN_OPTIONS=detect_leaks=0", scheme(t, "gcd", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"))
}

func TestDoctor(t *testing.T) {
	var findings []struct{ Check, Status, Advice string }
	output := run(t, "sh", "-c", `ulimit -v 20000000 && exec "$0" doctor --json`, gcd())
	if err := json.Unmarshal([]byte(output), &findings); err != nil {
		t.Fatal(err)
	}
	statuses := map[string]string{}
	for _, f := range findings {
		statuses[f.Check] = f.Status
	}
	if statuses["heap"] != "ok" || statuses["huge pages"] != "ok" || statuses["ulimit"] != "warning" || statuses["eBPF"] == "" {
		t.Error(output)
	}
}
