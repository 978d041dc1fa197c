package phases

import (
	"math/bits"
	"slices"
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

// move is a page that is to be evacuated.
type move struct {
	lvb.Forwarding
	cards     alloc.CardSet // that are free once every chunk has moved, apart from large objects'
	large     alloc.CardSet
	withdrawn alloc.CardSet // from the free pool, until then
}

// stayed counts the bytes on cards that were to move, by why they did not.
type stayed struct{ inUse, noRoom atomic.Uint64 }

// endMark takes a generation out of marking. If anything is to move or be promoted, that makes the marked
// colour stale (models/relocate_start.pml and models/promotion.pml).
func (c *Collector) endMark(gen alloc.Generation, promoting bool, urge policy.Urge) {
	phase := c.phase
	if gen == alloc.Old {
		phase &^= native.PhaseWhole
	}
	if c.tables[gen].Empty() && urge != policy.Everything {
		c.flip(phase.EndMarkInPlace(gen))
		return
	}
	c.openViews(phase.Flip(gen))
	if promoting && !c.options.Traps { // in trap mode no thread runs during a flip
		c.phase |= native.PhaseWary
		c.checkpoint()
	}
	schedule.Yield("beginning relocation")
	if urge == policy.LastResort {
		atomic.StoreUint32(&c.control.Compacting, 1)
	}
	c.flip(phase.Flip(gen))
	schedule.Yield("letting chunks move")
	atomic.StoreUint32(&c.control.Compacting, 0)
	atomic.StoreUint32(&c.control.Relocation[gen], native.Moving)
}

// relocate evacuates pages until stop says to, and returns the rest. Each page is free before the next
// needs room, so a small reserve compacts any heap.
func (c *Collector) relocate(gen alloc.Generation, moves []*move, stop func() bool) []*move {
	c.mayHaveReaders = c.mayHaveReaders || len(moves) > 0
	done, offering := make([]bool, len(moves)), c.mayOffer(gen)
	c.gang.each(len(moves), func(w *worker, i int) {
		if stop() {
			return
		}
		if offering {
			c.offerNext(gen, moves[i+1:])
		}
		done[i] = w.evacuate(gen, moves[i], false)
	})
	c.offerNext(gen, nil)
	c.stopCopying()
	rest := moves[:0]
	for i, m := range moves {
		switch {
		case done[i]:
		case stop():
			rest = append(rest, m)
		default: // it found no room, but now has the reserve to itself
			c.attend()
			c.gang.workers[0].evacuate(gen, m, true)
		}
	}
	c.stopCopying()
	return rest
}

// mayOffer reports whether slowed threads may help to evacuate; see native/assist.c. A mark could end, and drop
// the table, with no further checkpoint. And a thread's copies leave gaps, which only a roomy heap can afford.
func (c *Collector) mayOffer(gen alloc.Generation) bool {
	return !c.phase.Marking(gen) && !c.hurry && c.urge(nil) == policy.Roomy
}

// offerNext lets them start on the first of some pages, or on none.
func (c *Collector) offerNext(gen alloc.Generation, moves []*move) {
	var offer uint64
	if len(moves) > 0 {
		offer = uint64(moves[0].Index().Start()) | uint64(gen)*native.OfferOld | native.PageGroups
	}
	schedule.Yield("offering a page")
	atomic.StoreUint64(&c.control.ToEvacuate, offer)
}

// stopCopying frees the room that workers have taken for copies and not used.
func (c *Collector) stopCopying() {
	for _, w := range c.gang.all() {
		c.stopCopier(&w.tracer.Copier)
	}
}

func (c *Collector) stopCopier(copier *native.Copier) {
	c.heap.StopCopying(copier)
	count(&c.control.Counters.RelocatedBytes, copier.Copied)
	copier.Copied = 0
}

// evacuate deals with one page. It fails for lack of room, unless giveUp lets chunks stay.
func (w *worker) evacuate(gen alloc.Generation, m *move, giveUp bool) bool {
	c, page := w.c, m.Index()
	schedule.Yield("evacuating a page")
	if !c.heap.Evacuate(&w.tracer.Copier, uint64(gen), m.Forwarding.Forwarding, giveUp) {
		return false
	}
	schedule.Yield("adopting copies")
	var stays alloc.CardSet
	for chunk := range m.Chunks {
		old := gen == alloc.Old || c.heap.Promoted(chunk.From)
		switch large := m.large.Has(chunk.From); {
		case chunk.Stays() != 0 && !large:
			c.keepChunk(chunk, &stays, old && gen == alloc.Young)
		case chunk.Stays() != 0:
		case large:
			c.finishLarge(chunk, old)
		case old:
			c.adopt(chunk)
		}
	}
	if !stays.Empty() {
		count(&c.control.Counters.KeptPages, uint64(1))
	}
	schedule.Yield("freeing a page")
	c.set.Distrust(page)
	vacated := m.cards.Without(&stays)
	c.heap.Vacate(page, &vacated)
	c.heap.Supply(page, &m.withdrawn)
	return true
}

// keepChunk adds the cards of a chunk that stays to a set.
func (c *Collector) keepChunk(chunk lvb.Chunk, stays *alloc.CardSet, promoted bool) {
	first := int(chunk.From % native.PageCards)
	stays.Add(first, first+chunk.Cards())
	bytes := uint64(chunk.Cards()) * native.CardBytes
	if promoted {
		c.set.Dirty(chunk.From.Word(0), chunk.From.Word(0)+mmu.Offset(bytes))
	}
	switch chunk.Stays() {
	case native.ChunkInUse:
		c.stayed.inUse.Add(bytes)
	case native.ChunkNoRoom:
		c.stayed.noRoom.Add(bytes)
	}
}

// adopt records a chunk's copies on old cards, whoever made them.
func (c *Collector) adopt(chunk lvb.Chunk) {
	var starts alloc.Starts
	first := chunk.Place(chunk.First()).Card()
	for word := c.heap.LiveOn(chunk.From); word != 0; {
		bit := uint(bits.TrailingZeros64(word))
		object := c.heap.Object(chunk.Place(bit))
		word &^= alloc.Object{At: chunk.From.Word(int(bit)), Bytes: object.Bytes}.MarkBits() | 1<<bit
		starts.Add(first, object.At)
		if object.HasSlots() {
			c.rememberCopy(object)
		}
	}
	c.heap.AddLive(first, starts)
	c.heap.DropLive(chunk.From) // the card may be kept for the tail of a chunk that stays
}

// finishLarge frees the cards that a large object has left, which are its alone.
func (c *Collector) finishLarge(chunk lvb.Chunk, old bool) {
	object := c.heap.Object(chunk.Place(chunk.First() + 1))
	if old {
		c.heap.Cover(object)
		c.adopt(chunk)
	}
	end := (chunk.From.Word(int(chunk.First())+1) + mmu.Offset(object.Bytes) - 1).Card() + 1
	for card := chunk.From; card < end; card = card | (native.PageCards - 1) + 1 {
		var cards alloc.CardSet
		page := card.Word(0).Page()
		cards.Add(int(card%native.PageCards), int(min(end-page.Start().Card(), native.PageCards)))
		c.set.Distrust(page)
		c.heap.Vacate(page, &cards)
	}
}

// settle finishes the old pages whose relocation a card scan cannot ignore: those with cards, and
// those from which a mutator may have copied. The others hold no young reference.
func (c *Collector) settle() {
	var now []*move
	c.old.pending = slices.DeleteFunc(c.old.pending, func(m *move) bool {
		urgent := m.Touched() || c.set.Holds(m.Index()) || !m.large.Empty()
		if urgent {
			now = append(now, m)
		}
		return urgent
	})
	if len(now) > 0 {
		c.relocate(alloc.Old, now, never)
	}
}
