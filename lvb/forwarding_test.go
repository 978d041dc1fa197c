package lvb

import (
	"testing"

	"pgregory.net/rapid"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// Forwarding is looked up in C and in Go. Both must lead each marked object of a page to its own bytes, with
// its alignment, in the generation that its card says.
func TestCAndGoForwardAlike(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		memory, err := mmu.Create(mmu.Config{MaxBytes: 16 << 20, Workers: 1, Backing: native.BackingSmall})
		if err != nil {
			t.Fatal(err)
		}
		defer memory.Close()
		heap, _ := alloc.New(memory, 1)
		heap.Control.AnyAligned = 1
		room := native.Request{Least: 1 << 20, Most: 1 << 20}
		if !heap.Grant(&room) || !heap.Grow() {
			t.Fatal("no room")
		}
		at := mmu.Offset(room.Got.Start)
		for card := at.Card(); card < mmu.Offset(room.Got.End).Card(); card++ {
			mmu.Table[uint64](memory, memory.Geometry.Sets[native.SetSurvivors], native.PageGroups)[card/64] |= 1 << (card % 64)
		}

		var marked []alloc.Object
		for _, words := range rapid.SliceOfN(rapid.OneOf(rapid.Uint64Range(1, 6), rapid.Uint64Range(60, 200)), 1, 200).Draw(t, "sizes") {
			code := rapid.SampledFrom([]uint64{0, 0, 0, 0, 0, 1, 2, 3, 6}).Draw(t, "alignment")
			at = (at+8<<code+7)&^(8<<code-1) - 8
			for i := range mmu.Offset(words) {
				*heap.Word(at + i*8) = uint64(at + i)
			}
			*heap.Word(at) = code<<native.AlignmentShift | native.BytesLayout<<native.SizeBits | words*8
			object := heap.Object(at)
			if at = object.End(); rapid.Bool().Draw(t, "marked") {
				heap.Mark(alloc.Young, object)
				marked = append(marked, object)
			}
		}
		var survey alloc.Survey
		var promote alloc.CardSet
		heap.Survey(&survey, 0, alloc.Young, 0)
		promoted := rapid.Bool().Draw(t, "promoted")
		if promoted {
			promote = survey.Condemned
		}
		table := NewTable(heap, alloc.Young)
		f, _ := table.Add(0, survey.Marked.Count())
		table.Fill(f, &survey, 0)
		heap.Keep(&survey, alloc.Young, 0, &promote, &alloc.CardSet{})

		var copier native.Copier
		evacuateAt := rapid.IntRange(0, len(marked)).Draw(t, "evacuate at")
		for i, object := range rapid.Permutation(marked).Draw(t, "order") {
			if i == evacuateAt {
				heap.Evacuate(&copier, native.Young, f.Forwarding, false)
			}
			inC, genInC := heap.Forward(&copier, uint64(object.At), native.Young)
			to, gen, decided := table.Lookup(object.At)
			if !decided || uint64(to) != inC || uint64(gen) != genInC || to == object.At || (gen == alloc.Old) != promoted ||
				!heap.In(gen, to.Card()) || (to+8)%(1<<heap.AlignedBits(object)) != 0 {
				t.Fatalf("%#x: C says %#x, and Go %#x", object.At, inC, to)
			}
			for word := mmu.Offset(0); word < mmu.Offset(object.Bytes); word += 8 {
				if *heap.Word(to + word) != *heap.Word(object.At + word) {
					t.Fatalf("%#x differs from its copy at byte %d", object.At, word)
				}
			}
		}
	})
}
