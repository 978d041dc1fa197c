package alloc

import (
	"sync/atomic"

	"gcd.example/gcd/mmu"
	"gcd.example/gcd/native"
)

// Mutators returns every thread record that has ever been used.
func (h *Heap) Mutators() []native.Mutator {
	count := min(uint64(atomic.LoadUint32(&h.Control.Threads)), h.Geometry.MaxThreads)
	return mmu.Table[native.Mutator](h.Memory, h.Geometry.Mutators, count)
}

// Roots yields the globals and each root stack, as far as they reach at this moment. Their threads
// may go on pushing and popping: what a popped root leaves behind was a reference a moment ago.
func (h *Heap) Roots(yield func([]uint64) bool) {
	g := &h.Geometry
	if !yield(mmu.Table[uint64](h.Memory, g.Globals, min(atomic.LoadUint64(&h.Control.Globals), g.MaxGlobals))) {
		return
	}
	mutators := h.Mutators()
	for i := range mutators {
		// This load pairs with the release in gcd_push. The base is set before the top ever is.
		top := atomic.LoadUint64(&mutators[i].Fast.RootTop)
		bytes := min(top-min(mutators[i].Fast.RootBase, top), g.RootStackBytes)
		if !yield(mmu.Table[uint64](h.Memory, g.RootStacks+uint64(i)*g.RootStackBytes, bytes/8)) {
			return
		}
	}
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
