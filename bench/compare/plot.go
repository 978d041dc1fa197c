package main

import (
	"fmt"
	"log"
	"math"
	"os"
	"path/filepath"
	"slices"
)

const plotWidth, plotHeight, plotTop, plotBottom = 1040, 560, 76, 470

// colours are Okabe and Ito's, which colour-blind readers can tell apart.
var colours = map[string]string{"gcd": "#d55e00", "G1": "#0072b2", "Parallel": "#56b4e9", "ZGC": "#009e73",
	"Shenandoah": "#cc79a7", "Boehm": "#e69f00", "Go": "#444444"}

// writePlot draws the peers and latency tables, if both have been run with the baseline.
func writePlot() error {
	if len(flatOut) == 0 || len(paced) == 0 || math.IsNaN(flatOut.relative(flatOut[0][0].name, seconds)) {
		return nil
	}
	path := filepath.Join(folder, "..", "performance.svg")
	log.Print("the plot is ", path)
	c := newCanvas(plotWidth, plotHeight)
	plotTradeOff(c, 70, 450)
	plotWorkloads(c, 590, 890)
	c.text(24, plotHeight-18, "start", `fill="#555" font-size="12"`,
		"A hollow mark leaves out cases that the collector failed, and a missing one means that it failed them all.")
	return os.WriteFile(path, c.finish(), 0o644)
}

func title(c *canvas, x float64, main, detail string) {
	c.text(x, 30, "start", `font-size="16" font-weight="bold"`, main)
	c.text(x, 50, "start", `fill="#555"`, detail)
}

func timeAxis(c *canvas, values []float64, left, right float64) scale {
	x := newScale(append(values, 1), []float64{1, 1.5, 2, 3, 5, 7}, left, right)
	const labelWidth = 36
	free := left
	for _, tick := range x.ticks {
		colour := gridColour
		if tick == 1 {
			colour = "#888"
		}
		c.line(x.at(tick), plotTop, x.at(tick), plotBottom, colour)
		if x.at(tick) >= free {
			c.text(x.at(tick), plotBottom+18, "middle", "", fmt.Sprintf("%.3g×", tick))
			free = x.at(tick) + labelWidth
		}
	}
	c.text((left+right)/2, plotBottom+42, "middle", "", "time relative to "+baseline+", geometric mean")
	return x
}

func plotTradeOff(c *canvas, left, right float64) {
	title(c, 24, "Time against tail latency", "Lower and further left is better")
	var names []string
	var times, tails []float64
	for _, name := range flatOut.collectors() {
		if t, mean := named(paced, name), flatOut.relative(name, seconds); t != nil && !math.IsNaN(mean) {
			names, times, tails = append(names, name), append(times, mean), append(tails, t.median(p999))
		}
	}
	if len(names) == 0 {
		return
	}
	x, y := timeAxis(c, times, left, right), newScale(tails, []float64{1, 3}, plotBottom, plotTop)
	for _, tick := range y.ticks {
		c.line(left, y.at(tick), right, y.at(tick), gridColour)
		c.text(left-8, y.at(tick)+4, "end", "", fmt.Sprintf("%.4g", tick))
	}
	c.text(-(plotTop+plotBottom)/2, 26, "middle", `transform="rotate(-90)"`, "p99.9 of cache at 200,000 a second, ms")
	for i, name := range names {
		c.dot(x.at(times[i]), y.at(tails[i]), 6, colours[name], flatOut.failures(name) > 0)
	}
	for i, name := range names {
		c.label(x.at(times[i]), y.at(tails[i]), name)
	}
}

func plotWorkloads(c *canvas, left, right float64) {
	title(c, left-66, "Time on each workload", "Over all heap sizes; further left is better")
	collectors := flatOut.collectors()
	var workloads []grid
	var times []float64
	for _, first := range flatOut {
		g := flatOut.where(func(trials []*trial) bool { return trials[0].config.Workload == first[0].config.Workload })
		if g[0][0] != first[0] {
			continue
		}
		workloads = append(workloads, g)
		for _, name := range collectors {
			times = append(times, g.relative(name, seconds))
		}
	}
	x := timeAxis(c, slices.DeleteFunc(times, math.IsNaN), left, right+20)
	band := (plotBottom - plotTop) / float64(len(workloads))
	for i, g := range workloads {
		top := plotTop + band*float64(i)
		c.line(left-66, top+band, right+20, top+band, gridColour)
		c.text(left-10, top+band/2+4, "end", "", g[0][0].config.Workload)
		for j, name := range collectors {
			if mean := g.relative(name, seconds); !math.IsNaN(mean) {
				y := top + band*float64(j+1)/float64(len(collectors)+1)
				c.line(x.at(1), y, x.at(mean), y, colours[name])
				c.dot(x.at(mean), y, 3.5, colours[name], g.failures(name) > 0)
			}
		}
	}
	for j, name := range collectors {
		y := float64(plotTop + 10 + 22*j)
		c.dot(right+40, y, 5, colours[name], false)
		c.text(right+51, y+4, "start", "", name)
	}
}
