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

// A reference is weak only to a target that the same mark covers. So across generations it is strong
// except in a whole cycle, and no list of weak references has to follow a young object through the
// cycles that one old mark spans.
//
// WEAK-AGREES: either every reachable weak reference to an object is cleared, or none is; and none is cleared
// if a thread has got the object from one (models/weak_load.pml).

// weakRefs are the weak references that a worker has found with targets that were not yet marked.
type weakRefs struct{ plain, phantoms, ephemerons []grey }

// ephemerons are those of a mark whose targets have yet to be marked. Going over the list until
// nothing changes is quadratic for a chain of them, or if mutators keep the gate open. So after a few rounds they move to a map, in which
// the marker looks up each object that it marks.
type ephemerons struct {
	list     []grey
	byTarget map[mmu.Offset][]grey
	rounds   int
}

const listRounds = 6

// openGate comes before a mark's flip. A mark that covers the old generation clears soft references when
// little but them is left to collect.
func (c *Collector) openGate(mark alloc.Generation, coversOld bool) {
	limit := c.hopedCapacity()
	if c.options.SoftBytes != 0 {
		limit = min(limit, c.options.SoftBytes)
	}
	c.clearSoft[mark] = c.order.clearSoft || (coversOld || c.old.live == 0) && c.pacer.Live() > limit-limit/4
	c.watches[mark] = watch{}
	atomic.StoreUint32(&c.control.Gates[mark], native.GateOpen)
}

func (c *Collector) targetSlot(weak mmu.Offset) lvb.Slot {
	return lvb.SlotAt(c.heap.Word(weak + native.HeaderBytes))
}

// badFor returns the bad colours of the generations that a mark covers.
func (c *Collector) badFor(mark alloc.Generation) lvb.Ref {
	if c.phase.Whole() {
		return c.colours.Bad(alloc.Young) | c.colours.Bad(alloc.Old)
	}
	return c.colours.Bad(mark)
}

// unmarked returns a slot's object, if the mark covers that and has not reached it.
func (w *worker) unmarked(mark alloc.Generation, slot lvb.Slot) (grey, bool) {
	ref := slot.Load()
	if ref&w.c.badFor(mark) == 0 {
		return 0, false
	}
	target, gen := w.locate(ref)
	return greyOf(target, gen), w.c.covers(mark, gen) && !w.heap.Marked(target)
}

// discover sets a weak reference aside, unless it is to be scanned like any object.
func (w *worker) discover(mark alloc.Generation, g grey, weak alloc.Object) bool {
	kind, found := weak.LayoutNumber(), &w.found[mark]
	if kind == native.SoftLayout && !w.c.clearSoft[mark] {
		return false
	}
	if _, unmarked := w.unmarked(mark, w.c.targetSlot(weak.At)); !unmarked {
		return false
	}
	switch kind {
	case native.PhantomLayout:
		found.phantoms = append(found.phantoms, g)
	case native.EphemeronLayout:
		found.ephemerons = append(found.ephemerons, g)
	default:
		found.plain = append(found.plain, g)
	}
	return true
}

func (w *worker) wakeEphemerons(mark alloc.Generation, target mmu.Offset) {
	for _, ephemeron := range w.c.ephemerons[mark].byTarget[target] {
		w.push(mark, ephemeron|native.GreyAgain)
	}
}

// reviveEphemerons queues those whose targets have been marked, and reports whether there were any.
func (c *Collector) reviveEphemerons(mark alloc.Generation) (revived bool) {
	e, w := &c.ephemerons[mark], c.gang.workers[0]
	for _, finder := range c.gang.all() {
		e.list = append(e.list, finder.found[mark].ephemerons...)
		finder.found[mark].ephemerons = nil
	}
	if len(e.list) == 0 {
		return false
	}
	if e.rounds++; e.rounds == listRounds {
		e.byTarget = map[mmu.Offset][]grey{}
	}
	waiting := e.list[:0]
	for _, ephemeron := range e.list {
		switch target, unmarked := w.unmarked(mark, c.targetSlot(ephemeron.offset())); {
		case !unmarked:
			w.push(mark, ephemeron|native.GreyAgain)
			revived = true
		case e.byTarget != nil:
			e.byTarget[target.offset()] = append(e.byTarget[target.offset()], ephemeron)
		default:
			waiting = append(waiting, ephemeron)
		}
	}
	e.list = waiting
	w.shareAll()
	return revived
}

