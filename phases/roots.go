package phases

import (
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

// Only the library writes to finalizers, notices and pins, so a young mark skips their stretches that
// hold nothing young. Any thread may store into a global or a sleeping fiber's root with no barrier, so
// it skips those only where the kernel tracks the writes; see patches.go.

// rootsPerItem is how many stretches or thread records a worker takes at a time.
const rootsPerItem = 256

// stretchesOf lists those of a roster that may hold young references, or all of them.
func (c *Collector) stretchesOf(roster int, all bool, list []int) []int {
	young := c.heap.YoungStretches(roster)
	for i := range young {
		if all || atomic.LoadUint32(&young[i]) != 0 {
			list = append(list, i)
		}
	}
	return list
}

// shareRoots has the workers scan n things, so many at a time, and counts the roots that they read.
func (c *Collector) shareRoots(n, atOnce int, scan func(w *worker, i int) int) {
	c.gang.each((n+atOnce-1)/atOnce, func(w *worker, item int) {
		schedule.Yield("scanning roots")
		roots := 0
		for i := item * atOnce; i < min((item+1)*atOnce, n); i++ {
			roots += scan(w, i)
		}
		c.marking.roots.Add(uint64(roots))
	})
}

// markRoots scans the roots while their threads run.
func (c *Collector) markRoots() policy.Roots {
	followed := uint64(c.followed(alloc.Young))
	for roster := native.RosterGlobals + 1; roster < native.Rosters; roster++ {
		stretches := c.stretchesOf(roster, c.rootingOld, c.stretches[roster][:0])
		c.stretches[roster] = stretches
		c.shareRoots(len(stretches), rootsPerItem, func(w *worker, i int) int {
			c.heap.RootsOf(roster, stretches[i], func(roots []uint64) { w.scanRoots(roots, followed) })
			return native.Stretch
		})
	}
	mutators := c.heap.Mutators()
	c.shareRoots(len(mutators), rootsPerItem, func(w *worker, i int) int {
		return w.scanRoots(alloc.HeldBy(&mutators[i]), followed)
	})
	c.awaitTracking()
	c.markPatches(native.OfGlobals, func(w *worker, first, end int) int {
		globals, _ := c.heap.Roster(native.RosterGlobals)
		return w.scanRoots(globals[first:end], followed)
	})
	c.markPatches(native.OfStacks, func(w *worker, first, end int) int { return w.scanStacks(first, end, followed) })
	roots := policy.Roots{Read: c.marking.roots.Load(), Settling: uint64(c.patches.settling), Skipped: uint64(c.patches.skipped.Roots)}
	count(&c.control.Counters.SkippedRoots, roots.Skipped)
	return roots
}

func (w *worker) scanStacks(first, end int, followed uint64) (roots int) {
	for first < end {
		q := w.aim(alloc.Young)
		greys, next, passed := w.heap.SiftStacks(w.heap.Far(), &w.tracer, q.local, first, end)
		q.local = greys
		w.takeAsides(alloc.Young)
		w.traceIfDeep()
		if roots += passed; next < end {
			roots += w.scanRoots(w.heap.RootsOn(&w.heap.RootStacks()[next]), followed)
		}
		first = next + 1
	}
	return roots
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
