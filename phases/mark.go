package phases

import (
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

// This file is how the driver begins and ends a mark. marker.go has the tracing in between.
//
// A mark is named after a generation, and has that one's gate, queues and lists. A whole cycle's young
// mark also covers the old generation.

// marking is how far a young mark has got.
type marking struct {
	start      time.Time
	before     uint64 // objects marked in all by then
	roots      atomic.Uint64
	remembered atomic.Int64 // the time spent on cards
}

// watch counts the times that a mark has watched its gate, and has the objects marked in all at the last.
type watch struct {
	count  int
	marked uint64
}

// beginMark flips to marking. From then on threads allocate in the other eden.
func (c *Collector) beginMark(kind policy.Kind) {
	phase := c.phase.Flip(alloc.Young)
	c.openGate(alloc.Young, kind == policy.Whole)
	if c.rootingOld = kind != policy.Minor; c.rootingOld {
		phase = phase.Flip(alloc.Old)
		c.beginOld()
	}
	if kind == policy.Whole {
		phase |= native.PhaseWhole
	} else {
		phase = c.design.Swap(phase)
	}
	c.flip(phase)
	if c.rootingOld {
		schedule.Yield("condemning the old cards")
		c.heap.CondemnOld()
	}
}

// finishMark traces until NONE-LOST holds, or until stop says to, and reports which. native/greys.c says
// how a mark ends.
//
// A watched gate slows every load of an unmarked object, and a thread may well have been holding back the
// only way to most of the heap. So the gate opens again if much turns up, but only a few times.
func (c *Collector) finishMark(mark alloc.Generation, stop func() bool) bool {
	const manyPolls, mostReopenings = 16, 3
	gate, watch := &c.control.Gates[mark], &c.watches[mark]
	for closed := false; !closed; {
		if atomic.LoadUint32(gate) == native.GateOpen {
			if !c.traceAll(mark, stop) {
				return false
			}
			schedule.Yield("watching the gate")
			atomic.StoreUint32(gate, native.GateWatched)
			watch.count, watch.marked = watch.count+1, c.marked.Load()
			c.checkpoint()
		}
		atomic.StoreUint32(gate, native.GateClosing)
		var polls atomic.Uint64
		reopen := func() bool { return watch.count <= mostReopenings && polls.Load() > manyPolls }
		if !c.traceAll(mark, func() bool { polls.Add(1); return reopen() || stop() }) {
			if atomic.StoreUint32(gate, native.GateWatched); !reopen() {
				return false
			}
			atomic.StoreUint32(gate, native.GateOpen)
			continue
		}
		schedule.Yield("closing the gate")
		closed = atomic.CompareAndSwapUint32(gate, native.GateClosing, native.GateClosed)
	}
	// If nothing was marked since the checkpoint, only a weak reference can have led a thread to an unmarked object.
	// What a lazy mark leaves leads to marked ones, and it has a checkpoint of its own before the sweep.
	if anyWeak := c.clearWeak(mark); anyWeak || c.marked.Load() != watch.marked {
		// No thread may still be judging by the marks when finalizers add to them, or they are cleared.
		c.checkpoint()
	}
	c.dropGreys(mark)
	c.finalize(mark)
	return true
}

// traceAll goes on until the collector has no work, and reports whether it got that far.
func (c *Collector) traceAll(mark alloc.Generation, stop func() bool) bool {
	for {
		c.gang.run(func(w *worker) { w.trace(mark, stop) })
		if stop() {
			for c.recallShare() {
				continue
			}
			return false
		}
		// A worker that left early may have shared or spilt greys after the others had looked for any.
		if !c.gang.leftEarly.Load() && !c.recallShare() && !c.reviveEphemerons(mark) {
			return true
		}
	}
}

// dropGreys discards what threads handed over too late. They have found that out for themselves.
func (c *Collector) dropGreys(mark alloc.Generation) {
	for gen := alloc.Young; gen <= alloc.Old; gen++ {
		if c.covers(mark, gen) {
			c.heap.TakeBlocks(int(gen), func([]uint64) {})
			c.heap.TakeSpills(gen, func([]uint64) {}, never)
		}
	}
}

// endYoungMark returns what the mark took. No reference is left to an object promoted before the old mark
// began, so whatever turns out to be promoted from now on is live without a mark.
func (c *Collector) endYoungMark() (took time.Duration, objects uint64) {
	took, objects = schedule.Since(c.marking.start), c.marked.Load()-c.marking.before
	c.rootingOld, c.marking = false, nil
	schedule.Yield("ending the root scan")
	atomic.StoreUint32(&c.control.PromotedLive, 1)
	return took, objects
}

// countQueues follows a mark.
func (c *Collector) countQueues(mark alloc.Generation) {
	var metadata uint64
	for _, w := range c.gang.all() {
		w.queues[mark].shrink()
		metadata += w.queues[alloc.Young].bytes() + w.queues[alloc.Old].bytes()
	}
	atomic.StoreUint64(&c.control.Counters.MetadataBytes, metadata)
}

func never() bool { return false }
