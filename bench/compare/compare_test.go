package main

import (
	"encoding/xml"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/bench"
)

func set(t *testing.T, name, value string) {
	t.Helper()
	before := flag.Lookup(name).Value.String()
	t.Cleanup(func() { _ = flag.Set(name, before) })
	if err := flag.Set(name, value); err != nil {
		t.Fatal(err)
	}
}

func freshResults(t *testing.T) {
	t.Helper()
	set(t, "results", t.TempDir()+"/results.jsonl")
	book = ledger{}
}

// printing is a contender whose runs take the given times, in milliseconds.
func printing(name string, checksum int, elapsed, stall float64, delay time.Duration) contender {
	latencies := "1"
	for bucket := 0; bench.BucketEnd(bucket) < delay; bucket++ {
		latencies = "0," + latencies
	}
	text := fmt.Sprintf(`{"nanoseconds":%.0f,"operations":1,"checksum":%d,"pss_bytes":%d,"latencies":[%s],`+
		`"hiccups":[0,%d],"stats":{"longest_stall_ns":%.0f}}`, elapsed*1e6, checksum, 500<<20, latencies, delay, stall*1e6)
	return contender{name, func(bench.Config) *exec.Cmd { return exec.Command("echo", text) }}
}

func recordQueue(t *testing.T, kind string, contenders ...contender) {
	t.Helper()
	book.now.Started++
	e := newEntry(bench.Find("queue"), counts["queue"])
	for _, c := range contenders {
		one := named(e.cases[kind], c.name)
		one.contender = c
		if err := one.runOnce(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTablesAndPlotFromRecordedResults(t *testing.T) {
	freshResults(t)
	const ms = time.Millisecond
	full := contender{"Boehm", func(bench.Config) *exec.Cmd { return exec.Command("sh", "-c", "echo the heap is full >&2; exit 1") }}
	recordQueue(t, twice, printing(ours, 7, 1, 0, ms/10)) // a later comparison replaces this
	recordQueue(t, twice, printing(ours, 7, 1300, 0.5, 4*ms), printing("G1", 7, 1000, 0, 90*ms), printing("ZGC", 7, 2000, 0, 8*ms), full)
	recordQueue(t, thrice, printing(ours, 7, 500, 0.5, 16*ms), printing("G1", 7, 1000, 0, 200*ms))
	recordQueue(t, tight, printing(ours, 9, 500, 11, 12*ms))
	recordQueue(t, roomy, printing(ours, 7, 550, 0, ms))
	recordQueue(t, control, printing(control, 0, 1500, 0, ms))

	set(t, "recorded", "true")
	var tables strings.Builder
	out = &tables
	if err := printTables([]string{"peers"}); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		"| queue 2x | 192 | 1.30 | 1.00 | 2.00 | out of memory |",
		"| queue 2x | 0.500 | 4.06 | 8.13 ZGC | 1.02 | **no** |",
		"| queue 3x | 0.500 | 16.3 | 201 G1 | 1.02 | yes |",
		"| queue 3x | 20.0 | 95.0 | **no** |",
		"| queue 90% | 11.0 | 12.1 | 1.00 | **no** |",
		"| queue 2x | 1.30 | 1.00 G1 | 1.30 | 0 | **no** |",
		"| queue 3x | 0.500 | 1.00 G1 | 0.500 | 0 | yes |",
		"| queue default | 500 | 448 |",
		"| yes: 0.806 over 2 of 2 cases |",
	} {
		if !strings.Contains(tables.String(), want) {
			t.Errorf("no %q in %s", want, &tables)
		}
	}
	svg, err := os.ReadFile(filepath.Dir(*resultsFile) + "/performance.svg")
	var picture struct {
		Dots []struct{} `xml:"circle"`
	}
	if err = errors.Join(err, xml.Unmarshal(svg, &picture)); err != nil || len(picture.Dots) != 5+3 || strings.Contains(string(svg), "NaN") {
		t.Errorf("%v: %s", err, svg)
	}
}

func TestResultsThatCannotBeRead(t *testing.T) {
	freshResults(t)
	set(t, "recorded", "true")
	out = io.Discard
	for text, want := range map[string]string{
		`{"case":"from before there was a format"}`: "no results",
		`{"format":2,"case":3}`:                     ":1 has format 2",
		"{\"format\":1}\n{\"form":                   ":2: unexpected EOF",
	} {
		err := errors.Join(os.WriteFile(*resultsFile, []byte(text), 0o600), printTables([]string{"peers"}))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestDifferentResultsStopTheComparison(t *testing.T) {
	freshResults(t)
	err := interleave(trialsOf([]contender{printing("one", 1, 1, 0, 0), printing("two", 2, 1, 0, 0)}, bench.Config{Workload: "queue"}))
	if err == nil || !strings.Contains(err.Error(), "two computed 2") {
		t.Error(err)
	}
}

func TestRobbedRunsAreRepeated(t *testing.T) {
	if stolen, all := parseTicks("cpu  1 2 3 4 5 6 7 8 9 10\ncpu0 1"); stolen != 8 || all != 36 {
		t.Errorf("%d of %d ticks", stolen, all)
	}
	defer func(before func() (uint64, uint64)) { cpuTicks = before }(cpuTicks)
	for robbedRuns, wantRuns := range map[uint64]int{0: 1, 1: 2, 9: 3} {
		freshResults(t)
		var readings uint64
		cpuTicks = func() (stolen, all uint64) {
			readings++
			return 10 * min(readings, 2*robbedRuns), 100 * readings
		}
		one := &trial{contender: printing(ours, 1, 1, 0, 0)}
		if err := errors.Join(one.runOnce(), book.load()); err != nil {
			t.Fatal(err)
		}
		if runs := len(book.used); runs != wantRuns || len(one.results) != 1 || len(book.recall(one.subject())) != 1 {
			t.Errorf("%d runs and %d results when the first %d are robbed", runs, len(one.results), robbedRuns)
		}
	}
}

func TestSharedMemoryCountsOnce(t *testing.T) {
	const size, views = 32 << 20, 3
	before, _ := memoryOf(os.Getpid())
	fd, err := unix.MemfdCreate("views", unix.MFD_CLOEXEC)
	if err = errors.Join(err, unix.Ftruncate(fd, size)); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Close(fd) }()
	for range views {
		view, err := unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = unix.Munmap(view) }()
		clear(view)
	}
	pss, rss := memoryOf(os.Getpid())
	if pss < before+size/2 || pss > before+size*3/2 || rss < views*size {
		t.Errorf("PSS went from %d to %d, and RSS peaked at %d", before, pss, rss)
	}
}

func TestTheNewestJDKIsChosen(t *testing.T) {
	var homes []string
	for _, version := range []string{"17.0.15", "25.0.10", "25.0.3", "1.8.0_412"} {
		home := t.TempDir()
		homes = append(homes, home)
		if err := errors.Join(os.Mkdir(home+"/bin", 0o700), os.WriteFile(home+"/bin/java", nil, 0o700),
			os.WriteFile(home+"/release", []byte(`JAVA_VERSION="`+version+`"`), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	const generational = "-XX:ShenandoahGCMode=generational"
	if j := newestJDK(homes); j.java != homes[1]+"/bin/java" || !slices.Contains(j.flags("Shenandoah"), generational) {
		t.Errorf("%s, with %v", j.java, j.flags("Shenandoah"))
	}
	if j := newestJDK(homes[:1]); j.String() != "JDK 17.0.15" || slices.Contains(j.flags("Shenandoah"), generational) {
		t.Errorf("%v, with %v", j, j.flags("Shenandoah"))
	}
}
