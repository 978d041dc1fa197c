package phases

import (
	"sync/atomic"

	"gcd.example/gcd.git/native"
)

// Lender owns the memory that a served heap may use.
type Lender interface {
	// Borrow tries to raise the heap's limit to want, and returns the limit. A need that is not zero
	// stands between a thread and an out-of-memory error, and is worth waiting for.
	Borrow(need, want uint64) uint64
	// Repay lowers the limit.
	Repay(limit uint64)
}

const leastLoan = 16 << 20

func wholePages(bytes uint64) uint64 { return (bytes + native.PageBytes - 1) &^ (native.PageBytes - 1) }

// loan is a served heap's standing with its Lender. Like heap.Limit, it changes only on the driver.
type loan struct {
	lender  Lender
	share   uint64
	refused atomic.Bool // the last request was not met in full
}

func (c *Collector) beginLoan(hooks Hooks) {
	if hooks.Lender != nil {
		c.loan.lender, c.loan.share, c.heap.Limit = hooks.Lender, hooks.Share, hooks.Share
		c.heap.Regrow()
	}
}

// hopedCapacity is what the pacer plans with: all of max, for as long as the Lender keeps up.
func (c *Collector) hopedCapacity() uint64 {
	if c.loan.lender == nil || c.loan.refused.Load() {
		return c.heap.Capacity()
	}
	return c.heap.Geometry.MaxBytes
}

// borrow asks for half as much again as some bytes in use, so that few requests see a heap grow.
func (c *Collector) borrow(bytes uint64, urgent bool) {
	g := &c.heap.Geometry
	whole := func(n uint64) uint64 { return min(wholePages(n), g.MaxBytes) }
	need, want := whole(bytes), whole(bytes+bytes/2+leastLoan)
	if c.loan.lender == nil || whole(bytes+bytes/4) <= c.heap.Limit {
		return
	}
	if !urgent || need <= c.heap.Limit {
		need = 0
	}
	c.heap.Limit = c.loan.lender.Borrow(need, want)
	c.loan.refused.Store(c.heap.Limit < want)
	c.heap.Regrow()
}

// borrowAhead keeps the limit above what will be in use when the next young cycle starts.
func (c *Collector) borrowAhead() {
	if c.loan.lender != nil && !c.loan.refused.Load() {
		toCome := c.plan.Pace.From - min(c.allocated(), c.plan.Pace.From)
		c.borrow(max(c.heap.Used()+c.heap.Reserved()+max(toCome, leastLoan), c.options.MinBytes), false)
	}
}

// borrowAgain asks once in each young cycle, after a refusal.
func (c *Collector) borrowAgain() {
	if c.loan.refused.Load() {
		c.borrow(c.heap.Limit, false)
	}
}

// borrowFor asks on behalf of a waiting thread.
func (c *Collector) borrowFor(w waiter, urgent bool) { c.borrow(c.heap.Committed()+w.pages(), urgent) }

// giveBack returns empty pages to the kernel, and the right to them to the Lender.
func (c *Collector) giveBack() {
	c.release(c.options.MinBytes, len(c.heap.Pages))
	if c.loan.lender == nil {
		return
	}
	held := func() uint64 { return wholePages(c.heap.Committed()) }
	c.heap.Limit = min(max(wholePages(held()+held()/8), c.loan.share), c.heap.Limit)
	c.heap.Regrow()
	c.heap.Limit = max(c.heap.Limit, held()) // mutators may have taken more just before that
	c.loan.lender.Repay(c.heap.Limit)
	c.loan.refused.Store(true)
	c.replan()
}
