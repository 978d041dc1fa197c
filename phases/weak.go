package phases

import (
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// A reference is weak only to a target of its own generation. Across generations it is strong until
// the younger of the two is promoted, which gcd_collect does first. So no list of weak references
// has to follow a young object through the cycles that one old mark spans.
//
// WEAK-AGREES: either every reachable weak reference to an object is cleared, or none is; and none is cleared
// if a thread has got the object from one (models/weak_load.pml).

// weakRefs are the weak references that a worker has found with targets that were not yet marked.
type weakRefs struct{ plain, phantoms, ephemerons []mmu.Offset }

// ephemerons are those of a mark whose targets have yet to be marked. Going over the list until
// nothing changes is quadratic for a chain of them, so after a few rounds they move to a map, in which
// the marker looks up each object that it marks.
type ephemerons struct {
	list     []mmu.Offset
	byTarget map[mmu.Offset][]mmu.Offset
	rounds   int
}

const listRounds = 4

// openGate comes before a mark's flip. Soft references are cleared when little but them is left to
// collect.
func (c *Collector) openGate(gen alloc.Generation) {
	limit := c.hopedCapacity()
	if c.options.SoftBytes != 0 {
		limit = min(limit, c.options.SoftBytes)
	}
	c.clearSoft[gen] = c.plan.compact || gen == alloc.Old && c.old.measured > limit-limit/4
	atomic.StoreUint32(&c.control.Gates[gen], native.GateOpen)
}

func (c *Collector) targetSlot(weak mmu.Offset) lvb.Slot {
	return lvb.SlotAt(c.heap.Word(weak + native.HeaderBytes))
}

// unmarked returns a slot's object, if that belongs to the generation and the mark has not reached it.
func (c *Collector) unmarked(gen alloc.Generation, slot lvb.Slot) (mmu.Offset, bool) {
	ref := slot.Load()
	if ref&c.colours.Bad(gen) == 0 {
		return 0, false
	}
	target, now := c.locate(ref)
	return target, now == gen && !c.heap.Marked(target)
}

// discover sets a weak reference aside, unless it is to be scanned like any object.
func (w *worker) discover(gen alloc.Generation, weak alloc.Object) bool {
	kind, found := weak.LayoutNumber(), &w.found[gen]
	if kind == native.SoftLayout && !w.c.clearSoft[gen] {
		return false
	}
	if _, unmarked := w.c.unmarked(gen, w.c.targetSlot(weak.At)); !unmarked {
		return false
	}
	switch kind {
	case native.PhantomLayout:
		found.phantoms = append(found.phantoms, weak.At)
	case native.EphemeronLayout:
		found.ephemerons = append(found.ephemerons, weak.At)
	default:
		found.plain = append(found.plain, weak.At)
	}
	return true
}

func (w *worker) wakeEphemerons(gen alloc.Generation, target mmu.Offset) {
	for _, ephemeron := range w.c.ephemerons[gen].byTarget[target] {
		w.push(gen, grey(ephemeron)|greyAgain)
	}
}

// reviveEphemerons queues those whose targets have been marked, and reports whether there were any.
func (c *Collector) reviveEphemerons(gen alloc.Generation) (revived bool) {
	e, w := &c.ephemerons[gen], c.gang.workers[0]
	for _, finder := range c.gang.workers {
		e.list = append(e.list, finder.found[gen].ephemerons...)
		finder.found[gen].ephemerons = nil
	}
	waiting := e.list[:0]
	for _, ephemeron := range e.list {
		switch target, unmarked := c.unmarked(gen, c.targetSlot(ephemeron)); {
		case !unmarked:
			w.push(gen, grey(ephemeron)|greyAgain)
			revived = true
		case e.byTarget != nil:
			e.byTarget[target] = append(e.byTarget[target], ephemeron)
		default:
			waiting = append(waiting, ephemeron)
		}
	}
	e.list = waiting
	if revived {
		w.shareAll()
		if e.rounds++; e.rounds == listRounds {
			e.byTarget = map[mmu.Offset][]mmu.Offset{}
		}
	}
	return revived
}

// processWeak follows the closing of the gate. Mutators run on: by the gate and the marks, each works
// out for itself what a weak reference that it loads is about to become.
func (c *Collector) processWeak(gen alloc.Generation) {
	if c.clearWeak(gen) {
		// No thread may still be judging by the marks when finalizers add to them, or they are cleared.
		c.checkpoint()
	}
	schedule.Yield("finding finalizable objects")
	if doomed := c.findFinalizable(gen); len(doomed) > 0 {
		for more := true; more; more = c.reviveEphemerons(gen) {
			c.gang.run(func(w *worker) { w.trace(gen, never) })
		}
		c.clearWeak(gen) // those that only the doomed objects lead to
		c.clearPhantoms(gen)
		_, links := c.heap.Roster(native.RosterFinalizers)
		for _, i := range doomed {
			c.heap.Enqueue(&c.control.Rosters[native.RosterFinalizers], &links[i], i+1)
		}
		count(&c.control.Counters.Finalizable, uint64(len(doomed)))
	}
	c.clearPhantoms(gen)
	schedule.Yield("queueing notices")
	c.queueNotices(gen)
}

// clearWeak reports whether any weak reference had been set aside.
func (c *Collector) clearWeak(gen alloc.Generation) bool {
	e := c.ephemerons[gen]
	c.ephemerons[gen] = ephemerons{}
	some := e.rounds > 0 || len(e.list) > 0
	c.clearOrHeal(gen, e.list)
	for _, list := range e.byTarget {
		c.clearOrHeal(gen, list)
	}
	for _, w := range c.gang.workers {
		some = some || len(w.found[gen].plain) > 0
		c.clearOrHeal(gen, w.found[gen].plain)
		w.found[gen].plain = nil
	}
	return some
}

func (c *Collector) clearPhantoms(gen alloc.Generation) {
	for _, w := range c.gang.workers {
		c.clearOrHeal(gen, w.found[gen].phantoms)
		w.found[gen].phantoms = nil
	}
}

func (c *Collector) clearOrHeal(gen alloc.Generation, list []mmu.Offset) {
	var cleared uint64
	for _, at := range list {
		slot := c.targetSlot(at)
		if _, dead := c.unmarked(gen, slot); !dead {
			c.healMarked(gen, slot)
			continue
		}
		slot.Clear()
		if weak := c.heap.Object(at); weak.LayoutNumber() == native.EphemeronLayout {
			lvb.SlotAt(c.heap.Word(weak.Field(1))).Clear()
		}
		cleared++
	}
	count(&c.control.Counters.WeakCleared, cleared)
}

// healMarked heals a slot that the mark did not follow, and whose object lives on regardless.
func (c *Collector) healMarked(gen alloc.Generation, slot lvb.Slot) {
	if ref := slot.Load(); ref&c.colours.Bad(gen) != 0 {
		object, now := c.locate(ref)
		colour := c.colours.Good[gen]
		if now != gen {
			colour = c.unmarkedOld()
		}
		slot.Heal(ref, c.colours.Rewrite(ref, object, colour))
	}
}

// findFinalizable queues for marking every unmarked object that has a finalizer, and returns their
// places in the roster. All are found before any is traced, so a cycle of them is finalized together.
func (c *Collector) findFinalizable(gen alloc.Generation) (doomed []uint32) {
	w := c.gang.workers[0]
	slots, links := c.heap.Roster(native.RosterFinalizers)
	for i := range slots {
		if atomic.LoadUint32(&links[i]) != native.LinkHeld {
			continue
		}
		slot := lvb.SlotAt(&slots[i])
		if object, dead := c.unmarked(gen, slot); dead {
			w.push(gen, grey(object))
			doomed = append(doomed, uint32(i))
		}
		c.healMarked(gen, slot)
	}
	w.shareAll()
	return doomed
}

// queueNotices looks at the weak references of this generation that the host wants to hear about.
func (c *Collector) queueNotices(gen alloc.Generation) {
	slots, links := c.heap.Roster(native.RosterNotices)
	for i := range slots {
		if atomic.LoadUint32(&links[i]) != native.LinkHeld {
			continue
		}
		ref := lvb.SlotAt(&slots[i]).Load()
		if ref&c.colours.All[alloc.Young] == 0 && gen == alloc.Young {
			continue
		}
		if weak, _ := c.locate(ref); c.targetSlot(weak).Load() == 0 {
			c.heap.Enqueue(&c.control.Rosters[native.RosterNotices], &links[i], uint32(i)+1)
		}
	}
}
