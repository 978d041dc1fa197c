package phases

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

// The methods in this file are for an operator, and may be called from any goroutine.

const (
	mostJobs = 8
	operator = "an operator asked"
)

// onDriver runs a job between two steps, and waits for it as long as the context allows.
func (c *Collector) onDriver(ctx context.Context, job func()) error {
	if atomic.LoadUint64(&c.control.Broken) != 0 {
		return errors.New("this heap is no longer collected")
	}
	done := make(chan struct{})
	select {
	case c.jobs <- func() { job(); close(done) }:
		mmu.Signal(&c.control.Bell)
	default:
		return errors.New("the collector has too many requests waiting; a thread may be holding up a checkpoint")
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return errors.New("the collection has not ended yet; a thread may be holding up a checkpoint")
	}
}

// Collect collects the whole heap.
func (c *Collector) Collect(ctx context.Context) error {
	return c.onDriver(ctx, func() { c.collectFully(operator, policy.Tight) })
}

// Shrink collects the whole heap, and gives back all the memory that it can do without.
func (c *Collector) Shrink(ctx context.Context) error {
	return c.onDriver(ctx, func() {
		c.giveBack()
		c.collectFully(operator, policy.Tight)
		c.giveBack()
	})
}

// Tally is the live objects of one layout.
type Tally struct {
	Layout         string
	Objects, Bytes uint64
}

// Census collects the whole heap, and returns what is live, largest first.
func (c *Collector) Census(ctx context.Context) ([]Tally, error) {
	result := make(chan []Tally, 1)
	err := c.onDriver(ctx, func() {
		c.finishOld()
		c.census = true
		c.collectFully(operator, policy.Tight)
		c.census = false
		result <- c.takeTallies()
	})
	if err != nil {
		return nil, err
	}
	return <-result, nil
}

func (w *worker) tally(object alloc.Object) {
	if w.tallies == nil {
		w.tallies = map[*native.Shape]*Tally{}
	}
	tally := w.tallies[object.Shape]
	if tally == nil {
		tally = &Tally{Layout: w.heap.Name(object.Shape)}
		w.tallies[object.Shape] = tally
	}
	tally.Objects++
	tally.Bytes += object.Bytes
}

func (c *Collector) takeTallies() []Tally {
	byName := map[string]Tally{}
	for _, w := range c.gang.all() {
		for _, t := range w.tallies {
			sum := byName[t.Layout]
			byName[t.Layout] = Tally{t.Layout, sum.Objects + t.Objects, sum.Bytes + t.Bytes}
		}
		w.tallies = nil
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b Tally) int { return cmp.Compare(b.Bytes, a.Bytes) })
}