// finalize follows the clearing of weak references, when no thread is judging by the marks any more.
func (c *Collector) finalize(mark alloc.Generation) {
	schedule.Yield("finding finalizable objects")
	doomed := c.findFinalizable(mark)
	if len(doomed) > 0 {
		c.traceAll(mark, never)
		c.clearWeak(mark) // those that only the doomed objects lead to
	}
	c.clearPhantoms(mark)
	_, links := c.heap.Roster(native.RosterFinalizers)
	for _, i := range doomed {
		c.heap.Enqueue(&c.control.Rosters[native.RosterFinalizers], &links[i], i+1)
	}
	count(&c.control.Counters.Finalizable, uint64(len(doomed)))
	schedule.Yield("queueing notices")
	c.queueNotices(mark)
}

// clearWeak follows the closing of the gate, and reports whether any weak reference had been set aside.
// Mutators run on: by the gate and the marks, each works out for itself what a weak reference that it
// loads is about to become.
func (c *Collector) clearWeak(mark alloc.Generation) bool {
	e := c.ephemerons[mark]
	c.ephemerons[mark] = ephemerons{}
	lists := [][]grey{e.list}
	for _, list := range e.byTarget {
		lists[0] = append(lists[0], list...)
	}
	for _, w := range c.gang.all() {
		lists = append(lists, w.found[mark].plain)
		w.found[mark].plain = nil
	}
	return c.clearOrHeal(mark, lists) || e.rounds > 0
}

func (c *Collector) clearPhantoms(mark alloc.Generation) {
	var lists [][]grey
	for _, w := range c.gang.all() {
		lists = append(lists, w.found[mark].phantoms)
		w.found[mark].phantoms = nil
	}
	c.clearOrHeal(mark, lists)
}

// clearOrHeal reports whether the lists held anything.
func (c *Collector) clearOrHeal(mark alloc.Generation, lists [][]grey) bool {
	var pieces [][]grey
	for _, list := range lists {
		pieces = slices.AppendSeq(pieces, slices.Chunk(list, native.PieceWords))
	}
	c.gang.each(len(pieces), func(w *worker, i int) {
		var cleared uint64
		for _, g := range pieces[i] {
			slot := c.targetSlot(g.offset())
			if _, dead := w.unmarked(mark, slot); !dead {
				w.healMarked(mark, slot)
				continue
			}
			slot.Clear()
			if weak := c.heap.Object(g.offset()); weak.LayoutNumber() == native.EphemeronLayout {
				lvb.SlotAt(c.heap.Word(weak.Field(1))).Clear()
			}
			cleared++
		}
		count(&c.control.Counters.WeakCleared, cleared)
	})
	return len(pieces) > 0
}

// healMarked heals a slot that the mark did not follow, and whose object lives on regardless.
func (w *worker) healMarked(mark alloc.Generation, slot lvb.Slot) {
	if ref := slot.Load(); ref&w.c.badFor(mark) != 0 {
		object, gen := w.locate(ref)
		colour := w.colours.Good[gen]
		if !w.c.covers(mark, gen) {
			colour = w.c.unmarkedOld()
		}
		slot.Heal(ref, w.colours.Rewrite(ref, object, colour))
	}
}

// stretchesFor lists the stretches of a roster in which a mark can have changed anything.
func (c *Collector) stretchesFor(mark alloc.Generation, roster int) []int {
	return c.stretchesOf(roster, c.covers(mark, alloc.Old), nil)
}

// findFinalizable queues for marking every unmarked object that has a finalizer, and returns their
// places in the roster. All are found before any is traced, so a cycle of them is finalized together.
func (c *Collector) findFinalizable(mark alloc.Generation) []uint32 {
	stretches := c.stretchesFor(mark, native.RosterFinalizers)
	doomed := make([][]uint32, len(stretches))
	c.gang.each(len(stretches), func(w *worker, i int) {
		s := c.heap.Stretch(native.RosterFinalizers, stretches[i])
		for j := range s.Held {
			slot := lvb.SlotAt(&s.Slots[j])
			if object, dead := w.unmarked(mark, slot); dead {
				w.push(mark, object)
				doomed[i] = append(doomed[i], uint32(s.First+j))
			}
			w.healMarked(mark, slot)
		}
	})
	return slices.Concat(doomed...)
}

// queueNotices looks at the weak references that the mark covers and the host wants to hear about.
func (c *Collector) queueNotices(mark alloc.Generation) {
	stretches := c.stretchesFor(mark, native.RosterNotices)
	c.gang.each(len(stretches), func(w *worker, i int) {
		s := c.heap.Stretch(native.RosterNotices, stretches[i])
		for j := range s.Held {
			ref := lvb.SlotAt(&s.Slots[j]).Load()
			if ref&c.colours.All[alloc.Young] == 0 && !c.covers(mark, alloc.Old) {
				continue
			}
			if weak, _ := w.locate(ref); c.targetSlot(weak).Load() == 0 {
				c.heap.Enqueue(&c.control.Rosters[native.RosterNotices], &s.Links[j], uint32(s.First+j)+1)
			}
		}
	})
}
