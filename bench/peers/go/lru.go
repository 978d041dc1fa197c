package main

import "log"

const keysAnEntry, leastWords, lengths, lapRequests = 2, 2, 256, 16

type lruEntry struct {
	chain, newer, older *lruEntry
	value               []uint64
	key                 uint64
}

// lru is ../../lru.c.
type lru struct {
	*worker
	buckets []*lruEntry
	ring    *lruEntry
}

func newLRU(w *worker) workload {
	l := &lru{worker: w, buckets: make([]*lruEntry, w.part), ring: &lruEntry{}}
	l.ring.newer, l.ring.older = l.ring, l.ring
	for i := range w.part {
		l.insert(i * keysAnEntry)
	}
	return l
}

func (l *lru) bucket(key uint64) **lruEntry {
	return &l.buckets[(key*0x9e3779b97f4a7c15>>32)*l.part>>32]
}

func (e *lruEntry) leaveRing() { e.newer.older, e.older.newer = e.older, e.newer }

func (l *lru) putFirst(e *lruEntry) {
	first := l.ring.older
	e.newer, e.older = l.ring, first
	first.newer, l.ring.older = e, e
}

func (l *lru) insert(key uint64) {
	value := make([]uint64, leastWords+l.randomBelow(lengths))
	for i := range value {
		value[i] = key + uint64(i)
	}
	head := l.bucket(key)
	e := &lruEntry{chain: *head, value: value, key: key}
	*head = e
	l.putFirst(e)
}

func (l *lru) evict() {
	last := l.ring.newer
	link := l.bucket(last.key)
	for *link != last {
		link = &(*link).chain
	}
	*link = last.chain
	last.leaveRing()
	last.chain, last.newer, last.older = nil, nil, nil
}

func (l *lru) find(key uint64) *lruEntry {
	e := *l.bucket(key)
	for e != nil && e.key != key {
		e = e.chain
	}
	return e
}

func (l *lru) readValue(e *lruEntry) {
	words := uint64(len(e.value))
	if e.value[0] != e.key || e.value[words-1] != e.key+words-1 {
		log.Fatal("an entry has the wrong value")
	}
	l.checksum += e.key + words
}

func (l *lru) request() {
	key := l.randomBelow(l.part * keysAnEntry)
	if e := l.find(key); e != nil {
		l.readValue(e)
		e.leaveRing()
		l.putFirst(e)
	} else {
		l.evict()
		l.insert(key)
	}
}

func (l *lru) run(count uint64) {
	for i := range l.share(count) {
		l.request()
		if (i+1)%lapRequests == 0 {
			l.lap()
		}
	}
	l.operations += l.share(count)
}

func (l *lru) check() {
	e, count := l.ring.older, uint64(0)
	for ; e != l.ring && l.find(e.key) == e; e = e.older {
		l.readValue(e)
		count++
	}
	if e != l.ring || count != l.part {
		log.Fatal("the table and the recency list disagree")
	}
}
