package main

import (
	"cmp"
	"fmt"
	"slices"

	"gcd.example/gcd.git/bench"
)

// The kinds of case. The first two are for every collector, the next three for gcd, and the last is the control.
const twice, thrice, tight, roomy, crowded = "2x", "3x", "90%", "default", "busy"

// counts make each workload last one or two seconds on the best peer, at three times its live size. 0 is the default.
var counts = map[string]uint64{"trees": 2, "cache": 1_500_000, "gcbench": 6, "splay": 180_000, "lru": 2_000_000, "fragger": 56,
	"buffers": 0, "vector": 0, "queue": 0, "persistent": 0, "server": 0}

const controlMilliseconds = 1500

// entry is a workload's trials, by the kind of case.
type entry struct {
	config  bench.Config
	liveMiB float64
	cases   map[string][]*trial
}

type suite []entry

func newEntry(workload bench.Workload, count uint64) entry {
	config := workload.Defaults
	config.Count = cmp.Or(count, config.Count)
	live := workload.LiveBytes(config.Size, config.Threads)
	e := entry{config, float64(live) / (1 << 20), map[string][]*trial{}}
	add := func(kind string, c bench.Config, contenders ...contender) {
		if label := config.Workload + " " + kind; matches(cases, label) {
			e.cases[kind] = trialsOf(contenders, c)
			for _, t := range e.cases[kind] {
				t.label, t.timeout, t.busy = label, *timeout, kind == crowded
				if kind == tight || kind == crowded { // these may be slow
					t.timeout *= 3
				}
			}
		}
	}
	sized := func(heap, part uint64) bench.Config {
		c := config
		c.HeapBytes, c.Count = heap, (c.Count+part-1)/part
		return c
	}
	add(twice, sized(workload.HeapFor(config, 2), 1), peers()...)
	add(thrice, sized(workload.HeapFor(config, 3), 1), peers()...)
	add(tight, sized(workload.HeapFor(config, 1/0.9), 8), gcd()) // an eighth of the work has as many cycles
	add(roomy, sized(0, 1), gcd())
	add(crowded, sized(0, 2), gcd())
	add(control, bench.Config{Workload: control, Threads: config.Threads, Size: live >> 20, Count: controlMilliseconds}, onMalloc(control))
	return e
}

func (s suite) grid(kinds ...string) (g grid) {
	for _, e := range s {
		for _, kind := range kinds {
			if len(e.cases[kind]) > 0 {
				g = append(g, e.cases[kind])
			}
		}
	}
	return g
}

func (s suite) contested() grid { return s.grid(twice, thrice) }
func (s suite) controls() []*trial {
	return slices.DeleteFunc(slices.Concat(s.grid(control)...), failed)
}

func comparePeers() error {
	var s suite
	for _, workload := range bench.Workloads {
		if count, listed := counts[workload.Defaults.Workload]; listed {
			s = append(s, newEntry(workload, count))
		}
	}
	if err := interleave(slices.Concat(s.grid(twice, thrice, tight, roomy, crowded, control)...), s.retireLaggards); err != nil {
		return err
	}
	for _, e := range s {
		for kind, trials := range e.cases {
			e.cases[kind] = slices.DeleteFunc(trials, func(t *trial) bool { return t.failure == notRecorded })
		}
	}
	if g := s.contested(); len(g) > 0 {
		g.printFigures()
		g.printMeans()
	}
	s.printAims()
	return writePlot(s)
}

// retireLaggards spares further runs of the peers that have little hope of being the best at anything.
func (s suite) retireLaggards() {
	const slower, later = 1.3, 3
	for _, trials := range s.contested() {
		for _, t := range trials {
			t.retired = *prune && t.name != ours && againstBestPeer(t, trials) > slower && against(leastDelay)(t, trials) > later
		}
	}
}

func (g grid) printFigures() {
	g.print("Seconds, flat out: median (range)", func(t *trial) string { return t.spread(seconds) })
	printf("\nA heap is a multiple of the peak live size with 8-byte headers and references. Out of time includes the warm-up.\n")
	g.print(fmt.Sprintf("Worst delay, ms / minimum mutator utilisation over %v, %%: each the best of the runs", bench.Window),
		func(t *trial) string { return fmt.Sprintf("%s / %.0f", figure(leastDelay(t)), bestUtilisation(t)) })
	g.print("Peak PSS / peak RSS, MiB / CPU seconds: medians", func(t *trial) string {
		return figure(usualPSS(t)) + " / " + figure(t.median(peakRSS)) + " / " + figure(usualCPU(t))
	})
	printf("\nGo's limit is soft: where its PSS is well above the heap, it took more than the others were allowed.\n")
}

func (g grid) printMeans() {
	heading("Geometric means, over the cases that each collector finished", "collector", "time, against the best peer in each case",
		"CPU time, likewise", "worst delay, ms", "peak PSS, MiB", fmt.Sprintf("failed, of %d", len(g)))
	for _, name := range g.collectors() {
		mean := func(s standing) string { return figure(geometricMean(g.each(name, s))) }
		row(name, mean(againstBestPeer), mean(against(usualCPU)), mean(alone(leastDelay)), mean(alone(usualPSS)), fmt.Sprint(g.failures(name)))
	}
}
