package phases

import (
	"slices"
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// trimAbove is the share of a large object's pages that may be waste once it is old.
const trimAbove = 0.25

// choose frees the empty pages of a finished mark and returns forwardings for those that are to move,
// sparsest first, as far as the table may grow. NO-STALE-AFTER-MARK holds, so nobody reads the table.
func (c *Collector) choose(gen alloc.Generation, pages []page, y policy, tableBytes uint64) []lvb.Forwarding {
	table := c.tables[gen]
	table.Reset()
	sparsestFirst(pages)
	var moving []lvb.Forwarding
	for _, p := range pages {
		fate, age := y.fate(p)
		if fate == freed {
			c.free(gen, p.index)
			continue
		}
		f, added := lvb.Forwarding{}, false
		if fate != stays && table.Bytes() < tableBytes {
			f, added = table.Add(p.index, p.live, age, fate == promoted)
		}
		if added {
			moving = append(moving, f)
		} else {
			c.keep(gen, p.index)
		}
		if !added || fate != promoted { // else promote needs the marks
			c.clearMarks(p)
		}
	}
	table.Shrink()
	c.wakeStalled()
	return moving
}

func (c *Collector) keep(gen alloc.Generation, page mmu.PageIndex) {
	if state := c.heap.State(page); gen == alloc.Young {
		c.heap.SetAge(page, min(state.Age()+1, oldestYoungAge), state.Birth())
	}
}

func (c *Collector) free(gen alloc.Generation, page mmu.PageIndex) {
	if gen == alloc.Old {
		for i := range c.heap.Run(page) {
			c.set.Forget(page + i)
		}
	}
	schedule.Yield("freeing a page")
	c.heap.Free(page)
}

// beginRelocation makes the marked colour stale (models/relocate_start.pml).
func (c *Collector) beginRelocation(gen alloc.Generation) {
	schedule.Yield("beginning relocation")
	atomic.StoreUint32(&c.control.Moving[gen], 0)
	c.flip(c.phase.Flip(gen))
	schedule.Yield("letting pages move")
	atomic.StoreUint32(&c.control.Moving[gen], 1)
}

// relocate evacuates and frees pages until stop says to, and returns the rest. Each page is free
// before the next needs room, so the reserve of a page or so for each worker compacts any heap.
func (c *Collector) relocate(gen alloc.Generation, pages []lvb.Forwarding, stop func() bool) []lvb.Forwarding {
	done := make([]bool, len(pages))
	c.gang.each(len(pages), func(_ *worker, i int) { done[i] = !stop() && c.evacuate(gen, pages[i], false) })
	rest := pages[:0]
	for i, f := range pages {
		switch {
		case done[i]:
		case stop():
			rest = append(rest, f)
		default: // it found no room, but now has the reserve to itself
			c.evacuate(gen, f, true)
		}
	}
	return rest
}

// evacuate deals with one page. It fails for lack of room, unless giveUp lets the page stay.
func (c *Collector) evacuate(gen alloc.Generation, f lvb.Forwarding, giveUp bool) bool {
	page := f.Index()
	schedule.Yield("evacuating a page")
	moving := f.Begin(c.heap.Pinned(page))
	switch {
	case f.InPlace != 0:
		if moving {
			c.promote(page, f.LiveBytes)
		}
		clear(mmu.OfPage(c.heap.Marks, page))
	case moving:
		copied, done := c.heap.Evacuate(uint64(c.phase), f.Forwarding, giveUp)
		count(&c.control.Counters.RelocatedBytes, copied)
		if !done {
			return false
		}
		schedule.Yield("adopting copies")
		c.adopt(gen, f)
		c.awaitReaders(f)
	}
	switch {
	case !moving || atomic.LoadUint32(&f.Stays) != 0:
		c.keep(gen, page)
		c.set.Distrust(page)
		count(&c.control.Counters.KeptPages, uint64(1))
		c.keptSlack.Add(native.PageBytes - min(f.LiveBytes, native.PageBytes))
	case f.InPlace == 0:
		c.free(gen, page)
		c.wakeStalled()
	}
	return true
}

// awaitReaders keeps READERS-HOLD-PAGE. A reader is copying one chunk, unless it has lost its CPU.
func (c *Collector) awaitReaders(f lvb.Forwarding) {
	for start := schedule.Now(); atomic.LoadUint32(&f.Readers) != 0; c.leaveIfClosing() {
		schedule.Yield("awaiting readers")
		if schedule.Since(start) > spinFor {
			schedule.Sleep(spinFor)
		}
	}
}

// adopt records the copies that went to old pages, whoever made them.
func (c *Collector) adopt(gen alloc.Generation, f lvb.Forwarding) {
	if f.Age != native.AgeOld {
		return
	}
	var bytes uint64
	for move := range f.Moves {
		var starts alloc.Starts
		at := move.To
		for at < move.To+mmu.Offset(move.Words*8) {
			object := c.heap.Object(at)
			starts.Add(move.To.Card(), at)
			if object.HasSlots() {
				c.rememberCopy(object)
			}
			at = object.End()
		}
		c.heap.AddLive(move.To.Card(), starts)
		if gen == alloc.Old {
			c.heap.DropLive(move.From)
		}
		bytes += uint64(at - move.To)
	}
	if gen == alloc.Young {
		count(&c.control.Counters.PromotedBytes, bytes)
	}
}

// promote makes a marked young page old without copying it.
func (c *Collector) promote(page mmu.PageIndex, live uint64) {
	c.heap.SetAge(page, native.AgeOld, c.phase.Flips(alloc.Young))
	count(&c.control.Counters.PromotedBytes, live)
	if c.heap.State(page).Kind() == native.PageSmall {
		c.heap.KeepMarked(page)
		c.set.Dirty(page.Start(), (page + 1).Start())
		return
	}
	c.heap.Trim(page, trimAbove)
	if object := c.heap.Object(c.heap.LargeObject(page)); object.HasSlots() {
		c.set.Dirty(object.At, object.End())
	}
}

// settle finishes the old pages whose relocation a card scan cannot ignore: those with cards, and
// those from which a mutator may have copied. The others hold no young reference.
func (c *Collector) settle() {
	var now []lvb.Forwarding
	c.old.pending = slices.DeleteFunc(c.old.pending, func(f lvb.Forwarding) bool {
		urgent := f.Touched() || c.set.Holds(f.Index())
		if urgent {
			now = append(now, f)
		}
		return urgent
	})
	if len(now) > 0 {
		c.relocate(alloc.Old, now, never)
	}
}
