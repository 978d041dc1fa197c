package test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"gcd.example/gcd.git/internal/base/options"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// Some cases read shared.h, which is not installed.
var suiteCompiler = []string{"cc", "-std=gnu11", "-D_GNU_SOURCE", "-idirafter", repository + "/native"}

// suiteObject is compiled once, for every library that it is linked with.
func suiteObject(t *testing.T, flags ...string) string {
	t.Helper()
	path := filepath.Join(work, "suite"+strings.Join(flags, "")+".o")
	if _, done := built.Load(path); !done {
		run(t, slices.Concat(suiteCompiler, strictFlags, flags, glob(t, "testdata/*.c"), []string{"-I" + prefix() + "/include", "-r", "-o", path})...)
		built.Store(path, true)
	}
	return path
}

func suiteFor(t *testing.T, name, pkg string, flags ...string) string {
	t.Helper()
	return compile(t, name, pkg, "cc", suiteObject(t, flags...))
}

func partOfSuite(t *testing.T, name, pkg string, arguments ...string) string {
	t.Helper()
	return compile(t, name, pkg, slices.Concat(suiteCompiler, arguments)...)
}

func suite(t *testing.T) string {
	t.Helper()
	return suiteFor(t, "suite", "gcd")
}

// These are stressed only as they are embedded, unless the run is thorough.
var slowUnderStress = []string{"a_full_heap_says_so_and_recovers", "threads_that_fill_the_heap_all_get_the_error",
	"a_fragmented_heap_reaches_85_percent_live"}

// runCases runs each case on a served heap only once, unless the run is thorough: stressed, if it can be.
func runCases(t *testing.T, program string, environment ...string) {
	t.Helper()
	once := len(environment) > 0 && !*thorough
	for line := range strings.Lines(run(t, program)) {
		name, mode, _ := strings.Cut(strings.TrimSpace(line), " ")
		stress := mode == "stress" && (!once || !slices.Contains(slowUnderStress, name))
		if mode != "special" && (!once || !stress) {
			t.Run(name, func(t *testing.T) { run(t, append(environment, program, name)...) })
		}
		if stress {
			t.Run(name+"/stressed", func(t *testing.T) { run(t, append(environment, stressed, program, name)...) })
		}
	}
}

func TestSuite(t *testing.T) { runCases(t, suite(t)) }

func TestShadowModel(t *testing.T) {
	variants := map[int][]string{
		native.StoreDual:     {"", ",debug.refine=0", ",debug.coarse=0", ",stress=0,max=40M"},
		native.StoreOneLevel: {"", ",debug.refine=0"},
		native.StoreTwoLevel: {"", ",debug.refine=0"},
		native.StoreSelfLog:  {"", ",debug.coarse=0"},
		native.StoreTrapLog:  {"", ",debug.coarse=0"},
		native.StoreFenced:   {""},
	}
	for barrier, name := range options.StoreBarriers {
		for _, variant := range variants[barrier] {
			t.Run(name+variant, func(t *testing.T) {
				program := partOfSuite(t, "suite-"+name, "gcd", fmt.Sprintf("-DGCD_STORE_BARRIER=%d", barrier),
					"testdata/suite.c", "testdata/shadow.c", "testdata/objects.c", "testdata/bounds.c")
				t.Log(run(t, stressed+variant, program, "shadow_model"))
				if barrier != native.StoreDual { // overflows the logs, and every card
					run(t, "GCD_OPTIONS=verify=1"+variant, program, "old_objects_keep_young_ones_alive")
				}
				if variant == "" && (barrier == native.StoreSelfLog || barrier == native.StoreTrapLog || barrier == native.StoreFenced) {
					run(t, program, "stores_mark_their_cards_when_the_logs_are_full")
				}
			})
		}
	}
}

func TestStaleRawPointerFaults(t *testing.T) {
	for _, name := range []string{"stale_young_pointer", "stale_old_pointer"} {
		cmd := command(t, suite(t), name)
		cmd.Dir = t.TempDir() // for a core file
		output, _ := cmd.CombinedOutput()
		status, _ := cmd.ProcessState.Sys().(syscall.WaitStatus)
		if status.Signal() != syscall.SIGSEGV || !strings.HasPrefix(string(output), "the slot still gives 1\ngcd: a stale raw pointer was used. It was kept across a safepoint") ||
			strings.Contains(string(output), "the raw pointer gives") {
			t.Errorf("%s: %v\n%s", name, cmd.ProcessState, output)
		}
	}
}

// growHugetlbPool adds pages to the pool until the test ends.
func growHugetlbPool(t *testing.T, pages int) {
	t.Helper()
	const setting = "/proc/sys/vm/nr_hugepages"
	needRoot(t, "to size the hugetlb pool")
	before, err := os.ReadFile(setting)
	if err != nil {
		t.Fatal(err)
	}
	have, _ := strconv.Atoi(strings.TrimSpace(string(before)))
	if have > 64 {
		skip(t, "this machine's own hugetlb pool is too big to run dry")
	}
	t.Cleanup(func() { writeFile(t, setting, string(before)) })
	writeFile(t, setting, strconv.Itoa(have+pages))
	// Pages that an earlier test's worker still holds count as the pool's, and would turn up in mid-test.
	eventually(t, patience, "the new pages are free", func() bool { return mmu.HugetlbFree() >= uint64(pages)*native.PageBytes })
}

func TestHugetlbPoolThatRunsDry(t *testing.T) {
	program := suite(t)
	growHugetlbPool(t, 16)
	run(t, program, "memory_that_the_kernel_refuses_is_an_error")
}
