package alloc

import (
	"iter"
	"math/bits"
	"sync/atomic"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// Generation is Young or Old.
type Generation uint

// The generations.
const (
	Young Generation = native.Young
	Old   Generation = native.Old
)

func (g Generation) String() string { return [...]string{"young", "old"}[g] }

// setsOf lists the sets that each generation's cards are in.
var setsOf = [2][]int{Young: {native.SetEden, native.SetEden + 1, native.SetSurvivors}, Old: {native.SetOld}}

// Heap is the cards, pages, layouts and bitmaps of one heap.
type Heap struct {
	*mmu.Memory
	Pages []native.Page
	// Marks has a word for each card, and is zero outside a mark and its sweep. A marked object sets a
	// bit for each of its words on the card where it starts, and the tail of each later card.
	Marks []uint64

	// Limit is the capacity, as long as the kernel refuses nothing: max, or what a daemon has granted.
	Limit uint64

	tails   []uint8
	touched [2][]uint8
	live    []uint64 // see live.go
	sets    [native.Sets][]uint64
	pooled  [native.Pools][]uint32
	holding [2][]uint64
	taken   []uint64
	shapes  *[native.LayoutMask + 1]native.Shape

	condemned   []CardSet                  // by page, the old cards that the latest old mark collects
	trimmed     map[mmu.PageIndex]*CardSet // cards that have no memory, on pages that are in use
	mostReserve uint64
}

// New defines the built-in layouts in fresh memory, which so many workers are to collect.
func New(m *mmu.Memory, workers int) (*Heap, error) {
	g := &m.Geometry
	pages, cards, groups := g.Span/native.PageBytes, g.Span>>native.CardShift, g.Span>>native.CoarseShift
	h := &Heap{
		Memory:      m,
		Limit:       g.MaxBytes,
		Pages:       mmu.Table[native.Page](m, g.Pages, pages),
		Marks:       mmu.Table[uint64](m, g.Marks, cards),
		tails:       mmu.Table[uint8](m, g.Tails, cards),
		live:        mmu.Table[uint64](m, g.Live, cards),
		taken:       mmu.Table[uint64](m, g.Taken, pages/64),
		shapes:      &mmu.Table[[native.LayoutMask + 1]native.Shape](m, g.Shapes, 1)[0],
		trimmed:     map[mmu.PageIndex]*CardSet{},
		mostReserve: uint64(workers+1) * native.PageBytes,
	}
	for set := range h.sets {
		h.sets[set] = mmu.Table[uint64](m, g.Sets[set], groups)
	}
	for pool := range h.pooled {
		h.pooled[pool] = mmu.Table[uint32](m, g.Pooled[pool], pages)
	}
	for gen := range h.holding {
		h.holding[gen] = mmu.Table[uint64](m, g.Holding[gen], pages/64)
		h.touched[gen] = mmu.Table[uint8](m, g.Touched[gen], groups)
	}
	h.Restock()
	return h, h.defineBuiltIns()
}

// top returns the first page after all that have ever been committed.
func (h *Heap) top() mmu.PageIndex {
	return mmu.PageIndex(min(atomic.LoadUint64(&h.Control.Top), uint64(len(h.Pages))))
}

func (h *Heap) pagesIn(bitmap []uint64) iter.Seq[mmu.PageIndex] {
	return func(yield func(mmu.PageIndex) bool) {
		for i := range (h.top() + 63) / 64 {
			for word := atomic.LoadUint64(&bitmap[i]); word != 0; word &= word - 1 {
				if !yield(i*64 + mmu.PageIndex(bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

// PagesOf yields every page that has cards of a generation.
func (h *Heap) PagesOf(gen Generation) iter.Seq[mmu.PageIndex] { return h.pagesIn(h.holding[gen]) }

// Holding returns the same pages as a bitmap, which threads may be adding to.
func (h *Heap) Holding(gen Generation) []uint64 {
	return h.holding[gen][:(atomic.LoadUint64(&h.Control.Top)+63)/64]
}

func (h *Heap) shared(set int, page mmu.PageIndex) *CardSet {
	return (*CardSet)(h.sets[set][int(page)*native.PageGroups:])
}

// cards returns those of a page that are in any of some sets.
func (h *Heap) cards(page mmu.PageIndex, sets ...int) (cards CardSet) {
	for _, set := range sets {
		words := h.shared(set, page)
		for i := range cards {
			cards[i] |= atomic.LoadUint64(&words[i])
		}
	}
	return cards
}

func (h *Heap) add(set int, page mmu.PageIndex, cards *CardSet) {
	words := h.shared(set, page)
	for i, word := range cards {
		if word&^atomic.LoadUint64(&words[i]) != 0 {
			atomic.OrUint64(&words[i], word)
		}
	}
}

func remove(from, cards *CardSet) {
	for i, word := range cards {
		if word&atomic.LoadUint64(&from[i]) != 0 {
			atomic.AndUint64(&from[i], ^word)
		}
	}
}

func (h *Heap) has(set int, card mmu.Card) bool {
	return atomic.LoadUint64(&h.sets[set][card/64])>>(card%64)&1 != 0
}

// In reports whether a card is a generation's.
func (h *Heap) In(gen Generation, card mmu.Card) bool {
	for _, set := range setsOf[gen] {
		if h.has(set, card) {
			return true
		}
	}
	return false
}

// Promoted reports whether the objects that were on a card at the last young mark have become old.
func (h *Heap) Promoted(card mmu.Card) bool { return h.has(native.SetPromoted, card) }

// ForgetPromotions is for when no stale reference to a page is left.
func (h *Heap) ForgetPromotions(page mmu.PageIndex) { *h.shared(native.SetPromoted, page) = CardSet{} }

// Marked reports whether an object is marked.
func (h *Heap) Marked(object mmu.Offset) bool {
	return atomic.LoadUint64(&h.Marks[object.Card()])>>object.Bit()&1 != 0
}

// AppendUnmarked adds those of some objects that are not marked to a list that has room for all, each with a
// tag. With no branch on a mark, the cache misses overlap.
func (h *Heap) AppendUnmarked(list, objects []uint64, tag uint64) []uint64 {
	marks, end := h.Marks, len(list)
	list = list[:end+len(objects)]
	for _, object := range objects {
		list[end] = object | tag
		end += int(^atomic.LoadUint64(&marks[mmu.Offset(object).Card()]) >> mmu.Offset(object).Bit() & 1)
	}
	return list[:end]
}

// Mark reports whether this call was the one that marked the object. native/trace_walk.h does the same.
func (h *Heap) Mark(gen Generation, o Object) bool {
	if h.Marked(o.At) || atomic.OrUint64(&h.Marks[o.At.Card()], o.MarkBits())>>o.At.Bit()&1 != 0 {
		return false
	}
	kind := uint8(native.TailSlots)
	if o.Large() {
		kind = native.TailLarge
		h.Cover(o)
	} else if !o.HasSlots() {
		kind = native.TailData
	}
	first, last := o.At.Card(), (o.End() - 1).Card()
	if last > first {
		whole := h.tails[first+1 : last]
		for i := range whole {
			whole[i] = kind + 64
		}
		h.tails[last] = kind + uint8((o.End()-last.Word(0))/8)
	}
	for group := first / 64; group <= last/64; group++ {
		h.touched[gen][group] = 1
	}
	return true
}

// Cover notes where a large object starts, for whoever reads the cards of its later pages.
func (h *Heap) Cover(o Object) {
	for page := o.At.Page() + 1; page.Start() < o.End(); page++ {
		h.Pages[page].Cover = uint32(o.At.Card())
	}
}

// Used returns the bytes on cards that are taken.
func (h *Heap) Used() uint64 { return atomic.LoadUint64(&h.Control.Counters.UsedBytes) }

// Committed returns the bytes of pages that have memory behind them.
func (h *Heap) Committed() uint64 { return atomic.LoadUint64(&h.Control.Counters.CommittedBytes) }

// Reserved returns the bytes that only copies may take.
func (h *Heap) Reserved() uint64 { return atomic.LoadUint64(&h.Control.ReservedBytes) }

// Capacity returns the most bytes that may be committed.
func (h *Heap) Capacity() uint64 { return atomic.LoadUint64(&h.Control.Capacity) }
