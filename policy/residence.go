package policy

import (
	"math/bits"
	"sync/atomic"
)

// Residence follows which pages the views map. Two sets of page tables can take turns in the young views, so that
// threads need not fault eden in after every flip; see native/tables.c. But RSS counts both sets, the old view
// and pinned pages. They are kept only while that comes to two and a quarter times the heap at most.
type Residence struct {
	// Markers reach all objects through one view, and so fill it. That is the old one, which changes least often,
	// unless it would otherwise map little.
	oldIsFull bool
	oldColour int
	pages     uint64 // that are committed
	oldPages  uint64
	young     []uint64 // a bit for each that has held young objects since both sets were dropped
	drops     int      // that are due
}

func countPages(set []uint64) (pages uint64) {
	for i := range set {
		pages += uint64(bits.OnesCount64(atomic.LoadUint64(&set[i])))
	}
	return pages
}

// Follow comes after each flip, with the pages that hold each generation. It reports whether markers are to
// use the old view. An old view that they have used stays full until its colour goes stale.
func (r *Residence) Follow(young, old []uint64, committedPages uint64, oldColour int) bool {
	r.pages, r.oldPages = committedPages, countPages(old)
	r.oldIsFull = r.oldIsFull && oldColour == r.oldColour || 4*r.oldPages > r.pages
	r.oldColour = oldColour
	for i := range young {
		if i == len(r.young) {
			r.young = append(r.young, 0)
		}
		r.young[i] |= atomic.LoadUint64(&young[i])
	}
	return r.oldIsFull
}

// KeepsTables decides for the young view that is about to be protected.
func (r *Residence) KeepsTables(pinnedPages uint64) bool {
	young, old := r.pages, r.oldPages
	if r.oldIsFull {
		young, old = countPages(r.young), r.pages
	}
	if 4*(2*young+old+pinnedPages) > 9*r.pages {
		clear(r.young)
		r.drops = 2
	}
	if r.drops == 0 {
		return true
	}
	r.drops--
	return false
}
