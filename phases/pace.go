package phases

import (
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/policy"
)

// This file tells package policy how the heap stands, and mutators what it has decided.

func (c *Collector) allocated() uint64 { return atomic.LoadUint64(&c.control.Counters.AllocatedBytes) }

func (c *Collector) waited() time.Duration {
	return time.Duration(atomic.LoadUint64(&c.control.Counters.StallNs))
}

func (c *Collector) slowLoads() (total uint64) {
	mutators := c.heap.Mutators()
	for i := range mutators {
		total += atomic.LoadUint64(&mutators[i].SlowLoads)
	}
	return total
}

func (c *Collector) snapshot() policy.Heap {
	capacity := c.hopedCapacity()
	return policy.Heap{
		Now:       schedule.Since(c.opened),
		Capacity:  capacity - min(atomic.LoadUint64(&c.control.ReserveWanted), capacity),
		Soft:      c.options.SoftBytes,
		Least:     c.options.MinBytes,
		Allocated: c.allocated(),
		Used:      c.heap.Used(),
		Committed: c.heap.Committed(),
		Commit:    c.commits.Usual(),
		Waited:    c.waited(),
		Unhurried: c.unhurried(),
	}
}

func (c *Collector) unhurried() bool { return c.options.SoftBytes != 0 || c.heldUp }

// replan follows each cycle.
func (c *Collector) replan() {
	c.heap.Restock()
	c.pacer.Requested(atomic.LoadUint64(&c.control.Largest))
	now := c.snapshot()
	c.plan = c.pacer.Plan(now)
	if !c.options.Refine {
		c.plan.RefineAt = policy.Never
	}
	c.paceYoung(c.plan.Pace)
	if c.stopPace(alloc.Old); c.old.marking {
		c.setPace(alloc.Old, c.pacer.PaceOld(now, c.old.spent))
	}
	c.planExternal()
	c.planMemory(now)
	mmu.Signal(&c.control.Progress)
}

// setPace is the collector's half of native/pace.c. A thread that reads a mixture of two paces waits a
// little too long or too briefly, once.
func (c *Collector) setPace(gen alloc.Generation, pace policy.Pace) {
	if c.stopPace(gen); c.options.Stress { // there is no keeping up with that
		return
	}
	shared := &c.control.Paces[gen]
	atomic.StoreUint64(&shared.ExpectedNs, uint64(pace.Expected))
	atomic.StoreUint64(&shared.Limit, pace.Limit)
	c.setSpare(gen)
	atomic.StoreUint64(&shared.StartNs, 0)
	atomic.StoreUint64(&shared.From, pace.From)
}

func (c *Collector) stopPace(gen alloc.Generation) {
	atomic.StoreUint64(&c.control.Paces[gen].From, policy.Never)
}

func (c *Collector) setSpare(gen alloc.Generation) {
	c.pacer.Requested(atomic.LoadUint64(&c.control.Largest))
	atomic.StoreUint64(&c.control.Paces[gen].Spare, c.pacer.Spare(c.snapshot()))
}

// paceYoung forgives what threads owe, since a new pace starts from the room that is left.
func (c *Collector) paceYoung(pace policy.Pace) {
	c.limit = limit{pace.Limit, c.freed()}
	c.setPace(alloc.Young, pace)
	c.forgive()
}

// forgive leaves the least price owing during an old mark in a heap that is short of room. Young cycles may
// come every millisecond then, and threads would otherwise never pay for the old pace.
func (c *Collector) forgive() {
	var paid uint64
	if c.old.marking && c.urge(nil) != policy.Roomy {
		paid = atomic.LoadUint64(&c.control.LeastPaidNs)
	}
	atomic.StoreUint64(&c.control.PaidNs, paid)
	atomic.StoreUint64(&c.control.LeastPaidNs, paid)
}

func (c *Collector) setLimit(limit uint64) {
	before := atomic.SwapUint64(&c.control.Paces[alloc.Young].Limit, limit)
	if policy.VoidsDebts(c.allocated(), before, limit) {
		c.forgive()
	}
}

// limit is that of the young pace when it was last worked out, and what had been freed by then.
type limit struct{ allocated, freed uint64 }

// freed returns a total that rises with what is freed and falls with what is copied. It may wrap round.
func (c *Collector) freed() uint64 { return c.allocated() - c.heap.Used() }

// moveLimit works the young pace's limit out again.
func (c *Collector) moveLimit() {
	c.limit = limit{c.pacer.PaceNow(c.snapshot(), policy.Minor).Limit, c.freed()}
	c.setLimit(c.limit.allocated)
}

// revisePace tells mutators of the room that has been freed, and how long the young mark is turning out to take.
func (c *Collector) revisePace() {
	shared := &c.control.Paces[alloc.Young]
	c.setLimit(uint64(max(int64(c.limit.allocated+c.freed()-c.limit.freed), 0)))
	c.setSpare(alloc.Young)
	if m := c.marking; m != nil {
		progress := policy.Progress{Elapsed: schedule.Since(m.start), Remembered: time.Duration(m.remembered.Load()),
			Objects: c.marked.Load() - m.before, Roots: m.roots.Load()}
		atomic.StoreUint64(&shared.ExpectedNs, uint64(c.pacer.Revised(c.plan.Pace, progress)))
	}
}

// setHeldUp says whether a thread is keeping a checkpoint waiting for long. The others are not slowed for
// that until the heap is nearly at its capacity.
func (c *Collector) setHeldUp(heldUp bool) {
	if c.heldUp == heldUp {
		return
	}
	c.heldUp = heldUp
	c.planExternal()
	c.paceCommits()
	c.moveLimit()
	atomic.StoreUint64(&c.control.Paces[alloc.Young].StartNs, 0)
	c.stopPace(alloc.Old)
}
