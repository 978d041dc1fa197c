package phases

import (
	"sync"
	"sync/atomic"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// grey is an object that the marker has yet to scan: its offset, whether it is marked already, and
// for a big one, the piece to go on from.
type grey uint64

const (
	greyMarked     grey = native.EntryMarked
	greyCounted    grey = 2
	greyAgain           = greyMarked | greyCounted // it was scanned in part before
	greyPieceShift      = 40
	greyOffset          = 1<<greyPieceShift - 8
)

func (g grey) offset() mmu.Offset { return mmu.Offset(g & greyOffset) }
func (g grey) piece() uint64      { return uint64(g >> greyPieceShift) }

// batch is the most that changes hands at once.
const batch = 256

// queue is one worker's grey objects of one generation. Only its owner touches local. Anyone may
// steal from shared, and the owner empties it before leaving a finished job.
type queue struct {
	local []grey

	mutex   sync.Mutex
	shared  []grey
	offered atomic.Bool // whether shared has any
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

func (q *queue) offerAll() {
	if len(q.local) == 0 {
		return
	}
	q.mutex.Lock()
	defer q.mutex.Unlock()
	q.shared = append(q.shared, q.local...)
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
