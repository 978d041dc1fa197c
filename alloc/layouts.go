package alloc

import (
	"math/bits"
	"sync/atomic"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// Layouts is a set of layouts, by number. Workers may share one.
type Layouts [native.LayoutWords]uint64

func (h *Heap) layouts(table uint64) *Layouts { return &mmu.Table[Layouts](h.Memory, table, 1)[0] }

// Undefined returns the layouts that the host has undefined and the collector has not freed, or nil.
func (h *Heap) Undefined() *Layouts {
	if atomic.LoadUint64(&h.Control.Layouts.Undefined) == 0 {
		return nil
	}
	set, shared := new(Layouts), h.layouts(h.Geometry.Undefined)
	for i := range set {
		set[i] = atomic.LoadUint64(&shared[i])
	}
	return set
}

// DropUsed takes the layouts of a page's marked objects out of a set.
func (h *Heap) DropUsed(set *Layouts, page mmu.PageIndex) {
	for i, marks := range mmu.OfPage(h.Marks, page) {
		for object := range h.ObjectsIn(page.Start().Card()+mmu.Card(i), marks) {
			number := *h.Word(object.At) >> native.SizeBits & native.LayoutMask
			if word, bit := &set[number/64], uint64(1)<<(number%64); atomic.LoadUint64(word)&bit != 0 {
				atomic.AndUint64(word, ^bit)
			}
		}
	}
}

// FreeLayouts hands layouts back to the host. Each stops being valid before it stops being undefined;
// native/layout.c looks in the opposite order.
func (h *Heap) FreeLayouts(set *Layouts) {
	undefined, freed, counts := h.layouts(h.Geometry.Undefined), h.layouts(h.Geometry.Freed), &h.Control.Layouts
	for i, word := range set {
		if word == 0 {
			continue
		}
		for rest := word; rest != 0; rest &= rest - 1 {
			atomic.StoreUint64(&h.shapes[i*64+bits.TrailingZeros64(rest)].Layout, 0)
		}
		atomic.AndUint64(&undefined[i], ^word)
		atomic.OrUint64(&freed[i], word)
		atomic.AddUint64(&counts.Freed, uint64(bits.OnesCount64(word)))
		atomic.AddUint64(&counts.Undefined, -uint64(bits.OnesCount64(word)))
	}
}
