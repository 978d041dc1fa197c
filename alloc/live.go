package alloc

import (
	"iter"
	"math/bits"
	"sync/atomic"

	"gcd.example/gcd.git/internal/base/cpu"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// The live map says which objects on old cards have not been found dead. Dead objects hold
// stale references, so a card is read only through it. It has a word for each card, with a bit set
// where an object starts; further bits inside that object on the same card mean nothing, so a page's
// marks serve as its live map. Only the collector uses it.

// makeOld commits the tables that only a page with old objects needs. If the kernel refuses, touching
// them asks again, and a fault then stops the collector with nothing lost.
func (h *Heap) makeOld(page mmu.PageIndex) {
	if p := &h.Pages[page]; p.OldReady == 0 {
		summaries := mmu.Table[uint32](h.Memory, h.Geometry.Summaries, uint64(len(h.live)))
		_, _ = mmu.Commit(h.Memory, mmu.OfPage(h.live, page)), mmu.Commit(h.Memory, mmu.OfPage(summaries, page))
		p.OldReady = 1
	}
}

// LiveOn returns the live map's word for a card.
func (h *Heap) LiveOn(card mmu.Card) uint64 { return h.live[card] }

// Starts is where objects start on two cards in a row.
type Starts [2]uint64

// Add notes an object on the first card or the next.
func (s *Starts) Add(first mmu.Card, object mmu.Offset) {
	s[(object.Card()-first)&1] |= 1 << object.Bit()
}

// AddLive records new objects. Workers may share a card.
func (h *Heap) AddLive(first mmu.Card, starts Starts) {
	h.makeOld(first.Word(0).Page())
	atomic.OrUint64(&h.live[first], starts[0])
	if starts[1] != 0 {
		atomic.OrUint64(&h.live[first+1], starts[1])
	}
}

// DropLive forgets the objects that start on a card.
func (h *Heap) DropLive(card mmu.Card) { h.live[card] = 0 }

// ObjectsIn yields the objects that a bitmap's word for a card stands for.
func (h *Heap) ObjectsIn(card mmu.Card, word uint64) iter.Seq[Object] {
	return func(yield func(Object) bool) {
		for word != 0 {
			object := h.Object(card.Word(bits.TrailingZeros64(word)))
			word &^= object.MarkBits() | word&-word
			if !yield(object) {
				return
			}
		}
	}
}

// LiveObjects yields the live old objects that start on a page.
func (h *Heap) LiveObjects(page mmu.PageIndex) iter.Seq[Object] {
	return func(yield func(Object) bool) {
		old := h.cards(page, native.SetOld)
		for card := range old.Of(page) {
			for object := range h.ObjectsIn(card, h.live[card]) {
				if !yield(object) {
					return
				}
			}
		}
	}
}

// lastLiveBefore returns the last live object that starts on a card from `from` up to but not
// including `to`.
func (h *Heap) lastLiveBefore(from, to mmu.Card) (last Object) {
	for card := to; card > from; card-- {
		if word := h.live[card-1]; word != 0 {
			for headers := h.Headers(); word != 0; word &^= last.MarkBits() | word&-word {
				var at mmu.Offset
				word, _, at = headers.simpleRun(card-1, word)
				last = h.Object(at)
			}
			break
		}
	}
	return last
}

// CardReader finds the slots on the cards of one old page, which must be read in rising order.
type CardReader struct {
	heap    *Heap
	headers Headers
	last    Object   // the last live object that starts before next
	next    mmu.Card // the first card whose objects have not been looked at
}

// ReadCards starts on a page.
func (h *Heap) ReadCards(page mmu.PageIndex) CardReader {
	r := CardReader{heap: h, headers: h.Headers(), next: page.Start().Card()}
	if cover := mmu.Card(h.Pages[page].Cover); cover < r.next && h.Pages[cover.Word(0).Page()].OldReady != 0 {
		r.last = h.lastLiveBefore(cover, cover+1)
	}
	return r
}

// Prefetch starts to fetch a card that is about to be read.
func (r *CardReader) Prefetch(card mmu.Card) {
	const lines = 1 << native.CardShift / 64
	cpu.PrefetchLines(r.heap.Word(card.Word(0)), lines)
}

// Slots returns which words of a card are slots of live objects.
func (r *CardReader) Slots(card mmu.Card) uint64 {
	if r.last.End() <= card.Word(0) {
		r.last = r.heap.lastLiveBefore(r.next, card)
	}
	slots := r.slotsOf(r.last, card)
	for word := r.heap.live[card]; word != 0; {
		var simple uint64
		var at mmu.Offset
		word, simple, at = r.headers.simpleRun(card, word)
		r.last = r.heap.Object(at)
		word &^= r.last.MarkBits() | 1<<at.Bit()
		slots |= simple | r.slotsOf(r.last, card)
	}
	r.next = card + 1
	return slots
}

// simpleRun reads a card's objects up to its last, or one that is not Simple. It returns what is left
// of the live word, their slots, and where it stopped. It makes no call, and so keeps to registers.
func (h *Headers) simpleRun(card mmu.Card, word uint64) (rest, slots uint64, at mmu.Offset) {
	for {
		bit := uint(bits.TrailingZeros64(word)) % 64
		at = card.Word(int(bit))
		o, simple := h.Small(at)
		rest = word &^ (o.MarkBits() | 1<<bit)
		if !simple || rest == 0 {
			return word, slots, at
		}
		word, slots = rest, slots|o.Shape.Map<<1<<bit
	}
}

func (r *CardReader) slotsOf(o Object, card mmu.Card) uint64 {
	start, first := card.Word(0), o.Field(0)
	switch {
	case o.End() <= start:
		return 0
	case first < start:
		return r.heap.SlotsFrom(o, uint64(start-first)/8)
	default:
		return r.heap.SlotsFrom(o, 0) << ((first - start) / 8)
	}
}
