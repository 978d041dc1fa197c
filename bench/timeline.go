package bench

import (
	"slices"
	"sort"
	"time"

	"gcd.example/gcd.git/phases"
)

// Timeline is what happened when, in the timed part of a run.
type Timeline struct {
	Start         time.Time
	Length, Usual time.Duration // of the timed part, and of an undisturbed operation
	Samples       []phases.Sample
	Hiccups       []Span // of the first thread, in order
}

// Span is a stretch of the timed part.
type Span struct {
	Name          string
	Start, Length time.Duration
}

func (t *Timeline) add(s phases.Sample) { t.Samples = append(t.Samples, s) }

// Phases returns the stretches in which the collector worked.
func (t *Timeline) Phases() (spans []Span) {
	for _, s := range t.Samples {
		at := s.At.Sub(t.Start)
		if n := len(spans); n > 0 {
			if spans[n-1].Length = at - spans[n-1].Start; spans[n-1].Name == s.Phase {
				continue
			}
		}
		spans = append(spans, Span{s.Phase, at, 0})
	}
	return slices.DeleteFunc(spans, func(s Span) bool { return s.Name == "idle" })
}

// Utilisation returns the least share of any window of the given length that the first thread had for
// its work. What a hiccup took beyond an operation's usual time counts as lost, whoever took it.
func (t *Timeline) Utilisation(window time.Duration) float64 {
	lostBefore := make([]time.Duration, len(t.Hiccups)+1)
	for i, h := range t.Hiccups {
		lostBefore[i+1] = lostBefore[i] + h.Length - t.Usual
	}
	var most time.Duration
	for i, h := range t.Hiccups { // some worst window starts with a hiccup
		end := h.Start + window
		last := sort.Search(len(t.Hiccups), func(j int) bool { return t.Hiccups[j].Start >= end }) - 1
		most = max(most, lostBefore[last]-lostBefore[i]+min(t.Hiccups[last].Length-t.Usual, end-t.Hiccups[last].Start))
	}
	return 1 - float64(most)/float64(window)
}
