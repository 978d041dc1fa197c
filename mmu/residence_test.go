package mmu

import (
	"math/bits"
	"testing"

	"gcd.example/gcd.git/native"
)

// run returns the set of some pages, of the 64 that these tests' heaps have.
func run(first, end int) uint64 { return 1<<end - 1<<first }

func TestMarkersLeaveAFullOldViewOnlyWhenItsColourChanges(t *testing.T) {
	var r residence
	for i, flip := range []struct {
		oldPages, oldColour int
		want                uint32
	}{{0, 0, native.Young}, {16, 0, native.Young}, {17, 0, native.Old}, {4, 0, native.Old}, {40, 1, native.Old}, {4, 2, native.Young}} {
		if got := r.follow([]uint64{run(0, 64)}, []uint64{run(0, flip.oldPages)}, 64, flip.oldColour); got != flip.want {
			t.Errorf("flip %d: markers use generation %d, not %d", i, got, flip.want)
		}
	}
}

// The two sets of tables gain the pages that are young while each is in use.
func TestKeptTablesMapLittleBesideTheOtherViews(t *testing.T) {
	for name, c := range map[string]struct {
		old, pinned    uint64
		young          func(flip int) uint64
		least, most    int // flips of 100 that keep their tables
		mostPagesInSet int
	}{
		"all young":     {0, 0, func(int) uint64 { return run(0, 64) }, 100, 100, 64},
		"a few pins":    {0, 16, func(int) uint64 { return run(0, 64) }, 100, 100, 64},
		"many pins":     {0, 17, func(int) uint64 { return run(0, 64) }, 0, 0, 0},
		"a small eden":  {run(0, 48), 0, func(int) uint64 { return run(48, 64) }, 100, 100, 16},
		"a large eden":  {run(0, 20), 0, func(int) uint64 { return run(20, 64) }, 0, 0, 0},
		"a moving eden": {run(0, 48), 0, func(flip int) uint64 { return 0xf << (flip % 16 * 4) }, 70, 90, 40},
	} {
		var r residence
		var sets [2]uint64
		kept := 0
		for flip := range 100 {
			sets[flip%2] |= c.young(flip)
			r.follow([]uint64{c.young(flip)}, []uint64{c.old}, 64, 0)
			if !r.keepsTables(c.pinned) {
				sets[flip%2] = 0
				continue
			}
			kept++
			if pages := bits.OnesCount64(sets[0] | sets[1]); pages > c.mostPagesInSet {
				t.Fatalf("%s: %d pages stay mapped at flip %d", name, pages, flip)
			}
		}
		if kept < c.least || kept > c.most {
			t.Errorf("%s: %d flips kept their tables", name, kept)
		}
	}
}
