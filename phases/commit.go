package phases

import (
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

func (c *Collector) planMemory(now policy.Heap) {
	most, unusable := c.pacer.Memory(now)
	atomic.StoreUint64(&c.control.UnusableBytes, unusable)
	c.mostMemory, c.excess = most, c.heap.Committed() > most+most/8+2*native.PageBytes
}

// commitAhead commits a page, if it has the time. Mutators can fill pages faster than the kernel makes them. If
// that took all of a cycle's time, the heap would grow for as long as the cycle failed to end.
func (c *Collector) commitAhead() {
	start := schedule.Now()
	if start.Before(c.noCommitUntil) || c.gang.running.Load() != 0 && !start.After(c.commitAgainAt) {
		return
	}
	ran := schedule.CPUTime()
	committed := c.heap.CommitAhead(c.options.MinBytes, c.mostMemory)
	took := schedule.Since(start)
	if c.commitAgainAt = start.Add(2 * took); committed {
		c.commits.Took(took, schedule.CPUTime()-ran)
		c.paceCommits()
	}
}

// putOffCommits gives a young cycle as long as one commit takes. If it ends in that time it has made room sooner, and
// likely more. A mutator that is paced to the commits does not run out meanwhile.
func (c *Collector) putOffCommits() {
	c.noCommitUntil = schedule.Now().Add(time.Duration(atomic.LoadUint64(&c.control.CommitNs)))
}

// paceCommits is the collector's half of price_commits in native/pace.c.
func (c *Collector) paceCommits() {
	var ns uint64
	if !c.options.Stress && !c.unhurried() {
		ns = uint64(c.commits.Pace(c.usableCPUs(), c.busyMutators()))
	}
	atomic.StoreUint64(&c.control.CommitNs, ns)
}
