package report

import (
	"fmt"
	"html"
	"html/template"
	"math"
	"strings"
	"time"
)

// The size of a chart, and of its margins for labels.
const width, height, left, right, top, bottom = 920, 250, 72, 36, 28, 42

type point struct{ x, y float64 }

type axis struct {
	title    string
	from, to float64
	log      bool
	label    func(float64) string
}

// share returns how far along the axis a value lies.
func (a axis) share(value float64) float64 {
	if a.log {
		return math.Log(max(value, a.from)/a.from) / math.Log(a.to/a.from)
	}
	return (value - a.from) / (a.to - a.from)
}

func (a axis) ticks() (values []float64) {
	if a.log {
		for power := math.Ceil(math.Log10(a.from) - 1e-9); math.Pow(10, power) <= a.to*1.001; power++ {
			values = append(values, math.Pow(10, power))
		}
		return values
	}
	step := math.Pow(10, math.Floor(math.Log10((a.to-a.from)/2)))
	for _, factor := range []float64{2, 2.5} {
		if (a.to-a.from)/step > 7 {
			step *= factor
		}
	}
	for i := 0.0; a.from+i*step <= a.to*1.001; i++ {
		values = append(values, a.from+i*step)
	}
	return values
}

func linear(title string, to float64) axis {
	return axis{title, 0, max(to, 1e-3), false, func(v float64) string { return fmt.Sprintf("%.8g", v) }}
}

// durations is a logarithmic axis of nanoseconds, in whole decades.
func durations(title string, from, to float64) axis {
	from = math.Pow(10, math.Floor(math.Log10(max(from, 1))))
	return axis{title, from, max(math.Pow(10, math.Ceil(math.Log10(max(to, 1)))), 10*from), true,
		func(ns float64) string { return time.Duration(math.Round(ns)).String() }}
}

// chart is an SVG drawing in the making. Colours come from the page's style sheet, by class.
type chart struct {
	x, y    axis
	svg     strings.Builder
	legends int
}

func newChart(x, y axis) *chart {
	c := &chart{x: x, y: y}
	for _, v := range x.ticks() {
		c.printf(`<path class="grid" d="M%.1f %dV%d"/><text x="%.1[1]f" y="%[4]d" text-anchor="middle">%s</text>`,
			c.atX(v), top, height-bottom, height-bottom+16, x.label(v))
	}
	for _, v := range y.ticks() {
		c.printf(`<path class="grid" d="M%d %.1fH%d"/><text x="%d" y="%.1f" text-anchor="end">%s</text>`,
			left, c.atY(v), width-right, left-6, c.atY(v)+4, y.label(v))
	}
	c.printf(`<text x="%d" y="%d" text-anchor="middle">%s</text><text x="4" y="14">%s</text>`,
		(left+width-right)/2, height-6, html.EscapeString(x.title), html.EscapeString(y.title))
	return c
}

func (c *chart) printf(format string, args ...any) { fmt.Fprintf(&c.svg, format, args...) }
func (c *chart) atX(v float64) float64             { return left + c.x.share(v)*(width-left-right) }
func (c *chart) atY(v float64) float64             { return height - bottom - c.y.share(v)*(height-top-bottom) }

func (c *chart) legend(class, name string) {
	x := width - right - 112*(c.legends+1)
	c.legends++
	c.printf(`<rect class="%s" x="%d" y="5" width="10" height="10"/><text x="%d" y="14">%s</text>`, class, x, x+14, html.EscapeString(name))
}

func (c *chart) line(class string, points []point) {
	c.printf(`<polyline class="line %s" points="`, class)
	for _, p := range points {
		c.printf("%.1f,%.1f ", c.atX(p.x), c.atY(p.y))
	}
	c.printf(`"/>`)
}

// bar is at least thin enough to see.
func (c *chart) bar(class string, from, to, y float64) {
	c.printf(`<rect class="%s" x="%.1f" y="%.1f" width="%.1f" height="%.1f"/>`,
		class, c.atX(from), c.atY(y), max(c.atX(to)-c.atX(from), 0.4), height-bottom-c.atY(y))
}

func (c *chart) html() template.HTML {
	return template.HTML(fmt.Sprintf(`<svg role="img" viewBox="0 0 %d %d">%s</svg>`, width, height, &c.svg))
}
