package main

import (
	"log"
	"time"
)

const bodyWords, items = 46, 16

type entry struct {
	body     *[bodyWords]uint64
	id, hits uint64
	created  time.Duration
}

type item struct {
	next            *item
	price, quantity uint64
	_               [3]uint64
}

// cache is ../../cache.c.
type cache struct {
	*worker
	entries []*entry
	done    uint64
}

func newCache(w *worker) workload {
	c := &cache{worker: w, entries: make([]*entry, w.share(config.size))}
	for place := range c.entries {
		c.insert(uint64(place))
	}
	return c
}

func (c *cache) insert(place uint64) {
	body := new([bodyWords]uint64)
	for i := range body {
		body[i] = c.done + uint64(i)
	}
	c.entries[place] = &entry{body: body, id: c.done, created: c.lapStart}
	c.done++
}

func (c *cache) orderTotal() (total uint64) {
	var list *item
	for i := range uint64(items) {
		list = &item{next: list, price: c.done % 128, quantity: i}
	}
	for ; list != nil; list = list.next {
		total += list.price * list.quantity
	}
	return total
}

func (c *cache) read(place, oldest uint64) {
	e := c.entries[place]
	c.checkEntry(e.id, e.body, c.done, place, oldest)
	e.hits++
}

func (c *cache) run(count uint64) { c.transact(c, c.done, count) }
func (c *cache) check()           { c.readAll(c, c.done) }

// store is a cache in either heap.
type store interface {
	orderTotal() uint64
	read(place, oldest uint64)
	insert(place uint64)
}

func (w *worker) checkEntry(got uint64, body *[bodyWords]uint64, done, place, oldest uint64) {
	id := done - oldest + place
	if place >= oldest {
		id -= w.part
	}
	if got != id || body[0] != id || body[bodyWords-1] != id+bodyWords-1 {
		log.Fatal("a cache entry is not the one that was put there")
	}
	w.checksum += id
}

func (w *worker) transact(s store, done, count uint64) {
	oldest := done % w.part
	for range w.share(count) {
		w.awaitTurn()
		w.checksum += s.orderTotal()
		s.read(w.randomBelow(w.part), oldest)
		s.insert(oldest)
		if oldest++; oldest == w.part {
			oldest = 0
		}
		w.lap()
	}
	w.operations += w.share(count)
}

func (w *worker) readAll(s store, done uint64) {
	for place := range w.part {
		s.read(place, done%w.part)
	}
}
