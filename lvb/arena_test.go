package lvb

import (
	"testing"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// The arena has room for a chunk on every card of a full heap. Trimmed pages can make more pages than that.
func TestAPageThatTheArenaHasNoRoomForStays(t *testing.T) {
	const pages = 8
	memory, err := mmu.Create(mmu.Config{MaxBytes: pages * native.PageBytes, Workers: 1, Backing: native.BackingSmall})
	if err != nil {
		t.Fatal(err)
	}
	defer memory.Close()
	heap, _ := alloc.New(memory, 1)
	table := NewTable(heap, alloc.Old)
	for range 2 {
		for page := range mmu.PageIndex(pages + 1) {
			if _, added := table.Add(page, native.PageCards); added != (page < pages) {
				t.Fatalf("page %d of a heap of %d: added is %v", page, pages, added)
			}
		}
		object := mmu.PageIndex(pages).Start() + 64
		if to, _, decided := table.Lookup(object); to != object || !decided || table.Bytes() > heap.Geometry.ArenaBytes {
			t.Fatalf("%#x leads to %#x (decided: %v), and the table takes %d bytes", object, to, decided, table.Bytes())
		}
		table.Reset()
	}
}
