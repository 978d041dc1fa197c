package phases

import (
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/options"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/internal/inspect/outlet"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
	"gcd.example/gcd.git/refine"
)

// Collector collects one heap.
type Collector struct {
	heap      *alloc.Heap
	control   *native.Control
	options   options.Options
	sampler   func(Sample)
	observer  Observer
	views     *mmu.Views
	residence policy.Residence
	set       *refine.Set
	design    refine.Design
	gang      gang
	cpus      int

	phase   lvb.Phase
	colours lvb.Colours
	tables  [2]*lvb.Table
	asked   []*native.Mutator
	waiting time.Duration // spent on checkpoints, in all
	heldUp  bool

	// The cycle under way.
	order      cycle
	hurry      bool          // a thread is waiting for it
	rootingOld bool          // a young mark is under way that is also the old mark's root scan
	census     bool          // workers count what they mark by layout
	marking    *marking      // or nil
	marked     atomic.Uint64 // objects, in all
	watches    [2]watch
	shares     shares
	ephemerons [2]ephemerons
	clearSoft  [2]bool
	stretches  [native.Rosters][]int // that the young mark looks at
	patches    patches
	stayed     stayed
	unhealed   atomic.Uint64 // bytes with slots that it has promoted where they are
	old        oldCycle
	youngLive  uint64
	// mayHaveReaders is whether cards have been evacuated since the last checkpoint. A thread that has
	// lost the race to copy from them may still be reading, so their memory must not be released.
	mayHaveReaders bool

	// What comes next.
	pacer       *policy.Pacer
	plan        policy.Plan
	external    policy.ExternalHistory
	mostMemory  uint64
	limit       limit
	effort      effort
	idle        idleness
	remapWanted bool // the last young cycle left many old slots stale
	excess      bool // more is committed than the budget
	servedAt    uint64
	stressRound uint64
	loan        loan
	doze        *doze
	jobs        chan func()
	outlet      *outlet.Outlet // for gcd_snapshot

	surveyed [2][]surveyed // this and the next are kept to spare Go's own collector
	pageList []mmu.PageIndex

	opened, lookedAt             time.Time
	commitAgainAt, noCommitUntil time.Time
	commits                      policy.Commits
	goroutines                   sync.WaitGroup
}

// Hooks connect a collector to a daemon or a benchmark. Each may be left out.
type Hooks struct {
	Observer Observer
	// Sampler is called on the driver at each change of phase, and every few milliseconds.
	Sampler func(Sample)
	Lender  Lender
	Share   uint64 // what the Lender has granted to begin with, and never asks back
}

// errClosing unwinds a goroutine from wherever it finds that the heap is closing.
var errClosing = errors.New("the heap is closing")

// Start begins to collect a fresh heap, and takes over its memory. The host maps its views afterwards.
func Start(memory *mmu.Memory, o options.Options, hooks Hooks) (*Collector, error) {
	heap, err := alloc.New(memory, o.Workers)
	if err != nil {
		memory.Close()
		return nil, err
	}
	c := &Collector{heap: heap, control: heap.Control, options: o, observer: hooks.Observer, sampler: hooks.Sampler, jobs: make(chan func(), mostJobs)}
	if o.Stress {
		c.control.Resting = 1 // until the host has defined its values and attached
	}
	if o.Log {
		c.control.JournalWanted = 1
	}
	c.views = mmu.NewViews(memory, o.Protection, c.phase.GoodViews())
	c.set, c.design = refine.New(heap, o.Coarse)
	c.tables = [2]*lvb.Table{lvb.NewTable(heap, alloc.Young), lvb.NewTable(heap, alloc.Old)}
	c.gang.init(c, o.Workers)
	c.beginLoan(hooks)
	c.outlet = outlet.New(&c.control.Outlet, mmu.Table[byte](memory, heap.Geometry.Outlet, native.OutletBytes), &c.control.Bell)
	c.pacer, c.opened = policy.NewPacer(), schedule.Now()
	c.options.MinBytes = min(o.MinBytes, heap.Geometry.MaxBytes)
	for heap.Committed() < c.options.MinBytes && heap.Grow() {
		continue
	}
	c.cpus = schedule.CPUs(o.Workers)
	c.control.MostNapping = 8 * uint64(c.cpus)
	c.heap.BeginCommitting()
	c.replan()
	for _, loop := range []func(){c.driveUntilIdle, c.design.Follow} {
		c.goroutines.Go(func() { c.fail(guard(loop)) })
	}
	schedule.Admit()
	return c, nil
}

// Stop ends collection, abandoning any cycle, and frees the heap's memory.
func (c *Collector) Stop() {
	atomic.StoreUint32(&c.control.Closing, 1)
	for _, event := range []*native.Event{&c.control.Bell, &c.control.AgentDone, &c.control.LogBell} {
		mmu.Signal(event)
	}
	c.goroutines.Wait()
	c.heap.Close()
}

// guard turns a panic, or a memory fault in Go code, into an error. So a host that has corrupted its
// heap mostly gets GCD_BROKEN. Go cannot recover from a fault in the C code that traces and copies.
func guard(work func()) (err error) {
	defer func() {
		switch failure := recover().(type) {
		case nil:
		case error:
			err = failure
		default:
			err = fmt.Errorf("%v", failure)
		}
	}()
	debug.SetPanicOnFault(true)
	work()
	return nil
}

// fail makes every later allocation report why the heap is no longer collected.
func (c *Collector) fail(err error) {
	if err == nil || errors.Is(err, errClosing) {
		return
	}
	why := "the collector has stopped: " + err.Error()
	copy(c.control.BrokenWhy[:native.MessageBytes-1], why)
	atomic.StoreUint64(&c.control.Broken, 1)
	mmu.Signal(&c.control.Progress)
	c.warn(why)
}

func (c *Collector) leaveIfClosing() {
	if c.heap.Closing() {
		panic(errClosing)
	}
}

func count[T ~int64 | ~uint64](counter *uint64, delta T) { atomic.AddUint64(counter, uint64(delta)) }
