package phases

import (
	"sync/atomic"

	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// This file is the collector's half of native/stall.c.

func (c *Collector) stalled() bool { return atomic.LoadUint64(&c.control.Need) != 0 }

func (c *Collector) fullWanted() bool {
	return atomic.LoadUint64(&c.control.FullsWanted) > atomic.LoadUint64(&c.control.FullsDone)
}

// wakeStalled lets stalled threads try again as soon as there is room for the largest request.
func (c *Collector) wakeStalled() {
	need := atomic.LoadUint64(&c.control.Need)
	if need != 0 && need <= c.heap.Room() && atomic.CompareAndSwapUint64(&c.control.Need, need, 0) {
		c.reliefs.Add(1)
		mmu.Signal(&c.control.Progress)
	}
}

// relieve tries ever dearer ways to make room, until stalled threads have had some.
func (c *Collector) relieve() {
	before := c.reliefs.Load()
	for _, remedy := range []func(){
		func() { c.borrowFor(false) },
		func() { c.collectYoung(c.oldDue(), c.youngPolicy()) },
		c.finishOld,
		func() { c.collectFully(true) },
	} {
		remedy()
		if c.wakeStalled(); c.reliefs.Load() != before {
			break
		}
	}
	if c.fullWanted() { // else a run of stalls could hold up gcd_collect for good
		c.collectFully(false)
	}
}

// collectFully frees everything that was unreachable when it began. Promoting every survivor first
// lets one mark see the whole graph. Mutators run on throughout.
func (c *Collector) collectFully(compact bool) {
	number := atomic.AddUint64(&c.control.FullsBegun, 1)
	c.plan.hurry = true
	c.finishOld()
	c.plan.compact = compact
	if c.plan.careful = compact && c.plan.frustrated; c.plan.careful {
		atomic.StoreUint64(&c.control.Careful, 1)
	}
	allOld := c.promoteEverything()
	c.keptSlack.Store(0)
	c.census = c.plan.census
	c.collectYoung(true, c.promoteAll())
	c.finishOld()
	atomic.StoreUint64(&c.control.Careful, 0)
	c.plan.careful, c.census = false, false
	c.plan.hurry, c.plan.compact = false, false

	if compact {
		c.borrowFor(true)
		room := c.roomAfterCompaction()
		if !allOld {
			room = c.heap.Capacity() // there is no telling, so a stalled thread tries again
		}
		c.plan.frustrated = !allOld || c.keptSlack.Load() >= native.PageBytes
		schedule.Yield("giving a verdict")
		atomic.StoreUint64(&c.control.VerdictRoom, room)
		atomic.StoreUint64(&c.control.VerdictFull, number)
		schedule.Yield("clearing the need")
		atomic.StoreUint64(&c.control.Need, 0)
	} else if c.options.Stress {
		atomic.StoreUint32(&c.control.Resting, 1)
	}
	atomic.StoreUint64(&c.control.FullsDone, number)
	mmu.Signal(&c.control.Progress)
}

// promoteEverything reports whether no survivor was left young. One that is, because a mutator kept
// its page, would be a root for the old mark even if only old garbage refers to it.
func (c *Collector) promoteEverything() bool {
	const tries = 4
	kept := &c.control.Counters.KeptPages
	for try, y := 0, c.promoteAll(); try < tries; try, y = try+1, promoteInPlace {
		before := atomic.LoadUint64(kept)
		if c.collectYoung(false, y); atomic.LoadUint64(kept) == before {
			return true
		}
	}
	return false
}

var promoteInPlace = policy{dense: 0, tenure: 1}

func (c *Collector) promoteAll() policy {
	switch {
	case c.heap.Exhausted() || c.plan.careful: // no page can be spared to copy to
		return promoteInPlace
	case c.options.Stress:
		return policy{dense: neverTooDense, tenure: 1}
	default:
		return policy{dense: dense, tenure: 1}
	}
}

// roomAfterCompaction leaves out what other threads have allocated meanwhile, and counts what a
// further try could win from the pages that were kept.
func (c *Collector) roomAfterCompaction() uint64 {
	var held uint64
	for index, state := range c.heap.InUse {
		if state.Age() > 0 {
			held += c.heap.PageFootprint(index)
		}
	}
	room := c.heap.Capacity() + c.keptSlack.Load()&^(native.PageBytes-1)
	return room - min(held, room)
}
