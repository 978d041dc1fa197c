package phases

import (
	"cmp"
	"slices"
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

// This file is the collector's half of native/stall.c (models/stall.pml).
//
// IN-TURN: threads that wait for room are served in the order of their tickets, and while any waits, no
// other thread takes any.

// waiter is a thread in the queue.
type waiter struct {
	*native.Request
	ticket uint64
}

func (w waiter) waiting() bool { return atomic.LoadUint64(&w.State) == w.ticket }

// pages returns the memory that must be committed for the request if no free cards will do.
func (w waiter) pages() uint64 { return wholePages(w.Most) }

// trimming says what may be trimmed for the request before the last resort. Compaction serves one that fits in
// a page, but for a larger one it seldom closes the gaps between large objects.
func (w waiter) trimming() alloc.Trimming {
	if w.Least > native.PageBytes {
		return alloc.TrimSparse
	}
	return alloc.TrimNone
}

func (c *Collector) stalled() bool { return atomic.LoadUint32(&c.control.Queued) != 0 }

func (c *Collector) fullWanted() bool {
	return atomic.LoadUint64(&c.control.FullsWanted) > atomic.LoadUint64(&c.control.FullsDone)
}

func (c *Collector) waiters() (queue []waiter) {
	mutators := c.heap.Mutators()
	for i := range mutators {
		if state := atomic.LoadUint64(&mutators[i].Request.State); state >= native.FirstTicket {
			queue = append(queue, waiter{&mutators[i].Request, state})
		}
	}
	slices.SortFunc(queue, func(a, b waiter) int { return cmp.Compare(a.ticket, b.ticket) })
	return queue
}

func (c *Collector) answer(w waiter, state uint64) {
	schedule.Yield("answering a request")
	atomic.AddUint32(&c.control.Queued, ^uint32(0))
	atomic.StoreUint64(&w.State, state)
}

// serve gives waiting threads room for as long as there is any, and returns those that are left.
func (c *Collector) serve() []waiter { return c.serveBy(c.heap.Grant) }

func (c *Collector) serveBy(grant func(*native.Request) bool) []waiter {
	if !c.stalled() {
		return nil
	}
	c.servedAt = c.changes()
	all := c.waiters()
	queue := all
	for len(queue) > 0 {
		if grant(queue[0].Request) {
			c.answer(queue[0], native.Taking)
			queue = queue[1:]
		} else if queue[0].Least > native.PageBytes/8 || !c.heap.Mend() {
			break
		}
	}
	if len(queue) < len(all) {
		mmu.Signal(&c.control.Progress)
	}
	return queue
}

// serveMeanwhile does what it can for waiting threads in the middle of other work.
func (c *Collector) serveMeanwhile() {
	queue := c.serve()
	if len(queue) > 0 && c.marking != nil {
		c.exchangeIfSooner(queue[0])
		queue = c.serve()
	}
	if len(queue) > 0 {
		c.pacer.Starved(c.heap.Committed() - min(c.heap.Used()+c.heap.Reserved()+c.heap.Releasable(alloc.TrimNone), c.heap.Committed()))
	}
}

// changes counts what could let serve get further than it did.
func (c *Collector) changes() uint64 {
	return atomic.LoadUint64(&c.control.Supplies) + atomic.LoadUint64(&c.control.Tickets)
}

// relieve tries ever dearer ways to make room, until the first thread in the queue has its answer.
func (c *Collector) relieve(first waiter) {
	const cause = "a thread is waiting for room"
	c.hurry = true
	defer func() { c.hurry = false }()
	for _, remedy := range []func(){
		func() { c.borrowFor(first, false) },
		func() { c.exchangeIfSooner(first) },
		func() { c.collect(cycle{cause: cause, kind: c.plan.Kind}) },
		c.finishOld,
		func() { c.exchange(first, first.trimming()) },
		func() { c.collectFully(cause, max(policy.Tight, c.urge(nil))) },
		func() { c.exchange(first, first.trimming()) },
	} {
		remedy()
		if c.serve(); !first.waiting() {
			return
		}
	}
	var tried compactions
	for first.waiting() {
		c.compactFor(first, &tried)
	}
}

// compactions is how those for one request have gone so far.
type compactions struct {
	mostRoom  uint64
	fruitless int
}

// note takes the heap as one has left it, and returns how many in a row have been fruitless. Room counts
// twice if it could serve a large request, since gathering free cards is progress too.
func (t *compactions) note(h *alloc.Heap) int {
	room := 2*h.Geometry.MaxBytes - h.Used() - h.Committed() + h.Releasable(alloc.TrimAny)
	if t.fruitless++; room >= t.mostRoom+h.Capacity()/1024 {
		*t = compactions{mostRoom: room}
	}
	return t.fruitless
}

// exchange releases free memory that is in the wrong places for a request, if that lets the heap commit
// enough in one piece.
func (c *Collector) exchange(w waiter, trimming alloc.Trimming) {
	capacity := c.heap.Capacity()
	if c.heap.Committed()+w.pages() > capacity+c.heap.Releasable(trimming) || w.pages() > capacity {
		return
	}
	if trimming == alloc.TrimAny && w.Large != 0 { // an empty page that was trimmed costs little, but splits the span
		c.release(0, len(c.heap.Pages))
	}
	c.release(capacity-w.pages(), len(c.heap.Pages))
	if trimming != alloc.TrimNone {
		c.trim(capacity - w.pages())
	}
}

// exchangeIfSooner is for a large request, which may be served by the kernel long before a cycle would end.
// Only a checkpoint could make it safe once anything is being evacuated.
func (c *Collector) exchangeIfSooner(w waiter) {
	if w.Large != 0 && !c.mayHaveReaders && policy.ExchangeIsSooner(w.pages(), c.plan.Pace.Expected) {
		c.exchange(w, w.trimming())
	}
}

// mend gives up an empty page to make a trimmed one whole again, if there are plenty.
func (c *Collector) mend() {
	if capacity := c.heap.Capacity(); c.heap.Mendable() && c.heap.Releasable(alloc.TrimNone) > capacity/8 && !c.stalled() {
		c.release(capacity-native.PageBytes, 1)
		c.heap.Mend()
	}
}

// compactFor is the last resort. It refuses a request only if the compaction could see everything that
// threads held, and another would do no better.
func (c *Collector) compactFor(first waiter, tried *compactions) {
	if c.awaitTakers(); !first.waiting() {
		return
	}
	allocated, tickets, used := c.allocated(), atomic.LoadUint64(&c.control.Tickets), c.heap.Used()
	unseen := c.anyTaking()
	c.stayed.inUse.Store(0)
	c.stayed.noRoom.Store(0)
	c.collectFully("a thread is about to run out of memory", policy.LastResort)
	outcome := policy.Compaction{Live: c.old.live + c.youngLive, Gained: used - min(c.heap.Used(), used),
		InUse: c.stayed.inUse.Load(), NoRoom: c.stayed.noRoom.Load(), Fruitless: tried.note(c.heap)}
	for queue := c.serve(); len(queue) > 0; queue = c.serve() {
		w := queue[0]
		c.borrowFor(w, true)
		c.exchange(w, alloc.TrimAny)
		if c.serveBy(c.heap.GrantAnywhere); !w.waiting() {
			return
		}
		schedule.Yield("giving a verdict")
		outcome.Capacity = c.heap.Capacity()
		if unseen || c.anyTaking() || c.allocated() != allocated || w.ticket > native.FirstTicket+tickets || outcome.WorthRepeating(w.Least) {
			return
		}
		c.answer(w, native.Refused)
		mmu.Signal(&c.control.Progress)
	}
}

func (c *Collector) anyTaking() bool {
	mutators := c.heap.Mutators()
	for i := range mutators {
		if atomic.LoadUint64(&mutators[i].Request.State) == native.Taking {
			return true
		}
	}
	return false
}

// awaitTakers waits for the threads that hold room which a mark cannot see. Each rings when it is done.
func (c *Collector) awaitTakers() {
	for rung := mmu.Count(&c.control.Bell); c.stalled() && c.anyTaking(); rung = mmu.Count(&c.control.Bell) {
		c.leaveIfClosing()
		mmu.Await(&c.control.Bell, rung, mmu.Forever)
	}
}
