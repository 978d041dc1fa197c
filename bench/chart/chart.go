// Package chart draws the SVG charts of a run's page and of the comparison.
package chart

import (
	"fmt"
	"html"
	"html/template"
	"image"
	"slices"
	"strings"
)

// Width is that of every chart.
const Width = 920

// The margins for labels.
const left, right, top, bottom = 72, 36, 28, 42

// Point is a pair of values, in the units of the axes.
type Point struct{ X, Y float64 }

// Chart is a drawing in the making. Colours come from a style sheet, by class.
type Chart struct {
	X, Y    Axis
	height  int
	svg     strings.Builder
	legends int
	taken   []image.Rectangle // by labels and their dots
}

// New draws the grid.
func New(x, y Axis, height int) *Chart {
	c := &Chart{X: x, Y: y, height: height}
	for _, v := range x.ticks() {
		c.printf(`<path class="grid" d="M%.1f %dV%d"/>`, c.atX(v), top, height-bottom)
		c.text(c.atX(v), float64(height-bottom+16), "middle", x.Label(v))
	}
	for _, v := range y.ticks() {
		c.printf(`<path class="grid" d="M%d %.1fH%d"/>`, left, c.atY(v), Width-right)
		c.text(left-6, c.atY(v)+4, "end", y.Label(v))
	}
	c.text((left+Width-right)/2, float64(height-6), "middle", x.Title)
	c.text(4, 14, "start", y.Title)
	return c
}

func (c *Chart) printf(format string, args ...any) { fmt.Fprintf(&c.svg, format, args...) }
func (c *Chart) atX(v float64) float64             { return left + c.X.share(v)*(Width-left-right) }
func (c *Chart) atY(v float64) float64             { return top + (1-c.Y.share(v))*float64(c.height-top-bottom) }

func (c *Chart) text(x, y float64, anchor, text string) {
	c.printf(`<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`+"\n", x, y, anchor, html.EscapeString(text))
}

// Legend names a class, to the left of those already named.
func (c *Chart) Legend(class, name string) {
	c.legends++
	x := Width - right - 112*c.legends
	c.printf(`<rect class="%s" x="%d" y="5" width="10" height="10"/>`, class, x)
	c.text(float64(x+14), 14, "start", name)
}

// Line joins the points.
func (c *Chart) Line(class string, points []Point) {
	c.printf(`<polyline class="line %s" points="`, class)
	for _, p := range points {
		c.printf("%.1f,%.1f ", c.atX(p.X), c.atY(p.Y))
	}
	c.printf(`"/>`)
}

// Bar stands on the x axis, and is at least wide enough to see.
func (c *Chart) Bar(class string, from, to, y float64) {
	c.printf(`<rect class="%s" x="%.1f" y="%.1f" width="%.1f" height="%.1f"/>`,
		class, c.atX(from), c.atY(y), max(c.atX(to)-c.atX(from), 0.4), float64(c.height-bottom)-c.atY(y))
}

// Dot marks a point. Labels keep clear of it, unless it is smaller than a letter.
func (c *Chart) Dot(class string, p Point, radius int) {
	c.printf(`<circle class="%s" cx="%.1f" cy="%.1f" r="%d"/>`+"\n", class, c.atX(p.X), c.atY(p.Y), radius)
	if 2*radius >= letter {
		c.taken = append(c.taken, image.Rect(-radius, -radius, radius, radius).Add(c.pixel(p)))
	}
}

const letter = 8 // about how wide one is

func (c *Chart) pixel(p Point) image.Point { return image.Pt(int(c.atX(p.X)), int(c.atY(p.Y))) }

// Label names a point, on the first side of it that is free.
func (c *Chart) Label(p Point, text string) {
	const gap, height = 10, 14
	width := letter * len(text)
	var boxes []image.Rectangle
	for _, offset := range []image.Point{{gap, -height / 2}, {-gap - width, -height / 2}, {-width / 2, -gap - height}, {-width / 2, gap}} {
		boxes = append(boxes, image.Rect(0, 0, width, height).Add(offset).Add(c.pixel(p)))
	}
	free := slices.IndexFunc(boxes, func(box image.Rectangle) bool {
		return box.Min.X >= left && box.Max.X <= Width && !slices.ContainsFunc(c.taken, box.Overlaps)
	})
	box := boxes[max(free, 0)]
	c.taken = append(c.taken, box)
	c.text(float64(box.Min.X+box.Max.X)/2, float64(box.Max.Y-3), "middle", text)
}

// HTML is the chart for a page that has a style sheet.
func (c *Chart) HTML() template.HTML {
	return template.HTML(fmt.Sprintf(`<svg role="img" viewBox="0 0 %d %d">%s</svg>`, Width, c.height, &c.svg))
}

// File is the chart on white, with a style sheet of its own and a caption below.
func (c *Chart) File(style string, caption ...string) []byte {
	const line = 18
	for i, text := range caption {
		c.text(4, float64(c.height+line*(i+1)), "start", text)
	}
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d" height="%[2]d">`+
		"\n<style>%s</style>\n"+`<rect width="%[1]d" height="%[2]d" fill="#fff"/>`+"\n%[4]s</svg>\n",
		Width, c.height+line*len(caption)+line/2, style, &c.svg)
}
