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
	id := c.done - oldest + place
	if place >= oldest {
		id -= uint64(len(c.entries))
	}
	if e.id != id || e.body[0] != id || e.body[bodyWords-1] != id+bodyWords-1 {
		log.Fatal("a cache entry is not the one that was put there")
	}
	e.hits++
	c.checksum += id
}

func (c *cache) run(count uint64) {
	size := uint64(len(c.entries))
	oldest := c.done % size
	for range c.share(count) {
		c.awaitTurn()
		c.checksum += c.orderTotal()
		c.read(c.randomBelow(size), oldest)
		c.insert(oldest)
		if oldest++; oldest == size {
			oldest = 0
		}
		c.lap()
	}
	c.operations += c.share(count)
}

func (c *cache) check() {
	size := uint64(len(c.entries))
	for place := range size {
		c.read(place, c.done%size)
	}
}
