package main

import (
	"fmt"
	"math"
	"slices"
	"time"

	"gcd.example/gcd.git/bench"
)

const (
	baseline    = "G1"
	peerTimeout = 15 * time.Second
	// Less than the defaults, so that the table takes minutes.
	treesRounds, cacheTransactions = 2, 2_000_000
)

// grid has a row for each case, and in each row a trial for each collector, in the same order.
type grid [][]*trial

// flatOut is the peers table's, which the plot draws too.
var flatOut grid

func peerCases() (g grid) {
	for _, name := range []string{"trees", "cache", "gcbench", "splay", "lru", "fragger"} {
		workload := bench.Find(name)
		config := workload.Defaults
		switch name {
		case "trees":
			config.Count = treesRounds
		case "cache":
			config.Count = cacheTransactions
		}
		for _, factor := range []float64{1.5, 2, 3} {
			config.HeapBytes = workload.HeapFor(config, factor)
			label, trials := fmt.Sprintf("%s %vx", name, factor), trialsOf(peers(), config)
			for _, t := range trials {
				t.label, t.timeout = label, peerTimeout
			}
			if matches(cases, label) && len(trials) > 0 {
				g = append(g, trials)
			}
		}
	}
	return g
}

func comparePeers() error {
	g := peerCases()
	if len(g) == 0 {
		return nil
	}
	if err := interleave(slices.Concat(g...)); err != nil {
		return err
	}
	g.print("Seconds, flat out: median (range)", func(t *trial) string { return t.spread(seconds) })
	fmt.Printf("\nA heap is a multiple of the peak live size with 8-byte headers and references. Here `trees` has a count of %d,\n"+
		"and `cache` %d million transactions. Out of time is a process that took over %v, warm-up included.\n",
		treesRounds, cacheTransactions/1_000_000, peerTimeout)
	g.print("CPU seconds / PSS at the end, MiB", func(t *trial) string {
		return figure(t.median(cpuSeconds)) + " / " + figure(t.median(pssMiB))
	})
	fmt.Println("\nGo's limit is soft: where its PSS is well above the heap, it took more than the others were allowed.")
	g.printMeans()
	flatOut = g
	return nil
}

func (g grid) collectors() (names []string) {
	for _, t := range g[0] {
		names = append(names, t.name)
	}
	return names
}

func (g grid) print(title string, cell func(*trial) string) {
	heading(title, append([]string{"case", "heap, MiB"}, g.collectors()...)...)
	for _, trials := range g {
		cells := []string{trials[0].label, fmt.Sprint(trials[0].config.HeapBytes >> 20)}
		for _, t := range trials {
			if failed(t) {
				cells = append(cells, "failed: "+t.failure)
			} else {
				cells = append(cells, cell(t))
			}
		}
		row(cells...)
	}
}

func failed(t *trial) bool { return t.failure != "" }

func (g grid) where(keep func(trials []*trial) bool) grid {
	return slices.DeleteFunc(slices.Clone(g), func(trials []*trial) bool { return !keep(trials) })
}

func named(trials []*trial, name string) *trial {
	if i := slices.IndexFunc(trials, func(t *trial) bool { return t.name == name }); i >= 0 {
		return trials[i]
	}
	return nil
}

// relative is the geometric mean of a collector's medians over the baseline's, in the cases that both
// finished. It is NaN if there are none.
func (g grid) relative(collector string, m measure) float64 {
	var sum, count float64
	for _, trials := range g {
		if t, base := named(trials, collector), named(trials, baseline); base != nil && !failed(t) && !failed(base) {
			sum += math.Log(t.median(m) / base.median(m))
			count++
		}
	}
	return math.Exp(sum / count)
}

func (g grid) failures(collector string) int {
	return len(g.where(func(trials []*trial) bool { return failed(named(trials, collector)) }))
}

func (g grid) printMeans() {
	if !slices.Contains(g.collectors(), baseline) {
		return
	}
	common := g.where(func(trials []*trial) bool { return !slices.ContainsFunc(trials, failed) })
	heading("Geometric means, relative to "+baseline, "collector", "time", "CPU time", fmt.Sprintf("failed, of %d", len(g)),
		fmt.Sprintf("time in the %d that all finished", len(common)), "CPU time in those")
	for _, name := range g.collectors() {
		row(name, figure(g.relative(name, seconds)), figure(g.relative(name, cpuSeconds)), fmt.Sprint(g.failures(name)),
			figure(common.relative(name, seconds)), figure(common.relative(name, cpuSeconds)))
	}
	fmt.Printf("\nThe first two means leave out the cases that the collector or %s failed, which flatters one that fails.\n"+
		"The last two cover the same cases for all.\n", baseline)
}
