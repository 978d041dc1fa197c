package main

import (
	"fmt"
	"slices"

	"gcd.example/gcd.git/bench"
)

// aim is something that gcd should achieve in every case of some kinds.
type aim struct {
	title   string
	kinds   []string
	columns []string
	// judge gets gcd's trial, which finished, and all the trials of its case.
	judge   func(e entry, t *trial, all []*trial) (cells []string, v verdict)
	onlyOne bool // it is only for workloads with one thread
}

const mostMeanTime, mostCaseTime = 0.9, 1.2

var aims = []aim{
	{
		title: "Delay, with one thread: no stall over 1 ms, and a worst delay of a tenth of the best peer's or twice the control's",
		kinds: []string{twice, thrice}, onlyOne: true,
		columns: []string{"longest stall, ms", "worst delay, ms", "best peer's", "control's"},
		judge: func(e entry, t *trial, all []*trial) ([]string, verdict) {
			delay, peer := score(leastDelay), bestPeer(all, leastDelay)
			floor := delay.of(named(e.cases[control], control))
			return []string{figure(leastStall(t)), figure(delay(t)), credited(peer, delay), figure(floor)},
				both(atMost(leastStall(t), 1), either(atMost(delay(t), delay.of(peer)/10), atMost(delay(t), 2*floor)))
		},
	},
	{
		title: fmt.Sprintf("Utilisation: the first thread has 25%% of every %v", bench.Window),
		kinds: []string{thrice}, columns: []string{"utilisation, %", "control's"},
		judge: func(e entry, t *trial, _ []*trial) ([]string, verdict) {
			floor := score(bestUtilisation).of(named(e.cases[control], control))
			return []string{figure(bestUtilisation(t)), figure(floor)}, atMost(25, bestUtilisation(t))
		},
	},
	{
		title: "A heap that is 90% live: no stall over 10 ms",
		kinds: []string{tight}, columns: []string{"longest stall, ms", "worst delay, ms", "time for the same work, against 3x"},
		judge: func(e entry, t *trial, _ []*trial) ([]string, verdict) {
			return []string{figure(leastStall(t)), figure(leastDelay(t)), figure(e.slowdown(t))}, atMost(leastStall(t), 10)
		},
	},
	{
		title: fmt.Sprintf("Time: at most %v times the best peer's", mostCaseTime),
		kinds: []string{twice, thrice}, columns: []string{"seconds", "best peer's", "ratio", "old cycles"},
		judge: func(_ entry, t *trial, all []*trial) ([]string, verdict) {
			ratio := againstBestPeer(t, all)
			return []string{figure(usualSeconds(t)), credited(bestPeer(all, usualSeconds), usualSeconds), figure(ratio),
				fmt.Sprint(t.median(oldCycles))}, atMost(ratio, mostCaseTime)
		},
	},
	{
		title: "The default `max`: in every run a peak PSS of 4 times the live size plus 64 MiB and an RSS of 2.5 times that peak, " +
			"and 1.15 times the time at 3x unless the machine is busy",
		kinds: []string{roomy, crowded}, columns: []string{"peak PSS, MiB", "allowed", "RSS against PSS", "time against 3x"},
		judge: func(e entry, t *trial, _ []*trial) ([]string, verdict) {
			allowed, views := 4*e.liveMiB+64, t.most(func(r result) float64 { return peakRSS(r) / peakPSS(r) })
			v := both(atMost(t.most(peakPSS), allowed), atMost(views, 2.5))
			if !t.busy {
				v = both(v, atMost(e.slowdown(t), 1.15))
			}
			return []string{figure(t.most(peakPSS)), figure(allowed), figure(views), figure(e.slowdown(t))}, v
		},
	},
}

func credited(t *trial, s score) string {
	if t == nil {
		return figure(s.of(t))
	}
	return figure(s(t)) + " " + t.name
}

// slowdown compares a trial with gcd's at three times the live size, for the same work.
func (e entry) slowdown(t *trial) float64 {
	rate := score(func(t *trial) float64 { return t.median(func(r result) float64 { return r.Throughput }) })
	return rate.of(named(e.cases[thrice], ours)) / rate(t)
}

// rows judges gcd in each case that the aim covers. A failed run misses it.
func (a aim) rows(s suite) (rows [][]string, all tally) {
	for _, e := range s {
		for _, kind := range a.kinds {
			t := named(e.cases[kind], ours)
			if t == nil || a.onlyOne && e.config.Threads > 1 {
				continue
			}
			cells, v := make([]string, len(a.columns)), missed
			if cells[0] = t.failure; !failed(t) {
				cells, v = a.judge(e, t, e.cases[kind])
			}
			rows = append(rows, slices.Concat([]string{t.label}, cells, []string{all.add(v)}))
		}
	}
	return rows, all
}

func (s suite) printAims() {
	var summary [][]string
	for _, a := range aims {
		rows, all := a.rows(s)
		if len(rows) == 0 {
			continue
		}
		heading(a.title, slices.Concat([]string{"case"}, a.columns, []string{"holds"})...)
		for _, cells := range rows {
			row(cells...)
		}
		summary = append(summary, []string{a.title, all.String()})
	}
	g := s.contested()
	if ratios := g.each(ours, againstBestPeer); len(ratios) > 0 {
		mean := geometricMean(ratios)
		summary = append(summary, []string{fmt.Sprintf("Time: a geometric mean of at most %v of the best peer's in each case", mostMeanTime),
			fmt.Sprintf("%v: %s over %d of %d cases", both(atMost(mean, mostMeanTime), atMost(float64(g.failures(ours)), 0)),
				figure(mean), len(ratios), len(g))})
	}
	if len(summary) == 0 {
		return
	}
	heading("gcd's aims. Delays, stalls and utilisation are from the best run, and a stall counts in the warm-up too", "aim", "result")
	for _, cells := range summary {
		row(cells...)
	}
}
