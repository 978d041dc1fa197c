package phases

import (
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

// cycle is an order for a young cycle.
type cycle struct {
	cause string
	kind  policy.Kind
	lazy  bool // see package lvb
	// These two are chosen from what the mark finds, unless they are given.
	urge      *policy.Urge
	promotion *policy.Promotion
	clearSoft bool
}

// collect runs a young cycle. A major one begins an old cycle too, and a whole one also marks and sweeps
// the old generation.
func (c *Collector) collect(order cycle) {
	y := c.beginYoung(order)
	layouts := c.undefinedLayouts(order)
	c.beginMark(order.kind)
	c.beginTracking()
	y.Remembered = c.markRemembered()
	y.Roots = c.markRoots()
	c.finishMark(alloc.Young, never)
	y.Marking, y.Objects = c.endYoungMark()
	c.retireStretches()
	c.verify(alloc.Young)
	c.endMarkIfLazy()
	c.keepUsedLayouts(layouts)
	urge := c.urge(order.urge)
	found := c.survey(alloc.Young, urge)
	y.OldLive = c.sweepOldIfWhole(urge)
	moves := c.sweepYoung(&y.Young, found, urge)
	c.beginYoungRelocation(y.Promoted > 0, urge)
	c.relocate(alloc.Young, moves, never)
	c.freeLayouts(layouts)
	c.endYoung(y, urge)
}

// youngCycle is a young cycle's measures, and where some counters stood when it began.
type youngCycle struct {
	policy.Young
	cause     string
	start     time.Time
	waiting   time.Duration
	duringOld bool
}

func (c *Collector) beginYoung(order cycle) youngCycle {
	if order.kind == policy.Whole {
		c.finishOld()
	}
	order.lazy = order.lazy && !c.options.Traps // every load of a slot that is left would fault
	c.announce(native.YoungMark)
	c.borrowAgain()
	c.heap.Regrow()
	c.pacer.Requested(atomic.SwapUint64(&c.control.Largest, 0))
	c.order, c.external = order, c.external.Began(c.externalNow())
	now := c.snapshot()
	now.SlowLoads = c.slowLoads()
	c.plan.Pace = c.pacer.PaceNow(now, order.kind)
	c.paceYoung(c.plan.Pace)
	c.beginWork()
	c.putOffCommits()
	c.marking = &marking{start: schedule.Now(), before: c.marked.Load()}
	return youngCycle{policy.Young{Kind: order.kind, Lazy: order.lazy, Start: now}, order.cause, schedule.Now(), c.waiting, c.old.active()}
}

func (c *Collector) urge(given *policy.Urge) policy.Urge {
	if given != nil {
		return *given
	}
	return c.pacer.Urge(c.snapshot())
}

// endMarkIfLazy comes before the marks are cleared. Until this flip, threads go by them for every slot that
// the mark has left (models/lazy.pml).
func (c *Collector) endMarkIfLazy() {
	if c.order.lazy {
		c.flip(c.phase.EndMarkInPlace(alloc.Young))
		count(&c.control.Counters.LazyMarks, uint64(1))
	}
}

// sweepYoung chooses what to promote, and returns the pages to evacuate. After a lazy mark both must wait for
// the next cycle.
func (c *Collector) sweepYoung(y *policy.Young, found findings, urge policy.Urge) []*move {
	y.Live = found.live
	if y.Promotion = c.pacer.Promote(*y, c.snapshot()); c.order.promotion != nil {
		y.Promotion = *c.order.promotion
	}
	if y.Lazy {
		y.Stirred = y.Promotion.Of(y.Live) > 0 || len(urge.Choose(found.summaries(), false)) > 0
		y.Promotion, urge = policy.PromoteNone, policy.Nothing
	}
	moves := c.sweep(alloc.Young, found, urge, y.Promotion)
	y.Promoted, y.Stirred = y.Promotion.Of(y.Live), y.Stirred || !c.tables[alloc.Young].Empty()
	return moves
}

func (c *Collector) beginYoungRelocation(promoting bool, urge policy.Urge) {
	c.moveLimit()
	c.announce(native.YoungRelocate)
	if !c.order.lazy {
		c.endMark(alloc.Young, promoting, urge)
	}
}

func (c *Collector) endYoung(y youngCycle, urge policy.Urge) {
	if y.Kind == policy.Whole {
		c.endOldMark(urge)
	}
	y.Duration, y.Waiting, y.Unhealed = schedule.Since(y.start), c.waiting-y.waiting, min(c.unhealed.Swap(0), y.Promoted)
	c.pacer.YoungEnded(y.Young, c.snapshot())
	survived := y.Live[alloc.Fresh] + y.Live[alloc.Aged]
	c.old.live += y.Promoted
	c.old.promoted += y.Promoted
	c.old.owed, c.noCommitUntil = y.Duration, time.Time{}
	c.youngLive = survived - y.Promoted
	c.publishLive()
	c.remapWanted = c.options.Refine && y.Unhealed > native.PageBytes/4

	counters := &c.control.Counters
	count(&counters.PromotedBytes, y.Promoted)
	count(&counters.RememberedNs, y.Remembered)
	count(&counters.YoungNs, y.Duration)
	count(&counters.YoungCycles, uint64(1))
	if y.duringOld {
		count(&counters.YoungCyclesDuringOld, uint64(1))
	}
	c.report(Cycle{Generation: alloc.Young, Number: atomic.LoadUint64(&counters.YoungCycles), Cause: y.cause, Start: y.start,
		Work: y.Duration, Before: y.Start.Used, Live: survived, Promoted: y.Promoted})
	if y.Kind == policy.Whole && !c.old.active() {
		c.endOld()
	}
	c.replan()
}

func (c *Collector) publishLive() {
	atomic.StoreUint64(&c.control.Counters.LiveBytes, c.old.live+c.youngLive)
}
