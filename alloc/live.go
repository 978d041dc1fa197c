package alloc

import (
	"iter"
	"math/bits"
	"sync/atomic"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// The live map says which objects on old cards have not been found dead. Dead objects hold
// stale references, so a card is read only through it. It has a word for each card, with a bit set
// where an object starts; further bits inside that object on the same card mean nothing, so a page's
// marks serve as its live map. Only the collector changes it, and native/remembered.c reads it.

// ReadyOld commits the tables that only a page with old objects needs. If the kernel refuses, touching
// them asks again, and a fault then stops the collector with nothing lost. In C it would end the process,
// so the live map is touched here.
func (h *Heap) ReadyOld(page mmu.PageIndex) {
	const wordsInSmallPage = 512
	p, live := &h.Pages[page], mmu.OfPage(h.live, page)
	if p.OldReady != 0 {
		return
	}
	if mmu.Commit(h.Memory, live) != nil {
		for i := 0; i < len(live); i += wordsInSmallPage {
			atomic.AddUint64(&live[i], 0)
		}
	}
	_ = mmu.Commit(h.Memory, mmu.OfPage(mmu.Table[uint32](h.Memory, h.Geometry.Summaries, uint64(len(h.live))), page))
	p.OldReady = 1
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
	h.ReadyOld(first.Word(0).Page())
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
