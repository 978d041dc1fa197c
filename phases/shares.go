package phases

import (
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/refine"
)

// This file is the driver's half of native/assist.c (models/shares.pml).
//
// SHARES-BACK: no share is out when a mark is judged to have run dry, or when a slice of one ends. None has
// cards once markRemembered has returned.

// shares are the parts of a mark that slowed threads may work on.
type shares struct {
	all    []native.Share // that have memory
	out    [native.Shares]bool
	mark   alloc.Generation // of those that are out
	wanted int
}

// wantShares has up to so many offered from now on. If the kernel refuses them memory, there are fewer.
func (c *Collector) wantShares(count int) {
	s := &c.shares
	if count = min(count, native.Shares); count > len(s.all) {
		if more := mmu.Table[native.Share](c.heap.Memory, c.heap.Geometry.Shares, uint64(count)); mmu.Commit(c.heap.Memory, more) == nil {
			s.all = more
		}
	}
	s.wanted = min(count, len(s.all))
}

// isFree reports whether a share may be offered, and first takes it back if a thread has finished with it.
func (c *Collector) isFree(number int, mark alloc.Generation) bool {
	s := &c.shares
	if s.out[number] && atomic.LoadUint32(&c.control.Shares[number]) == native.ShareReturned {
		c.takeBack(number)
	}
	return !s.out[number] && number < s.wanted && !c.looksAtEach(mark) && atomic.LoadUint32(&c.control.Gates[mark]) == native.GateOpen
}

func (c *Collector) offer(number int, mark alloc.Generation, greys int) {
	s, t := &c.shares, &c.shares.all[number].Tracer
	c.aim(t, mark)
	t.Depth, s.mark, s.out[number] = uint64(greys), mark, true
	schedule.Yield("offering a share")
	atomic.StoreUint32(&c.control.Shares[number], native.ShareOffered)
}

// tendShares takes back the shares that threads have finished with, and offers more while the gate is open.
func (c *Collector) tendShares(mark alloc.Generation) {
	const leastGreys = 4
	q := &c.gang.workers[0].queues[mark]
	for i := range c.shares.all {
		switch share := &c.shares.all[i]; {
		case !c.isFree(i, mark):
		case share.Cards.Count > 0:
			c.offer(i, mark, 0)
		case len(q.local) >= leastGreys:
			c.offer(i, mark, len(q.deal(share.Greys[:0:native.ShareGreys/2])))
		}
	}
}

// lendCards offers a page's remembered cards, if a share is free, and reports whether one was.
func (c *Collector) lendCards(page mmu.PageIndex) bool {
	for i := range c.shares.all {
		if list := &c.shares.all[i].Cards; c.isFree(i, alloc.Young) && list.Count == 0 {
			c.claimCards(page, refine.Remembered, list)
			c.offer(i, alloc.Young, 0)
			return true
		}
	}
	return false
}

// recallCards moves the cards of one share to another list, and reports whether any had some left.
func (c *Collector) recallCards(to *native.CardList) bool {
	for i := range c.shares.all {
		list := &c.shares.all[i].Cards
		if list.Count > 0 && c.shares.out[i] {
			c.await(func() bool { return c.reclaim(i, true) })
			c.takeBack(i)
		}
		if list.Count > 0 {
			count(&c.control.Counters.AssistedCards, list.Done)
			*to, list.Count = *list, 0
			return true
		}
	}
	return false
}

// takeBack gives the driver what is left of a share that has been returned. It keeps its cards until all are read.
func (c *Collector) takeBack(number int) {
	share, driver := &c.shares.all[number], c.gang.workers[0]
	t, q := &share.Tracer, &driver.queues[c.shares.mark]
	q.local = append(withRoom(c.heap, q.local, int(min(t.Depth, native.ShareGreys))), share.Greys[:t.Depth]...)
	for _, aside := range t.Aside[:t.Asides] {
		driver.push(c.markOf(grey(aside), c.shares.mark), grey(aside))
	}
	if list := &share.Cards; list.Done == list.Count {
		count(&c.control.Counters.AssistedCards, list.Done)
		c.set.Record(list)
	}
	c.stopCopier(&t.Copier)
	c.marked.Add(t.Marked)
	count(&c.control.Counters.AssistedObjects, t.Marked)
	t.Asides, t.Marked, c.shares.out[number] = 0, 0, false
}

// reclaim reports whether a share that is out is now the driver's. With recall, it asks for one that a
// thread has taken.
func (c *Collector) reclaim(number int, recall bool) bool {
	for state := &c.control.Shares[number]; ; {
		schedule.Yield("reading a share's state")
		seen := atomic.LoadUint32(state)
		next := seen
		if seen == native.ShareOffered {
			next = native.ShareReturned
		} else if seen == native.ShareTaken && recall {
			next = native.ShareRecalled
		}
		schedule.Yield("reclaiming a share")
		if next == seen || atomic.CompareAndSwapUint32(state, seen, next) {
			return next == native.ShareReturned
		}
	}
}

func (c *Collector) takeAnyShare(recall bool) bool {
	for i, out := range c.shares.out {
		if out && c.reclaim(i, recall) {
			c.takeBack(i)
			return true
		}
	}
	return false
}

// takeIdleShare takes back a share that no thread is working on, if there is one.
func (c *Collector) takeIdleShare() bool { return c.takeAnyShare(false) }

// recallShare takes back a share, if any is out, and waits for one if it must.
func (c *Collector) recallShare() bool {
	if c.shares.out == [native.Shares]bool{} {
		return false
	}
	c.await(func() bool { return c.takeAnyShare(true) })
	return true
}
