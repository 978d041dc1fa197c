package phases

import (
	"math/bits"
	"sync/atomic"
	"time"
	"unsafe"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// A worker that finds this many roots traces them before it looks for more.
const deepQueue = 1 << 12

// marker is a worker's part in marking (models/marking.inc).
type marker struct {
	queues  [2]queue
	tracer  native.Tracer
	asides  []grey
	large   []alloc.Object // young ones with slots that it has marked
	tallies map[*native.Shape]*Tally
	found   [2]weakRefs
	tracing time.Duration // spent in traceIfDeep
}

func (w *worker) shareAll() {
	w.queues[alloc.Young].offerAll(w.heap)
	w.queues[alloc.Old].offerAll(w.heap)
}

func (w *worker) push(mark alloc.Generation, g grey) {
	w.queues[mark].local = append(withRoom(w.heap, w.queues[mark].local, 1), uint64(g))
}

// covers reports whether a mark scans the objects of a generation.
func (c *Collector) covers(mark, gen alloc.Generation) bool { return mark == gen || c.phase.Whole() }

// markOf returns the mark that is to scan a grey which some mark has found.
func (c *Collector) markOf(g grey, finder alloc.Generation) alloc.Generation {
	if c.covers(finder, g.generation()) {
		return finder
	}
	return g.generation()
}

// followed returns the colours of the references that a mark has yet to follow.
func (c *Collector) followed(mark alloc.Generation) lvb.Ref {
	if c.rootingOld {
		return c.colours.Bad(alloc.Young) | c.colours.Bad(alloc.Old)
	}
	return c.colours.Bad(mark)
}

// left returns the colour that a lazy mark does not heal, or 0.
func (c *Collector) left() lvb.Ref {
	if c.marking == nil || !c.order.lazy {
		return 0
	}
	return c.colours.Previous[alloc.Young]
}

// aim prepares a tracer for a mark. An object that the last young cycle promoted needs marking only if
// that cycle came before the old mark began.
func (c *Collector) aim(t *native.Tracer, mark alloc.Generation) {
	colours := &c.colours
	t.Bad, t.Immediates = uint64(c.followed(mark)), uint64(colours.Immediates)
	t.Stale, t.Left = 0, uint64(c.left())
	for gen, table := range c.tables {
		if !table.Empty() {
			t.Stale |= uint64(colours.Stale[gen])
		}
	}
	t.Good = [2]uint64{uint64(colours.Good[alloc.Young]), uint64(colours.Good[alloc.Old])}
	t.Traced, t.Rooting = 1<<mark, 0
	if c.phase.Whole() {
		t.Traced |= 1 << alloc.Old
	}
	if c.rootingOld {
		t.Rooting = 1
	}
}

// aim prepares the worker for a call of its tracer.
func (w *worker) aim(mark alloc.Generation) *queue {
	w.c.aim(&w.tracer, mark)
	q := &w.queues[mark]
	q.local = withRoom(w.heap, q.local, native.TraceRoom)
	return q
}

func (w *worker) traceIfDeep() {
	if len(w.queues[alloc.Young].local) >= deepQueue {
		start := schedule.Now()
		w.drain(alloc.Young, never)
		w.tracing += schedule.Since(start)
	}
}

func (w *worker) trace(mark alloc.Generation, stop func() bool) {
	leave := func() bool { return stop() || w.surplus() }
	for w.drain(mark, leave) && w.findWork(mark) {
		continue
	}
}

// findWork takes greys from the mutators, or steals.
func (w *worker) findWork(mark alloc.Generation) bool {
	q := &w.queues[mark]
	// Each thread may yet put one block on top whose object has been marked since (models/greys.pml).
	if q.steal(q) || w.takeGreys(mark, w.heap.Geometry.MaxBlocks+w.heap.Geometry.MaxThreads) {
		return true
	}
	for _, other := range w.c.gang.all() {
		if q.steal(&other.queues[mark]) {
			return true
		}
	}
	return w.driver && w.c.takeIdleShare()
}

// takeGreys takes some of what mutators have handed over, if there is any. It drops those that are
// marked already, or threads that load the same objects over and over could keep a mark going.
func (w *worker) takeGreys(mark alloc.Generation, blocks uint64) bool {
	q := &w.queues[mark]
	before := len(q.local)
	for gen := alloc.Young; gen <= alloc.Old; gen++ {
		if !w.c.covers(mark, gen) || !w.heap.HasGreys(gen) {
			continue
		}
		take := func(objects []uint64) {
			q.local = w.heap.AppendUnmarked(withRoom(w.heap, q.local, len(objects)), objects, uint64(greyOf(0, gen)))
		}
		w.heap.TakeSpills(gen, take, func() bool { return len(q.local) >= before+deepQueue })
		for left := blocks; left > 0 && len(q.local) < before+batch/2 && w.heap.TakeBlock(int(gen), take); left-- {
			continue
		}
	}
	return len(q.local) > before
}

// looksAtEach reports whether a mark has to see every object, and so cannot leave any to a tracer.
func (c *Collector) looksAtEach(mark alloc.Generation) bool {
	return c.census || c.ephemerons[mark].byTarget != nil
}

// traceSteps is how far a worker goes between polls. Under stress even a small mark is shared.
func (c *Collector) traceSteps() uint64 {
	if c.options.Stress {
		return native.TraceSteps / 8
	}
	return native.TraceSteps
}

// drain scans until the worker's own queue is empty, and reports whether it got that far.
func (w *worker) drain(mark alloc.Generation, stop func() bool) bool {
	for len(w.queues[mark].local) > 0 {
		if q := w.aim(mark); w.c.looksAtEach(mark) {
			w.asides = q.pop(w.asides, batch)
		} else {
			q.local = w.heap.Trace(&w.tracer, q.local, w.c.traceSteps())
			w.takeAsides(mark)
		}
		for len(w.asides) > 0 {
			g := w.asides[len(w.asides)-1]
			w.asides = w.asides[:len(w.asides)-1]
			w.scan(mark, g)
		}
		w.c.marked.Add(w.tracer.Marked)
		if w.tracer.Marked = 0; !w.poll(mark, stop) {
			return false
		}
	}
	return true
}

// takeAsides takes what the tracer has left: old objects for the old mark, and the rest for scan.
func (w *worker) takeAsides(mark alloc.Generation) {
	for _, aside := range w.tracer.Aside[:w.tracer.Asides] {
		g := grey(aside)
		if owner := w.c.markOf(g, mark); owner != mark {
			w.push(owner, g)
		} else {
			w.asides = append(w.asides, g)
		}
	}
	w.tracer.Asides = 0
}

// poll shares work if there is anyone to take it, and reports whether to go on.
func (w *worker) poll(mark alloc.Generation, stop func() bool) bool {
	w.attend()
	q := &w.queues[mark]
	// What mutators have just queued is still in a cache, and they may load from it again. But a marker
	// that took all of it first would never get ahead of them.
	if len(q.local) < deepQueue/2 {
		w.takeGreys(mark, 1+atomic.LoadUint64(&w.c.control.Waiting[mark])/64)
	}
	if w.driver {
		w.c.tendShares(mark)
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

// scan marks any kind of object, and visits its slots, or a piece of them.
func (w *worker) scan(mark alloc.Generation, g grey) {
	if g.isRange() {
		count := min(g.piece(), native.PieceWords)
		w.pushRange(mark, g.offset()+mmu.Offset(count*8), g.piece()-count)
		w.visit(mark, unsafe.Slice(w.heap.Word(g.offset()), count))
		return
	}
	object := w.heap.Object(g.offset())
	if g&native.GreyAgain == 0 {
		if !w.heap.Mark(g.generation(), object) {
			return
		}
		w.noteMarked(mark, g, object)
		if object.Shape.Scan == native.ScanWeak && w.discover(mark, g, object) {
			return
		}
	}
	if !object.HasSlots() {
		return
	}
	head := object.Words()
	if object.Shape.Scan == native.ScanSlotTail {
		head = min(object.Shape.HeadBytes/8, head)
	}
	first := g.piece() * native.PieceWords
	end := min(first+native.PieceWords, head)
	if end < head {
		w.push(mark, g|native.GreyAgain+1<<native.GreyPieceShift)
	} else {
		w.pushRange(mark, object.Field(head), object.Words()-head)
	}
	words := unsafe.Slice(w.heap.Word(object.Field(0)), end)
	for word := first; word < end; word += 64 {
		for slots := w.heap.SlotsFrom(object, word) & (1<<(end-word) - 1); slots != 0; slots &= slots + slots&-slots {
			start := bits.TrailingZeros64(slots)
			w.visit(mark, words[word+uint64(start):][:bits.TrailingZeros64(^(slots>>start))])
		}
	}
}

// pushRange queues some slots in a row.
func (w *worker) pushRange(mark alloc.Generation, first mmu.Offset, count uint64) {
	const most = 1 << (63 - native.GreyPieceShift)
	for at := uint64(0); at < count; at += most {
		w.push(mark, grey(first+mmu.Offset(at*8))|native.GreyRange|grey(min(count-at, most))<<native.GreyPieceShift)
	}
}

func (w *worker) noteMarked(mark alloc.Generation, g grey, object alloc.Object) {
	w.tracer.Marked++
	if object.Large() && object.HasSlots() && g.generation() == alloc.Young {
		w.large = append(w.large, object)
	}
	if w.c.census {
		w.tally(object)
	}
	if w.c.ephemerons[mark].byTarget != nil {
		w.wakeEphemerons(mark, object.At)
	}
}

// visit is the collector's load barrier, on up to native.PieceWords slots: it remaps each reference, heals
// its slot, and queues its object.
func (w *worker) visit(mark alloc.Generation, slots []uint64) {
	q := w.aim(mark)
	q.local = w.heap.TraceSlots(&w.tracer, q.local, slots)
	w.takeAsides(mark)
}

// locate returns where a reference's object is now. Where a mark overlaps the last relocation, it may
// have to move the object first.
func (w *worker) locate(ref lvb.Ref) (mmu.Offset, alloc.Generation) {
	object, gen := w.colours.Offset(ref), w.colours.Generation(ref)
	if ref&w.colours.Stale[gen] == 0 {
		return object, gen
	}
	if to, now, decided := w.c.tables[gen].Lookup(object); decided {
		return to, now
	}
	to, now := w.heap.Forward(&w.tracer.Copier, uint64(object), uint64(gen))
	return mmu.Offset(to), alloc.Generation(now)
}
