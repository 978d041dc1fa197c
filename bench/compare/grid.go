package main

import (
	"fmt"
	"math"
	"slices"
)

// grid has a row for each case, and in each row a trial for each collector.
type grid [][]*trial

// score is one figure for all of a trial's runs.
type score func(*trial) float64

// Noise only adds to a worst case, so that is taken from the best run.
func leastDelay(t *trial) float64      { return t.least(worst) }
func leastStall(t *trial) float64      { return t.least(stat("longest_stall_ns", 1e6)) }
func bestUtilisation(t *trial) float64 { return t.most(utilisation) }
func usualSeconds(t *trial) float64    { return t.median(seconds) }
func usualCPU(t *trial) float64        { return t.median(cpuSeconds) }
func usualPSS(t *trial) float64        { return t.median(peakPSS) }

// of is NaN for a trial that is missing or failed.
func (s score) of(t *trial) float64 {
	if t == nil || failed(t) {
		return math.NaN()
	}
	return s(t)
}

func named(trials []*trial, name string) *trial {
	if i := slices.IndexFunc(trials, func(t *trial) bool { return t.name == name }); i >= 0 {
		return trials[i]
	}
	return nil
}

// bestPeer has the lowest score of those that finished, or is nil.
func bestPeer(trials []*trial, s score) (best *trial) {
	for _, t := range trials {
		if t.name != ours && !failed(t) && (best == nil || s(t) < s(best)) {
			best = t
		}
	}
	return best
}

// standing is a figure for a trial that may depend on the others in its case.
type standing func(t *trial, all []*trial) float64

func alone(s score) standing { return func(t *trial, _ []*trial) float64 { return s.of(t) } }

func against(s score) standing {
	return func(t *trial, all []*trial) float64 { return s.of(t) / s.of(bestPeer(all, s)) }
}

var againstBestPeer = against(usualSeconds)

// each returns a collector's standing in every case that gives it one.
func (g grid) each(collector string, s standing) (values []float64) {
	for _, trials := range g {
		if value := s(named(trials, collector), trials); !math.IsNaN(value) {
			values = append(values, value)
		}
	}
	return values
}

func (g grid) where(keep func(trials []*trial) bool) grid {
	return slices.DeleteFunc(slices.Clone(g), func(trials []*trial) bool { return !keep(trials) })
}

func (g grid) collectors() (names []string) {
	for _, c := range peers() {
		if slices.ContainsFunc(g, func(trials []*trial) bool { return named(trials, c.name) != nil }) {
			names = append(names, c.name)
		}
	}
	return names
}

func (g grid) failures(collector string) int {
	return len(g.where(func(trials []*trial) bool { t := named(trials, collector); return t != nil && failed(t) }))
}

func (g grid) print(title string, cell func(*trial) string) {
	heading(title, append([]string{"case", "heap, MiB"}, g.collectors()...)...)
	for _, trials := range g {
		cells := []string{trials[0].label, fmt.Sprint(trials[0].config.HeapBytes >> 20)}
		for _, name := range g.collectors() {
			switch t := named(trials, name); {
			case t == nil:
				cells = append(cells, figure(math.NaN()))
			case failed(t):
				cells = append(cells, t.failure)
			default:
				cells = append(cells, cell(t))
			}
		}
		row(cells...)
	}
}
