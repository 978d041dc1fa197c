package test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// A program written for this commit must keep working, also without being recompiled.
const releasedCommit = "b99e29c"

// leftOut has the released cases that never run, and why.
var leftOut = map[string]string{
	"an_idle_heap_uses_no_cpu":                                         "private: it reads the collector's state from shared.h",
	"others_run_on_while_one_thread_does_not_poll":                     "private: it reads the phase word from shared.h",
	"metadata_is_a_small_share":                                        "corrected: the tables may now take 40 bytes for each 512, not 6%",
	"the_log_has_cycles_and_names_a_thread_that_holds_up_a_checkpoint": "private: it counts on two young cycles in one gcd_collect",
	"pages_are_huge_with_no_privilege":                                 "private: it counts on idle pages staying mapped in some view; today's suite maps its own",
}

// notByDefault has those that only `make released` runs, and why.
var notByDefault = map[string]string{
	"a_small_program_keeps_a_small_heap":                          "timing: the collector must keep up",
	"a_heap_passes_its_soft_limit_only_while_it_must":             "timing: it allows no stall",
	"a_million_weak_references_add_nothing_to_a_checkpoint":       "timing: it allows no stall",
	"young_cycles_finish_inside_one_old_cycle":                    "timing: young cycles race with an old one",
	"stale_views_are_protected_unless_that_is_turned_off_or_dear": "timing: protect=auto goes by the clock",
	"a_fragmented_heap_reaches_85_percent_live":                   "slow: today's suite has the same case",
	"a_weak_table_under_churn_levels_off":                         "slow: today's suite has the same case",
	"random_programs_agree_with_a_model":                          "slow: it runs by the clock",
	"a_pin_holds_whenever_it_is_made":                             "slow: it runs under stress",
	"weak_loads_race_with_clearing_and_all_agree":                 "slow: it runs under stress",
}

// released unpacks files of the released commit, and returns their folder.
func released(t *testing.T, paths ...string) string {
	t.Helper()
	git := []string{"GIT_NO_LAZY_FETCH=1", "git", "-c", "safe.directory=*", "-C", repository}
	if output, err := command(t, append(git, "cat-file", "-e", releasedCommit+"^{commit}")...).CombinedOutput(); err != nil {
		skip(t, "needs a clone with commit "+releasedCommit+": "+err.Error()+": "+string(output))
	}
	folder := t.TempDir()
	run(t, slices.Concat(git, []string{"archive", "-o", folder + "/files.tar", releasedCommit}, paths)...)
	run(t, "tar", "-C", folder, "-xf", folder+"/files.tar")
	return folder
}

// releasedSuite has the released inline code, as a program compiled then does. Only the private headers are today's.
func releasedSuite(t *testing.T, name, pkg string, flags ...string) string {
	t.Helper()
	folder := released(t, "internal/apitest/testdata", "native/gcd.h", "native/gcd_inline.h")
	arguments := slices.Concat([]string{"-I" + folder + "/native"}, flags, glob(t, folder+"/internal/apitest/testdata/*.c"))
	return partOfSuite(t, "released-"+name, pkg, arguments...)
}

func runReleasedCases(t *testing.T, program string, environment ...string) {
	t.Helper()
	modes := map[string]string{}
	for line := range strings.Lines(run(t, program)) {
		name, mode, _ := strings.Cut(strings.TrimSpace(line), " ")
		modes[name] = mode
		if mode == "special" || leftOut[name] != "" || notByDefault[name] != "" && !*thorough {
			continue
		}
		t.Run(name, func(t *testing.T) { run(t, append(environment, program, name)...) })
		if mode == "stress" && *thorough {
			t.Run(name+"/stressed", func(t *testing.T) { run(t, append(environment, stressed, program, name)...) })
		}
	}
	if *thorough {
		runNamed(t, program, []string{"shadow_model"}, append(environment, stressed)...)
	}
	for _, table := range []map[string]string{leftOut, notByDefault} {
		for name := range table {
			if modes[name] == "" {
				t.Errorf("the released suite has no case %s", name)
			}
		}
	}
}

