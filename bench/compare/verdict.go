package main

import (
	"fmt"
	"math"
)

// verdict is whether an aim is met. It is open if that depends on something that was not measured.
type verdict int

const (
	missed verdict = iota
	open
	met
)

func (v verdict) String() string { return [...]string{"**no**", "?", "yes"}[v] }

func both(a, b verdict) verdict   { return min(a, b) }
func either(a, b verdict) verdict { return max(a, b) }

func atMost(value, limit float64) verdict {
	switch {
	case math.IsNaN(value) || math.IsNaN(limit):
		return open
	case value <= limit:
		return met
	}
	return missed
}

// tally counts a table's verdicts.
type tally [met + 1]int

func (t *tally) add(v verdict) string {
	t[v]++
	return v.String()
}

func (t tally) String() string {
	text := fmt.Sprintf("Holds in %d of %d", t[met], t[missed]+t[open]+t[met])
	if t[open] > 0 {
		text += fmt.Sprintf(", with %d undecided for want of a run", t[open])
	}
	return text
}
