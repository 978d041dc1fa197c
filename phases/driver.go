package phases

import (
	"runtime"
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

const (
	// idleAfter is how long a heap goes without allocation before it gives its garbage to the kernel.
	idleAfter = 10 * time.Second
	lookEvery = 500 * time.Microsecond
)

// A state is something that the driver does, and when.
type state struct {
	name string
	due  func(*Collector) bool
	run  func(*Collector)
}

// states lists what the driver does, most urgent first. It runs the first that is due, and looks again.
var states = []state{
	{"ending an old cycle that a card scan has finished", func(c *Collector) bool { return c.old.open && !c.old.active() }, (*Collector).endOld},
	{"giving the old cycle its turn", func(c *Collector) bool { return c.old.active() && c.old.owed > 0 && !c.options.Stress }, (*Collector).sliceOld},
	{"doing an operator's job", func(c *Collector) bool { return len(c.jobs) > 0 }, func(c *Collector) { (<-c.jobs)() }},
	{"recording for gcd_snapshot", func(c *Collector) bool { return c.outlet.Waiting() }, (*Collector).answerSnapshot},
	{"collecting for gcd_collect", (*Collector).fullWanted, (*Collector).collectAsAsked},
	{"making room for a waiting thread", func(c *Collector) bool { return len(c.serve()) > 0 }, (*Collector).relieveFirst},
	{"collecting all the time", (*Collector).stressDue, (*Collector).stress},
	{"collecting for external memory", (*Collector).externalDue, (*Collector).collectForExternal},
	{"collecting as planned", (*Collector).cycleDue, (*Collector).collectAsPlanned},
	{"remapping what was promoted", func(c *Collector) bool { return c.remapWanted }, (*Collector).remapRemembered},
	{"refining", func(c *Collector) bool { return !c.options.Stress && c.allocated() >= c.plan.RefineAt }, (*Collector).refine},
	{"going on with the old cycle", func(c *Collector) bool { return !c.options.Stress && c.old.active() }, (*Collector).sliceOld},
	{"giving memory back", func(c *Collector) bool { return c.excess }, (*Collector).releaseExcess},
	{"committing ahead", func(c *Collector) bool { return c.heap.CommitWanted() && !c.stalled() }, (*Collector).attend},
	{"tidying an idle heap", func(c *Collector) bool { return !c.options.Stress && c.idleIn() <= 0 }, (*Collector).tidy},
}

// drive runs states while any is due, and sleeps until a mutator rings.
func (c *Collector) drive() {
	runtime.LockOSThread() // for good: the thread ends with the goroutine, and its affinity with it
	defer c.gang.dismiss()
	schedule.Enter()
	for c.doze == nil {
		rung := mmu.Count(&c.control.Bell)
		c.attend()
		if !c.step() {
			c.sleep(rung)
		}
	}
}

func (c *Collector) step() bool {
	for _, s := range states {
		if s.due(c) {
			schedule.Yield(s.name)
			s.run(c)
			return true
		}
	}
	return false
}

// attend is what the driver does between any two small pieces of work. Committing here, and not on a
// thread of its own, keeps the collector to one CPU unless more are wanted.
func (c *Collector) attend() {
	c.leaveIfClosing()
	if c.stalled() {
		if c.changes() != c.servedAt {
			c.serveMeanwhile()
		}
	} else if c.heap.CommitWanted() {
		c.commitAhead()
	}
	if schedule.Since(c.lookedAt) > lookEvery {
		c.heap.AvoidMutators() // further workers need not, since they are wanted only when every CPU is
		c.borrowAhead()
		c.revisePace()
		c.staff()
		c.sample()
		c.lookedAt = schedule.Now()
	}
}

func (c *Collector) sleep(rung uint32) {
	c.announce(native.Idle)
	c.borrowAhead()
	ringAt, timeout := min(c.plan.RefineAt, c.plan.Pace.From), c.idleIn()
	switch {
	case c.options.Stress:
		ringAt, timeout = policy.Never, mmu.Forever
	case timeout == mmu.Forever: // ring at the first sign of life, to start the idle clock again
		ringAt = c.idle.tidied + 1
	}
	if c.sampler != nil {
		timeout = min(timeout, sampleEvery)
	}
	// This store and load pair with gcd_count_allocation, which does the reverse.
	schedule.Yield("setting the bell")
	atomic.StoreUint64(&c.control.RingAt, ringAt)
	if c.allocated() < ringAt {
		c.awaitBell(rung, timeout)
	}
}

func (c *Collector) cycleDue() bool { return !c.options.Stress && c.allocated() >= c.plan.Pace.From }

func (c *Collector) collectAsPlanned() {
	cause := [...]string{policy.Minor: "eden is full", policy.Major: "old garbage has grown", policy.Whole: "one mark of everything is cheapest"}
	c.collect(cycle{cause: cause[c.plan.Kind], kind: c.plan.Kind, lazy: c.plan.Lazy})
	if c.excess { // else cycles that follow each other at once would leave no time for it
		c.releaseExcess()
	}
	c.mend()
}

// collectAsAsked deals with the first waiting thread afterwards, so that neither kind of request can hold
// up the other for good.
func (c *Collector) collectAsAsked() {
	const cause = "the program asked"
	if c.options.Verify { // a whole cycle reads no cards, and so would not show a store that missed the barrier
		c.collect(cycle{cause: cause})
	}
	c.collectAndRest(cause)
	c.relieveFirst()
}

func (c *Collector) relieveFirst() {
	if queue := c.serve(); len(queue) > 0 {
		c.relieve(queue[0])
	}
}

func (c *Collector) releaseExcess() {
	const pagesAtOnce = 4
	c.excess = c.release(c.mostMemory+c.heap.Reserved(), pagesAtOnce)
}

// sliceOld works on the old cycle until something else is due, but for at least as long as the last
// young cycle took, so that neither generation can starve the other.
func (c *Collector) sliceOld() {
	earliest := schedule.Now().Add(c.old.owed)
	due := min(c.plan.RefineAt, c.plan.Pace.From)
	var stopped atomic.Bool
	c.advanceOld(func() bool {
		if (c.allocated() >= due || c.stalled() || c.externalRung()) && schedule.Now().After(earliest) {
			stopped.Store(true)
		}
		return stopped.Load()
	})
}

// idleness has the totals of allocation when last looked at, and at the last idle collection.
type idleness struct {
	seen, tidied uint64
	seenAt       time.Time
}

// idleIn returns how long until the heap counts as idle, or mmu.Forever if it has been tidied since
// it last allocated.
func (c *Collector) idleIn() time.Duration {
	s := &c.idle
	if allocated := c.allocated(); allocated != s.seen {
		s.seen, s.seenAt = allocated, schedule.Now()
	}
	if s.seen == s.tidied {
		return mmu.Forever
	}
	return idleAfter - schedule.Since(s.seenAt)
}

func (c *Collector) tidy() {
	c.idle.tidied = c.idle.seen
	c.collectAndRest("the heap is idle")
	c.giveBack()
}

func (c *Collector) stressDue() bool {
	return c.options.Stress && atomic.LoadUint32(&c.control.Resting) == 0
}

// stress runs cycles back to back, in a pattern that reaches every path: all pages move, or none; marks are
// lazy, twice running; any age is promoted; old cycles are whole, or span young ones and overlap each other; cards are refined or not.
func (c *Collector) stress() {
	round := c.stressRound
	c.stressRound++
	order := cycle{cause: "stress=1", urge: new(policy.Everything), promotion: new(policy.Promotion(round / 7 % 3))}
	if round%11 == 10 || round%13 == 12 {
		order.urge = new(policy.Nothing)
	}
	order.lazy = round%10 == 3 || round%10 == 4
	switch {
	case round%17 == 16:
		order.kind = policy.Whole
	case !c.old.marking && (!c.old.active() || round%5 < 2):
		order.kind = policy.Major
	}
	if c.options.Refine && round%3 != 0 {
		c.refine()
	}
	c.collect(order)
	if c.remapWanted = false; c.options.Refine && round%4 == 1 {
		c.remapRemembered()
	}
	if c.old.active() {
		var polls atomic.Uint64
		c.advanceOld(func() bool { return round%2 == 0 && polls.Add(1) > 1+round%8 })
	}
	if c.excess {
		c.releaseExcess()
	}
}
