package phases

import (
	"fmt"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// verifier walks the heap again at the end of a mark, with a bitmap of its own, while mutators run.
// No object that it follows can move meanwhile, and mutators store only references that it accepts.
type verifier struct {
	*Collector
	mark    alloc.Generation
	visited map[mmu.PageIndex]*[native.PageCards]uint64
	stack   []alloc.Object
}

// verify checks the invariants of a finished mark, if verify=1.
func (c *Collector) verify(mark alloc.Generation) {
	if !c.options.Verify {
		return
	}
	v := verifier{Collector: c, mark: mark, visited: map[mmu.PageIndex]*[native.PageCards]uint64{}}
	v.checkRoots()
	if !c.covers(mark, alloc.Old) {
		// The card scan healed every young reference that was remembered, and nothing else can have
		// healed them all.
		for page := range c.heap.PagesOf(alloc.Old) {
			for object := range c.heap.LiveObjects(page) {
				v.checkSlots(object, "REMEMBERED")
			}
		}
	}
	for len(v.stack) > 0 {
		object := v.stack[len(v.stack)-1]
		v.stack = v.stack[:len(v.stack)-1]
		v.checkSlots(object, "NO-STALE-AFTER-MARK")
	}
	count(&c.control.Counters.VerifiedCycles, uint64(1))
}

func (v *verifier) checkRoots() {
	check := func(roots []uint64) {
		for i := range roots {
			v.check(lvb.SlotAt(&roots[i]).Load(), nil, "NO-STALE-AFTER-MARK")
		}
	}
	for roster := range native.Rosters {
		for _, i := range v.stretchesOf(roster, true, nil) {
			v.heap.RootsOf(roster, i, check)
		}
	}
	mutators, stacks := v.heap.Mutators(), v.heap.RootStacks()
	for i := range mutators {
		check(alloc.HeldBy(&mutators[i]))
	}
	for i := range stacks {
		check(v.heap.RootsOn(&stacks[i]))
	}
}

func (v *verifier) checkSlots(holder alloc.Object, unhealed string) {
	for slot := range v.heap.Slots(holder) {
		v.check(lvb.SlotAt(v.heap.Word(slot)).Load(), &holder, unhealed)
	}
}

// check takes the name of the invariant that a bad colour would break.
func (v *verifier) check(ref lvb.Ref, holder *alloc.Object, unhealed string) {
	if !v.colours.Leads(ref) {
		return
	}
	if !v.colours.WellFormed(ref, v.heap.Geometry.Span) {
		v.violate("WELL-FORMED", ref, holder, "is not a reference to this heap")
	}
	coloured := v.colours.Generation(ref)
	if coloured == alloc.Old && !v.covers(v.mark, alloc.Old) {
		return
	}
	if ref&v.badFor(v.mark)&^v.leftIn(holder) != 0 {
		v.violate(unhealed, ref, holder, "was missed by the mark")
	}
	at, gen := v.gang.workers[0].locate(ref)
	if !v.firstVisit(at) {
		return
	}
	if !v.heap.In(gen, at.Card()) {
		v.violate("NONE-LOST", ref, holder, "leads to a card that is not in its generation")
	}
	object := v.heap.Object(at)
	if !object.Defined() {
		v.violate("WELL-FORMED", ref, holder, "does not lead to an object's header")
	}
	if !v.heap.In(gen, (object.End()-1).Card()) || !object.Large() && (object.End()-1).Page() != at.Page() {
		v.violate("WELL-FORMED", ref, holder, "leads to an object that runs past its cards")
	}
	if (at+native.HeaderBytes)%(1<<v.heap.AlignedBits(object)) != 0 {
		v.violate("WELL-FORMED", ref, holder, "leads to an object that has lost its alignment")
	}
	if v.covers(v.mark, gen) && v.heap.Condemned(gen, v.phase.Cycle(alloc.Young), at.Card()) && !v.heap.Marked(at) {
		v.violate("NONE-LOST", ref, holder, "leads to an object that is not marked")
	}
	v.stack = append(v.stack, object)
}

// leftIn returns the bad colour that a lazy mark may leave in an object that it has scanned.
func (v *verifier) leftIn(holder *alloc.Object) lvb.Ref {
	if v.mark == alloc.Old || !v.order.lazy || holder == nil || !v.phase.Whole() && v.heap.In(alloc.Old, holder.At.Card()) {
		return 0
	}
	return v.colours.Previous[alloc.Young]
}

func (v *verifier) firstVisit(at mmu.Offset) bool {
	bitmap := v.visited[at.Page()]
	if bitmap == nil {
		v.leaveIfClosing()
		bitmap = new([native.PageCards]uint64)
		v.visited[at.Page()] = bitmap
	}
	word := &bitmap[at.Card()%native.PageCards]
	first := *word>>at.Bit()&1 == 0
	*word |= 1 << at.Bit()
	return first
}

func (v *verifier) violate(invariant string, ref lvb.Ref, holder *alloc.Object, what string) {
	where := "a root"
	if holder != nil {
		where = fmt.Sprintf("a slot of the %q at offset %#x", v.heap.Name(holder.Shape), holder.At)
	}
	panic(fmt.Errorf("verify=1 found %s broken after a mark of the %v generation: %#x in %s %s; "+
		"check that the program writes slots only through gcd_store, and keeps no raw pointer across a safepoint",
		invariant, v.mark, uint64(ref), where, what))
}
