package alloc

import (
	"sync/atomic"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// PatchSizes has, by kind, how many root stacks or globals a patch holds.
var PatchSizes = [native.PatchKinds]int{native.OfStacks: native.PatchStacks, native.OfGlobals: native.PatchGlobals}

// Patched returns how many root stacks or globals there are.
func (h *Heap) Patched(kind int) int {
	if kind == native.OfStacks {
		return len(h.RootStacks())
	}
	globals, _ := h.Roster(native.RosterGlobals)
	return len(globals)
}

// Patches returns the first few of a kind.
func (h *Heap) Patches(kind, count int) []native.Patch {
	return mmu.Table[native.Patch](h.Memory, h.Geometry.Patches[kind], uint64(count))
}

// PatchPages returns the host's addresses of a full patch's small pages. It has none while its first or last stack is
// being made, or if it lies in both of the host's mappings.
func (h *Heap) PatchPages(kind, number int) (start, end uint64, ok bool) {
	if kind == native.OfGlobals {
		const bytes = native.PatchGlobals * 8
		start = atomic.LoadUint64(&h.Control.HostAddress) + h.Geometry.RosterSlots[native.RosterGlobals] + uint64(number)*bytes
		return start, start + bytes, true
	}
	stacks := h.RootStacks()[number*native.PatchStacks:][:native.PatchStacks]
	first, last := &stacks[0], &stacks[len(stacks)-1]
	if atomic.LoadUint64(&first.Bytes) == 0 || atomic.LoadUint64(&last.Bytes) == 0 || last.Address-first.Address != last.Base-first.Base {
		return 0, 0, false
	}
	return first.Address, (last.Address + last.Bytes + native.StackGap + native.SmallPage - 1) &^ (native.SmallPage - 1), true
}

// PatchSleeps reports whether no thread is using a stack of a full patch, and sleeps holds for each run of its roots.
func (h *Heap) PatchSleeps(kind, number int, sleeps func(roots []uint64) bool) bool {
	if kind == native.OfGlobals {
		globals, _ := h.Roster(native.RosterGlobals)
		return sleeps(globals[number*native.PatchGlobals:][:native.PatchGlobals])
	}
	stacks := h.RootStacks()[number*native.PatchStacks:][:native.PatchStacks]
	for i := range stacks {
		// A thread saves the depth before it gives a stack up.
		if user := atomic.LoadUint32(&stacks[i].User); user != 0 && user != native.LinkHeld {
			return false
		}
		if depth := atomic.LoadUint64(&stacks[i].Depth); depth > 0 && !sleeps(h.RootSlots(stacks[i].Base, depth/8)) {
			return false
		}
	}
	return true
}
