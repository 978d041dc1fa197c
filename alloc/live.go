package alloc

import (
	"math/bits"
	"sync/atomic"

	"gcd.example/gcd.git/internal/base/cpu"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// The live map says which objects on a small old page have not been found dead. Dead objects hold
// stale references, so a card is read only through it. It has a word for each card, with a bit set
// where an object starts; further bits inside that object on the same card mean nothing, so a page's
// marks serve as its live map. Only the collector uses it.

// KeepMarked makes a small page's marked objects its live ones.
func (h *Heap) KeepMarked(page mmu.PageIndex) {
	copy(mmu.OfPage(h.live, page), mmu.OfPage(h.Marks, page))
}

// Starts is where objects start on two cards in a row.
type Starts [2]uint64

// Add notes an object on the first card or the next.
func (s *Starts) Add(first mmu.Card, object mmu.Offset) {
	s[(object.Card()-first)&1] |= 1 << object.Bit()
}

// AddLive records new objects. Workers may share a card.
func (h *Heap) AddLive(first mmu.Card, starts Starts) {
	atomic.OrUint64(&h.live[first], starts[0])
	if starts[1] != 0 {
		atomic.OrUint64(&h.live[first+1], starts[1])
	}
}

// DropLive forgets the objects that start on a card.
func (h *Heap) DropLive(card mmu.Card) { h.live[card] = 0 }

// objectsIn yields the objects that a bitmap's word for a card stands for.
func (h *Heap) objectsIn(card mmu.Card, word uint64, yield func(Object) bool) bool {
	for word != 0 {
		object := h.Object(card.Word(bits.TrailingZeros64(word)))
		word &^= object.MarkBits() | word&-word
		if !yield(object) {
			return false
		}
	}
	return true
}

// LiveObjects yields the live objects that start on an old page.
func (h *Heap) LiveObjects(page mmu.PageIndex) func(yield func(Object) bool) {
	return func(yield func(Object) bool) {
		switch state := h.State(page); {
		case !state.In(Old):
		case state.Kind() == native.PageLarge:
			yield(h.Object(h.LargeObject(page)))
		case state.Kind() == native.PageSmall:
			for i, word := range mmu.OfPage(h.live, page) {
				if !h.objectsIn(page.Start().Card()+mmu.Card(i), word, yield) {
					return
				}
			}
		}
	}
}

// LastLiveBefore returns the last live object of a small old page that starts on a card from `from`
// up to but not including `to`.
func (h *Heap) LastLiveBefore(from, to mmu.Card) (last Object) {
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
	large   bool
	last    Object   // the last live object that starts before next
	next    mmu.Card // the first card whose objects have not been looked at
}

// ReadCards starts on a page. One that a mutator took for copies and gave back unused has no slots.
func (h *Heap) ReadCards(page mmu.PageIndex) CardReader {
	state := h.State(page)
	r := CardReader{heap: h, headers: h.Headers(), large: state.In(Old) && state.Kind() != native.PageSmall, next: page.Start().Card()}
	if r.large {
		r.last = h.Object(h.LargeObject(page))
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
	if r.large {
		return r.slotsOf(r.last, card)
	}
	const reach = native.SmallMax >> native.CardShift
	if before := r.heap.LastLiveBefore(max(r.next+reach, card)-reach, card); before.Shape != nil {
		r.last = before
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
