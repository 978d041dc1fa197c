package lvb

import (
	"math/bits"
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// Phase is the word that a checkpoint hands to every thread.
type Phase uint64

// Flips counts a generation's flips. The old generation's count wraps.
func (p Phase) Flips(gen alloc.Generation) uint64 {
	if gen == alloc.Young {
		return uint64(p >> native.PhaseYoungShift)
	}
	return uint64(p >> native.PhaseOldShift & native.PhaseOldMask)
}

// Marking reports whether the generation's last flip began a mark.
func (p Phase) Marking(gen alloc.Generation) bool { return p.Flips(gen)%2 == 1 }

// Whole reports whether one mark covers both generations.
func (p Phase) Whole() bool { return p&native.PhaseWhole != 0 }

// Cycle numbers the generation's latest mark.
func (p Phase) Cycle(gen alloc.Generation) uint64 { return (p.Flips(gen) + 1) / 2 }

// Flip moves a generation from marking to relocating, or back.
func (p Phase) Flip(gen alloc.Generation) Phase {
	if gen == alloc.Young {
		if p.Marking(gen) {
			p &^= native.PhaseUnmoved
		}
		return p + 1<<native.PhaseYoungShift
	}
	flips := Phase(p.Flips(gen)+1) % native.PhaseOldWrap
	return p&^(native.PhaseOldMask<<native.PhaseOldShift) | flips<<native.PhaseOldShift
}

// EndMarkInPlace ends a mark after which nothing moves or is promoted. The marked colour stays good,
// which spares every reference a trap. It counts as nine flips: an odd number, a multiple of the
// colours, and one that leaves the parity of the cycle as it was.
func (p Phase) EndMarkInPlace(gen alloc.Generation) Phase {
	for range 3 * native.Colours {
		p = p.Flip(gen)
	}
	if gen == alloc.Young {
		p |= native.PhaseUnmoved
	}
	return p
}

// firstColour is gcd_first_colour.
func firstColour(gen alloc.Generation) uint64 { return uint64(alloc.Old-gen) * native.Colours }

// view returns the generation's view of some flips ago.
func (p Phase) view(gen alloc.Generation, ago uint64) mmu.ViewSet {
	return 1 << (firstColour(gen) + (p.Flips(gen)+native.Colours-ago)%native.Colours)
}

// GoodViews returns the two views that threads in this phase use.
func (p Phase) GoodViews() mmu.ViewSet { return p.view(alloc.Young, 0) | p.view(alloc.Old, 0) }

// Ref is what a slot holds: zero, an object's address in one of the host's views with any tags, or an
// immediate. As a mask, it is a set of colours.
type Ref uint64

// Slot is a word of shared memory that holds a Ref.
type Slot struct{ word *uint64 }

// SlotAt returns the slot that a word is.
func SlotAt(word *uint64) Slot { return Slot{word} }

// Load pairs with the release store in gcd_store, so the object's header is there to read.
func (s Slot) Load() Ref { return Ref(atomic.LoadUint64(s.word)) }

// Heal replaces a reference with a better one to the same object, unless the slot has changed.
func (s Slot) Heal(from, to Ref) {
	schedule.Yield("healing a slot")
	atomic.CompareAndSwapUint64(s.word, uint64(from), uint64(to))
}

// Clear makes a slot null. No mutator may be able to store to it.
func (s Slot) Clear() {
	schedule.Yield("clearing a slot")
	atomic.StoreUint64(s.word, 0)
}

// Colours are the masks that a phase gives meaning to, by generation.
type Colours struct {
	All, Good, Previous, Stale [2]Ref

	Offsets, address Ref // the bits below the colours; and those with the colours
	Immediates       Ref // a word with any of these bits is no reference
}

// Colours returns the phase's colours in a heap whose lowest colour bit is shift, and whose
// values have the given mask.
func (p Phase) Colours(shift, valueMask uint64) Colours {
	c := Colours{Offsets: 1<<shift - 8, address: 1<<(shift+native.Views) - 8, Immediates: Ref(valueMask)}
	for gen := alloc.Young; gen <= alloc.Old; gen++ {
		c.All[gen] = (1<<native.Colours - 1) << (shift + firstColour(gen))
		c.Good[gen] = Ref(p.view(gen, 0)) << shift
		c.Previous[gen] = Ref(p.view(gen, 1)) << shift
		c.Stale[gen] = c.Previous[gen]
		if p.Marking(gen) {
			c.Stale[gen] = Ref(p.view(gen, 2)) << shift
		}
	}
	return c
}

// Has reports whether a word is a reference of one of some colours.
func (c *Colours) Has(ref, colours Ref) bool { return ref&colours != 0 && ref&c.Immediates == 0 }

// Leads reports whether a word is a reference, and not null.
func (c *Colours) Leads(ref Ref) bool { return c.Has(ref, 1<<47-8) }

// Bad returns the generation's colours that are not good.
func (c *Colours) Bad(gen alloc.Generation) Ref { return c.All[gen] &^ c.Good[gen] }

// Generation returns the generation that a reference's colour names.
func (c *Colours) Generation(ref Ref) alloc.Generation {
	if ref&c.All[alloc.Old] != 0 {
		return alloc.Old
	}
	return alloc.Young
}

// WellFormed reports whether a word has one colour, and an offset within the span.
func (c *Colours) WellFormed(ref Ref, span uint64) bool {
	return bits.OnesCount64(uint64(ref&c.address&^c.Offsets)) == 1 && uint64(c.Offset(ref)) < span
}

// Offset returns the object that a reference names, before any forwarding.
func (c *Colours) Offset(ref Ref) mmu.Offset { return mmu.Offset(ref&c.Offsets) - native.HeaderBytes }

// Rewrite returns ref with a new object and colour. The collector does not know where the host's
// views are, so it keeps the other bits.
func (c *Colours) Rewrite(ref Ref, object mmu.Offset, colour Ref) Ref {
	return ref&^c.address | colour | Ref(object+native.HeaderBytes)
}
