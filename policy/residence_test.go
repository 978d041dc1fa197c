package policy

import (
	"math/bits"
	"testing"
)

// pagesFrom returns the set of some pages, of the 64 that these tests' heaps have.
func pagesFrom(first, end int) uint64 { return 1<<end - 1<<first }

func TestMarkersLeaveAFullOldViewOnlyWhenItsColourChanges(t *testing.T) {
	var r Residence
	for i, flip := range []struct {
		oldPages, oldColour int
		want                bool
	}{{0, 0, false}, {16, 0, false}, {17, 0, true}, {4, 0, true}, {40, 1, true}, {4, 2, false}} {
		if got := r.Follow([]uint64{pagesFrom(0, 64)}, []uint64{pagesFrom(0, flip.oldPages)}, 64, flip.oldColour); got != flip.want {
			t.Errorf("flip %d: markers use the old view: %v", i, got)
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
		"all young":     {0, 0, func(int) uint64 { return pagesFrom(0, 64) }, 100, 100, 64},
		"a few pins":    {0, 16, func(int) uint64 { return pagesFrom(0, 64) }, 100, 100, 64},
		"many pins":     {0, 17, func(int) uint64 { return pagesFrom(0, 64) }, 0, 0, 0},
		"a small eden":  {pagesFrom(0, 48), 0, func(int) uint64 { return pagesFrom(48, 64) }, 100, 100, 16},
		"a large eden":  {pagesFrom(0, 20), 0, func(int) uint64 { return pagesFrom(20, 64) }, 0, 0, 0},
		"a moving eden": {pagesFrom(0, 48), 0, func(flip int) uint64 { return 0xf << (flip % 16 * 4) }, 70, 90, 40},
	} {
		var r Residence
		var sets [2]uint64
		kept := 0
		for flip := range 100 {
			sets[flip%2] |= c.young(flip)
			r.Follow([]uint64{c.young(flip)}, []uint64{c.old}, 64, 0)
			if !r.KeepsTables(c.pinned) {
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
