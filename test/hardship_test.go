package test

import (
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestOnOneCPU(t *testing.T) {
	cpu := regexp.MustCompile(`list: (\d+)`).FindStringSubmatch(run(t, "sh", "-c", "taskset -cp $$"))[1]
	run(t, stressed, "taskset", "-c", cpu, suite(t), "shadow_model")
	run(t, "taskset", "-c", cpu, suite(t), "threads_that_fill_the_heap_all_get_the_error")
}

func TestStoppedAndContinued(t *testing.T) {
	random := seeded(t)
	var output strings.Builder
	cmd := command(t, stressed, suite(t), "shadow_model")
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	for end := time.Now().Add(2 * time.Second); time.Now().Before(end); {
		for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGCONT} {
			_ = cmd.Process.Signal(signal)
			atRandomMoment(random)
		}
	}
	if err := cmd.Wait(); err != nil {
		t.Errorf("%v\n%s", err, &output)
	}
}

var workedOrSaidWhy = regexp.MustCompile(`(?m)^worked$|kernel refused|error while loading shared libraries|cannot allocate TLS`)

// The Go runtime cannot outlive a refusal of its own memory, so mmap and mprotect fail only for the
// client library. strace counts each thread's calls apart.
func TestEachKernelCallFailsInTurn(t *testing.T) {
	embedded, client := suite(t), clientSuite(t)
	t.Parallel()
	d := startDaemon(t)
	for _, c := range []struct {
		program, call string
		most          int
	}{
		{embedded, "memfd_create", 2}, {embedded, "ftruncate", 2}, {embedded, "madvise", 120},
		{client, "mmap", 32}, {client, "mprotect", 12}, {client, "madvise", 24},
	} {
		refusals := 0
		for nth := 1; nth <= c.most; nth += 1 + 2*(c.most/100) {
			if c.call == "mmap" && nth == 1 { // the dynamic loader's, which crashes without it
				continue
			}
			inject := fmt.Sprintf("--inject=%s:error=ENOMEM:when=%d%s", c.call, nth, strings.Repeat("+", nth%2))
			cmd := command(t, d.variable(), "strace", "-f", "--seccomp-bpf", "-o/dev/null", "--trace="+c.call, inject, c.program, "work_or_say_why")
			output, _ := cmd.CombinedOutput()
			if status := cmd.ProcessState.ExitCode(); status != 0 && status != 127 || !workedOrSaidWhy.Match(output) {
				t.Errorf("%s: %v\n%.500s", inject, cmd.ProcessState, output)
			}
			refusals += strings.Count(string(output), "kernel refused")
		}
		if refusals == 0 {
			t.Errorf("no failure of %s reached the library", c.call)
		}
	}
}

func TestWithFewMappingsLeft(t *testing.T) {
	d := startDaemon(t)
	var outcomes string
	for _, left := range []int{1, 4, 7, 10, 13, 40} {
		output := run(t, d.variable(), fmt.Sprint("MAPPINGS_LEFT=", left), clientSuite(t), "few_mappings_left")
		if outcomes += output; !workedOrSaidWhy.MatchString(output) {
			t.Errorf("with %d left: %s", left, output)
		}
	}
	if !strings.Contains(outcomes, "vm.max_map_count") || !strings.HasSuffix(outcomes, "worked\n") {
		t.Error(outcomes)
	}
}

func TestALimitOnAddressSpaceThatComesLate(t *testing.T) {
	run(t, startDaemon(t).variable(), clientSuite(t), "a_heap_outlives_a_lowered_limit_on_address_space")
}

func TestUnderMlockall(t *testing.T) {
	needRoot(t, "to lock memory")
	run(t, suite(t), "locked_memory_leaves_the_files_sparse")
	run(t, suite(t), "moves_add_nothing_to_locked_memory")
}
