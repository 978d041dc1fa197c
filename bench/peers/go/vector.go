package main

import "log"

const vectorCount, vectorShares, firstCapacity, sharing, lapElements = 8, 36, 8, 4, 4096

// vectors is ../../vector.c.
type vectors struct {
	*worker
	all  [vectorCount][]*uint64
	done uint64
}

func newVectors(w *worker) workload {
	v := &vectors{worker: w}
	for which := range uint64(vectorCount) {
		v.build(which)
	}
	return v
}

func (v *vectors) grown(array []*uint64) []*uint64 {
	bigger := make([]*uint64, len(array)+len(array)/2)
	for at := 0; at < len(array); at += lapElements {
		if copy(bigger[at:], array[at:min(at+lapElements, len(array))]) == lapElements {
			v.lap()
		}
	}
	return bigger
}

func (v *vectors) build(which uint64) {
	length := v.part * (which + 1) / vectorShares
	array := make([]*uint64, firstCapacity)
	for i := range length {
		if i == uint64(len(array)) {
			array = v.grown(array)
		}
		if i%sharing != 0 {
			array[i] = array[i-1]
		} else {
			array[i] = new(which + i/sharing)
		}
		if (i+1)%lapElements == 0 {
			v.lap()
		}
	}
	v.all[which] = array[:length]
	v.operations += length
}

func (v *vectors) readAndDrop(which uint64) {
	var sum uint64
	for i, box := range v.all[which] {
		if *box != which+uint64(i)/sharing {
			log.Fatal("a vector has the wrong element")
		}
		sum += *box
		if (i+1)%lapElements == 0 {
			v.lap()
		}
	}
	v.checksum += sum
	v.all[which] = nil
}

func (v *vectors) run(count uint64) {
	for range count {
		v.readAndDrop(v.done % vectorCount)
		v.build(v.done % vectorCount)
		v.done++
	}
}

func (v *vectors) check() {
	for which := range uint64(vectorCount) {
		v.readAndDrop(which)
	}
}
