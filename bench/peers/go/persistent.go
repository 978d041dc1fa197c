package main

import (
	"log"
	"unsafe"
)

const (
	branchBits, branches, recordWords    = 4, 1 << branchBits, 8
	snapshots, snapshotEvery, lapUpdates = 16, 1024, 16
)

// A trieNode leads to nodes, or at the last level to records. Interfaces would double its size.
type trieNode [branches]unsafe.Pointer

// A record starts with its key and its version.
type record [recordWords]uint64

// persistent is ../../persistent.c.
type persistent struct {
	*worker
	newest   unsafe.Pointer
	history  [snapshots]unsafe.Pointer
	topShift int
	done     uint64
}

func newPersistent(w *worker) workload {
	p := &persistent{worker: w}
	for (w.part-1)>>p.topShift >= branches {
		p.topShift += branchBits
	}
	for key := range w.part {
		p.newest = p.updated(p.newest, p.topShift, key)
	}
	p.history[0] = p.newest
	return p
}

func (p *persistent) read(r *record, key, version uint64) {
	if r[0] != key || r[1] > version {
		log.Fatal("a version of the map has changed")
	}
	p.checksum += r[1]
}

func (p *persistent) updated(old unsafe.Pointer, shift int, key uint64) unsafe.Pointer {
	if shift < 0 {
		if old != nil {
			p.read((*record)(old), key, p.done)
		}
		r := &record{key}
		for i := 1; i < recordWords; i++ {
			r[i] = p.done
		}
		return unsafe.Pointer(r)
	}
	branch := key >> shift % branches
	var child unsafe.Pointer
	if old != nil {
		child = (*trieNode)(old)[branch]
	}
	child = p.updated(child, shift-branchBits, key)
	node := new(trieNode)
	if old != nil {
		*node = *(*trieNode)(old)
	}
	node[branch] = child
	return unsafe.Pointer(node)
}

func (p *persistent) lookUp(node unsafe.Pointer, key, version uint64) {
	for shift := p.topShift; shift >= 0; shift -= branchBits {
		node = (*trieNode)(node)[key>>shift%branches]
	}
	p.read((*record)(node), key, version)
}

func (p *persistent) run(count uint64) {
	for i := range p.share(count) {
		key := p.randomBelow(p.part)
		p.done++
		latest := p.done / snapshotEvery
		p.newest = p.updated(p.newest, p.topShift, key)
		if p.done%snapshotEvery == 0 {
			p.history[latest%snapshots] = p.newest
		}
		if (i+1)%lapUpdates == 0 {
			oldest := max(latest+1, snapshots) - snapshots
			p.lookUp(p.history[oldest%snapshots], key, oldest*snapshotEvery)
			p.lap()
		}
	}
	p.operations += p.share(count)
}

func (p *persistent) check() {
	for key := range p.part {
		p.lookUp(p.newest, key, p.done)
	}
}
