package test

import (
	"flag"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
)

const (
	awkwardCase = "awkward_programs_stay_safe_and_make_progress"
	sizesCase   = "no_size_or_pin_is_refused_while_the_live_objects_fit"
)

var (
	randomSeconds = flag.Int("random-seconds", 0, "how long TestRandomPrograms runs in all, as make random does")
	roomy         = flag.Bool("roomy", false, "reach the limits that take gigabytes, as make limits does")
)

// runSeeds shows the end of a failure's output, where the seed is that failed.
func runSeeds(t *testing.T, seconds int, arguments ...string) {
	t.Helper()
	t.Setenv("GCD_TEST_SECONDS", strconv.Itoa(seconds))
	output, err := command(t, arguments...).CombinedOutput()
	text := string(output)
	if err != nil {
		t.Fatalf("%v\n%.8000s", err, text[max(strings.LastIndex(text, "\nseed "), 0):])
	}
	t.Logf("%d programs from %s", strings.Count(text, "\nseed "), strings.Fields(text)[0])
}

// TestRandomPrograms gives each library and load barrier a share of the time. A short run leaves the
// branch barrier to the suite.
func TestRandomPrograms(t *testing.T) {
	d := startDaemon(t, "--budget=4G", "--share=1G")
	programs := [][2]string{{"embedded,trap", trapSuite(t, "gcd")}, {"served,trap", trapSuite(t, "gcd-client")}}
	if *randomSeconds > 0 {
		programs = append(programs, [2]string{"embedded,branch", suite(t)}, [2]string{"served,branch", clientSuite(t)})
	}
	share := *randomSeconds / len(programs)
	for _, p := range programs {
		t.Run(p[0], func(t *testing.T) {
			runSeeds(t, max(share-share/5, 2), d.variable(), p[1], awkwardCase)
			runSeeds(t, share/5, d.variable(), p[1], sizesCase)
		})
	}
}

// TestSeededSchedulesOfAwkwardPrograms runs GCD_TEST_SCHEDULES seeds of each case, from GCD_TEST_SEED on.
func TestSeededSchedulesOfAwkwardPrograms(t *testing.T) {
	first := testSeed(t)
	seeds, _ := strconv.ParseUint(os.Getenv("GCD_TEST_SCHEDULES"), 10, 64)
	var files []string
	for _, name := range []string{"hoard", "habits_run", "habits_strong", "habits_weak", "habits_host", "classes", "aligned", "progress", "room", "bounds"} {
		files = append(files, "testdata/"+name+".c")
	}
	program := scheduledSuite(t, "awkward", files...)
	for _, name := range []string{
		awkwardCase,
		"a_million_layouts_come_and_go_while_some_objects_live_on",
		"a_steady_reader_of_weak_references_neither_prolongs_a_mark_nor_keeps_them_all",
		"one_collection_clears_what_died_beside_a_hot_object",
		"waiting_threads_of_very_different_sizes_are_all_served",
		"room_that_waits_for_a_large_request_is_not_charged_to_small_ones",
		"every_card_is_accounted_for_after_threads_contend",
	} {
		t.Run(name, func(t *testing.T) {
			for seed := first; seed < first+max(seeds, 1); seed++ {
				t.Log(run(t, fmt.Sprint("GCD_TEST_SEED=", seed), workersFor(seed), program, name))
			}
		})
	}
}

// TestLimits has the cases whose limits are those of the process that makes the heap.
func TestLimits(t *testing.T) {
	names := []string{"cramped_threads", "cramped_stacks", "cramped_large_stacks", "cramped_roots", "cramped_globals",
		"cramped_pins", "cramped_finalizers", "cramped_notices", "cramped_layout_pool", "cramped_span",
		"heaps_stop_at_their_limit", "max_is_rounded_down_and_cut"}
	if *roomy {
		names = append(names, "roomy_stacks", "roomy_globals")
	}
	runNamed(t, suite(t), names)
}
