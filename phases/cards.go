package phases

import (
	"math/bits"
	"slices"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// harvest follows a checkpoint that swapped the card tables. It brings the remembered set up to that
// checkpoint, and returns the pages that have cards to read and the time that it took to find them.
func (c *Collector) harvest() ([]mmu.PageIndex, time.Duration) {
	start := schedule.Now()
	c.listOldPages()
	c.design.Harvest(c.phase, c.oldPages, c.checkpoint)
	spent := schedule.Since(start)
	schedule.Yield("settling old pages")
	c.settle()
	start = schedule.Now()
	return c.pagesWithCards(), spent + schedule.Since(start)
}

func (c *Collector) pagesWithCards() []mmu.PageIndex {
	c.listOldPages()
	return slices.DeleteFunc(c.oldPages, func(page mmu.PageIndex) bool { return !c.set.Holds(page) })
}

func (c *Collector) listOldPages() {
	c.oldPages = c.oldPages[:0]
	for page, state := range c.heap.InUse {
		if state.In(alloc.Old) {
			c.oldPages = append(c.oldPages, page)
		}
	}
}

// markRemembered takes the old generation's references to young objects as roots.
func (c *Collector) markRemembered() {
	counter := &c.control.Counters.RememberedNs
	pages, spent := c.harvest()
	count(counter, spent)
	c.gang.each(len(pages), func(w *worker, i int) {
		start, tracing := schedule.Now(), w.tracing
		c.set.Scan(pages[i], w.visitCard)
		count(counter, schedule.Since(start)-(w.tracing-tracing))
	})
}

// refine reads the dirty cards ahead of a young cycle.
func (c *Collector) refine() {
	start := schedule.Now()
	c.announce(native.Refine)
	c.beginRace(0)
	c.phase = c.design.Swap(c.phase)
	c.checkpoint()
	pages, _ := c.harvest()
	c.gang.each(len(pages), func(w *worker, i int) { c.set.Refine(pages[i], w.visitCard) })
	count(&c.control.Counters.RefineNs, schedule.Since(start))
	c.pacer.refined(schedule.Since(start))
}

// visitCard heals the young references in some slots of a card, and while marking queues their
// objects. It returns the slots that are still young. If a heal loses to a store, the store barrier
// has recorded that store.
func (w *worker) visitCard(card mmu.Card, slots uint64) (young uint64) {
	colours := w.colours
	table, old := w.c.tables[alloc.Young], w.c.unmarkedOld()
	marking := w.c.phase.Marking(alloc.Young)
	for slots = table.HealPromoted(colours, card, slots, old); slots != 0; slots &= slots - 1 {
		slot := lvb.SlotAt(w.heap.Word(card.Word(bits.TrailingZeros64(slots))))
		ref := slot.Load()
		if !colours.Has(ref, colours.All[alloc.Young]) {
			continue
		}
		if ref&colours.Good[alloc.Young] == 0 {
			object, gen := colours.Offset(ref), alloc.Young
			if ref&colours.Stale[alloc.Young] != 0 {
				object, gen, _ = table.Lookup(object) // young relocation ends within its cycle
			}
			if gen == alloc.Old {
				slot.Heal(ref, colours.Rewrite(ref, object, old))
				continue
			}
			slot.Heal(ref, colours.Rewrite(ref, object, colours.Good[alloc.Young]))
			if marking {
				w.push(alloc.Young, grey(object))
			}
		}
		young |= slots & -slots
	}
	w.traceIfDeep()
	return young
}

// rememberCopy is how cards move with their objects: it dirties those on which a new old object
// refers to a young one. Most of what a promoted object refers to was promoted with it, and is
// remapped here while both are in the cache.
func (c *Collector) rememberCopy(object alloc.Object) {
	colours := &c.colours
	for word := uint64(0); word < object.Words(); word += 64 {
		for slots := c.heap.SlotsFrom(object, word); slots != 0; slots &= slots - 1 {
			at := object.Field(word + uint64(bits.TrailingZeros64(slots)))
			slot := lvb.SlotAt(c.heap.Word(at))
			ref := slot.Load()
			if !colours.Has(ref, colours.All[alloc.Young]) {
				continue
			}
			if ref&colours.Stale[alloc.Young] != 0 {
				if to, gen, _ := c.tables[alloc.Young].Lookup(colours.Offset(ref)); gen == alloc.Old {
					slot.Heal(ref, colours.Rewrite(ref, to, c.unmarkedOld()))
					continue
				}
			}
			c.set.Dirty(at, at+8)
		}
	}
}

// remapRemembered follows a cycle that promoted much. The next one would have to heal these slots
// anyway, and doing it now spares mutators the traps.
func (c *Collector) remapRemembered() {
	start := schedule.Now()
	c.announce(native.Refine)
	c.beginRace(0)
	pages := c.pagesWithCards()
	c.gang.each(len(pages), func(w *worker, i int) { c.set.Scan(pages[i], w.visitCard) })
	count(&c.control.Counters.RefineNs, schedule.Since(start))
}

// locate returns where a reference's object is now.
func (c *Collector) locate(ref lvb.Ref) (mmu.Offset, alloc.Generation) {
	gen := c.colours.Generation(ref)
	if ref&c.colours.Stale[gen] != 0 {
		return c.forward(gen, c.colours.Offset(ref))
	}
	return c.colours.Offset(ref), gen
}

// unmarkedOld is the colour for a reference to a promoted object from a holder that may be dead. As
// an old mark begins, it leaves the object for the marker to find if the holder proves to be live.
func (c *Collector) unmarkedOld() lvb.Ref {
	if c.major {
		return c.colours.Previous[alloc.Old]
	}
	return c.colours.Good[alloc.Old]
}
