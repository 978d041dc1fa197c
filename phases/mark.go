package phases

import (
	"math/bits"
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/cpu"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

const (
	pieceWords = 4096    // a bigger object or root stack is scanned in pieces, by any worker
	pollEvery  = 512     // objects between two looks at the clock and the gang
	deepQueue  = 1 << 12 // a worker that finds this many roots traces them before it looks for more
)

// marker is a worker's part in marking (models/marking.inc).
type marker struct {
	queues  [2]queue
	scanner scanner
	bad     lvb.Ref  // the colours that the current job follows
	live    []uint32 // by page, the bytes that this worker has found live
	tallies map[*native.Shape]*Tally
	found   [2]weakRefs
	tracing time.Duration // spent in traceIfDeep
}

func (m *marker) shareAll() {
	m.queues[alloc.Young].offerAll()
	m.queues[alloc.Old].offerAll()
}

func (m *marker) push(gen alloc.Generation, g grey) {
	m.queues[gen].local = append(m.queues[gen].local, g)
}

// aim prepares every worker to mark a generation.
func (c *Collector) aim(gen alloc.Generation) {
	bad := c.colours.Bad(gen)
	if c.major {
		bad |= c.colours.Bad(alloc.Old)
	}
	for _, w := range c.gang.workers {
		w.bad = bad
	}
}

// markRoots scans the root stacks and the globals, while their threads run.
func (c *Collector) markRoots() {
	var pieces [][]uint64
	c.rootCount = 0
	for roots := range c.heap.Roots {
		c.rootCount += uint64(len(roots))
		for ; len(roots) > 0; roots = roots[min(pieceWords, len(roots)):] {
			pieces = append(pieces, roots[:min(pieceWords, len(roots))])
		}
	}
	c.gang.each(len(pieces), func(w *worker, i int) {
		schedule.Yield("scanning roots")
		for j := range pieces[i] {
			w.visit(lvb.SlotAt(&pieces[i][j]))
		}
		w.traceIfDeep()
	})
}

// finishMark traces until NONE-LOST holds, or until stop says to, and reports which.
//
// The mark is over when the collector has no work and a checkpoint brings in none: a thread can only
// find an unmarked object through one that somebody has yet to scan (models/mark_end.pml),
// or through a weak reference, and then it opens the gate again (models/weak_load.pml).
func (c *Collector) finishMark(gen alloc.Generation, stop func() bool) bool {
	c.aim(gen)
	for {
		c.gang.run(func(w *worker) { w.trace(gen, stop) })
		if stop() {
			return false
		}
		if c.reviveEphemerons(gen) {
			continue
		}
		schedule.Yield("starting to close the gate")
		gate := &c.control.Gates[gen]
		atomic.StoreUint32(gate, native.GateClosing)
		c.checkpoint()
		schedule.Yield("closing the gate")
		if !c.heap.HasBlocks(int(gen)) && atomic.CompareAndSwapUint32(gate, native.GateClosing, native.GateClosed) {
			c.processWeak(gen)
			return true
		}
	}
}

func never() bool { return false }

func (w *worker) traceIfDeep() {
	if len(w.queues[alloc.Young].local) >= deepQueue {
		start := schedule.Now()
		w.drain(alloc.Young, never)
		w.tracing += schedule.Since(start)
	}
}

func (w *worker) trace(gen alloc.Generation, stop func() bool) {
	for w.drain(gen, stop) && w.findWork(gen) {
		continue
	}
}

// findWork takes a block from the mutators, or steals.
func (w *worker) findWork(gen alloc.Generation) bool {
	q := &w.queues[gen]
	if q.steal(q) || w.takeBlock(gen) {
		return true
	}
	for _, other := range w.c.gang.workers {
		if q.steal(&other.queues[gen]) {
			return true
		}
	}
	return false
}

func (w *worker) takeBlock(gen alloc.Generation) bool {
	return w.heap.TakeBlock(int(gen), func(entries []uint64) {
		for _, entry := range entries {
			w.push(gen, grey(entry))
		}
	})
}

// drain scans until the worker's own queue is empty, and reports whether it got that far. One batch is
// scanned while the next is being prefetched. That also keeps the queue shallow on a long list, since a
// cell's other fields are scanned with the next cell.
func (w *worker) drain(gen alloc.Generation, stop func() bool) bool {
	w.prepareScanner(gen)
	q := &w.queues[gen]
	var buffers [2][scanBatch]grey
	ready, next := buffers[0][:0], buffers[1][:0]
	for unpolled := 0; len(ready)+len(q.local) > 0; ready, next = next, ready {
		rest := max(len(q.local)-scanBatch, 0)
		next, q.local = append(next[:0], q.local[rest:]...), q.local[:rest]
		cpu.PrefetchObjects(next, w.heap.Word(0), &w.heap.Marks[0])
		if unpolled += w.scanAll(gen, ready); unpolled < pollEvery {
			continue
		}
		if unpolled = 0; !w.poll(gen, stop) {
			q.local = append(q.local, next...)
			return false
		}
		w.scanner.alone = w.c.gang.running.Load() == 1 // until the next poll, since only a poll recruits
	}
	return true
}

func (w *worker) prepareScanner(gen alloc.Generation) {
	if w.live == nil {
		w.live = make([]uint32, len(w.heap.Pages))
	}
	s, colours := &w.scanner, w.colours
	s.Headers, s.marks, s.live, s.pages, s.gen = w.heap.Headers(), w.heap.Marks, w.live, w.heap.Pages, gen
	s.bad, s.immediates, s.offsets = w.bad, colours.Immediates, colours.Offsets
	s.own, s.previous, s.good = colours.All[gen], colours.Previous[gen], colours.Good[gen]
	s.alone = w.c.gang.running.Load() == 1
}

// scanAll returns how many small objects its work was worth.
func (w *worker) scanAll(gen alloc.Generation, batch []grey) (work int) {
	work = len(batch)
	if s := &w.scanner; !w.c.census && w.c.ephemerons[gen].byTarget == nil {
		s.scan(batch)
		// A list gives one object at a time, which leaves nothing to prefetch ahead.
		for ; len(batch) == 1 && s.nFound == 1 && s.nObjects+s.nSlots == 0 && work < pollEvery; work++ {
			batch[0] = s.found[0]
			s.scan(batch)
		}
		w.queues[gen].local = append(w.queues[gen].local, s.found[:s.nFound]...)
		for _, slot := range s.slots[:s.nSlots] {
			w.visit(lvb.SlotAt(w.heap.Word(slot)))
		}
		batch = s.objects[:s.nObjects]
	}
	for _, g := range batch {
		if w.scan(gen, g, w.heap.Object(g.offset())) {
			work += pollEvery
		}
	}
	return work
}

// poll shares work if there is anyone to take it, and reports whether to go on.
func (w *worker) poll(gen alloc.Generation, stop func() bool) bool {
	w.attend()
	q := &w.queues[gen]
	// What mutators have just queued is still in a cache, and would pile up otherwise.
	for len(q.local) < deepQueue/2 && w.takeBlock(gen) {
		continue
	}
	gang := &w.c.gang
	short := gang.short()
	if (short || gang.running.Load() > 1) && len(q.local) > 1 && !q.offered.Load() {
		q.offer()
	}
	if short && q.offered.Load() {
		gang.recruit()
	}
	return !stop()
}

// scan marks an object and visits its slots. It reports whether that was a piece of a big one.
func (w *worker) scan(gen alloc.Generation, g grey, object alloc.Object) (big bool) {
	if !w.mark(object) && g&greyMarked == 0 {
		return false
	}
	if g&greyCounted == 0 {
		w.live[object.At.Page()] += uint32(min(object.Bytes, native.PageBytes))
		if w.c.census {
			w.tally(object)
		}
		if w.c.ephemerons[gen].byTarget != nil {
			w.wakeEphemerons(gen, object.At)
		}
	}
	if object.Simple() {
		w.visitAll(object.Field(0), object.Shape.Map)
		return false
	}
	if object.Shape.Scan == native.ScanWeak && g&greyCounted == 0 && w.discover(gen, object) {
		return false
	}
	first := g.piece() * pieceWords
	end := min(first+pieceWords, object.Words())
	if end < object.Words() {
		w.push(gen, g|greyAgain+1<<greyPieceShift)
	}
	for word := first; word < end; word += 64 {
		w.visitAll(object.Field(word), w.heap.SlotsFrom(object, word))
	}
	return end >= pieceWords
}

// mark reports whether this call was the one that marked the object.
func (w *worker) mark(object alloc.Object) bool {
	return !w.heap.Marked(object.At) && atomic.OrUint64(&w.heap.Marks[object.At.Card()], object.MarkBits())>>object.At.Bit()&1 == 0
}

func (w *worker) visitAll(first mmu.Offset, slots uint64) {
	for ; slots != 0; slots &= slots - 1 {
		slot := lvb.SlotAt(w.heap.Word(first + mmu.Offset(bits.TrailingZeros64(slots))*8))
		if ref := slot.Load(); w.colours.Has(ref, w.bad) { // visit, which is too big to inline
			w.follow(slot, ref)
		}
	}
}

func (w *worker) visit(slot lvb.Slot) {
	if ref := slot.Load(); w.colours.Has(ref, w.bad) {
		w.follow(slot, ref)
	}
}

// follow is the collector's load barrier: it remaps a reference, heals its slot, and queues its
// object. An object that the last young cycle promoted needs marking only if that cycle came before
// the old mark began.
func (w *worker) follow(slot lvb.Slot, ref lvb.Ref) {
	gen := w.colours.Generation(ref)
	object, now := w.colours.Offset(ref), gen
	if ref&w.colours.Stale[gen] != 0 {
		object, now = w.c.forward(gen, object)
	}
	slot.Heal(ref, w.colours.Rewrite(ref, object, w.colours.Good[now]))
	if now == gen || w.c.major {
		w.push(now, grey(object))
	}
}

// forward finds the object of a stale reference. Where a mark overlaps the last relocation, it may
// have to move the object first.
func (c *Collector) forward(gen alloc.Generation, object mmu.Offset) (mmu.Offset, alloc.Generation) {
	if to, now, decided := c.tables[gen].Lookup(object); decided {
		return to, now
	}
	to, now, copied := c.heap.Forward(uint64(c.phase), uint64(object), uint64(gen))
	count(&c.control.Counters.RelocatedBytes, copied)
	return mmu.Offset(to), alloc.Generation(now)
}

// survey ends a mark. It returns the pages that the mark collects, with their live totals, and the
// bytes that it marked on newer pages.
func (c *Collector) survey(gen alloc.Generation) (pages []page, newer uint64) {
	pages = c.surveyed[:0]
	for index, state := range c.heap.InUse {
		schedule.Yield("surveying a page")
		if !state.In(gen) || state.Kind() == native.PageRest {
			continue
		}
		p := page{index: index, age: state.Age(), large: state.Kind() == native.PageLarge, fixed: c.heap.Pinned(index), live: c.takeLive(index)}
		if state.Birth() >= c.markStart[gen] {
			newer += p.live
			c.clearMarks(p)
			continue
		}
		if p.large && p.live > 0 {
			p.live = c.heap.Object(c.heap.LargeObject(index)).Bytes
		}
		pages = append(pages, p)
	}
	c.surveyed = pages
	var metadata uint64
	for _, w := range c.gang.workers {
		w.queues[gen].shrink()
		metadata += w.queues[alloc.Young].bytes() + w.queues[alloc.Old].bytes() + uint64(len(w.live))*4
	}
	atomic.StoreUint64(&c.control.Counters.MetadataBytes, metadata)
	return pages, newer
}

func (c *Collector) takeLive(index mmu.PageIndex) (live uint64) {
	for _, w := range c.gang.workers {
		if w.live != nil && w.live[index] != 0 {
			live += uint64(w.live[index])
			w.live[index] = 0
		}
	}
	return live
}

func (c *Collector) clearMarks(p page) {
	if p.live > 0 {
		clear(mmu.OfPage(c.heap.Marks, p.index))
	}
}
