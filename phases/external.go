package phases

import (
	"sync/atomic"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/policy"
)

// This file is the collector's half of native/external.c.

func (c *Collector) externalNow() policy.External {
	// The host adds to these in the opposite order, so whatever is in the total is owned, or was.
	added := atomic.LoadUint64(&c.control.External.Added)
	return policy.External{Owned: atomic.LoadUint64(&c.control.Counters.ExternalBytes), Added: added}
}

// planExternal tells the host when to ring and when to slow down. Nobody is slowed for a thread that is
// holding up a checkpoint.
func (c *Collector) planExternal() policy.ExternalPlan {
	shared := &c.control.External
	plan := c.pacer.PlanExternal(c.snapshot(), c.external, c.externalNow())
	var slowing uint32
	if !c.heldUp && !c.options.Stress {
		slowing = 1
	}
	atomic.StoreUint64(&shared.SlowAt, plan.SlowAt)
	atomic.StoreUint32(&shared.Slowing, slowing)
	// These stores and the load pair with gcd_add_external, which does the reverse.
	atomic.StoreUint64(&shared.RingAt, plan.RingAt)
	atomic.StoreUint32(&shared.Rung, 0)
	if plan.Due || int64(atomic.LoadUint64(&shared.Added)-plan.RingAt) >= 0 {
		atomic.StoreUint32(&shared.Rung, 1)
		mmu.Signal(&c.control.Bell)
	}
	return plan
}

func (c *Collector) externalRung() bool { return atomic.LoadUint32(&c.control.External.Rung) != 0 }

func (c *Collector) externalDue() bool {
	return !c.options.Stress && c.externalRung() && c.planExternal().Due
}

// collectForExternal takes the place of the heap's own next cycle, and so does no less than that would.
func (c *Collector) collectForExternal() {
	kind := c.plan.Kind
	if kind == policy.Minor {
		kind = c.planExternal().Kind
	}
	c.collect(cycle{cause: "external memory has grown", kind: kind})
}
