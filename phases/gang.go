package phases

import (
	"sync"
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/lvb"
)

// worker is the state of one collector thread. It lasts from job to job.
type worker struct {
	c       *Collector
	heap    *alloc.Heap
	colours *lvb.Colours
	driver  bool // whether it is running on the driver's thread
	marker
}

func (w *worker) attend() {
	w.c.attend()
	if w.driver {
		w.c.lookAround()
	}
}

// gang runs one job at a time. The job starts on the driver alone. Whoever has work to spare
// recruits another worker if the pacer wants one, and a worker that finds no work leaves. So nobody
// spins, and the job is done when all have left.
type gang struct {
	workers []*worker
	wanted  func() int

	job     func(*worker)
	running atomic.Int32
	left    sync.WaitGroup

	mutex   sync.Mutex
	idle    []*worker
	failure error
}

func (g *gang) init(c *Collector, size int) {
	g.wanted = c.workersWanted
	for range size {
		w := &worker{c: c, heap: c.heap, colours: &c.colours}
		g.workers = append(g.workers, w)
		g.idle = append(g.idle, w)
	}
}

func (g *gang) run(job func(*worker)) {
	g.job = job
	g.work(g.enlist(), true)
	g.left.Wait()
	if g.failure != nil {
		panic(g.failure)
	}
}

// each shares out the numbers below n, lowest first.
func (g *gang) each(n int, do func(w *worker, i int)) {
	var next atomic.Int64
	g.run(func(w *worker) {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			w.attend()
			if i+1 < n && g.short() {
				g.recruit()
			}
			do(w, i)
		}
	})
}

// short reports whether fewer workers are running than the pacer wants.
func (g *gang) short() bool {
	running := int(g.running.Load())
	return running < len(g.workers) && running < g.wanted()
}

func (g *gang) recruit() {
	if w := g.enlist(); w != nil {
		go g.work(w, false)
	}
}

func (g *gang) enlist() *worker {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	if len(g.idle) == 0 {
		return nil
	}
	w := g.idle[len(g.idle)-1]
	g.idle = g.idle[:len(g.idle)-1]
	g.running.Add(1)
	g.left.Add(1)
	return w
}

func (g *gang) work(w *worker, driver bool) {
	defer g.left.Done()
	w.driver = driver
	err := guard(func() {
		g.job(w)
		w.shareAll()
	})
	g.mutex.Lock()
	defer g.mutex.Unlock()
	if g.failure == nil {
		g.failure = err
	}
	g.idle = append(g.idle, w)
	g.running.Add(-1)
}
