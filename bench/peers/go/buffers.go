package main

import "log"

const leastBuffer, mostBuffer = 64 << 10, 1 << 20

type buffer struct {
	bytes  []byte
	filler byte
}

// buffers is ../../buffers.c.
type buffers struct {
	*worker
	all  []*buffer
	done uint64
}

func newBuffers(w *worker) workload {
	b := &buffers{worker: w, all: make([]*buffer, w.part)}
	for place := range b.all {
		b.all[place] = &buffer{}
		b.refill(b.all[place])
	}
	return b
}

// fill stands in for memset, by copying from a start that stays in the cache.
func fill(bytes []byte, filler byte) {
	bytes[0] = filler
	for at := 1; at < len(bytes); {
		at += copy(bytes[at:], bytes[:min(at, 8<<10)])
	}
}

func (b *buffers) refill(one *buffer) {
	one.bytes = make([]byte, leastBuffer+b.randomBelow(mostBuffer-leastBuffer+1))
	one.filler = byte(b.done%255 + 1)
	b.done++
	fill(one.bytes, one.filler)
}

func (b *buffers) read(one *buffer) {
	length := len(one.bytes)
	if one.bytes[0] != one.filler || one.bytes[length/2] != one.filler || one.bytes[length-1] != one.filler {
		log.Fatal("a buffer has changed")
	}
	b.checksum += uint64(length) + uint64(one.filler)
}

func (b *buffers) run(count uint64) {
	for range b.share(count) {
		one := b.all[b.randomBelow(b.part)]
		b.awaitTurn()
		b.read(one)
		b.refill(one)
		b.lap()
	}
	b.operations += b.share(count)
}

func (b *buffers) check() {
	for _, one := range b.all {
		b.read(one)
	}
}
