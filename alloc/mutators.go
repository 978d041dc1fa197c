package alloc

import (
	"sync/atomic"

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

// Roots yields every root, in runs. Threads may go on pushing, popping and switching stacks.
func (h *Heap) Roots(yield func([]uint64) bool) {
	for roster := range native.Rosters {
		slots, links := h.Roster(roster)
		start := 0
		for i := 0; roster == native.RosterFinalizers && i < len(links); i++ {
			if atomic.LoadUint32(&links[i]) == native.LinkHeld {
				if i > start && !yield(slots[start:i]) {
					return
				}
				start = i + 1
			}
		}
		if !yield(slots[start:]) {
			return
		}
	}
	g := &h.Geometry
	stacks := mmu.Table[native.Roots](h.Memory, g.RootStacks, min(atomic.LoadUint64(&h.Control.RootStacks), g.MaxRootStacks))
	area := mmu.Table[uint64](h.Memory, g.RootArea, g.RootAreaBytes/8)
	for i := range stacks {
		if depth := h.depth(&stacks[i]); depth > 0 && !yield(area[(stacks[i].Base-g.RootArea)/8:][:depth/8]) {
			return
		}
	}
}

// depth is gcd_roots_depth, which says why it is right. A call for each fiber would cost too much.
func (h *Heap) depth(stack *native.Roots) uint64 {
	if user := atomic.LoadUint32(&stack.User); user != 0 && user != native.LinkHeld {
		schedule.Yield("reading a root stack's top")
		top := atomic.LoadUint64(&h.Mutators()[user-1].Fast.RootTop)
		if depth := top - h.Control.HostAddress - stack.Base; depth <= stack.Bytes {
			return depth
		}
	}
	schedule.Yield("reading a root stack's depth")
	return atomic.LoadUint64(&stack.Depth)
}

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
	block := &mmu.Table[native.Block](h.Memory, h.Geometry.Blocks, h.Geometry.MaxBlocks+1)[number]
	use(block.Entries[:block.Count])
	h.PushBlock(native.StackFree, number)
	return true
}

// TakeBlocks does TakeBlock until the stack is empty.
func (h *Heap) TakeBlocks(stack int, use func(entries []uint64)) {
	for h.TakeBlock(stack, use) {
		continue
	}
}
