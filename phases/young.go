package phases

import (
	"math"
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/native"
)

// collectYoung runs a whole young cycle. A major one begins an old cycle too.
func (c *Collector) collectYoung(major bool, y policy) {
	start := c.beginYoung()
	c.beginMark(major)
	c.markRemembered()
	c.markRoots()
	c.finishMark(alloc.Young, never)
	c.endMajor()
	c.verify(alloc.Young)
	pages, _ := c.survey(alloc.Young)
	moving := c.choose(alloc.Young, pages, y, math.MaxUint64)
	c.announce(native.YoungRelocate)
	c.beginRelocation(alloc.Young)
	c.relocate(alloc.Young, moving, never)
	c.endYoung(start, pages)
}

// youngStart is where some counters stood when a young cycle began.
type youngStart struct {
	at                  time.Time
	allocated, promoted uint64
	rememberedNs        uint64
	duringOld           bool
}

func (c *Collector) beginYoung() youngStart {
	counters := &c.control.Counters
	c.announce(native.YoungMark)
	c.borrowAgain()
	c.heap.Regrow()
	c.beginRace(c.pacer.young)
	return youngStart{schedule.Now(), c.allocated(), atomic.LoadUint64(&counters.PromotedBytes),
		atomic.LoadUint64(&counters.RememberedNs), c.old.active()}
}

// beginMark flips to marking, and closes the pages that the mark will collect to new objects.
func (c *Collector) beginMark(major bool) {
	phase := c.design.Swap(c.phase.Flip(alloc.Young))
	c.markStart[alloc.Young] = phase.Flips(alloc.Young)
	c.openGate(alloc.Young)
	if c.major = major; major {
		phase = phase.Flip(alloc.Old)
		c.beginOld()
	}
	c.flip(phase)
	schedule.Yield("closing eden")
	c.heap.CloseCursor(0, phase.Cycle(alloc.Young)+1)
	if major {
		c.heap.CloseCursor(native.AgeOld, phase.Cycle(alloc.Old)+1)
	}
	c.aim(alloc.Young)
}

// endMajor follows the young mark. No reference is left to an object promoted before the old mark
// began, so whatever turns out to be promoted from now on is live without a mark.
func (c *Collector) endMajor() {
	c.major = false
	schedule.Yield("ending the root scan")
	atomic.StoreUint32(&c.control.PromotedLive, 1)
}

func (c *Collector) endYoung(start youngStart, pages []page) {
	for age := 1; age <= oldestYoungAge; age++ {
		c.heap.CloseCursor(age, c.phase.Cycle(alloc.Young))
	}
	counters := &c.control.Counters
	report := youngReport{
		start:      start.at,
		duration:   schedule.Since(start.at),
		allocated:  start.allocated,
		roots:      c.rootCount,
		remembered: time.Duration(atomic.LoadUint64(&counters.RememberedNs) - start.rememberedNs),
		promoted:   atomic.LoadUint64(&counters.PromotedBytes) - start.promoted,
	}
	for _, p := range pages {
		report.survivors[p.age] += p.live
	}
	c.pacer.youngEnded(report)
	c.old.live += report.promoted
	c.old.promoted += report.promoted
	c.plan.remap = c.options.Refine && report.promoted > native.PageBytes/4
	c.old.owed = report.duration
	c.youngLive = report.survived() - min(report.promoted, report.survived())
	c.publishLive()

	count(&counters.YoungNs, report.duration)
	count(&counters.YoungCycles, uint64(1))
	if start.duringOld {
		count(&counters.YoungCyclesDuringOld, uint64(1))
	}
	c.planNextYoung()
	c.report(Cycle{Generation: alloc.Young, Number: atomic.LoadUint64(&counters.YoungCycles), Start: start.at, Work: report.duration, Live: report.survived(), Promoted: report.promoted})
}

func (c *Collector) publishLive() {
	atomic.StoreUint64(&c.control.Counters.LiveBytes, c.old.live+c.youngLive)
}
