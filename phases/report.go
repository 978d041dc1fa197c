package phases

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// Cycle describes a cycle that has ended.
type Cycle struct {
	Generation     alloc.Generation
	Number         uint64
	Cause          string
	Start          time.Time
	Work           time.Duration // for an old cycle, without the young ones inside it
	Live, Promoted uint64
	Before         uint64 // the bytes in use when it began
	// Of the whole heap, afterwards.
	Used, Committed, Stalls uint64
}

func (c Cycle) String() string {
	const mib = 1 << 20
	return fmt.Sprintf("%v cycle %d (%s): %.2f ms; %.1f -> %.1f MiB used, %.1f MiB live, %.1f MiB promoted; %d MiB committed, %d stalls",
		c.Generation, c.Number, c.Cause, c.Work.Seconds()*1e3, float64(c.Before)/mib, float64(c.Used)/mib, float64(c.Live)/mib,
		float64(c.Promoted)/mib, c.Committed/mib, c.Stalls)
}

// Observer hears what the host's log does. It is called on the driver, so it must not block.
type Observer interface {
	Cycle(Cycle)
	Warning(string)
}

func (c *Collector) report(cycle Cycle) {
	cycle.Used, cycle.Committed = c.heap.Used(), c.heap.Committed()
	cycle.Stalls = atomic.LoadUint64(&c.control.Counters.Stalls)
	if c.observer != nil {
		c.observer.Cycle(cycle)
	}
	if atomic.LoadUint64(&c.control.JournalWanted) != 0 {
		c.journal(0, cycle.String())
	}
}

func (c *Collector) warn(text string) {
	if c.observer != nil {
		c.observer.Warning(text)
	}
	if atomic.LoadUint64(&c.control.JournalWanted) != 0 {
		c.journal(1, text)
	}
}

// journal drops a line if the host's logger is a whole ring behind. Cycles are numbered, so that shows.
func (c *Collector) journal(warning uint8, text string) {
	written := atomic.LoadUint64(&c.control.LinesWritten)
	if written-atomic.LoadUint64(&c.control.LinesRead) >= native.JournalLines {
		return
	}
	line := native.Line{Warning: warning}
	copy(line.Text[:], text)
	mmu.Table[native.Line](c.heap.Memory, c.heap.Geometry.Journal, native.JournalLines)[written%native.JournalLines] = line
	atomic.StoreUint64(&c.control.LinesWritten, written+1)
	mmu.Signal(&c.control.JournalBell)
}

func (c *Collector) nameStragglers(waited time.Duration) {
	const mostNamed = 8
	named := 0
	mutators := c.heap.Mutators()
	for i := 0; i < len(mutators) && named < mostNamed; i++ {
		m := &mutators[i]
		advice := "call gcd_poll in long loops, and gcd_park around blocking calls"
		if atomic.LoadUint32(&m.Assisting) != 0 {
			advice = "it was marking within an allocation, so see whether a signal handler or a debugger has stopped it"
		} else if atomic.LoadUint64(&m.Status) != native.Asked {
			continue
		}
		name, _, _ := bytes.Cut(m.Name[:], []byte{0})
		c.warn(fmt.Sprintf("thread %d (%q) has not reached a safepoint for %v, and nothing is freed until it does; %s",
			atomic.LoadUint32(&m.Tid), name, waited.Round(time.Millisecond), advice))
		named++
	}
}

// Activities names the values of native.Control.Activity.
var Activities = [native.Activities]string{
	native.Idle: "idle", native.YoungMark: "young-mark", native.YoungRelocate: "young-relocate",
	native.OldMark: "old-mark", native.OldRelocate: "old-relocate", native.Refine: "refine",
}

func (c *Collector) announce(activity uint64) {
	if atomic.SwapUint64(&c.control.Activity, activity) != activity {
		c.heap.Announce(activity)
		c.sample()
	}
}

// Sample is a heap at one moment.
type Sample struct {
	At                         time.Time
	Phase                      string
	Used, Committed, SlowLoads uint64
}

const sampleEvery = 2 * time.Millisecond

func (c *Collector) sample() {
	if c.sampler == nil {
		return
	}
	c.sampler(Sample{schedule.Now(), Activities[atomic.LoadUint64(&c.control.Activity)], c.heap.Used(), c.heap.Committed(), c.slowLoads()})
}
