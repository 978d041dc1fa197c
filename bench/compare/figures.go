package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
)

type measure func(result) float64

func (t *trial) sorted(m measure) (values []float64) {
	for _, r := range t.results {
		values = append(values, m(r))
	}
	slices.Sort(values)
	return values
}

func (t *trial) median(m measure) float64 { return median(t.sorted(m)) }
func (t *trial) spread(m measure) string  { return spread(t.sorted(m)) }

func (t *trial) least(m measure) float64 { return least(t.sorted(m)) }

func (t *trial) most(m measure) float64 {
	return -t.least(func(r result) float64 { return -m(r) })
}

func least(v []float64) float64 {
	if len(v) == 0 {
		return math.NaN()
	}
	return slices.Min(v)
}

// geometricMean is NaN if there are no values.
func geometricMean(v []float64) float64 {
	var sum float64
	for _, x := range v {
		sum += math.Log(x)
	}
	return math.Exp(sum / float64(len(v)))
}

// median takes sorted values, as spread does.
func median(v []float64) float64 {
	if len(v) == 0 {
		return math.NaN()
	}
	return (v[len(v)/2] + v[(len(v)-1)/2]) / 2
}

// spread gives the median and the range.
func spread(v []float64) string {
	if len(v) < 2 {
		return figure(median(v))
	}
	return fmt.Sprintf("%s (%s–%s)", figure(median(v)), figure(v[0]), figure(v[len(v)-1]))
}

// figure writes three significant digits.
func figure(x float64) string {
	if math.IsNaN(x) {
		return "–"
	}
	if x == 0 {
		return "0"
	}
	return strconv.FormatFloat(x, 'f', max(2-int(math.Floor(math.Log10(x))), 0), 64)
}

func seconds(r result) float64     { return r.Seconds }
func cpuSeconds(r result) float64  { return r.CPUSeconds }
func peakPSS(r result) float64     { return float64(r.PeakPSS) / (1 << 20) }
func peakRSS(r result) float64     { return float64(r.PeakRSS) / (1 << 20) }
func utilisation(r result) float64 { return 100 * r.Utilisation }
func oldCycles(r result) float64   { return float64(r.Cycles - r.Stats["young_cycles"]) }
func p999(r result) float64        { return r.Latency.P999 / 1e3 }
func worst(r result) float64       { return r.Latency.Max / 1e3 }

func stat(name string, unit float64) measure {
	return func(r result) float64 { return float64(r.Stats[name]) / unit }
}

// perYoungCycle turns a statistic in nanoseconds into microseconds for each young cycle.
func perYoungCycle(name string) measure {
	return func(r result) float64 { return stat(name, 1e3)(r) / float64(max(r.Stats["young_cycles"], 1)) }
}
