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
	c.keepUsedLayouts(layouts)
	urge := c.urge(order.urge)
	found := c.survey(alloc.Young, urge)
	y.OldLive = c.sweepOldIfWhole(urge)
	promotion := c.promotion(order, &y.Young, found)
	moves := c.sweep(alloc.Young, found, urge, promotion)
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
	c.announce(native.YoungMark)
	c.borrowAgain()
	c.heap.Regrow()
	c.pacer.Requested(atomic.SwapUint64(&c.control.Largest, 0))
	c.order, c.external = order, c.external.Began(c.externalNow())
	now := c.snapshot()
	c.plan.Pace = c.pacer.PaceNow(now, order.kind)
	c.paceYoung(c.plan.Pace)
	c.beginWork()
	c.putOffCommits()
	c.marking = &marking{start: schedule.Now(), before: c.marked.Load()}
	return youngCycle{policy.Young{Kind: order.kind, Start: now}, order.cause, schedule.Now(), c.waiting, c.old.active()}
}

func (c *Collector) urge(given *policy.Urge) policy.Urge {
	if given != nil {
		return *given
	}
	return c.pacer.Urge(c.snapshot())
}

func (c *Collector) promotion(order cycle, y *policy.Young, found findings) policy.Promotion {
	y.Live = found.live
	promotion := c.pacer.Promote(*y, c.snapshot())
	if order.promotion != nil {
		promotion = *order.promotion
	}
	y.Promotion, y.Promoted = promotion, promotion.Of(found.live)
	return promotion
}

func (c *Collector) beginYoungRelocation(promoting bool, urge policy.Urge) {
	c.moveLimit()
	c.announce(native.YoungRelocate)
	c.endMark(alloc.Young, promoting, urge)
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
