package phases

import (
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

// effort is a piece of work that mutators may be waiting for.
type effort struct {
	start            time.Time
	waited, assisted time.Duration
	looks            int // at how many workers are wanted, in all
}

func (c *Collector) assisted() time.Duration {
	return time.Duration(atomic.LoadUint64(&c.control.Counters.AssistNs))
}

func (c *Collector) beginWork() {
	c.effort.start, c.effort.waited, c.effort.assisted = schedule.Now(), c.waited(), c.assisted()
	c.staff()
}

// wantsCPU counts a thread that has parked only for a nap, or to get memory from the kernel.
func wantsCPU(m *native.Mutator) bool {
	return atomic.LoadUint64(&m.Status)&native.StatusMask >= native.Running || atomic.LoadUint32(&m.Napping) != 0 ||
		atomic.LoadUint64(&m.Request.State) == native.Taking
}

func (c *Collector) busyMutators() (busy int) {
	mutators := c.heap.Mutators()
	for i := range mutators {
		if wantsCPU(&mutators[i]) {
			busy++
		}
	}
	return busy
}

// usableCPUs allows for a CPU quota, which the option workers follows.
func (c *Collector) usableCPUs() int { return min(c.cpus, c.options.Workers) }

// staff decides how many workers are wanted, and what slowed mutators do with their CPUs.
func (c *Collector) staff() {
	waited := c.waited() - c.effort.waited
	workers, shares, spins := 1, 0, 0
	if c.options.Stress {
		workers, shares = c.options.Workers, 2
		if c.effort.looks++; c.effort.looks%4 == 0 { // all but the driver leave, in the middle of a job
			workers = 0
		}
	} else if c.hurry || c.plan.Tight || waited > 0 || c.stalled() {
		busy := c.busyMutators()
		napped := max(waited-(c.assisted()-c.effort.assisted), 0)
		workers, shares = policy.Workers(c.cpus, busy, napped, schedule.Since(c.effort.start)), policy.Shares(c.cpus, busy)
		spins = policy.Spins(c.usableCPUs(), busy, workers)
	}
	c.gang.wanted.Store(int32(workers))
	c.wantShares(shares)
	atomic.StoreUint64(&c.control.Spins, uint64(spins))
}
