package alloc

import (
	"math/bits"
	"sync/atomic"
	"unsafe"

	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// Mutators returns every thread record that has ever been used.
func (h *Heap) Mutators() []native.Mutator {
	count := min(uint64(atomic.LoadUint32(&h.Control.Threads)), h.Geometry.MaxThreads)
	return mmu.Table[native.Mutator](h.Memory, h.Geometry.Mutators, count)
}

// Roster returns the slots and links of every entry that a roster has ever had.
func (h *Heap) Roster(roster int) (slots []uint64, links []uint32) {
	g := &h.Geometry
	made := min(atomic.LoadUint64(&h.Control.Rosters[roster].Made), g.MaxGlobals)
	return mmu.Table[uint64](h.Memory, g.RosterSlots[roster], made), mmu.Table[uint32](h.Memory, g.RosterLinks[roster], made)
}

// YoungStretches returns a word for each stretch of a roster's entries, which is not zero if any of
// those may be young.
func (h *Heap) YoungStretches(roster int) []uint32 {
	slots, _ := h.Roster(roster)
	return mmu.Table[uint32](h.Memory, h.Geometry.RosterYoung[roster], (uint64(len(slots))+native.Stretch-1)/native.Stretch)
}

// Stretch is some entries of a roster.
type Stretch struct {
	First int // the place of the first in the roster
	Slots []uint64
	Links []uint32
}

// Stretch returns one stretch of a roster.
func (h *Heap) Stretch(roster, number int) Stretch {
	slots, links := h.Roster(roster)
	first := number * native.Stretch
	end := min(first+native.Stretch, len(slots))
	return Stretch{first, slots[first:end], links[first:end]}
}

// Held yields each entry that is neither free nor queued.
func (s Stretch) Held(yield func(int) bool) {
	for i := range s.Links {
		if atomic.LoadUint32(&s.Links[i]) == native.LinkHeld && !yield(i) {
			return
		}
	}
}

// RootsOf calls visit with the roots in a stretch, in runs. A finalizer is a root only once it is queued.
func (h *Heap) RootsOf(roster, number int, visit func([]uint64)) {
	s, start := h.Stretch(roster, number), 0
	if roster == native.RosterFinalizers {
		for i := range s.Held {
			if i > start {
				visit(s.Slots[start:i])
			}
			start = i + 1
		}
	}
	visit(s.Slots[start:])
}

// RootStacks returns every root stack that has ever been made.
func (h *Heap) RootStacks() []native.Roots {
	g := &h.Geometry
	return mmu.Table[native.Roots](h.Memory, g.RootStacks, min(atomic.LoadUint64(&h.Control.RootStacks), g.MaxRootStacks))
}

// RootsOn returns a stack's roots. Threads may go on pushing, popping and switching stacks.
func (h *Heap) RootsOn(stack *native.Roots) []uint64 {
	depth := h.RootsDepth(stack)
	if depth == 0 {
		return nil
	}
	return h.RootSlots(stack.Base, depth/8)
}

// HeldBy returns the root that the library keeps for itself in a thread's record.
func HeldBy(m *native.Mutator) []uint64 { return unsafe.Slice(&m.Held, 1) }

// HasBlocks reports whether a stack of blocks has any.
func (h *Heap) HasBlocks(stack int) bool {
	return uint32(atomic.LoadUint64(&h.Control.Stacks[stack])) != 0
}

// TakeBlock gives the entries of one block from a stack to use, if there is one, and frees it.
func (h *Heap) TakeBlock(stack int, use func(entries []uint64)) bool {
	if !h.HasBlocks(stack) {
		return false
	}
	number := h.PopBlock(stack)
	if number == 0 {
		return false
	}
	h.useBlock(number, use)
	return true
}

func (h *Heap) useBlock(number uint32, use func(entries []uint64)) {
	block := &mmu.Table[native.Block](h.Memory, h.Geometry.Blocks, h.Geometry.MaxBlocks+1)[number]
	use(block.Entries[:block.Count])
	h.PushBlock(native.StackFree, number)
}

// TakeBlocks does that for all the blocks of a stack. It frees none until it has them all, so threads cannot
// keep it going.
func (h *Heap) TakeBlocks(stack int, use func(entries []uint64)) {
	var taken []uint32
	for h.HasBlocks(stack) {
		if number := h.PopBlock(stack); number != 0 {
			taken = append(taken, number)
		}
	}
	for _, number := range taken {
		h.useBlock(number, use)
	}
}

// HasGreys reports whether mutators have handed over any of a generation's objects.
func (h *Heap) HasGreys(gen Generation) bool {
	return h.HasBlocks(int(gen)) || atomic.LoadUint32(&h.Control.Spilt[gen]) != 0
}

// TakeSpills gives use the greys that there was no other room for, until it has had enough. It clears the
// three levels in the opposite order to native/greys.c, so it misses none for good.
func (h *Heap) TakeSpills(gen Generation, use func(objects []uint64), enough func() bool) {
	if atomic.LoadUint32(&h.Control.Spilt[gen]) == 0 || atomic.SwapUint32(&h.Control.Spilt[gen], 0) == 0 {
		return
	}
	pages := mmu.Table[uint64](h.Memory, h.Geometry.Spilt[gen], uint64(len(h.taken)))
	spills := mmu.Table[uint64](h.Memory, h.Geometry.Spills[gen], uint64(len(h.Marks)))
	var count uint64
	objects := make([]uint64, 0, 64)
	defer func() { atomic.AddUint64(&h.Control.Counters.SpiltObjects, count) }()
	for page := range h.pagesIn(pages) {
		schedule.Yield("taking a page's spills")
		atomic.AndUint64(&pages[page/64], ^(1 << (page % 64)))
		words := mmu.OfPage(spills, page)
		for i := range words {
			if atomic.LoadUint64(&words[i]) == 0 {
				continue
			}
			if enough() {
				atomic.OrUint64(&pages[page/64], 1<<(page%64))
				atomic.StoreUint32(&h.Control.Spilt[gen], 1)
				return
			}
			objects = objects[:0]
			for word := atomic.SwapUint64(&words[i], 0); word != 0; word &= word - 1 {
				objects = append(objects, uint64((page.Start().Card() + mmu.Card(i)).Word(bits.TrailingZeros64(word))))
			}
			use(objects)
			count += uint64(len(objects))
		}
	}
}
