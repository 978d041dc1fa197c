package test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
)

// workersFor has odd seeds run several workers.
func workersFor(seed uint64) string { return fmt.Sprint("GCD_OPTIONS=workers=", 1+seed%2*2) }

// scheduledSuite is the suite on a library with yield points; see internal/base/schedule.
func scheduledSuite(t *testing.T, name string, flags ...string) string {
	t.Helper()
	build := filepath.Join(work, "scheduled")
	library, program := build+"/lib/libgcd.a", filepath.Join(build, name)
	if _, err := os.Stat(program); err != nil {
		run(t, "GOFLAGS=-tags=gcd_scheduled", "make", "-C", repository, "BUILD="+build, library)
		compiler := append([]string{"cc", "-std=gnu11", "-D_GNU_SOURCE", "-DGCD_SCHEDULED", "-O1", "-g", "-I", repository + "/native", "-o", program}, flags...)
		for _, file := range []string{"suite", "shadow", "weak", "values", "fibers", "fragger", "forms", "ordeal_shares", "ordeal_offers", "ordeal_lent"} {
			compiler = append(compiler, "testdata/"+file+".c")
		}
		run(t, append(compiler, library, "-pthread", "-lm")...)
	}
	return program
}

// TestSeededSchedules runs GCD_TEST_SCHEDULES seeds of each case, from GCD_TEST_SEED on.
func TestSeededSchedules(t *testing.T) {
	first := testSeed(t)
	seeds, _ := strconv.ParseUint(os.Getenv("GCD_TEST_SCHEDULES"), 10, 64)
	branch, trap := scheduledSuite(t, "branch"), scheduledSuite(t, "trap", "-DGCD_TRAP_BARRIER")
	t.Parallel() // each run keeps only one CPU busy
	const underStress = ",stress=1,verify=1"
	for _, c := range []struct{ program, name, options string }{
		{branch, "shadow_model", underStress},
		{branch, "shadow_model", ",verify=1,max=16M"},
		{trap, "shadow_model", underStress},
		{branch, "weak_loads_race_with_clearing_and_all_agree", ""},
		{branch, "a_pin_holds_whenever_it_is_made", ""},
		{branch, "threads_that_help_to_mark_lose_nothing", ""},
		{branch, "threads_that_help_to_read_cards_lose_nothing", ""},
		{branch, "threads_that_evacuate_and_help_old_marks_lose_no_write", ""},
		{branch, "fibers_move_between_threads_with_their_roots", underStress},
		{branch, "a_hot_young_page_does_not_keep_old_garbage_alive", ""},
		{branch, "threads_that_read_everywhere_cannot_keep_a_full_heap_from_compacting", ""},
	} {
		t.Run(filepath.Base(c.program)+"/"+c.name+c.options, func(t *testing.T) {
			for seed := first; seed < first+max(seeds, 1); seed++ {
				t.Log(run(t, fmt.Sprint("GCD_TEST_SEED=", seed), workersFor(seed)+c.options, c.program, c.name))
			}
		})
	}
}

func TestASeedReplaysItsSchedule(t *testing.T) {
	schedule := func(seed uint64) (summary string, threads int) {
		output := run(t, fmt.Sprint("GCD_TEST_SEED=", seed), "GCD_TEST_SECONDS=0", workersFor(seed)+",stress=1,verify=1", scheduledSuite(t, "branch"), "shadow_model")
		match := regexp.MustCompile(`schedule \w+: .* (\d+) threads`).FindStringSubmatch(output)
		if match == nil {
			t.Fatalf("no summary in:\n%s", output)
		}
		threads, _ = strconv.Atoi(match[1])
		return match[0], threads
	}
	odd := testSeed(t) | 1
	first, withWorkers := schedule(odd)
	again, _ := schedule(odd)
	other, alone := schedule(odd + 1)
	if first != again || withWorkers <= alone {
		t.Errorf("one seed with several workers gave\n%s\n%s\nand another with one\n%s", first, again, other)
	}
}
