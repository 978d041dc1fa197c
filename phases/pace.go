package phases

import (
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

// This file tells package policy how the heap stands, and mutators what it has decided.

func (c *Collector) allocated() uint64 { return atomic.LoadUint64(&c.control.Counters.AllocatedBytes) }

func (c *Collector) waited() time.Duration {
	return time.Duration(atomic.LoadUint64(&c.control.Counters.StallNs))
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
		Waited:    c.waited(),
		Unhurried: c.options.SoftBytes != 0 || c.heldUp,
	}
}

// replan follows each cycle.
func (c *Collector) replan() {
	c.heap.Restock()
	c.pacer.Requested(atomic.LoadUint64(&c.control.Largest))
	now := c.snapshot()
	c.plan, c.budget = c.pacer.Plan(now), c.pacer.Budget(now)
	if !c.options.Refine {
		c.plan.RefineAt = policy.Never
	}
	c.setPace(alloc.Young, c.plan.Pace)
	if c.old.marking {
		c.setPace(alloc.Old, c.pacer.PaceOld(now, c.old.spent))
	} else {
		c.setPace(alloc.Old, policy.Pace{From: policy.Never})
	}
	c.planExternal()
	c.excess = c.heap.Committed() > c.budget+c.budget/8+2*native.PageBytes
	mmu.Signal(&c.control.Progress)
}

// setPace is the collector's half of native/pace.c. A thread that reads a mixture of two paces waits a
// little too long or too briefly, once.
func (c *Collector) setPace(gen alloc.Generation, pace policy.Pace) {
	shared := &c.control.Paces[gen]
	if atomic.StoreUint64(&shared.From, policy.Never); c.options.Stress { // there is no keeping up with that
		return
	}
	if gen == alloc.Young {
		c.limit = limit{pace.Limit, c.freed()}
		atomic.StoreUint64(&c.control.PaidNs, 0) // the new pace starts from the room that is left
		atomic.StoreUint64(&c.control.LeastPaidNs, 0)
	}
	atomic.StoreUint64(&shared.ExpectedNs, uint64(pace.Expected))
	atomic.StoreUint64(&shared.Limit, pace.Limit)
	atomic.StoreUint64(&shared.Spare, c.pacer.Spare(c.snapshot()))
	atomic.StoreUint64(&shared.StartNs, 0)
	atomic.StoreUint64(&shared.From, pace.From)
}

// limit is that of the young pace when it was last worked out, and what had been freed by then.
type limit struct{ allocated, freed uint64 }

// freed returns a total that rises with what is freed and falls with what is copied. It may wrap round.
func (c *Collector) freed() uint64 { return c.allocated() - c.heap.Used() }

// moveLimit works the young pace's limit out again.
func (c *Collector) moveLimit() {
	c.limit = limit{c.pacer.PaceNow(c.snapshot(), policy.Minor).Limit, c.freed()}
	atomic.StoreUint64(&c.control.Paces[alloc.Young].Limit, c.limit.allocated)
}

// revisePace tells mutators of the room that has been freed, and how long the young mark is turning out to take.
func (c *Collector) revisePace() {
	shared := &c.control.Paces[alloc.Young]
	atomic.StoreUint64(&shared.Limit, uint64(max(int64(c.limit.allocated+c.freed()-c.limit.freed), 0)))
	c.pacer.Requested(atomic.LoadUint64(&c.control.Largest))
	atomic.StoreUint64(&shared.Spare, c.pacer.Spare(c.snapshot()))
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
	c.moveLimit()
	atomic.StoreUint64(&c.control.Paces[alloc.Young].StartNs, 0)
	atomic.StoreUint64(&c.control.Paces[alloc.Old].From, policy.Never)
}

// effort is a piece of work that mutators may be waiting for.
type effort struct {
	start  time.Time
	waited time.Duration
	looks  int // at how many workers are wanted, in all
}

func (c *Collector) beginWork() {
	c.effort.start, c.effort.waited = schedule.Now(), c.waited()
	c.staff()
}

// wantsCPU counts a thread that has parked only for a nap, or to get memory from the kernel.
func wantsCPU(m *native.Mutator) bool {
	return atomic.LoadUint64(&m.Status)&native.StatusMask >= native.Running || atomic.LoadUint32(&m.Napping) != 0 ||
		atomic.LoadUint64(&m.Request.State) == native.Taking
}

// staff decides how many workers are wanted.
func (c *Collector) staff() {
	waited := c.waited() - c.effort.waited
	behind := c.hurry || c.plan.Tight || waited > 0 || c.stalled()
	wanted, shares := 1, 0
	if c.options.Stress {
		wanted, shares = c.options.Workers, 2
		if c.effort.looks++; c.effort.looks%4 == 0 { // all but the driver leave, in the middle of a job
			wanted = 0
		}
	} else if behind {
		busy := 0
		mutators := c.heap.Mutators()
		for i := range mutators {
			if wantsCPU(&mutators[i]) {
				busy++
			}
		}
		wanted = policy.Workers(c.cpus, busy, waited, schedule.Since(c.effort.start))
		shares = 2 * min(busy, c.cpus-1)
	}
	c.wantShares(shares)
	c.gang.wanted.Store(int32(wanted))
}

// release gives up to so many empty pages back, while more than some bytes are committed, and reports
// whether there may be more to give.
func (c *Collector) release(bytes uint64, pages int) bool {
	if c.heap.Committed() <= bytes {
		return false
	}
	if c.mayHaveReaders {
		c.checkpoint()
	}
	c.views.Await()
	return c.heap.ReleaseDownTo(bytes, pages)
}
