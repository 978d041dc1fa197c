package test

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var thorough = flag.Bool("thorough", false, "run the slow parts too, as make sanitize, thorough and released do")

const modelCase = "random_programs_agree_with_a_model"

// instrumented builds a file in the Makefile's folder "sanitized" or "race", and returns its path.
func instrumented(t *testing.T, folder, file string) string {
	t.Helper()
	target := filepath.Join("build", folder, file)
	// A cold build may take longer than command allows.
	succeed(t, exec.CommandContext(t.Context(), "make", "-C", repository, "BUILD=build", target))
	return filepath.Join(repository, target)
}

// instrumentedSuite is not optimised, so that it builds soon.
func instrumentedSuite(t *testing.T, folder, library string, flags ...string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), "suite")
	run(t, slices.Concat([]string{"cc", "-std=gnu11", "-D_GNU_SOURCE", "-g", "-I" + repository + "/native", "-o", program}, flags,
		glob(t, "testdata/*.c"), []string{instrumented(t, folder, "lib/"+library), "-pthread", "-lm"})...)
	return program
}

// useDaemon puts another gcd in the installed one's place until the test ends.
func useDaemon(t *testing.T, folder string) {
	t.Helper()
	usual := gcd() + ".usual"
	other := instrumented(t, folder, "gcd")
	run(t, "mv", gcd(), usual)
	t.Cleanup(func() {
		if err := os.Rename(usual, gcd()); err != nil {
			t.Error(err)
		}
	})
	run(t, "cp", other, gcd())
}

const severalWorkers = stressed + ",workers=3"

func runNamed(t *testing.T, program string, names []string, environment ...string) {
	t.Helper()
	for _, name := range names {
		t.Run(name, func(t *testing.T) { run(t, append(environment, program, name)...) })
	}
}

// runSanitized adds to the models the paths of errors, or with -thorough every case.
func runSanitized(t *testing.T, program string, environment ...string) {
	t.Helper()
	runNamed(t, program, []string{"shadow_model", modelCase}, append(environment, severalWorkers)...)
	if !*thorough {
		runNamed(t, program, []string{modelCase, "bad_options_are_named", "bad_layouts_are_refused", "sizes_that_overflow_are_refused",
			"calls_out_of_turn_are_refused", "a_full_heap_says_so_and_recovers", "a_fiber_s_stack_has_limits"}, environment...)
		return
	}
	const unfit = "too_little_address_space_is_named" // its limit leaves AddressSanitizer none
	for line := range strings.Lines(run(t, program)) {
		name, mode, _ := strings.Cut(strings.TrimSpace(line), " ")
		if mode == "special" || name == unfit {
			continue
		}
		if runNamed(t, program, []string{name}, environment...); mode == "stress" {
			t.Run(name+"/stressed", func(t *testing.T) { run(t, append(environment, stressed, program, name)...) })
		}
	}
}

func TestSanitizers(t *testing.T) {
	flags := []string{"-fsanitize=address,undefined", "-fno-sanitize-recover=all"}
	t.Setenv("GOTRACEBACK", "single") // so that the collector's threads have a standard error
	t.Setenv("UBSAN_OPTIONS", "print_stacktrace=1")

	t.Run("embedded", func(t *testing.T) {
		program := instrumentedSuite(t, "sanitized", "libgcd.a", flags...)
		// Only the library has this function, so its checks are the library's own.
		if code := run(t, "objdump", "--disassemble=gcd_decide", program); !strings.Contains(code, "__asan_report") || !strings.Contains(code, "__ubsan_handle") {
			t.Fatal("the library is not instrumented")
		}
		runSanitized(t, program)
	})
	if !*thorough {
		return
	}
	t.Run("served", func(t *testing.T) {
		useDaemon(t, "sanitized")
		d := startDaemon(t, "--budget=4G", "--share=1G")
		runSanitized(t, instrumentedSuite(t, "sanitized", "libgcd-client.a", flags...), d.variable())
	})
	t.Run("trap", func(t *testing.T) {
		program := instrumentedSuite(t, "sanitized", "libgcd.a", append(flags, "-DGCD_TRAP_BARRIER")...)
		runNamed(t, program, []string{"shadow_model", modelCase}, severalWorkers)
	})
}

// The detector watches Go's own memory: the state that the driver and its workers share, and the
// daemon's. It does not see the heap.
func TestRaceDetector(t *testing.T) {
	t.Run("collector", func(t *testing.T) {
		program := instrumentedSuite(t, "race", "libgcd.a", "-no-pie") // the detector has no shadow for where a PIE lies
		if !strings.Contains(run(t, "nm", program), "__tsan_read") {
			t.Fatal("the library is not instrumented")
		}
		t.Setenv("GOTRACEBACK", "single")
		const halt = "GORACE=halt_on_error=1"
		// The shadow model is left out: verify=1 would take minutes over its graph.
		plain, underStress := []string{modelCase}, []string{modelCase, "hashes_are_stable_agreed_and_spread"}
		if *thorough {
			plain = append(plain, "a_full_heap_says_so_and_recovers", "soft_references_go_before_memory_runs_out",
				"several_heaps_are_collected_apart", "fibers_move_between_threads_with_their_roots")
			underStress = append(underStress, "a_chain_of_ephemerons_lives_and_dies_with_its_first_target",
				"a_cycle_of_finalizers_runs_once_and_may_allocate_and_resurrect")
		}
		runNamed(t, program, plain, halt)
		runNamed(t, program, underStress, halt, severalWorkers)
	})
	if !*thorough {
		return
	}
	t.Run("daemon", func(t *testing.T) {
		reports := sharedFolder(t)
		t.Setenv("GORACE", "atexit_sleep_ms=0 log_path="+reports+"/race")
		useDaemon(t, "race")
		t.Run("commands", TestOperatorCommands)
		t.Run("clients at once", func(t *testing.T) {
			d := startDaemon(t, "--budget=1G")
			var clients []*client
			for range 4 {
				clients = append(clients, d.launch(t, me(), "max=128M"))
			}
			for _, c := range clients {
				c.expect("ok")
				c.do("keep 1", "churn")
			}
			for _, c := range clients {
				d.heapOf(t, c)
				c.finish()
			}
		})
		files, _ := filepath.Glob(reports + "/*")
		for _, file := range files {
			t.Error(run(t, "cat", file))
		}
	})
}
