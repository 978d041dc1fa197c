package phases

import (
	"cmp"
	"slices"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// page is what a mark found out about a page, or about the run of a large object.
type page struct {
	index mmu.PageIndex
	live  uint64
	age   int
	large bool
	fixed bool // its objects must not move
}

// A fate is what a cycle does with a page.
type fate int

const (
	freed     fate = iota // nothing on it is live
	stays                 // its objects stay where they are, a cycle older
	evacuated             // its objects are copied out
	promoted              // it becomes an old page as it is
)

// The live bytes from which a page is too dense to be worth evacuating.
const (
	dense          = native.PageBytes * 3 / 4
	denseIfTight   = native.PageBytes * 63 / 64
	neverTooDense  = native.PageBytes + 1
	oldestYoungAge = native.AgeOld - 1
)

// policy says how one cycle treats its pages.
type policy struct {
	dense  uint64
	tenure int // an object that has survived this many young cycles is promoted
}

// fate returns what becomes of a page, and the age of its objects afterwards.
func (y policy) fate(p page) (fate, int) {
	age := p.age + 1
	if age >= min(y.tenure, native.AgeOld) {
		age = native.AgeOld
	}
	switch {
	case p.live == 0:
		return freed, age
	case !p.large && !p.fixed && p.live < y.dense:
		return evacuated, age
	case age == native.AgeOld && p.age != native.AgeOld:
		return promoted, age
	default:
		return stays, age
	}
}

// worthMoving reports whether evacuation would win enough room to repay a trap on every old reference.
// That takes more, the more room there is without it.
func (y policy) worthMoving(pages []page, room uint64) bool {
	var live, won uint64
	for _, p := range pages {
		live += p.live
		switch fate, _ := y.fate(p); fate {
		case evacuated:
			won += native.PageBytes - p.live
		case freed:
			room += native.PageBytes
		}
	}
	return won > native.PageBytes+max(live/32, min(room, live)/5)
}

// toMove returns the live bytes of the pages that would be evacuated.
func (y policy) toMove(pages []page) (bytes uint64) {
	for _, p := range pages {
		if fate, _ := y.fate(p); fate == evacuated {
			bytes += p.live
		}
	}
	return bytes
}

func sparsestFirst(pages []page) {
	slices.SortFunc(pages, func(a, b page) int { return cmp.Or(cmp.Compare(a.live, b.live), cmp.Compare(a.index, b.index)) })
}

// fit fixes in place all but the sparsest pages whose objects fit in room and in the empty pages. It
// returns what evacuating the rest would have won.
func (y policy) fit(pages []page, room uint64) (forgone uint64) {
	sparsestFirst(pages)
	for i, p := range pages {
		switch fate, _ := y.fate(p); {
		case fate == freed && !p.large:
			room += native.PageBytes
		case fate != evacuated:
		case p.live <= room:
			room -= p.live
		default:
			pages[i].fixed = true
			forgone += native.PageBytes - p.live
		}
	}
	return forgone
}

// tenureFor returns the age at which to promote so that no more than budget bytes stay young.
// survivors holds the live bytes by the age that they had during the mark.
func tenureFor(survivors [native.AgeOld]uint64, budget uint64, most int) int {
	var young uint64
	for age, bytes := range survivors[:most-1] {
		if young += bytes; young > budget {
			return age + 1
		}
	}
	return most
}

// mostTenure is lower in a small heap, where a part-filled page for each age is too much to spare.
func mostTenure(capacity uint64) int { return int(min(1+capacity/(60<<20), oldestYoungAge)) }
