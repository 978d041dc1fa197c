package alloc

import (
	"maps"
	"slices"
	"sync/atomic"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// This file changes how much memory the heap has. All of it is for the driver alone.

// CommitWanted reports whether a mutator has found little committed memory left.
func (h *Heap) CommitWanted() bool { return atomic.LoadUint32(&h.Control.CommitWanted) != 0 }

// BeginCommitting has memory committed ahead of the first allocations. A small heap may be one of a thousand, so
// it waits until most of its first page is taken.
func (h *Heap) BeginCommitting() {
	const small = 64 << 20
	if h.Geometry.MaxBytes <= small {
		h.Control.CommitBelow = native.PageBytes / 4
	} else {
		h.Control.CommitWanted = 1
	}
}

// CommitAhead commits one page, so that no mutator need wait for the kernel. If there are enough, it has
// mutators ask again when there are not. It stays ahead in proportion to what is in use, so that a
// small program keeps a small heap; not far past the ceiling; and always as far as the floor.
func (h *Heap) CommitAhead(floor, ceiling uint64) (committed bool) {
	used := h.Used() + h.Reserved() + atomic.LoadUint64(&h.Control.UnusableBytes)
	ahead := max(min(used/2, 16*native.PageBytes, ceiling-min(used, ceiling)), 2*native.PageBytes)
	if h.Committed() < max(used+ahead, floor) && (h.Mend() || h.Grow()) {
		return true
	}
	below := ahead * 3 / 4
	if h.Committed()+native.PageBytes > h.Capacity() {
		below = 0 // there is nothing more to commit
	}
	atomic.StoreUint64(&h.Control.CommitBelow, below)
	atomic.StoreUint32(&h.Control.CommitWanted, 0)
	return false
}

// Regrow applies Limit, and so asks again for any memory that the kernel once refused.
func (h *Heap) Regrow() {
	if atomic.SwapUint64(&h.Control.Capacity, h.Limit) < h.Limit {
		atomic.StoreUint64(&h.Control.CommitBelow, 2*native.PageBytes)
	}
}

func (h *Heap) trimmedBytes(page mmu.PageIndex) uint64 {
	if cards := h.trimmed[page]; cards != nil {
		return cards.Bytes()
	}
	return 0
}

func (h *Heap) pooledBytes(pool int, page mmu.PageIndex) uint64 {
	return uint64(atomic.LoadUint32(&h.pooled[pool][page])) * native.CardBytes
}

// emptyBytes returns the memory of a page if none of it seems to be in use, and otherwise 0.
func (h *Heap) emptyBytes(page mmu.PageIndex) uint64 {
	pooled := h.pooledBytes(native.SetFree, page) + h.pooledBytes(native.SetReserved, page)
	if pooled == 0 || pooled < native.PageBytes && pooled+h.trimmedBytes(page) < native.PageBytes {
		return 0
	}
	return pooled
}

// Trimming says which pages that are in use may lose their free parts: those with at least so many bytes free.
type Trimming uint64

// The kinds of Trimming.
const (
	TrimNone   Trimming = native.PageBytes
	TrimSparse Trimming = native.PageBytes / 4
	TrimAny    Trimming = 0
)

// Releasable returns the memory in pages that are empty, and in the free small pages of those that may be trimmed.
func (h *Heap) Releasable(trimming Trimming) (bytes uint64) {
	for page := range h.top() {
		empty := h.emptyBytes(page)
		if empty == 0 && h.pooledBytes(native.SetFree, page) >= uint64(trimming) && h.Geometry.Backing != native.BackingHugetlb {
			free := h.cards(page, native.SetFree)
			empty = free.smallPages().Bytes()
		}
		bytes += empty
	}
	return bytes
}

// ReleaseDownTo gives up to so many empty pages back to the kernel, highest first, while more than some
// bytes are committed or the page is not a low one. It reports whether it stopped only for that count. No thread may still be
// reading cards that a relocation has freed.
func (h *Heap) ReleaseDownTo(bytes uint64, pages int) (more bool) {
	for page := h.top(); page > 0 && (h.Committed() > bytes || page > h.lowPages()); page-- {
		if pages == 0 {
			return true
		}
		if h.emptyBytes(page-1) != 0 && h.release(page-1) {
			pages--
		}
	}
	return false
}

func (h *Heap) release(page mmu.PageIndex) bool {
	free, reserved := h.Withdraw(page, native.SetFree), h.Withdraw(page, native.SetReserved)
	bytes := free.Bytes() + reserved.Bytes()
	if bytes+h.trimmedBytes(page) < native.PageBytes || !reserved.Empty() && !h.Restock() {
		cards := free.With(&reserved)
		h.Supply(page, &cards)
		return false
	}
	h.ReleasePage(uint32(page))
	delete(h.trimmed, page)
	atomic.AndUint64(&h.taken[page/64], ^(1 << (page % 64)))
	atomic.AddUint64(&h.Control.Counters.CommittedBytes, -bytes)
	atomic.StoreUint64(&h.Control.CommitBelow, native.PageBytes*3/2)
	return true
}

// smallPages returns the cards that make up whole pages of 4 KiB.
func (s CardSet) smallPages() *CardSet {
	for i, word := range s {
		word &= word >> 4
		word &= word >> 2
		s[i] = word & (word >> 1) & 0x0101010101010101 * 0xff
	}
	return &s
}

// TrimDownTo gives the kernel the free parts of pages that are in use, emptiest first, while more than
// some bytes are committed. That breaks up their huge pages, but it is how memory among objects that
// cannot move serves a large one elsewhere.
func (h *Heap) TrimDownTo(bytes uint64) {
	var pages []mmu.PageIndex
	free := make([]uint64, h.top())
	for page := range mmu.PageIndex(len(free)) {
		if free[page] = h.pooledBytes(native.SetFree, page); free[page] != 0 && h.Geometry.Backing != native.BackingHugetlb {
			pages = append(pages, page)
		}
	}
	slices.SortStableFunc(pages, func(a, b mmu.PageIndex) int { return int(free[b]) - int(free[a]) })
	for ; len(pages) > 0 && h.Committed() > bytes; pages = pages[1:] {
		page := pages[0]
		cards := h.Withdraw(page, native.SetFree)
		gone := cards.smallPages()
		h.supplyTo(native.SetFree, page, cards.Without(gone))
		if gone.Empty() {
			continue
		}
		h.punch(page, gone)
		atomic.AddUint64(&h.Control.Counters.CommittedBytes, -gone.Bytes())
		if before := h.trimmed[page]; before != nil {
			*gone = gone.With(before)
		}
		h.trimmed[page] = gone
	}
}

func (h *Heap) punch(page mmu.PageIndex, cards *CardSet) {
	for first, end := range cards.Runs {
		start := uint64(page.Start())
		h.ReleaseMemory(start+uint64(first)*native.CardBytes, start+uint64(end)*native.CardBytes)
	}
}

func (h *Heap) lowPages() mmu.PageIndex { return mmu.PageIndex(atomic.LoadUint64(&h.Control.LowPages)) }

// GrantAnywhere is Grant for the last resort. If a small object finds room only above the low pages, there
// are more of those from now on.
func (h *Heap) GrantAnywhere(r *native.Request) bool {
	low := atomic.SwapUint64(&h.Control.LowPages, uint64(len(h.Pages)))
	granted := h.Grant(r)
	if page := (r.Got.End - 1) / native.PageBytes; granted && r.Least <= native.PageBytes && page >= low {
		low = page + 1 + h.Geometry.MaxBytes/8/native.PageBytes
	}
	atomic.StoreUint64(&h.Control.LowPages, low)
	return granted
}

// Mendable reports whether any low page is trimmed.
func (h *Heap) Mendable() bool {
	for page := range h.trimmed {
		if page < h.lowPages() {
			return true
		}
	}
	return false
}

// Mend makes one trimmed low page whole again, and huge, if the capacity allows.
func (h *Heap) Mend() bool {
	committed := &h.Control.Counters.CommittedBytes
	for _, page := range slices.Sorted(maps.Keys(h.trimmed)) {
		if page >= h.lowPages() {
			break
		}
		cards := h.trimmed[page]
		if seen := h.Committed(); seen+cards.Bytes() > h.Capacity() || !atomic.CompareAndSwapUint64(committed, seen, seen+cards.Bytes()) {
			continue
		}
		if h.CommitPage(uint32(page)) != nil {
			h.punch(page, cards)
			atomic.AddUint64(committed, -cards.Bytes())
			return false
		}
		delete(h.trimmed, page)
		h.Supply(page, cards)
		return true
	}
	return false
}
