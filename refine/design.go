package refine

import (
	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// Design is the collector's half of a store barrier.
type Design interface {
	// Swap returns the phase to hand to mutators at the checkpoint before a Harvest.
	Swap(phase lvb.Phase) lvb.Phase
	// Harvest puts every store from before that checkpoint into the Set. It is given the old pages,
	// and a way to run a further checkpoint.
	Harvest(phase lvb.Phase, old []mmu.PageIndex, checkpoint func())
	// Follow does what must keep pace with the mutators, if anything, until the heap closes.
	Follow()
}

// New returns an empty Set, and the Design for the heap's store barrier. Where the barrier leaves
// the choice, coarse says whether the Set has two levels.
func New(heap *alloc.Heap, coarse bool) (*Set, Design) {
	g := &heap.Geometry
	set := &Set{
		heap:      heap,
		states:    tableOf(heap.Memory, native.TableState),
		summaries: mmu.Table[summary](heap.Memory, g.Summaries, g.Span>>native.CardShift),
		twoLevel:  coarse,
		shared:    g.StoreBarrier != native.StoreDual,
	}
	switch g.StoreBarrier {
	case native.StoreDual:
		return set, &dual{set, [2]table{tableOf(heap.Memory, 0), tableOf(heap.Memory, 1)}}
	case native.StoreOneLevel, native.StoreTwoLevel:
		set.twoLevel = g.StoreBarrier == native.StoreTwoLevel
		return set, direct{}
	case native.StoreSelfLog:
		return set, &logged{set: set, drain: newChains(set).drain}
	case native.StoreTrapLog:
		return set, &logged{set: set, drain: blocks{set: set}.drain}
	default:
		return set, fenced{&logged{set: set, drain: blocks{set, tableOf(heap.Memory, 0).fine}.drain}}
	}
}

// direct is the one- and two-level tables. Mutators mark the Set itself, so nothing is left to do.
type direct struct{}

func (direct) Swap(phase lvb.Phase) lvb.Phase             { return phase }
func (direct) Harvest(lvb.Phase, []mmu.PageIndex, func()) {}
func (direct) Follow()                                    {}
