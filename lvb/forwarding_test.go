package lvb

import (
	"testing"

	"pgregory.net/rapid"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// Forwarding is looked up in C and in Go. Both must lead each marked object of a page to its own bytes.
func TestCAndGoForwardAlike(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		memory, err := mmu.Create(mmu.Config{MaxBytes: 16 << 20, Workers: 1, Backing: native.BackingSmall})
		if err != nil {
			t.Fatal(err)
		}
		defer memory.Close()
		heap, _ := alloc.New(memory)
		mmu.Table[uint64](memory, memory.Geometry.Taken, 1)[0] = 1

		var marked []alloc.Object
		var at mmu.Offset
		var live uint64
		for _, words := range rapid.SliceOfN(rapid.OneOf(rapid.Uint64Range(1, 6), rapid.Uint64Range(60, 200)), 1, 300).Draw(t, "sizes") {
			for i := range mmu.Offset(words) {
				*heap.Word(at + i*8) = uint64(at + i)
			}
			*heap.Word(at) = native.BytesLayout<<native.SizeBits | words*8
			object := heap.Object(at)
			if at = object.End(); rapid.Bool().Draw(t, "marked") {
				heap.Marks[object.At.Card()] |= object.MarkBits()
				marked, live = append(marked, object), live+object.Bytes
			}
		}
		age := rapid.SampledFrom([]int{1, native.AgeOld}).Draw(t, "age")
		table := NewTable(heap, alloc.Young)
		f, _ := table.Add(0, live, age, false)
		f.Begin(false)
		evacuateAt := rapid.IntRange(0, len(marked)).Draw(t, "evacuate at")
		for i, object := range rapid.Permutation(marked).Draw(t, "order") {
			if i == evacuateAt {
				heap.Evacuate(0, f.Forwarding, false)
			}
			inC, genInC, _ := heap.Forward(0, uint64(object.At), native.Young)
			to, gen, decided := table.Lookup(object.At)
			if !decided || uint64(to) != inC || uint64(gen) != genInC || to.Page() == 0 || (gen == alloc.Old) != (age == native.AgeOld) {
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
