package alloc

import (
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

// PageState is a snapshot of a page's word.
type PageState uint64

// Kind is one of native.PageFree, PageSmall, PageLarge and PageRest.
func (s PageState) Kind() int { return int(s & native.PageKindMask) }

// Age is how many young cycles the page's objects have survived, or native.AgeOld.
func (s PageState) Age() int { return int(s >> native.PageAgeShift & native.PageAgeMask) }

// Birth is the count of young flips when the page was taken or promoted.
func (s PageState) Birth() uint64 { return uint64(s >> native.PageBirthShift) }

// In reports whether the page is in use by a generation.
func (s PageState) In(gen Generation) bool {
	return s.Kind() != native.PageFree && (s.Age() == native.AgeOld) == (gen == Old)
}

// Heap is the pages, layouts and bitmaps of one heap.
type Heap struct {
	*mmu.Memory
	Pages []native.Page
	// Marks has a word for each card, and is zero outside marking and relocation. A marked object
	// sets a bit for each of its words on the card where it starts.
	Marks []uint64

	// Limit is the capacity, as long as the kernel refuses nothing: max, or what a daemon has granted.
	Limit uint64
	// Ceiling is how far to commit ahead of need, if the heap has a soft limit.
	Ceiling uint64

	live   []uint64 // see live.go
	taken  []uint64
	shapes *[native.LayoutMask + 1]native.Shape
}

// New defines the built-in layouts in fresh memory.
func New(m *mmu.Memory) (*Heap, error) {
	g := &m.Geometry
	pages, cards := g.Span/native.PageBytes, g.Span>>native.CardShift
	h := &Heap{
		Memory:  m,
		Limit:   g.MaxBytes,
		Ceiling: g.MaxBytes,
		Pages:   mmu.Table[native.Page](m, g.Pages, pages),
		Marks:   mmu.Table[uint64](m, g.Marks, cards),
		live:    mmu.Table[uint64](m, g.Live, cards),
		taken:   mmu.Table[uint64](m, g.Taken, pages/64),
		shapes:  &mmu.Table[[native.LayoutMask + 1]native.Shape](m, g.Shapes, 1)[0],
	}
	h.Control.CommitWanted = 1 // so that the first allocation finds a spare page
	return h, h.defineBuiltIns()
}

// State reads a page's word, which its taker stores after the rest of its descriptor.
func (h *Heap) State(page mmu.PageIndex) PageState {
	return PageState(atomic.LoadUint64(&h.Pages[page].Word))
}

// InUse yields every page that is in use.
func (h *Heap) InUse(yield func(mmu.PageIndex, PageState) bool) {
	for i := range h.taken {
		for word := atomic.LoadUint64(&h.taken[i]); word != 0; word &= word - 1 {
			page := mmu.PageIndex(i*64 + bits.TrailingZeros64(word))
			if state := h.State(page); state.Kind() != native.PageFree && !yield(page, state) {
				return
			}
		}
	}
}

// Run returns how many pages go with a small page, or with the first page of a large object.
func (h *Heap) Run(page mmu.PageIndex) mmu.PageIndex {
	if h.State(page).Kind() == native.PageLarge {
		return mmu.PageIndex(h.Pages[page].Count)
	}
	return 1
}

// PageFootprint returns the memory that one page holds.
func (h *Heap) PageFootprint(page mmu.PageIndex) uint64 {
	return native.PageBytes - uint64(h.Pages[page].Trimmed)
}

// Pinned reports whether any object on a page is pinned.
func (h *Heap) Pinned(page mmu.PageIndex) bool { return atomic.LoadUint64(&h.Pages[page].Pins) != 0 }

// Marked reports whether an object is marked.
func (h *Heap) Marked(object mmu.Offset) bool {
	return atomic.LoadUint64(&h.Marks[object.Card()])>>object.Bit()&1 != 0
}

// SetAge changes the age and birth of a page's run.
func (h *Heap) SetAge(page mmu.PageIndex, age int, birth uint64) {
	for p, end := page, page+h.Run(page); p < end; p++ {
		word := uint64(h.State(p).Kind()) | uint64(age)<<native.PageAgeShift | birth<<native.PageBirthShift
		atomic.StoreUint64(&h.Pages[p].Word, word)
	}
}

// Free makes a page's run available at once. Its marks must be clear.
func (h *Heap) Free(page mmu.PageIndex) {
	if state := h.State(page); state.In(Old) && state.Kind() == native.PageSmall {
		clear(mmu.OfPage(h.live, page))
	}
	h.FreePages(uint32(page), uint32(h.Run(page)))
}

// LargeObject returns the object that a large or further page is part of.
func (h *Heap) LargeObject(page mmu.PageIndex) mmu.Offset {
	return mmu.PageIndex(h.Pages[page].First).Start() + native.LargePrefix
}

// Trim gives the kernel the unused end of a large object's last page, if that is more than the given
// share of its pages. This is how large objects waste no room without ever moving.
func (h *Heap) Trim(page mmu.PageIndex, share float64) {
	const smallPage = 4096
	last := page + h.Run(page) - 1
	object := h.LargeObject(page)
	keep := (uint64(object-last.Start()) + h.Object(object).Bytes + smallPage - 1) &^ (smallPage - 1)
	waste := native.PageBytes - keep
	if h.Geometry.Backing == native.BackingHugetlb || h.Pages[last].Trimmed != 0 ||
		float64(waste) <= share*float64(h.Run(page))*native.PageBytes {
		return
	}
	h.TrimPage(uint32(last), keep)
	h.Pages[last].Trimmed = uint32(waste)
	atomic.AddUint64(&h.Control.Counters.CommittedBytes, -waste)
	atomic.AddUint64(&h.Control.Counters.UsedBytes, -waste)
}

// Used returns the bytes in pages that are taken.
func (h *Heap) Used() uint64 { return atomic.LoadUint64(&h.Control.Counters.UsedBytes) }

// Capacity returns the most bytes of pages that mutators may fill.
func (h *Heap) Capacity() uint64 {
	return max(atomic.LoadUint64(&h.Control.Capacity), h.Geometry.ReserveBytes) - h.Geometry.ReserveBytes
}

// Room returns the bytes that mutators may still take.
func (h *Heap) Room() uint64 {
	capacity := h.Capacity()
	return capacity - min(h.Used(), capacity)
}

// RoomToCopy returns the bytes that relocation may still take, as charge in native/pages.c has it.
func (h *Heap) RoomToCopy() uint64 {
	capacity := atomic.LoadUint64(&h.Control.Capacity)
	refused := atomic.LoadUint32(&h.Control.Refused) != 0 && capacity < h.Geometry.MaxBytes
	if atomic.LoadUint64(&h.Control.Careful) == 0 && !refused {
		capacity -= min(h.Geometry.CarefulBytes, capacity)
	}
	return (capacity - min(h.Used(), capacity)) &^ (native.PageBytes - 1)
}

// Exhausted reports whether even relocation can get no page.
func (h *Heap) Exhausted() bool { return h.RoomToCopy() == 0 }

// CloseCursor stops the filling of the page that an age used in a cycle.
func (h *Heap) CloseCursor(age int, cycle uint64) {
	atomic.StoreUint64(&h.Control.Cursors[age][cycle%2], 0)
}

// OpenCursor has an age go on filling a page from an offset on, unless it has more room already.
func (h *Heap) OpenCursor(age int, cycle uint64, at mmu.Offset) bool {
	cursor := &h.Control.Cursors[age][cycle%2]
	used := uint64(at - at.Page().Start())
	seen := atomic.LoadUint64(cursor)
	return (seen == 0 || uint64(uint32(seen)) > used) &&
		atomic.CompareAndSwapUint64(cursor, seen, uint64(at.Page()+1)<<32|used)
}
