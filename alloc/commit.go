package alloc

import (
	"sync/atomic"

	"gcd.example/gcd.git/native"
)

// commitAhead is how much to keep committed beyond the pages in use. It is in proportion to them, so
// that a small program keeps a small heap.
func (h *Heap) commitAhead() uint64 {
	used := h.Used()
	return max(min(used/2, 32*native.PageBytes, h.Ceiling-min(used, h.Ceiling)), 2*native.PageBytes)
}

// Committed returns the bytes of pages that have memory behind them.
func (h *Heap) Committed() uint64 { return atomic.LoadUint64(&h.Control.Counters.CommittedBytes) }

// CommitWanted reports whether a mutator has found few spare pages left.
func (h *Heap) CommitWanted() bool { return atomic.LoadUint32(&h.Control.CommitWanted) != 0 }

// CommitAhead commits one spare page, so that no mutator need wait for the kernel. If there are
// enough, it has mutators ask again when there are not.
func (h *Heap) CommitAhead() {
	c := h.Control
	if h.Committed() < h.Used()+h.commitAhead() && h.CommitSpare() {
		return
	}
	below := h.commitAhead() * 3 / 4
	if h.Committed()+native.PageBytes > atomic.LoadUint64(&c.Capacity) {
		below = 0 // there is nothing more to commit
	}
	atomic.StoreUint64(&c.CommitBelow, below)
	atomic.StoreUint32(&c.CommitWanted, 0)
}

// ReleaseDownTo gives spare pages back to the kernel until at most the given bytes are committed. It
// keeps one, which relocation may need.
func (h *Heap) ReleaseDownTo(bytes uint64) {
	for h.Committed() >= max(bytes, h.Used()+native.PageBytes)+native.PageBytes && h.ReleaseSpare() {
		atomic.StoreUint64(&h.Control.CommitBelow, 2*native.PageBytes)
	}
}

// Regrow applies Limit, and so asks again for any memory that the kernel once refused.
func (h *Heap) Regrow() {
	if atomic.SwapUint64(&h.Control.Capacity, h.Limit) < h.Limit {
		atomic.StoreUint64(&h.Control.CommitBelow, 2*native.PageBytes)
		h.CommitSpare()
	}
}
