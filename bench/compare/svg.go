package main

import (
	"bytes"
	"fmt"
	"html"
	"image"
	"math"
	"slices"
)

const gridColour = "#e4e4e4"

// scale is a logarithmic axis from its first tick to its last.
type scale struct {
	ticks    []float64
	from, to float64 // on the canvas
}

// newScale spans positive values, with ticks at the given steps in each power of ten.
func newScale(values, steps []float64, from, to float64) scale {
	const margin = 1.05
	least, most := slices.Min(values)/margin, slices.Max(values)*margin
	s := scale{from: from, to: to}
	for power := math.Floor(math.Log10(least)); ; power++ {
		for _, step := range steps {
			tick := step * math.Pow(10, power)
			if tick <= least {
				s.ticks = nil
			}
			if s.ticks = append(s.ticks, tick); tick >= most {
				return s
			}
		}
	}
}

func (s scale) at(value float64) float64 {
	return s.from + (s.to-s.from)*math.Log(value/s.ticks[0])/math.Log(s.ticks[len(s.ticks)-1]/s.ticks[0])
}

// canvas is an SVG picture on white.
type canvas struct {
	svg   bytes.Buffer
	taken []image.Rectangle // by dots and labels
}

func newCanvas(width, height int) *canvas {
	c := &canvas{}
	c.add(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d" height="%[2]d" `+
		`font-family="Helvetica, Arial, sans-serif" font-size="13" fill="#222">`, width, height)
	c.add(`<rect width="%d" height="%d" fill="#fff"/>`, width, height)
	return c
}

func (c *canvas) add(format string, values ...any) { fmt.Fprintf(&c.svg, format+"\n", values...) }

func (c *canvas) finish() []byte {
	c.add("</svg>")
	return c.svg.Bytes()
}

func (c *canvas) line(x1, y1, x2, y2 float64, colour string) {
	c.add(`<line x1="%.1f" y1="%.1f" x2="%.1f" y2="%.1f" stroke="%s"/>`, x1, y1, x2, y2, colour)
}

func (c *canvas) text(x, y float64, anchor, attributes, text string) {
	c.add(`<text x="%.1f" y="%.1f" text-anchor="%s" %s>%s</text>`, x, y, anchor, attributes, html.EscapeString(text))
}

func (c *canvas) dot(x, y, radius float64, colour string, hollow bool) {
	fill := colour
	if hollow {
		fill = "#fff"
	}
	c.add(`<circle cx="%.1f" cy="%.1f" r="%.1f" fill="%s" stroke="%s" stroke-width="1.8"/>`, x, y, radius, fill, colour)
	c.taken = append(c.taken, image.Rect(int(x-radius), int(y-radius), int(x+radius), int(y+radius)))
}

// label names a dot, on the first side of it that is free.
func (c *canvas) label(x, y float64, text string) {
	const gap, height, letter = 10, 14, 8
	width := letter * len(text)
	var boxes []image.Rectangle
	for _, offset := range []image.Point{{gap, -height / 2}, {-gap - width, -height / 2}, {-width / 2, -gap - height}, {-width / 2, gap}} {
		boxes = append(boxes, image.Rect(0, 0, width, height).Add(offset).Add(image.Pt(int(x), int(y))))
	}
	free := slices.IndexFunc(boxes, func(box image.Rectangle) bool { return !slices.ContainsFunc(c.taken, box.Overlaps) })
	box := boxes[max(free, 0)]
	c.taken = append(c.taken, box)
	c.text(float64(box.Min.X+box.Max.X)/2, float64(box.Max.Y-3), "middle", "", text)
}
