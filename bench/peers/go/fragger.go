package main

import "log"

const sets, keptEvery, overheadBytes, lapBytes, lapCells = 8, 12, 40, 64 << 10, 256

var setWords = [sets]uint64{16, 36, 84, 190, 430, 970, 2200, 5000}

type cell struct {
	next *cell
	item []uint64
	id   uint64
}

// fragger is ../../fragger.c.
type fragger struct {
	*worker
	heads [sets]*cell
	done  uint64
}

func newFragger(w *worker) workload { return &fragger{worker: w} }

func (f *fragger) cellsIn(set uint64) uint64 {
	return f.part << 20 * keptEvery / (keptEvery + sets - 1) / (setWords[set]*8 + overheadBytes)
}

func (f *fragger) fill(set uint64) {
	bytes := 0
	for id := range f.cellsIn(set) {
		item := make([]uint64, setWords[set])
		for i := range item {
			item[i] = id + uint64(i)
		}
		f.heads[set] = &cell{f.heads[set], item, id}
		if bytes += len(item) * 8; bytes >= lapBytes {
			bytes = 0
			f.lap()
		}
	}
	f.operations += f.cellsIn(set)
}

func (f *fragger) prune(set uint64) {
	kept := 0
	for c := f.heads[set]; c != nil; c = c.next {
		next := c
		for i := 0; next != nil && i < keptEvery; i++ {
			next = next.next
		}
		c.next = next
		if kept++; kept%(lapCells/keptEvery) == 0 {
			f.lap()
		}
	}
}

func (f *fragger) checkAndDrop(set uint64) {
	var seen, expected uint64
	last := setWords[set] - 1
	for c := f.heads[set]; c != nil; c = c.next {
		if c.item[0] != c.id || c.item[last] != c.id+last {
			log.Fatal("a survivor has changed")
		}
		f.checksum += c.item[last]
		if seen++; seen%lapCells == 0 {
			f.lap()
		}
	}
	if set < f.done {
		expected = (f.cellsIn(set) + keptEvery - 1) / keptEvery
	}
	if seen != expected {
		log.Fatal("a set has the wrong number of survivors")
	}
	f.heads[set] = nil
}

func (f *fragger) run(count uint64) {
	for range count {
		f.checkAndDrop(f.done % sets)
		f.fill(f.done % sets)
		f.prune(f.done % sets)
		f.done++
	}
}

func (f *fragger) check() {
	for set := range uint64(sets) {
		f.checkAndDrop(set)
	}
}
