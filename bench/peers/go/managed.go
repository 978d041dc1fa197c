package main

import (
	"fmt"
	"log"
	"sync"
	"time"

	"gcd.example/gcd.git"
)

type managedEntry struct {
	body     gcd.Slot[[bodyWords]uint64]
	id, hits uint64
	created  time.Duration
}

type managedItem struct {
	next            gcd.Slot[managedItem]
	price, quantity uint64
	_               [3]uint64
}

// managedCache is cache, with its objects in a gcd heap through the Go API.
type managedCache struct {
	*worker
	t       *gcd.Thread
	table   *gcd.Slot[gcd.Slots[managedEntry]]
	entries gcd.Layout[managedEntry]
	bodies  gcd.Layout[[bodyWords]uint64]
	items   gcd.Layout[managedItem]
	done    uint64
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

var managedHeap = sync.OnceValue(func() *gcd.Heap { return must(gcd.Open(fmt.Sprint("max=", config.heapBytes))) })

func newManagedCache(w *worker) workload {
	heap := managedHeap()
	c := &managedCache{worker: w, t: must(heap.Attach()), entries: must(gcd.Define[managedEntry](heap)),
		bodies: must(gcd.Define[[bodyWords]uint64](heap)), items: must(gcd.Define[managedItem](heap))}
	defer c.t.Park()
	c.table = gcd.Push[gcd.Slots[managedEntry]](c.t)
	c.table.Store(c.t, must(gcd.NewSlots[managedEntry](c.t, int(w.share(config.size)))))
	for place := range w.share(config.size) {
		c.insert(place)
	}
	return c
}

func (c *managedCache) insert(place uint64) {
	t := c.t
	held := gcd.Push[[bodyWords]uint64](t)
	body := must(c.bodies.New(t))
	for i := range body {
		body[i] = c.done + uint64(i)
	}
	held.Store(t, body)
	e := must(c.entries.New(t))
	e.body.Store(t, held.Load(t))
	e.id, e.created = c.done, c.lapStart
	c.table.Load(t).At(int(place)).Store(t, e)
	c.done++
	t.Pop(1)
}

func (c *managedCache) orderTotal() (total uint64) {
	t := c.t
	list := gcd.Push[managedItem](t)
	for i := range uint64(items) {
		it := must(c.items.New(t))
		it.price, it.quantity = c.done%128, i
		it.next.Store(t, list.Load(t))
		list.Store(t, it)
	}
	for it := list.Load(t); it != nil; it = it.next.Load(t) {
		total += it.price * it.quantity
	}
	t.Pop(1)
	return total
}

func (c *managedCache) read(place, oldest uint64) {
	e := c.table.Load(c.t).At(int(place)).Load(c.t)
	c.checkEntry(e.id, e.body.Load(c.t), c.done, place, oldest)
	e.hits++
}

func (c *managedCache) run(count uint64) {
	c.t.Unpark()
	defer c.t.Park()
	c.transact(c, c.done, count)
}

func (c *managedCache) check() {
	c.t.Unpark()
	defer c.t.Park()
	c.readAll(c, c.done)
}
