package phases

import (
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/cpu"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/native"
)

// Only the library writes to finalizers, notices and pins, so a young mark skips their stretches that
// hold nothing young. Any thread may store into a global or a sleeping fiber's root with no barrier, so
// it has to read all of those. It does no more than read the ones with nothing to follow.

// rootsPerItem is how many stretches or root stacks a worker takes at a time.
const rootsPerItem = 256

// stacksAhead is how far ahead of the scan root stacks are fetched.
const stacksAhead = 8

// stretchesOf lists those of a roster that may hold young references, or all of them.
func (c *Collector) stretchesOf(roster int, all bool, list []int) []int {
	young := c.heap.YoungStretches(roster)
	for i := range young {
		if all || roster == native.RosterGlobals || atomic.LoadUint32(&young[i]) != 0 {
			list = append(list, i)
		}
	}
	return list
}

// markRoots scans the roots while their threads run.
func (c *Collector) markRoots() (roots uint64) {
	var count atomic.Uint64
	share := func(n int, scan func(w *worker, i int) int) {
		c.gang.each((n+rootsPerItem-1)/rootsPerItem, func(w *worker, item int) {
			schedule.Yield("scanning roots")
			sum := 0
			for i := item * rootsPerItem; i < min((item+1)*rootsPerItem, n); i++ {
				sum += scan(w, i)
			}
			count.Add(uint64(sum))
		})
	}
	followed := uint64(c.followed(alloc.Young))
	for roster := range native.Rosters {
		c.stretches[roster] = c.stretchesOf(roster, c.rootingOld, c.stretches[roster][:0])
		share(len(c.stretches[roster]), func(w *worker, i int) int {
			c.heap.RootsOf(roster, c.stretches[roster][i], func(roots []uint64) { w.scanRoots(roots, followed) })
			return native.Stretch
		})
	}
	mutators, stacks := c.heap.Mutators(), c.heap.RootStacks()
	share(len(mutators)+len(stacks), func(w *worker, i int) int {
		if i < len(mutators) {
			return w.scanRoots(alloc.HeldBy(&mutators[i]), followed)
		}
		if i -= len(mutators); i+stacksAhead < len(stacks) {
			if next := c.heap.RootsOn(&stacks[i+stacksAhead]); len(next) > 0 {
				cpu.ReadAhead(&next[0], min(len(next)/8+1, 8))
			}
		}
		return w.scanRoots(c.heap.RootsOn(&stacks[i]), followed)
	})
	return count.Load()
}

func (w *worker) scanRoots(roots []uint64, followed uint64) int {
	for rest := roots; len(rest) > 0; {
		piece := rest[:min(len(rest), native.PieceWords)]
		if rest = rest[len(piece):]; union(piece)&followed != 0 {
			w.visit(alloc.Young, piece)
			w.traceIfDeep()
		}
	}
	return len(roots)
}

// union returns the bits that any of some slots has. A slot that is stored to meanwhile gets a good
// colour, so it does not matter which of its values is read.
func union(slots []uint64) (bits uint64) {
	for ; len(slots) >= 8; slots = slots[8:] {
		bits |= slots[0] | slots[1] | slots[2] | slots[3] | slots[4] | slots[5] | slots[6] | slots[7]
	}
	for _, slot := range slots {
		bits |= slot
	}
	return bits
}

// retireStretches follows a young mark, and takes the stretches that it has left nothing young in off the
// lists. It pairs with gcd_roster_add.
func (c *Collector) retireStretches() {
	for roster := native.RosterGlobals + 1; roster < native.Rosters; roster++ {
		young := c.heap.YoungStretches(roster)
		for _, i := range c.stretches[roster] {
			atomic.StoreUint32(&young[i], 0)
			schedule.Yield("retiring a stretch")
			if union(c.heap.Stretch(roster, i).Slots)&uint64(c.colours.All[alloc.Young]) != 0 {
				atomic.StoreUint32(&young[i], 1)
			}
		}
	}
}

// holdPins keeps the pinned objects of a generation that has just been chosen where they are. It pairs
// with gcd_pin.
func (c *Collector) holdPins(gen alloc.Generation) {
	atomic.StoreUint32(&c.control.Relocation[gen], native.Chosen)
	schedule.Yield("reading the pins")
	for _, i := range c.stretchesOf(native.RosterPins, gen == alloc.Old, nil) {
		slots := c.heap.Stretch(native.RosterPins, i).Slots
		for j := range slots {
			if ref := lvb.SlotAt(&slots[j]).Load(); ref&c.colours.All[gen] != 0 {
				c.heap.HoldInPlace(uint64(c.colours.Offset(ref)), uint64(gen))
			}
		}
	}
}
