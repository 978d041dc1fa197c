// Package report turns a run into a self-contained page, or a trace for Perfetto.
package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"math"
	"slices"
	"time"

	"gcd.example/gcd.git/bench"
	"gcd.example/gcd.git/bench/chart"
	"gcd.example/gcd.git/ebpf"
	"gcd.example/gcd.git/phases"
)

//go:embed page.html
var pageTemplate string

// Run is everything that is known about one.
type Run struct {
	Workload, Summary string
	Origin            bench.Origin
	Latencies         bench.Histogram
	Timeline          *bench.Timeline
	Probes            *ebpf.Report // or nil
}

type section struct {
	Title, Note string
	Chart       template.HTML
}

// WritePage writes HTML that needs no script and no other file.
func (r Run) WritePage(out io.Writer) error {
	sections := []section{
		{"Latency by percentile", "How long an operation took. At a fixed rate, that counts from when it was due.", r.percentiles()},
		{"Cumulative time", "The share of all operations' time that was spent in those up to a given length. Pauses show as a late rise.", r.cumulative()},
		{"Minimum mutator utilisation", "The least share of any window that the first thread had for its work. The machine's own hiccups count against it too.", r.utilisation()},
		{"Phases and heap size", "What the collector was doing, and the memory in the heap's pages.", r.heapSize()},
		{"Trap storms", "How often the load barrier took its slow path. A storm follows each flip.", r.storms()},
	}
	for _, m := range r.measures() {
		sections = append(sections, section{"Probes: " + m.Name,
			fmt.Sprintf("%d in the whole run, taking %v; the probes lost %d events.", m.Count, time.Duration(m.TotalNs).Round(time.Microsecond), r.Probes.Lost), bars(m.Histogram)})
	}
	return template.Must(template.New("").Parse(pageTemplate)).Execute(out, map[string]any{"Workload": r.Workload, "Summary": r.Summary,
		"Origin": r.Origin, "Sections": sections})
}

func newChart(x, y chart.Axis) *chart.Chart {
	const height = 250
	return chart.New(x, y, height)
}

func (r Run) measures() []ebpf.Named {
	if r.Probes == nil {
		return nil
	}
	return r.Probes.Measures()
}

func (r Run) latencyAxis() chart.Axis {
	return chart.Durations("latency", float64(r.Latencies.Percentile(1)), float64(r.Latencies.Percentile(100)))
}

func (r Run) percentiles() template.HTML {
	c := newChart(chart.Axis{Title: "percentile", From: 1, To: 1e6, Steps: chart.Decades,
		Label: func(oneIn float64) string { return fmt.Sprintf("%.6g%%", 100-100/oneIn) }}, r.latencyAxis())
	var points []chart.Point
	for oneIn := 1.02; oneIn <= 1e6; oneIn *= 1.05 {
		points = append(points, chart.Point{X: oneIn, Y: float64(r.Latencies.Percentile(100 - 100/oneIn))})
	}
	c.Line("main", points)
	return c.HTML()
}

func (r Run) cumulative() template.HTML {
	c := newChart(r.latencyAxis(), chart.Linear("% of time", 100))
	var points []chart.Point
	var total float64
	for bucket, n := range r.Latencies {
		if ns := float64(bench.BucketEnd(bucket)); n > 0 {
			total += ns * float64(n)
			points = append(points, chart.Point{X: ns, Y: total})
		}
	}
	for i := range points {
		points[i].Y *= 100 / max(total, 1)
	}
	c.Line("main", points)
	return c.HTML()
}

func (r Run) utilisation() template.HTML {
	const shortest = 100 * time.Microsecond
	c := newChart(chart.Durations("window", float64(shortest), float64(r.Timeline.Length)), chart.Linear("% utilisation", 100))
	var points []chart.Point
	for window := shortest; window <= r.Timeline.Length; window += window / 6 {
		points = append(points, chart.Point{X: float64(window), Y: 100 * r.Timeline.Utilisation(window)})
	}
	c.Line("main", points)
	return c.HTML()
}

// series returns a value for each of a chart's columns: the highest of the samples that fall in it.
func (r Run) series(value func(before, now phases.Sample) float64) (points []chart.Point, highest float64) {
	t := r.Timeline
	for i := 1; i < len(t.Samples); i++ {
		before := t.Samples[i-1]
		for j := i - 1; j >= 0 && t.Samples[i].At.Sub(before.At) < time.Millisecond; j-- { // a rate needs some time
			before = t.Samples[j]
		}
		p := chart.Point{X: math.Round(t.Samples[i].At.Sub(t.Start).Seconds()/t.Length.Seconds()*chart.Width) / chart.Width * t.Length.Seconds(),
			Y: value(before, t.Samples[i])}
		if n := len(points); n > 0 && points[n-1].X == p.X {
			points[n-1].Y = max(points[n-1].Y, p.Y)
		} else {
			points = append(points, p)
		}
		highest = max(highest, p.Y)
	}
	return points, highest
}

func (r Run) heapSize() template.HTML {
	used, _ := r.series(func(_, s phases.Sample) float64 { return float64(s.Used) / (1 << 20) })
	committed, highest := r.series(func(_, s phases.Sample) float64 { return float64(s.Committed) / (1 << 20) })
	c := newChart(chart.Linear("seconds", r.Timeline.Length.Seconds()), chart.Linear("MiB", highest*1.05))
	spans := r.Timeline.Phases()
	for _, s := range spans[:min(len(spans), 50_000)] {
		c.Bar(s.Name, s.Start.Seconds(), (s.Start + s.Length).Seconds(), c.Y.To)
	}
	c.Line("second", committed)
	c.Line("main", used)
	for _, phase := range slices.Backward(phases.Activities[1:]) {
		c.Legend(phase, phase)
	}
	c.Legend("second", "committed")
	c.Legend("main", "used")
	return c.HTML()
}

func slowLoadsAMillisecond(before, now phases.Sample) float64 {
	return float64(now.SlowLoads-before.SlowLoads) / max(now.At.Sub(before.At).Seconds()*1e3, 1)
}

func (r Run) storms() template.HTML {
	points, highest := r.series(slowLoadsAMillisecond)
	c := newChart(chart.Linear("seconds", r.Timeline.Length.Seconds()), chart.Linear("slow paths a millisecond", max(highest, 1)))
	c.Line("main", points)
	return c.HTML()
}

func bars(h ebpf.Histogram) template.HTML {
	if h.Timed() == 0 {
		return ""
	}
	c := newChart(chart.Durations("time", float64(h.Below(0)/2), float64(h.Below(1))), chart.Linear("events", float64(slices.Max(h.Buckets[:]))))
	for i, n := range h.Buckets {
		if from := float64(uint64(1) << i); n > 0 {
			c.Bar("main", from*1.03, from*1.97, float64(n))
		}
	}
	return c.HTML()
}
