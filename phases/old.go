package phases

import (
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// oldCycle is what an old cycle keeps between its slices.
type oldCycle struct {
	open    bool // it has yet to be reported
	marking bool
	pending []lvb.Forwarding // pages that have yet to be evacuated, sparsest first
	owed    time.Duration    // how long the next slice runs even if a young cycle is due
	start   time.Time
	spent   time.Duration

	live     uint64 // bytes found by the last mark, and promoted since it began
	measured uint64 // by the last mark alone
	promoted uint64 // since the latest mark began
}

func (o *oldCycle) active() bool { return o.marking || len(o.pending) > 0 }

// beginOld comes just before a major young cycle's flip.
func (c *Collector) beginOld() {
	atomic.StoreUint32(&c.control.PromotedLive, 0)
	c.markStart[alloc.Old] = c.markStart[alloc.Young]
	c.openGate(alloc.Old)
	c.old.start = schedule.Now()
	if len(c.old.pending) > 0 {
		count(&c.control.Counters.OverlappedCycles, uint64(1))
	}
	c.old.open, c.old.marking, c.old.promoted, c.old.spent = true, true, 0, 0
}

// advanceOld runs the old cycle's present phase until it ends or stop says to. Once stop has said
// so, it must go on saying so.
func (c *Collector) advanceOld(stop func() bool) {
	start := schedule.Now()
	c.beginRace((c.pacer.old - c.old.spent) / 4) // young cycles make room for all that is not promoted
	if !c.old.marking {
		c.relocateOld(stop)
	} else if c.announce(native.OldMark); c.finishMark(alloc.Old, stop) {
		c.relocateOld(never) // what the last cycle left, if the two overlapped
		c.verify(alloc.Old)
		c.old.pending = c.chooseOld()
		if len(c.old.pending) > 0 || c.options.Stress && c.plan.hurry {
			c.beginRelocation(alloc.Old)
		} else {
			c.flip(c.phase.EndOldMarkInPlace())
		}
		c.old.marking = false
		c.paceOld() // if it passes this limit too before relocation ends, the next mark overlaps that
		count(&c.control.Counters.OldCycles, uint64(1))
	}
	c.old.owed = 0
	c.old.spent += schedule.Since(start)
	count(&c.control.Counters.OldNs, schedule.Since(start))
	if !c.old.active() {
		c.endOld()
	}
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

func (c *Collector) chooseOld() []lvb.Forwarding {
	pages, live := c.survey(alloc.Old)
	anyEmpty := false
	for _, p := range pages {
		live += p.live
		switch {
		case p.live == 0:
			anyEmpty = true
		case !p.large: // card scans must keep away from the objects that the mark did not reach
			c.heap.KeepMarked(p.index)
			c.set.Distrust(p.index)
		case c.plan.compact:
			c.heap.Trim(p.index, 0)
		}
	}
	c.old.measured, c.old.live = live, live+c.old.promoted
	c.publishLive()
	y, tableBytes := oldPolicy(c.capacity(), c.room(), c.plan.compact)
	switch {
	case c.options.Stress && (c.plan.hurry || c.phase.Cycle(alloc.Young)%13 != 0):
		y.dense, tableBytes = neverTooDense, c.heap.Geometry.ArenaBytes
	case !c.plan.hurry && !y.worthMoving(pages, c.room()):
		y.dense = 0
	}
	room := c.heap.RoomToCopy()
	if c.plan.careful && y.toMove(pages) > room || !anyEmpty && room == 0 {
		room += c.borrowTail(pages)
	}
	if c.plan.careful {
		c.keptSlack.Add(y.fit(pages, room-room/128)) // a copy that loses its race may waste its room
	}
	return c.choose(alloc.Old, pages, y, tableBytes)
}

// borrowTail finds room for the first copies when the reserve is gone, or is too small for them: they
// go after the last live object of the page that has most room there.
func (c *Collector) borrowTail(pages []page) (room uint64) {
	var best *page
	var tail, most mmu.Offset
	for i, p := range pages {
		if p.large || p.live == 0 {
			continue
		}
		end := (p.index + 1).Start()
		if last := c.heap.LastLiveBefore(p.index.Start().Card(), end.Card()); end-last.End() > most {
			best, tail, most = &pages[i], last.End(), end-last.End()
		}
	}
	if best != nil {
		best.fixed = c.heap.OpenCursor(native.AgeOld, c.phase.Cycle(alloc.Old), tail) || best.fixed
	}
	return uint64(most)
}

func (c *Collector) paceOld() {
	c.pacer.oldEnded(c.old.spent, c.footprint(alloc.Old), c.old.promoted, c.capacity())
}

func (c *Collector) endOld() {
	c.old.open = false
	c.paceOld()
	c.planNextYoung()
	c.heap.ReleaseDownTo(min(c.pacer.worthKeeping(), c.heap.Ceiling))
	c.report(Cycle{Generation: alloc.Old, Number: atomic.LoadUint64(&c.control.Counters.OldCycles), Start: c.old.start, Work: c.old.spent, Live: c.old.live})
}

// footprint returns the memory in a generation's pages.
func (c *Collector) footprint(gen alloc.Generation) (bytes uint64) {
	for index, state := range c.heap.InUse {
		if state.In(gen) {
			bytes += c.heap.PageFootprint(index)
		}
	}
	return bytes
}
