package refine

import (
	"sync"
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/cpu"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// logged is the designs whose barriers log slots (native/log.c). A goroutine turns their entries
// into dirty cards as they come, exactly as a mutator would under the two-level design.
type logged struct {
	set   *Set
	mutex sync.Mutex // held while draining, so that a Harvest also waits for entries in hand
	drain func() (entries int)
}

func (*logged) Swap(phase lvb.Phase) lvb.Phase { return phase }

func (l *logged) Harvest(lvb.Phase, []mmu.PageIndex, func()) { l.drainLocked() }

func (l *logged) drainLocked() int {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.drain()
}

// Follow polls while entries keep coming, so that a self-pointing log seldom runs out. Otherwise it
// sleeps until a log overflows.
func (l *logged) Follow() {
	heap := l.set.heap
	for {
		count := mmu.Count(&heap.Control.LogBell)
		if heap.Closing() {
			return
		}
		timeout := mmu.Forever
		if l.drainLocked() > 0 {
			timeout = time.Millisecond
		}
		mmu.Await(&heap.Control.LogBell, count, timeout)
	}
}

// fenced is G1's former barrier, which queues a card only if it finds it clean.
type fenced struct{ *logged }

// Harvest needs a second checkpoint. A thread that had not yet flipped may have found its card dirty
// already, and in the private queue of a thread that had.
func (f fenced) Harvest(_ lvb.Phase, _ []mmu.PageIndex, checkpoint func()) {
	checkpoint()
	f.drainLocked()
}

// blocks drains the entries that threads hand over in blocks.
type blocks struct {
	set    *Set
	queued []uint8 // the fenced barrier's table of cards that are in a queue
}

func (b blocks) drain() (entries int) {
	b.set.heap.TakeBlocks(native.StackLogged, func(slots []uint64) {
		for _, slot := range slots {
			card := mmu.Offset(slot).Card()
			if b.queued != nil {
				// This is a fence, and pairs with the barrier's: a store that still found the card
				// dirty is seen by the sweep that follows.
				cpu.CompareAndSwapByte(&b.queued[card], dirty, clean)
			}
			b.set.states.mark(card, dirty)
		}
		entries += len(slots)
	})
	return entries
}

// chains drains self-pointing logs. An unused entry holds its own address in the host, and the last
// word of a buffer links to the next.
type chains struct {
	set   *Set
	heap  *alloc.Heap
	words []uint64
	next  []uint64 // for each mutator record, the word to read next
}

const lastWord = native.LogWords - 1

func newChains(set *Set) *chains {
	g := &set.heap.Geometry
	return &chains{set, set.heap, mmu.Table[uint64](set.heap.Memory, g.Logs, native.LogBuffers*native.LogWords),
		make([]uint64, g.MaxThreads)}
}

func (c *chains) addressOf(word uint64) uint64 {
	return c.heap.Control.HostAddress + c.heap.Geometry.Logs + word*8
}

// follow returns the first word of the buffer after the one that holds word, if there is one.
func (c *chains) follow(word uint64) (uint64, bool) {
	link := atomic.LoadUint64(&c.words[word|lastWord])
	return (link - c.addressOf(0)) / 8, link >= native.LogBuffers
}

func (c *chains) drain() (entries int) {
	mutators := c.heap.Mutators()
	for i := range mutators {
		if c.next[i] == 0 {
			c.next[i] = uint64(atomic.LoadUint32(&mutators[i].FirstLog)) * native.LogWords
		}
		if c.next[i] != 0 {
			entries += c.drainChain(&c.next[i])
		}
	}
	return entries
}

// drainChain reads no more than a chain can hold, so that a busy thread cannot keep it going.
func (c *chains) drainChain(next *uint64) (entries int) {
	most := int(min(atomic.LoadUint64(&c.heap.Control.Logs), native.LogBuffers)) * native.LogWords
	for word := *next; entries < most; *next = word {
		if word%native.LogWords == lastWord {
			// The thread has left this buffer for good only once it has written to the next.
			following, linked := c.follow(word)
			if !linked || !c.written(following) {
				break
			}
			c.recycle(word-lastWord, following)
			word = following
			continue
		}
		if !c.written(word) {
			break
		}
		c.set.states.mark(mmu.Offset(c.words[word]).Card(), dirty)
		word++
		entries++
	}
	return entries
}

func (c *chains) written(word uint64) bool {
	return atomic.LoadUint64(&c.words[word]) != c.addressOf(word)
}

// recycle resets a buffer and appends it to the chain, in a race with the thread's own handler.
func (c *chains) recycle(buffer, chain uint64) {
	for word := buffer; word < buffer+lastWord; word++ {
		c.words[word] = c.addressOf(word)
	}
	c.words[buffer+lastWord] = buffer / native.LogWords
	for !atomic.CompareAndSwapUint64(&c.words[chain|lastWord], chain/native.LogWords, c.addressOf(buffer)) {
		chain, _ = c.follow(chain)
	}
}
