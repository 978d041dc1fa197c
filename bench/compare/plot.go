package main

import (
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"gcd.example/gcd.git/bench/chart"
)

// The colours are Okabe and Ito's, which colour-blind readers can tell apart.
const plotStyle = `
text { font-family: Helvetica, Arial, sans-serif; font-size: 13px; fill: #222 }
.grid { stroke: #e4e4e4; fill: none }
.gcd { fill: #d55e00; stroke: #d55e00 }
.G1 { fill: #0072b2; stroke: #0072b2 }
.Parallel { fill: #56b4e9; stroke: #56b4e9 }
.ZGC { fill: #009e73; stroke: #009e73 }
.Shenandoah { fill: #cc79a7; stroke: #cc79a7 }
.Boehm { fill: #e69f00; stroke: #e69f00 }
.Go { fill: #444444; stroke: #444444 }
.case { opacity: 0.4; stroke: none }
.incomplete { fill: #fff; stroke-width: 2 }
.line { fill: none; stroke: #888; stroke-dasharray: 5 4 }
`

// writePlot draws worst delay against time, if any case has a peer to measure time by.
func writePlot(s suite) error {
	g := s.contested().where(func(trials []*trial) bool { return bestPeer(trials, usualSeconds) != nil })
	if len(g) == 0 {
		return nil
	}
	path := filepath.Join(filepath.Dir(*resultsFile), "performance.svg")
	log.Print("the plot is ", path)
	return os.WriteFile(path, plot(g, s.controls()), 0o644)
}

func plot(g grid, controls []*trial) []byte {
	const height, margin = 480, 1.03
	names := slices.DeleteFunc(g.collectors(), func(name string) bool { return len(g.each(name, againstBestPeer)) == 0 })
	var times, delays, floors []float64
	for _, name := range names {
		times, delays = append(times, g.each(name, againstBestPeer)...), append(delays, g.each(name, alone(leastDelay))...)
	}
	for _, t := range controls {
		floors = append(floors, leastDelay(t))
	}
	c := chart.New(
		chart.Logarithmic("time, against the best peer in each case", []float64{1, 1.5, 2, 3, 5, 7},
			func(v float64) string { return fmt.Sprintf("%.3g×", v) }, slices.Min(times)/margin, slices.Max(times)*margin),
		chart.Logarithmic("worst delay, ms", []float64{1, 3},
			func(v float64) string { return fmt.Sprintf("%.4g", v) }, slices.Concat(delays, floors)...), height)
	for _, name := range slices.Backward(names) {
		for j, time := range g.each(name, againstBestPeer) {
			c.Dot(name+" case", chart.Point{X: time, Y: g.each(name, alone(leastDelay))[j]}, 3)
		}
	}
	mean := func(name string) chart.Point {
		return chart.Point{X: geometricMean(g.each(name, againstBestPeer)), Y: geometricMean(g.each(name, alone(leastDelay)))}
	}
	for _, name := range slices.Backward(names) {
		c.Dot(name+strings.Repeat(" incomplete", min(g.failures(name), 1)), mean(name), 7)
	}
	for _, name := range names {
		c.Label(mean(name), name)
	}
	if len(floors) > 0 {
		floor := chart.Point{X: c.X.To, Y: geometricMean(floors)}
		c.Line("", []chart.Point{{X: c.X.From, Y: floor.Y}, floor})
		c.Label(chart.Point{X: floor.X, Y: floor.Y * 1.2}, "no collector") // above the line
	}
	return c.File(plotStyle,
		"Lower and further left is better. A small dot is a workload at two or three times its live size, and a large one the geometric mean.",
		"A hollow dot leaves out cases that the collector failed.")
}