func TestReleasedCSuite(t *testing.T) {
	t.Run("embedded", func(t *testing.T) { runReleasedCases(t, releasedSuite(t, "embedded", "gcd")) })
	if !*thorough {
		return
	}
	t.Run("served", func(t *testing.T) {
		runReleasedCases(t, releasedSuite(t, "served", "gcd-client"), startDaemon(t, "--budget=4G", "--share=1G").variable())
	})
	t.Run("trap", func(t *testing.T) {
		program := releasedSuite(t, "trap", "gcd", "-DGCD_TRAP_BARRIER")
		runNamed(t, program, []string{"shadow_model"}, stressed+",barrier=trap")
		runNamed(t, program, []string{"a_healed_slot_traps_once", "the_handler_fits_a_small_alternate_stack", "nan_boxing",
			"tagged_references", "each_strength_is_cleared_in_its_turn", "a_pinned_address_is_good_for_read_while_parked"})
	})
}

// Files that are named to go test are built in the module of the current folder.
func TestReleasedGoSuite(t *testing.T) {
	folder := released(t, "gcd_test.go", "example_test.go", "model_test.go")
	output := run(t, append([]string{"go", "test", "-C", repository, "-trimpath", "-count=1", "-v"}, glob(t, folder+"/*.go")...)...)
	for _, name := range []string{"TestGoroutinesUnderStress", "ExampleNewWeak", "TestRandomProgramsAgreeWithAModel"} {
		if !strings.Contains(output, "--- PASS: "+name+" ") {
			t.Errorf("%s did not run:\n%s", name, output)
		}
	}
}

func TestReleasedExamples(t *testing.T) {
	examples := released(t, "examples") + "/examples"
	settings := []string{"GCD_OPTIONS="}
	if *thorough {
		settings = append(settings, stressed)
	}
	expect := func(t *testing.T, want string, program ...string) {
		t.Helper()
		for _, options := range settings {
			if got := run(t, append([]string{options}, program...)...); got != want {
				t.Errorf("%v with %s printed:\n%.1000s", program, options, got)
			}
		}
	}
	t.Run("wordfreq", func(t *testing.T) {
		sources := goSources(t, "go")
		expect(t, countedByCoreutils(t, sources), compile(t, "released-wordfreq", "gcd", "cc", "-std=c11", examples+"/wordfreq.c"), sources)
	})
	t.Run("scheme", func(t *testing.T) {
		interpreter := compile(t, "released-scheme", "gcd", append([]string{"cc", "-std=c11"}, glob(t, examples+"/scheme/*.c")...)...)
		for _, program := range glob(t, examples+"/scheme/programs/"+quickOrAll()+".scm") {
			want, err := os.ReadFile(strings.TrimSuffix(program, "scm") + "out")
			if err != nil {
				t.Fatal(err)
			}
			expect(t, string(want), interpreter, program)
		}
	})
	t.Run("cpp", func(t *testing.T) {
		folder := t.TempDir()
		run(t, "cmake", "-S", examples+"/cpp", "-B", folder, "-DCMAKE_PREFIX_PATH="+prefix())
		run(t, "cmake", "--build", folder)
		expect(t, listResult, folder+"/linked_list")
	})
	t.Run("rust", func(t *testing.T) {
		program, lib := t.TempDir()+"/list", filepath.Dir(library())
		run(t, "rustc", "-O", "--edition=2021", "-L", lib, "-Clink-arg=-Wl,-rpath,"+lib, "-o", program, examples+"/rust/linked_list.rs")
		expect(t, listResult, program)
	})
	t.Run("python", func(t *testing.T) { expect(t, listResult, "python3", examples+"/python/linked_list.py", library()) })
}
