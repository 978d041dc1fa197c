package phases

import (
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/native"
)

// Only the library writes to finalizers, notices and pins, so a young mark skips their stretches that
// hold nothing young. Any thread may store into a global or a sleeping fiber's root with no barrier, so
// it has to read all of those. It does no more than read the ones with nothing to follow.

// rootsPerItem is how many stretches or root stacks a worker takes at a time.
const rootsPerItem = 256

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
	count := &c.marking.roots
	share := func(n int, scan func(w *worker, first, end int) int) {
		c.gang.each((n+rootsPerItem-1)/rootsPerItem, func(w *worker, item int) {
			schedule.Yield("scanning roots")
			count.Add(uint64(scan(w, item*rootsPerItem, min((item+1)*rootsPerItem, n))))
		})
	}
	followed := uint64(c.followed(alloc.Young))
	for roster := range native.Rosters {
		c.stretches[roster] = c.stretchesOf(roster, c.rootingOld, c.stretches[roster][:0])
		share(len(c.stretches[roster]), func(w *worker, first, end int) int {
			for _, stretch := range c.stretches[roster][first:end] {
				c.heap.RootsOf(roster, stretch, func(roots []uint64) { w.scanRoots(roots, followed) })
			}
			return (end - first) * native.Stretch
		})
	}
	mutators, stacks := c.heap.Mutators(), c.heap.RootStacks()
	share(len(mutators), func(w *worker, first, end int) int {
		for i := first; i < end; i++ {
			w.scanRoots(alloc.HeldBy(&mutators[i]), followed)
		}
		return end - first
	})
	share(len(stacks), func(w *worker, first, end int) (roots int) {
		for first < end {
			q := w.aim(alloc.Young)
			greys, next, passed := c.heap.SiftStacks(&w.tracer, q.local, first, end)
			q.local = greys
			w.takeAsides(alloc.Young)
			w.traceIfDeep()
			if roots += passed; next < end {
				roots += w.scanRoots(c.heap.RootsOn(&stacks[next]), followed)
			}
			first = next + 1
		}
		return roots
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
