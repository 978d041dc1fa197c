package policy

import (
	"cmp"
	"slices"
)

// Page is what a mark found of one generation on one page, in bytes.
type Page struct {
	Live  uint64 // that evacuation would copy
	Large uint64 // in large objects, which it usually would not
	Waste uint64 // dead, but not freed unless the live objects move
	Spare uint64 // dead or free, and so in one piece if they do
	Holes int    // the pieces that is in if they do not
}

// Urge is how much copying a cycle thinks room is worth.
type Urge int

// The levels of Urge.
const (
	Roomy      Urge = iota
	Tight           // the heap is short of room, or the program has asked for a collection
	Scarce          // the heap is so full that every bit of room saves cycles
	LastResort      // a thread gets an error otherwise
	Everything      // for stress=1
	Nothing
)

// LeastHole returns the shortest run of dead bytes that is worth freeing. Threads spend longer on
// taking a shorter one than on filling it.
func (u Urge) LeastHole() uint64 {
	if u == LastResort || u == Nothing {
		return 1
	}
	return 2 << 10
}

// MostLarge returns the size of the largest large object that moves.
func (u Urge) MostLarge() uint64 {
	if u == LastResort || u == Everything {
		return 4 * mib
	}
	return 0
}

const (
	holeCost  = 512      // what a hole costs its taker, in bytes of room
	smallHole = 64 << 10 // a heap of these has no room for a middling object, however many they are
)

// worth returns what evacuating a page wins, less what it costs, both in bytes of room.
func (u Urge) worth(p Page) int64 {
	gain := int64(p.Waste) + int64(p.Holes)*holeCost
	switch {
	case u == Nothing || p.Live == 0 && (p.Large == 0 || u.MostLarge() == 0):
		return 0
	case u == Everything:
		return 1
	case u == LastResort:
		return max(int64(p.Waste)-int64(p.Live/128), int64(p.Spare)-int64(p.Live+p.Large)/16)
	case u == Scarce:
		return gain + int64(p.Spare/2) - int64(p.Live/48)
	case u == Tight:
		return gain + int64(p.Spare/4) - int64(p.Live/8)
	default:
		return gain + int64(p.Spare/8) - int64(p.Live/2)
	}
}

// Choose returns the pages to evacuate, sparsest first. Moving any makes every reference to their
// generation stale, and each then costs a trap. Unless that is going to happen anyway, there must be
// enough to gain to repay it.
func (u Urge) Choose(pages []Page, staleAnyway bool) (chosen []int) {
	var live, gain uint64
	for i, p := range pages {
		if live += p.Live; u.worth(p) > 0 {
			chosen = append(chosen, i)
			gain += p.Waste + uint64(p.Holes)*holeCost + p.Spare/64
			if p.Spare < uint64(p.Holes)*smallHole {
				gain += p.Spare / 3
			}
		}
	}
	if !staleAnyway && (u == Roomy && gain < mib/2+live/6 || u == Tight && gain < live/32 || u == Scarce && gain < live/128) {
		return nil
	}
	slices.SortStableFunc(chosen, func(a, b int) int { return cmp.Compare(pages[a].Live+pages[a].Large, pages[b].Live+pages[b].Large) })
	return chosen
}

// Compaction is how a last resort went, in bytes.
type Compaction struct {
	Capacity, Live uint64
	Gained         uint64 // of unused memory, over the one before
	InUse, NoRoom  uint64 // on cards that stayed because threads were loading from them, or for lack of room
	Fruitless      int    // how many in a row, up to this one, have left no more room than an earlier one
}

// mostFruitless bounds the compactions for one request. Some pages look sparse however often they are
// evacuated, such as those of aligned objects, and threads may load from them for good.
const mostFruitless = 8

// WorthRepeating reports whether a request that a compaction has left no room for deserves another.
func (c Compaction) WorthRepeating(request uint64) bool {
	if c.Live+request > c.Capacity-c.Capacity/12 || c.Fruitless >= mostFruitless {
		return false
	}
	return c.InUse >= c.Capacity/64 || c.InUse+c.NoRoom > 0 && c.Gained >= c.Capacity/1024
}
