package phases

import (
	"runtime"
	"sync"
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// worker is one collector thread. The first is the driver; the others start when they are first needed.
type worker struct {
	c       *Collector
	heap    *alloc.Heap
	colours *lvb.Colours
	driver  bool
	cards   native.CardList
	marker

	started   bool
	recruited atomic.Bool
	bell      native.Event
}

// attend is called between any two small pieces of work.
func (w *worker) attend() {
	if w.driver {
		w.c.attend()
	} else {
		w.c.leaveIfClosing()
	}
}

// surplus reports whether the worker should leave a job to the others, because a mutator wants its CPU back.
func (w *worker) surplus() bool {
	g := &w.c.gang
	if w.driver || g.running.Load() <= g.wanted.Load() {
		return false
	}
	g.leftEarly.Store(true)
	return true
}

// gang runs one job at a time. The job starts on the driver alone. Whoever has work to spare
// recruits another worker if more are wanted, and a worker leaves if it finds no work or is no longer
// wanted. So nobody spins, and the job is done when all have left.
type gang struct {
	c       *Collector
	workers []*worker // that have been made; only the first `made` may be read
	made    atomic.Int32
	wanted  atomic.Int32

	job       func(*worker)
	running   atomic.Int32
	left      native.Event
	leftEarly atomic.Bool // whether a worker left the latest job for being surplus
	serving   sync.WaitGroup

	mutex   sync.Mutex
	idle    []*worker
	failure error
}

func (g *gang) init(c *Collector, size int) {
	g.c, g.workers = c, make([]*worker, size)
	g.makeWorker().driver = true
}

func (g *gang) makeWorker() *worker {
	w := &worker{c: g.c, heap: g.c.heap, colours: &g.c.colours}
	g.workers[g.made.Load()] = w
	g.made.Add(1)
	return w
}

// all returns the workers that there are.
func (g *gang) all() []*worker { return g.workers[:g.made.Load()] }

func (g *gang) run(job func(*worker)) {
	start := schedule.Now()
	g.job = job
	g.running.Store(1)
	g.leftEarly.Store(false)
	g.work(g.workers[0])
	for count := mmu.Count(&g.left); g.running.Load() != 0; count = mmu.Count(&g.left) {
		mmu.Await(&g.left, count, lookEvery)
		g.note(guard(g.c.attend))
	}
	count(&g.c.control.Counters.SharedNs, schedule.Since(start))
	if g.failure != nil {
		panic(g.failure)
	}
}

// each shares out the numbers below n, lowest first.
func (g *gang) each(n int, do func(w *worker, i int)) {
	if n == 0 {
		return
	}
	var next atomic.Int64
	g.run(func(w *worker) {
		for !w.surplus() {
			i := int(next.Add(1)) - 1
			if i >= n {
				return
			}
			w.attend()
			if i+1 < n && g.short() {
				g.recruit()
			}
			do(w, i)
		}
	})
}

// short reports whether fewer workers are running than are wanted.
func (g *gang) short() bool { return g.running.Load() < min(g.wanted.Load(), int32(len(g.workers))) }

func (g *gang) recruit() {
	w := g.enlist()
	if w == nil {
		return
	}
	first := !w.started
	w.started = true
	w.recruited.Store(true)
	if mmu.Signal(&w.bell); first {
		g.serving.Add(1)
		g.c.goroutines.Go(func() { defer g.serving.Done(); g.serve(w) })
		schedule.Admit()
	}
}

func (g *gang) enlist() (w *worker) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	switch last := len(g.idle) - 1; {
	case g.running.Load() == 0: // the next job would lose count of it, and never end
		panic("a worker was recruited between two jobs")
	case last >= 0:
		w, g.idle = g.idle[last], g.idle[:last]
	case int(g.made.Load()) < len(g.workers):
		w = g.makeWorker()
	default:
		return nil
	}
	g.running.Add(1)
	return w
}

// serve is the life of a worker other than the driver.
func (g *gang) serve(w *worker) {
	runtime.LockOSThread()
	schedule.Enter()
	for {
		count := mmu.Count(&w.bell)
		switch {
		case w.recruited.Swap(false):
			g.work(w)
		case g.wanted.Load() < 0:
			return
		default:
			mmu.Await(&w.bell, count, mmu.Forever)
		}
	}
}

// dismiss ends the other workers. It is for the driver, as it ends.
func (g *gang) dismiss() {
	g.wanted.Store(-1)
	for _, w := range g.all() {
		mmu.Signal(&w.bell)
	}
}

func (g *gang) note(err error) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	if g.failure == nil {
		g.failure = err
	}
}

func (g *gang) work(w *worker) {
	g.note(guard(func() {
		g.job(w)
		w.shareAll()
	}))
	if !w.driver {
		g.mutex.Lock()
		g.idle = append(g.idle, w)
		g.mutex.Unlock()
	}
	if g.running.Add(-1) == 0 && !w.driver {
		mmu.Signal(&g.left)
	}
}
