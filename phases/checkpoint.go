package phases

import (
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// Waking the collector would cost the last thread to answer tens of microseconds. So if a CPU is
// free, it spins for about as long as a busy thread takes to reach a safepoint. Then it naps for as
// long as one may lose its CPU, and only then sleeps on the bell.
const spinFor, napFor = 50 * time.Microsecond, 30 * time.Millisecond

func (c *Collector) openViews(phase lvb.Phase) {
	if err := c.views.Open(phase.GoodViews()); err != nil {
		panic(err)
	}
}

// flip takes every thread to a new phase, and then protects the views that they have left.
func (c *Collector) flip(phase lvb.Phase) {
	c.stopCopying()
	c.openViews(phase)
	// With no branch in the barrier, the protection is what tells colours apart, and all threads share it.
	hold := c.options.Traps && phase.GoodViews() != c.phase.GoodViews()
	if hold {
		atomic.StoreUint64(&c.control.HeldPhase, uint64(c.phase))
		atomic.StoreUint64(&c.control.Holding, 1)
	}
	c.phase = phase
	c.checkpoint()
	good, pages := phase.GoodViews(), c.heap.Committed()/native.PageBytes
	c.views.LookThrough(good, c.residence.Follow(c.heap.Holding(alloc.Young), c.heap.Holding(alloc.Old), pages, good.Colour(native.Old)))
	schedule.Yield("protecting views")
	c.views.ProtectAllBut(good, c.hurry, c.residence.KeepsTables)
	if hold {
		c.openViews(phase) // only reports whether that worked
		schedule.Yield("ending a hold")
		atomic.StoreUint64(&c.control.Holding, 0)
		mmu.Signal(&c.control.Progress)
	}
}

// checkpoint establishes ALL-FLIPPED. The mutator's half is native/thread.c, and the model is
// models/checkpoint.pml.
func (c *Collector) checkpoint() {
	c.leaveIfClosing()
	atomic.StoreUint32(&c.control.Pending, 1)
	schedule.Yield("publishing a phase")
	atomic.StoreUint64(&c.control.Phase, uint64(c.phase))
	c.asked = c.asked[:0]
	mutators := c.heap.Mutators()
	for i := range mutators {
		if c.ask(&mutators[i]) {
			c.asked = append(c.asked, &mutators[i])
		}
	}
	schedule.Yield("having asked every thread")
	// The hold goes before the limits do, so that the last thread to answer sees that it is the last.
	atomic.AddUint32(&c.control.Pending, ^uint32(0))
	for _, m := range c.asked {
		schedule.Yield("zeroing a limit")
		atomic.StoreUint64(&m.Fast.Limit, 0)
	}
	c.await(func() bool { return atomic.LoadUint32(&c.control.Pending) == 0 })
	c.mayHaveReaders = false
	// The mask is set before the first thread attaches, and no cycle starts before that.
	c.colours = c.phase.Colours(c.heap.Geometry.Shift, atomic.LoadUint64(&c.control.ValueMask))
	count(&c.control.Counters.Checkpoints, uint64(1))
}

// ask reports whether a thread has to answer. For one that is not running, it answers itself.
func (c *Collector) ask(m *native.Mutator) bool {
	for {
		schedule.Yield("asking a thread")
		status := atomic.LoadUint64(&m.Status)
		if status == native.Running {
			atomic.AddUint32(&c.control.Pending, 1)
			schedule.Yield("counting on a thread")
			if atomic.CompareAndSwapUint64(&m.Status, status, native.Asked) {
				return true
			}
			atomic.AddUint32(&c.control.Pending, ^uint32(0))
			continue
		}
		blocks := status >> native.StatusBlockShift
		schedule.Yield("taking a parked thread's blocks")
		if blocks == 0 || atomic.CompareAndSwapUint64(&m.Status, status, status&native.StatusMask) {
			for gen := alloc.Young; blocks != 0; gen, blocks = gen+1, blocks>>native.StatusBlockBits {
				if number := uint32(blocks & (1<<native.StatusBlockBits - 1)); number != 0 {
					c.heap.PushBlock(int(gen), number)
				}
			}
			return false
		}
	}
}

// await returns once threads have done what they ring the bell for.
func (c *Collector) await(done func() bool) {
	start := schedule.Now()
	defer func() {
		c.waiting += schedule.Since(start)
		c.setHeldUp(false)
	}()
	patience := 500 * time.Millisecond
	spin := len(c.asked) < c.cpus
	for {
		rung := mmu.Count(&c.control.Bell)
		if done() {
			return
		}
		schedule.Yield("awaiting answers")
		if spin && schedule.Since(start) < spinFor {
			continue
		}
		switch c.attend(); {
		case c.heap.CommitWanted() && !c.stalled():
		case schedule.Since(start) < napFor:
			schedule.Sleep(min(schedule.Since(start)/8, lookEvery))
		default:
			c.setHeldUp(true)
			mmu.Await(&c.control.Bell, rung, patience-schedule.Since(start))
		}
		if waited := schedule.Since(start); waited >= patience {
			c.nameStragglers(waited)
			patience *= 8
		}
	}
}
