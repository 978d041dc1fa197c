package phases

import (
	"sync/atomic"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/policy"
)

// collectFully frees everything that was unreachable when it began, and promotes the rest. Mutators run
// on throughout.
func (c *Collector) collectFully(cause string, urge policy.Urge) { c.endFull(c.runFull(cause, urge)) }

// collectAndRest is for a program that is waiting or idle, and so it also heals the roots, if there are many. In the
// next young cycle that would slow the program, and make its heap grow.
func (c *Collector) collectAndRest(cause string) {
	number := c.runFull(cause, policy.Tight)
	if c.pacer.LeftRootsStale() && !c.stalled() {
		c.collect(cycle{cause: "many roots may refer to what was promoted"})
	}
	c.endFull(number)
}

func (c *Collector) runFull(cause string, urge policy.Urge) (number uint64) {
	number = atomic.AddUint64(&c.control.FullsBegun, 1)
	defer func(before bool) { c.hurry = before }(c.hurry)
	c.hurry = true
	order := cycle{cause: cause, kind: policy.Whole, urge: &urge, promotion: new(policy.PromoteAll), clearSoft: urge == policy.LastResort}
	if c.options.Stress && urge != policy.LastResort {
		order.urge = new(policy.Everything)
	}
	c.collect(order)
	c.finishOld()
	return number
}

func (c *Collector) endFull(number uint64) {
	if !c.stalled() {
		c.pacer.Forget()
		c.release(c.pacer.Budget(c.snapshot())+c.heap.Reserved(), len(c.heap.Pages))
		c.replan()
		if c.options.Stress {
			atomic.StoreUint32(&c.control.Resting, 1)
		}
	}
	atomic.StoreUint64(&c.control.FullsDone, number)
	mmu.Signal(&c.control.Progress)
}
