package phases

import (
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

// oldCycle is what an old cycle keeps between its slices.
type oldCycle struct {
	open    bool // it has yet to be reported
	marking bool
	pending []*move       // pages that have yet to be evacuated, sparsest first
	owed    time.Duration // how long the next slice runs even if a young cycle is due
	order   cycle
	start   time.Time
	before  uint64 // bytes in use then
	spent   time.Duration

	live     uint64 // bytes found by the last mark, and promoted since it began
	promoted uint64 // since the latest mark began
}

func (o *oldCycle) active() bool { return o.marking || len(o.pending) > 0 }

// beginOld comes just before the flip of a major or whole cycle.
func (c *Collector) beginOld() {
	atomic.StoreUint32(&c.control.PromotedLive, 0)
	c.openGate(alloc.Old, true)
	if len(c.old.pending) > 0 {
		count(&c.control.Counters.OverlappedCycles, uint64(1))
	}
	c.old.order, c.old.start, c.old.before = c.order, schedule.Now(), c.heap.Used()
	c.old.open, c.old.marking, c.old.promoted, c.old.spent = true, true, 0, 0
}

// advanceOld runs the old cycle's present phase until it ends or stop says to. Once stop has said
// so, it must go on saying so.
func (c *Collector) advanceOld(stop func() bool) {
	start := schedule.Now()
	c.beginWork()
	if !c.old.marking {
		c.relocateOld(stop)
	} else if c.announce(native.OldMark); c.finishMark(alloc.Old, stop) {
		c.relocateOld(never) // what the last cycle left, if the two overlapped
		c.verify(alloc.Old)
		urge := c.urge(c.old.order.urge)
		live := c.sweepOld(urge)
		c.pacer.OldMarked(live, c.old.promoted, c.old.spent+schedule.Since(start), c.snapshot())
		c.endOldMark(urge)
	}
	c.old.owed = 0
	c.old.spent += schedule.Since(start)
	count(&c.control.Counters.OldNs, schedule.Since(start))
	if !c.old.active() {
		c.endOld()
		c.replan()
	}
}

// sweepOld returns the bytes that the mark found.
func (c *Collector) sweepOld(urge policy.Urge) uint64 {
	found := c.survey(alloc.Old, urge)
	c.old.pending = c.sweep(alloc.Old, found, urge, policy.PromoteNone)
	live := found.live[alloc.Aged] + found.newer
	c.old.live = live + c.old.promoted
	c.publishLive()
	return live
}

// sweepOldIfWhole comes before any card is read, since dead old objects may refer to dead young ones.
func (c *Collector) sweepOldIfWhole(urge policy.Urge) uint64 {
	if !c.phase.Whole() {
		return 0
	}
	start := schedule.Now()
	live := c.sweepOld(urge)
	c.old.spent = schedule.Since(start)
	count(&c.control.Counters.OldNs, c.old.spent)
	return live
}

func (c *Collector) endOldMark(urge policy.Urge) {
	c.endMark(alloc.Old, false, urge)
	c.old.marking = false
	count(&c.control.Counters.OldCycles, uint64(1))
}

func (c *Collector) relocateOld(stop func() bool) {
	c.announce(native.OldRelocate)
	c.old.pending = c.relocate(alloc.Old, c.old.pending, stop)
}

func (c *Collector) finishOld() {
	for c.old.active() {
		c.advanceOld(never)
	}
}

func (c *Collector) endOld() {
	c.old.open, c.external = false, c.external.OldEnded()
	c.pacer.OldEnded(c.snapshot())
	c.stopPace(alloc.Old)
	c.report(Cycle{Generation: alloc.Old, Number: atomic.LoadUint64(&c.control.Counters.OldCycles), Cause: c.old.order.cause,
		Start: c.old.start, Work: c.old.spent, Before: c.old.before, Live: c.old.live})
}
