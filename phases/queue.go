package phases

import (
	"slices"
	"sync"
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// grey is an object that the marker has yet to scan, as native/shared.h lays that out.
type grey uint64

func greyOf(object mmu.Offset, gen alloc.Generation) grey {
	return grey(object) | grey(gen)*native.GreyOld
}

func (g grey) offset() mmu.Offset           { return mmu.Offset(g & (1<<native.GreyPieceShift - 8)) }
func (g grey) generation() alloc.Generation { return alloc.Generation(g & native.GreyOld) }
func (g grey) isRange() bool                { return g&native.GreyRange == native.GreyRange }
func (g grey) piece() uint64                { return uint64(g >> native.GreyPieceShift) }

// batch is the most that changes hands at once.
const batch = 256

// queue is one worker's grey objects of one mark. Only its owner touches local. Anyone may
// steal from shared, and the owner empties it before leaving a finished job.
type queue struct {
	local []uint64

	mutex   sync.Mutex
	shared  []uint64
	offered atomic.Bool // whether shared has any
}

// withRoom makes room in a list for some more greys.
func withRoom(heap *alloc.Heap, list []uint64, more int) []uint64 {
	if cap(list)-len(list) >= more {
		return list
	}
	return makeRoom(heap, list, more)
}

// makeRoom spills the older greys of a long list, since one for each reference could take more memory than
// the heap does. Then it doubles the room for what must stay, which keeps the work linear.
func makeRoom(heap *alloc.Heap, list []uint64, more int) []uint64 {
	const long, newest = 1 << 16, 1 << 12
	if older := len(list) - newest; len(list) >= long {
		list = append(heap.Spill(list[:older]), list[older:]...)
	}
	return slices.Grow(list, len(list)+more)
}

// pop moves up to so many greys to a list.
func (q *queue) pop(list []grey, most int) []grey {
	rest := max(len(q.local)-most, 0)
	for _, g := range q.local[rest:] {
		list = append(list, grey(g))
	}
	q.local = q.local[:rest]
	return list
}

// offer moves some of the local work to where it can be stolen. In a depth-first walk the oldest
// entries stand for the most work.
func (q *queue) offer() {
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if n := len(q.local); n > 2*batch {
		q.shared = append(q.shared, q.local[n-batch:]...)
		q.local = q.local[:n-batch]
	} else {
		q.shared = append(q.shared, q.local[:n/2]...)
		q.local = q.local[:copy(q.local, q.local[n/2:])]
	}
	q.offered.Store(len(q.shared) > 0)
}

// deal moves about half of the local work to the end of a list, up to its capacity. Each side gets some of
// the oldest, and neighbours in a long queue stay together.
func (q *queue) deal(list []uint64) []uint64 {
	run, kept, rest := 1+min(len(q.local), cap(list))/256, 0, q.local
	for ; len(rest) >= 2*run && len(list)+run <= cap(list); rest = rest[2*run:] {
		kept += copy(q.local[kept:], rest[:run])
		list = append(list, rest[run:2*run]...)
	}
	q.local = q.local[:kept+copy(q.local[kept:], rest)]
	return list
}

func (q *queue) offerAll(heap *alloc.Heap) {
	if len(q.local) == 0 {
		return
	}
	q.mutex.Lock()
	defer q.mutex.Unlock()
	q.shared = append(withRoom(heap, q.shared, len(q.local)), q.local...)
	q.local = q.local[:0]
	q.offered.Store(true)
}

// steal takes work that a queue has offered, which may be q itself.
func (q *queue) steal(victim *queue) bool {
	if !victim.offered.Load() {
		return false
	}
	victim.mutex.Lock()
	defer victim.mutex.Unlock()
	n := len(victim.shared)
	rest := n - min((n+1)/2, batch)
	q.local = append(q.local, victim.shared[rest:]...)
	victim.shared = victim.shared[:rest]
	victim.offered.Store(rest > 0)
	return n > 0
}

// shrink lets go of what one unusual mark made an empty queue grow to.
func (q *queue) shrink() {
	const keep = 1 << 18
	if cap(q.local)+cap(q.shared) > keep {
		q.local, q.shared = nil, nil
	}
}

func (q *queue) bytes() uint64 { return uint64(cap(q.local)+cap(q.shared)) * 8 }
