package alloc

import (
	"sync/atomic"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// The reserve is cards that only copies may take, so that a full heap can still be compacted. Each page
// that is evacuated gives back more than it took, so a small one is enough. It is committed, and so the
// kernel cannot refuse it.
const (
	leastReserve = 512 << 10
	reserveShare = 32
	leastRun     = 16 << 10 // a shorter one would be no use to some chunks
)

func (h *Heap) reserveLacks() uint64 {
	wanted := atomic.LoadUint64(&h.Control.ReserveWanted)
	return wanted - min(h.Reserved(), wanted)
}

// Supply makes cards that are in no set available: to the reserve as far as it lacks any, and otherwise
// to all.
func (h *Heap) Supply(page mmu.PageIndex, cards *CardSet) {
	if cards.Empty() {
		return
	}
	var reserved CardSet
	if lacking := int(h.reserveLacks() / native.CardBytes); lacking > 0 && page < h.lowPages() {
		for first, end := range cards.Runs {
			if count := min(end-first, lacking); count >= leastRun/native.CardBytes {
				reserved.Add(first, first+count)
				lacking -= count
			}
		}
		h.supplyTo(native.SetReserved, page, reserved)
	}
	h.supplyTo(native.SetFree, page, cards.Without(&reserved))
}

func (h *Heap) supplyTo(pool int, page mmu.PageIndex, cards CardSet) {
	if !cards.Empty() {
		h.SupplyToPage(pool, uint32(page), (*[native.PageGroups]uint64)(&cards))
	}
}

// Restock fills the reserve from the free cards, in runs that are as long as can be had, and reports
// whether that was enough.
func (h *Heap) Restock() bool {
	atomic.StoreUint64(&h.Control.ReserveWanted, min(max(h.Committed()/reserveShare, leastReserve), h.mostReserve)&^(leastRun-1))
	for least := uint64(native.PageBytes); least >= leastRun; {
		lacking := h.reserveLacks()
		if lacking < leastRun {
			return true
		}
		if h.Reserve(min(least, lacking), min(lacking, native.PageBytes)) == 0 {
			least = min(least, lacking) / 4
		}
	}
	return false
}
