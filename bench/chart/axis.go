package chart

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// Axis is a range of values, and how to write them.
type Axis struct {
	Title    string
	From, To float64
	Steps    []float64 // the ticks in each power of ten, if the axis is logarithmic
	Label    func(float64) string
}

// Decades are the steps of an axis with a tick at each power of ten.
var Decades = []float64{1}

// Linear is an axis from zero.
func Linear(title string, to float64) Axis {
	return Axis{title, 0, max(to, 1e-3), nil, func(v float64) string { return fmt.Sprintf("%.8g", v) }}
}

// Logarithmic is the shortest axis that spans the values, which are positive, and has a tick at each end.
func Logarithmic(title string, steps []float64, label func(float64) string, values ...float64) Axis {
	least, most := slices.Min(values), slices.Max(values)
	a := Axis{title, least / 100, most * 100, steps, label}
	ticks := a.ticks()
	first := slices.IndexFunc(ticks, func(tick float64) bool { return tick > least }) - 1
	last := slices.IndexFunc(ticks, func(tick float64) bool { return tick >= most })
	a.From, a.To = ticks[first], ticks[max(last, first+1)]
	return a
}

// Durations is a logarithmic axis of nanoseconds, in whole decades.
func Durations(title string, from, to float64) Axis {
	return Logarithmic(title, Decades, func(ns float64) string { return time.Duration(math.Round(ns)).String() }, max(from, 1), max(to, 1))
}

// share returns how far along the axis a value lies.
func (a Axis) share(value float64) float64 {
	if a.Steps != nil {
		return math.Log(max(value, a.From)/a.From) / math.Log(a.To/a.From)
	}
	return (value - a.From) / (a.To - a.From)
}

func (a Axis) ticks() (values []float64) {
	const slack = 1.001
	if a.Steps != nil {
		for power := math.Floor(math.Log10(a.From)); math.Pow(10, power) <= a.To*slack; power++ {
			for _, step := range a.Steps {
				if tick := step * math.Pow(10, power); tick*slack >= a.From && tick <= a.To*slack {
					values = append(values, tick)
				}
			}
		}
		return values
	}
	step := math.Pow(10, math.Floor(math.Log10((a.To-a.From)/2)))
	for _, factor := range []float64{2, 2.5} {
		if (a.To-a.From)/step > 7 {
			step *= factor
		}
	}
	for i := 0.0; a.From+i*step <= a.To*slack; i++ {
		values = append(values, a.From+i*step)
	}
	return values
}
