package phases

import (
	"math/bits"
	"slices"
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
	"gcd.example/gcd.git/refine"
)

// harvest follows a checkpoint that swapped the card tables. It brings the remembered set up to that
// checkpoint, and returns the pages that have cards to read and the time that it took to find them.
func (c *Collector) harvest() ([]mmu.PageIndex, time.Duration) {
	start := schedule.Now()
	c.design.Harvest(c.phase, c.oldPages(), c.checkpoint)
	spent := schedule.Since(start)
	schedule.Yield("settling old pages")
	c.settle()
	start = schedule.Now()
	return c.pagesWithCards(), spent + schedule.Since(start)
}

func (c *Collector) pagesWithCards() []mmu.PageIndex {
	return slices.DeleteFunc(c.oldPages(), func(page mmu.PageIndex) bool { return !c.set.Holds(page) })
}

func (c *Collector) oldPages() []mmu.PageIndex {
	c.pageList = slices.AppendSeq(c.pageList[:0], c.heap.PagesOf(alloc.Old))
	return c.pageList
}

// markRemembered takes the old generation's references to young objects as roots, unless the mark is
// going to find the live ones for itself. It returns the time that it took to find them.
func (c *Collector) markRemembered() time.Duration {
	if c.phase.Whole() {
		return 0
	}
	pages, harvesting := c.harvest()
	c.gang.each(len(pages), func(w *worker, i int) {
		w.timeCards(func() {
			if !w.driver || !c.lendCards(pages[i]) {
				w.readPage(pages[i], refine.Remembered)
			}
		})
	})
	c.gang.run(func(w *worker) {
		for w.driver && c.recallCards(&w.cards) {
			w.timeCards(w.readCards)
		}
	})
	return harvesting + time.Duration(c.marking.remembered.Load())
}

// timeCards counts the time that some work takes, apart from its tracing.
func (w *worker) timeCards(work func()) {
	start, tracing := schedule.Now(), w.tracing
	work()
	w.c.marking.remembered.Add(int64(schedule.Since(start) - (w.tracing - tracing)))
}

// refine reads the dirty cards ahead of a young cycle.
func (c *Collector) refine() {
	start := schedule.Now()
	c.announce(native.Refine)
	c.plan.RefineAt = policy.Never
	c.beginWork()
	c.phase = c.design.Swap(c.phase)
	c.checkpoint()
	pages, _ := c.harvest()
	c.gang.each(len(pages), func(w *worker, i int) { w.readPage(pages[i], refine.Written) })
	count(&c.control.Counters.RefineNs, schedule.Since(start))
	c.pacer.Refined(schedule.Since(start))
}

func (c *Collector) claimCards(page mmu.PageIndex, choice refine.Choice, list *native.CardList) {
	list.Young, list.Promoted = uint64(c.colours.All[alloc.Young]), uint64(c.unmarkedOld())
	list.Marking = c.phase.Flips(alloc.Young) % 2
	c.set.Claim(page, choice, list)
}

func (w *worker) readPage(page mmu.PageIndex, choice refine.Choice) {
	w.c.claimCards(page, choice, &w.cards)
	w.readCards()
}

// readCards heals the young references on the rest of the worker's cards, and while marking queues their objects.
// Slowed mutators can trace those while the driver reads on.
func (w *worker) readCards() {
	for w.cards.Done < w.cards.Count {
		q := w.aim(alloc.Young)
		if q.local = w.heap.ReadCards(&w.tracer, q.local, &w.cards); w.driver && len(q.local) >= deepQueue/4 {
			w.c.tendShares(alloc.Young)
		}
		w.traceIfDeep()
	}
	w.c.set.Record(&w.cards)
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
				if to, gen, decided := c.tables[alloc.Young].Lookup(colours.Offset(ref)); decided && gen == alloc.Old {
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
	c.remapWanted = false
	c.beginWork()
	c.settle()
	pages := c.pagesWithCards()
	var left atomic.Int64
	c.gang.each(len(pages), func(w *worker, i int) {
		if c.cycleDue() {
			left.Add(1)
		} else {
			w.readPage(pages[i], refine.Remembered)
		}
	})
	c.pacer.Healed(1 - float64(left.Load())/float64(max(len(pages), 1)))
	count(&c.control.Counters.RefineNs, schedule.Since(start))
}

// unmarkedOld is the colour for a reference to a promoted object from a holder that may be dead. As
// an old mark begins, it leaves the object for the marker to find if the holder proves to be live.
func (c *Collector) unmarkedOld() lvb.Ref {
	if c.rootingOld {
		return c.colours.Previous[alloc.Old]
	}
	return c.colours.Good[alloc.Old]
}
