package phases

import (
	"time"

	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/mmu"
)

// In a process with many heaps, a collector with nothing to do gives up its threads.

// dozeAfter is how long after its last work began the driver keeps them, in case there is more.
const dozeAfter = 20 * time.Millisecond

// doze is a sleep that the driver has left to a goroutine with no thread.
type doze struct {
	rung    uint32
	timeout time.Duration
}

// awaitBell sleeps, or tells the driver to end and leave that to its successor.
func (c *Collector) awaitBell(rung uint32, timeout time.Duration) {
	if !mmu.Crowded() {
		mmu.Await(&c.control.Bell, rung, timeout)
	} else if left := dozeAfter - schedule.Since(c.effort.start); left > 0 {
		mmu.Await(&c.control.Bell, rung, min(timeout, left))
	} else {
		c.doze = &doze{rung, timeout}
	}
}

// driveUntilIdle is the life of one driver. Its thread ends with it.
func (c *Collector) driveUntilIdle() {
	c.drive()
	d := c.doze
	c.doze = nil
	c.gang.disband()
	c.goroutines.Go(func() {
		mmu.Doze(&c.control.Bell, d.rung, d.timeout)
		c.fail(guard(c.driveUntilIdle))
	})
}

// disband follows dismiss, and has the workers start afresh when they are next needed.
func (g *gang) disband() {
	g.serving.Wait()
	for _, w := range g.all() {
		w.started = false
	}
	g.wanted.Store(1)
}
