package test

import (
	"fmt"
	"os"
	"regexp"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// This file measures processes from outside, for soak_test.go.

const (
	privateKiB = iota
	metadataKiB
	heapKiB
	mappingCount
	descriptorCount
	measures
)

// footprint is what some processes hold together.
type footprint [measures]int64

// A figure may pass its early peak by a tenth of that, and by its slack. The slack is for what
// comes in steps, at any time: a few more threads of Go's, or the pages that mutators take, and the
// heap then keeps, when the collector is once kept off the CPU.
var gauges = [measures]struct {
	name  string
	slack int64
}{
	privateKiB:      {"private KiB", 8 << 10},
	metadataKiB:     {"metadata KiB", 8 << 10},
	heapKiB:         {"heap KiB", 64 << 10},
	mappingCount:    {"mappings", 16},
	descriptorCount: {"descriptors", 0},
}

var sharedFiles = map[string]int{"/memfd:gcd-control": metadataKiB, "/memfd:gcd-heap": heapKiB}

var anonymousMemory = regexp.MustCompile(`(?m)^(?:Pss_Anon|SwapPss): +(\d+) kB`)

// footprintOf counts a heap's memory by its files' blocks. PSS would miss pages that no view has mapped.
func footprintOf(pids ...int) (f footprint, err error) {
	files := map[uint64]bool{}
	for _, pid := range pids {
		folder := fmt.Sprintf("/proc/%d/", pid)
		rollup, err := os.ReadFile(folder + "smaps_rollup")
		if err != nil {
			return f, err
		}
		lines := anonymousMemory.FindAllSubmatch(rollup, -1)
		if len(lines) != 2 {
			return f, fmt.Errorf("%ssmaps_rollup lacks Pss_Anon or SwapPss", folder)
		}
		for _, line := range lines {
			kib, _ := strconv.ParseInt(string(line[1]), 10, 64)
			f[privateKiB] += kib
		}
		maps, err := os.ReadFile(folder + "maps")
		if err != nil {
			return f, err
		}
		f[mappingCount] += int64(strings.Count(string(maps), "\n"))
		descriptors, err := os.ReadDir(folder + "fd")
		if err != nil {
			return f, err
		}
		f[descriptorCount] += int64(len(descriptors))
		mapped, err := os.ReadDir(folder + "map_files")
		if err != nil {
			return f, err
		}
		for _, mapping := range mapped {
			var file syscall.Stat_t
			path := folder + "map_files/" + mapping.Name()
			target, _ := os.Readlink(path)
			measure, isShared := sharedFiles[strings.TrimSuffix(target, " (deleted)")]
			if isShared && syscall.Stat(path, &file) == nil && !files[file.Ino] {
				files[file.Ino] = true
				f[measure] += file.Blocks / 2
			}
		}
	}
	return f, nil
}

// growth compares the last quarter of a run with the second; the first is warm-up. It takes the late
// median against the early peak, so that a figure which only fluctuates does not count.
func growth(samples []footprint) (figures string, grown []string) {
	quarter := len(samples) / 4
	var parts []string
	for measure, gauge := range gauges {
		sorted := func(window []footprint) (values []int64) {
			for _, sample := range window {
				values = append(values, sample[measure])
			}
			slices.Sort(values)
			return values
		}
		early, late := sorted(samples[quarter:2*quarter]), sorted(samples[len(samples)-quarter:])
		peak := early[quarter-1]
		limit := peak + peak/10 + gauge.slack
		parts = append(parts, fmt.Sprintf("%s %d -> %d (limit %d)", gauge.name, early[quarter/2], late[quarter/2], limit))
		if late[quarter/2] > limit {
			grown = append(grown, gauge.name)
		}
	}
	return strings.Join(parts, ", "), grown
}

func TestGrowthIsToldFromFluctuation(t *testing.T) {
	plateau := footprint{60 << 10, 30 << 10, 180 << 10, 100, 12}
	for name, c := range map[string]struct {
		percent func(sample int64) int64 // of the plateau
		grows   bool
	}{
		"flat":         {func(int64) int64 { return 100 }, false},
		"warm-up":      {func(i int64) int64 { return min(4*i, 100) }, false},
		"sawtooth":     {func(i int64) int64 { return 50 + i%10*10 }, false},
		"late spikes":  {func(i int64) int64 { return 100 + i/92*500 }, false},
		"leak":         {func(i int64) int64 { return 100 + 2*i }, true},
		"late step":    {func(i int64) int64 { return 100 + i/80*50 }, true},
		"leak in saws": {func(i int64) int64 { return 100 + 3*i + i%5*5 }, true},
	} {
		for measure, gauge := range gauges {
			samples := slices.Repeat([]footprint{plateau}, 100)
			for i := range samples {
				samples[i][measure] = plateau[measure] * c.percent(int64(i)) / 100
			}
			var want []string
			if c.grows {
				want = []string{gauge.name}
			}
			if figures, grown := growth(samples); !slices.Equal(grown, want) {
				t.Errorf("%s of %s: %q grew: %s", name, gauge.name, grown, figures)
			}
		}
	}
}

func TestGrowthSeesRealLeaks(t *testing.T) {
	needRoot(t, "to look at mapped files")
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	leak := func(size, fd, flags int) {
		memory, err := unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, flags|unix.MAP_POPULATE)
		check(err)
		t.Cleanup(func() { check(unix.Munmap(memory)) })
	}
	debug.FreeOSMemory() // else what earlier tests freed could go back meanwhile, and hide the leak
	var samples []footprint
	for range 24 {
		leak(4<<20, -1, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
		for name, size := range map[string]int64{"gcd-control": 2 << 20, "gcd-heap": 10 << 20} {
			fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC)
			check(err)
			t.Cleanup(func() { check(unix.Close(fd)) })
			check(unix.Fallocate(fd, 0, 0, size))
			for range 4 {
				leak(4096, fd, unix.MAP_SHARED)
			}
		}
		sample, err := footprintOf(os.Getpid())
		check(err)
		samples = append(samples, sample)
	}
	if figures, grown := growth(samples); len(grown) != measures {
		t.Errorf("only %q grew: %s", grown, figures)
	}
}
