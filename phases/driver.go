package phases

import (
	"math"
	"runtime"
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// idleAfter is how long a heap goes without allocation before it gives its garbage to the kernel.
const idleAfter = 10 * time.Second

// plan is what the driver has planned.
type plan struct {
	refineAt, youngAt uint64 // totals of allocation
	race              race
	remap             bool // the last young cycle left many old slots stale
	hurry             bool // a thread is waiting for the present collection
	compact           bool // and it is the last resort before an out-of-memory error
	// A thread that loads from a page when there is no room to copy keeps that page, and one that
	// reads everywhere can so frustrate a whole compaction. The next is careful: it moves only what fits.
	frustrated, careful bool
	census              bool // the next full collection is to take one

	seen, tidied uint64 // the totals of allocation when last looked at, and at the last idle collection
	seenAt       time.Time
}

// drive runs steps while there are any, and sleeps until a mutator rings.
func (c *Collector) drive() {
	runtime.LockOSThread() // for good: the thread ends with the goroutine, and its affinity with it
	schedule.Enter()
	for {
		c.lookAround()
		rung := mmu.Count(&c.control.Bell)
		c.attend()
		if !c.step() && !c.heap.CommitWanted() {
			c.sleep(rung)
		}
	}
}

// lookAround is for the driver alone. Further workers need not avoid the mutators' CPUs, since they
// are wanted only when every CPU is.
func (c *Collector) lookAround() {
	if schedule.Since(c.lookedAt) > 500*time.Microsecond {
		c.heap.AvoidMutators()
		c.borrowAhead()
		c.sample()
		c.lookedAt = schedule.Now()
	}
}

// step does the most urgent thing, and reports whether there was one.
func (c *Collector) step() bool {
	c.wakeStalled()
	switch allocated := c.allocated(); {
	case c.old.open && !c.old.active(): // a card scan had to settle its last pages
		c.endOld()
	case c.old.active() && c.old.owed > 0 && !c.options.Stress:
		c.sliceOld()
	case len(c.jobs) > 0:
		(<-c.jobs)()
	case c.stalled():
		c.relieve()
	case c.fullWanted():
		c.collectFully(false)
	case c.options.Stress:
		return c.stress()
	case allocated >= c.plan.youngAt:
		c.collectYoung(c.oldDue(), c.youngPolicy())
	case c.plan.remap:
		c.plan.remap = false
		c.remapRemembered()
	case allocated >= c.plan.refineAt:
		c.plan.refineAt = math.MaxUint64
		c.refine()
	case c.old.active():
		c.sliceOld()
	case c.idleIn() <= 0:
		c.tidy()
	default:
		return false
	}
	return true
}

func (c *Collector) sleep(rung uint32) {
	c.announce(native.Idle)
	c.borrowAhead()
	ringAt, timeout := min(c.plan.refineAt, c.plan.youngAt), c.idleIn()
	switch {
	case c.options.Stress:
		ringAt, timeout = math.MaxUint64, mmu.Forever
	case timeout == mmu.Forever: // ring at the first sign of life, to start the idle clock again
		ringAt = c.plan.tidied + 1
	}
	if c.sampler != nil {
		timeout = min(timeout, sampleEvery)
	}
	// This store and load pair with gcd_count_allocation, which does the reverse.
	schedule.Yield("setting the bell")
	atomic.StoreUint64(&c.control.RingAt, ringAt)
	if c.allocated() < ringAt {
		mmu.Await(&c.control.Bell, rung, timeout)
	}
}

func (c *Collector) allocated() uint64 { return atomic.LoadUint64(&c.control.Counters.AllocatedBytes) }

// capacity is the size that the pacer aims to keep to: the soft limit, unless the live objects need more.
func (c *Collector) capacity() uint64 {
	if c.options.SoftBytes == 0 {
		return c.hopedCapacity()
	}
	return min(max(c.options.SoftBytes, c.old.measured*3/2+leastEden), c.hopedCapacity())
}

func (c *Collector) room() uint64 { return c.capacity() - min(c.heap.Used(), c.capacity()) }

func (c *Collector) planNextYoung() {
	c.heap.Ceiling = c.capacity() + c.heap.Geometry.ReserveBytes
	c.plan.refineAt, c.plan.youngAt = c.pacer.plan(c.allocated(), c.room(), c.capacity())
	if !c.options.Refine {
		c.plan.refineAt = math.MaxUint64
	}
}

func (c *Collector) youngPolicy() policy { return policy{dense: dense, tenure: c.pacer.tenure} }

func (c *Collector) oldDue() bool {
	return !c.old.marking && c.pacer.oldDue(c.footprint(alloc.Old), c.capacity())
}

// sliceOld works on the old cycle until something else is due, but for at least as long as the last
// young cycle took, so that neither generation can starve the other.
func (c *Collector) sliceOld() {
	earliest := schedule.Now().Add(c.old.owed)
	due := min(c.plan.refineAt, c.plan.youngAt)
	var stopped atomic.Bool
	c.advanceOld(func() bool {
		if (c.allocated() >= due || c.stalled()) && schedule.Now().After(earliest) {
			stopped.Store(true)
		}
		return stopped.Load()
	})
}

// workersWanted is one unless mutators would otherwise wait, since a second takes a CPU from them.
func (c *Collector) workersWanted() int {
	switch {
	case c.options.Stress || c.stalled():
		return c.options.Workers
	case c.plan.hurry:
		return max(runtime.NumCPU()-c.runningMutators(), 1)
	default:
		race := &c.plan.race
		return workersFor(c.allocated()-race.allocated, schedule.Since(race.start), race.expected, c.hopedCapacity()-min(c.heap.Used(), c.hopedCapacity()))
	}
}

// race is a piece of work that has to end before the heap is full.
type race struct {
	start     time.Time
	allocated uint64
	expected  time.Duration
}

func (c *Collector) beginRace(expected time.Duration) {
	c.plan.race = race{schedule.Now(), c.allocated(), expected}
}

func (c *Collector) runningMutators() (running int) {
	mutators := c.heap.Mutators()
	for i := range mutators {
		if atomic.LoadUint64(&mutators[i].Status)&native.StatusMask >= native.Running {
			running++
		}
	}
	return running
}

// idleIn returns how long until the heap counts as idle, or mmu.Forever if it has been tidied since
// it last allocated.
func (c *Collector) idleIn() time.Duration {
	s := &c.plan
	if allocated := c.allocated(); allocated != s.seen {
		s.seen, s.seenAt = allocated, schedule.Now()
	}
	if s.seen == s.tidied {
		return mmu.Forever
	}
	return idleAfter - schedule.Since(s.seenAt)
}

func (c *Collector) tidy() {
	c.plan.tidied = c.plan.seen
	c.collectFully(false)
	c.giveBack()
}

// stress runs cycles back to back, in a pattern that reaches every path: all pages move, or are
// promoted in place; old cycles span young ones, and overlap each other; cards are refined or not.
func (c *Collector) stress() bool {
	if atomic.LoadUint32(&c.control.Resting) != 0 {
		return false
	}
	round := c.phase.Cycle(alloc.Young)
	y := policy{dense: neverTooDense, tenure: 1 + int(round/7)%mostTenure(c.capacity())}
	if round%11 == 10 {
		y.dense = 0
	}
	if c.options.Refine && round%3 != 0 {
		c.refine()
	}
	c.collectYoung(!c.old.marking && (!c.old.active() || round%5 < 2), y)
	if c.options.Refine && round%4 == 1 {
		c.remapRemembered()
	}
	if c.old.active() {
		var polls atomic.Uint64
		c.advanceOld(func() bool { return round%2 == 0 && polls.Add(1) > 1+round%8 })
	}
	return true
}
