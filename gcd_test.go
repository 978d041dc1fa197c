package gcd_test

import (
	"errors"
	"math"
	"runtime"
	"sync"
	"testing"

	"gcd.example/gcd.git"
)

func open(t *testing.T, options string) (*gcd.Heap, *gcd.Thread, gcd.Layout[Cell]) {
	t.Helper()
	heap := must(gcd.Open(options))
	t.Cleanup(heap.Close)
	return heap, must(heap.Attach()), must(gcd.Define[Cell](heap))
}

func prepend(t *gcd.Thread, cells gcd.Layout[Cell], list *gcd.Slot[Cell], value int) error {
	cell, err := cells.New(t)
	if err != nil {
		return err
	}
	for cell.Value = value; ; {
		next := list.Load(t)
		if cell.Next.Store(t, next); list.CompareAndSwap(t, next, cell) {
			return nil
		}
	}
}

// Each goroutine replaces its own elements of an old array, and all push on one list.
func TestGoroutinesUnderStress(t *testing.T) {
	const goroutines, each, laps = 4, 5000, 30
	type holder struct {
		_     byte
		Inner [2]struct{ Item gcd.Slot[Cell] }
	}
	heap, main, cells := open(t, "max=128M,stress=1,verify=1")
	holders := must(gcd.Define[holder](heap))
	table, list := must(gcd.NewGlobal[gcd.Slots[holder]](main)), must(gcd.NewGlobal[Cell](main))
	table.Store(main, must(gcd.NewSlots[holder](main, goroutines*each)))
	for i := range goroutines * each {
		h := must(holders.New(main))
		table.Load(main).At(i).Store(main, h)
	}
	hash := gcd.Hash(main, table.Load(main).At(7).Load(main))
	main.Collect()
	main.Park()
	var all sync.WaitGroup
	for id := range goroutines {
		all.Go(func() {
			runtime.LockOSThread() // its exit must not detach anybody
			th := must(heap.Attach())
			defer th.Detach()
			for n := range laps * each {
				cell := must(cells.New(th))
				slot := &table.Load(th).At(id*each + n%each).Load(th).Inner[1].Item
				if last := slot.Load(th); n >= each && last.Value != n-each {
					t.Errorf("step %d found %d", n, last.Value)
					return
				}
				cell.Value = n
				slot.Store(th, cell)
				if n%100 == 0 && prepend(th, cells, list, 1) == nil {
					runtime.Gosched()
				}
			}
		})
	}
	all.Wait()
	main.Unpark()
	length := 0
	for cell := list.Load(main); cell != nil; cell = cell.Next.Load(main) {
		length += cell.Value
	}
	if length != goroutines*laps*each/100 || gcd.Hash(main, table.Load(main).At(7).Load(main)) != hash {
		t.Errorf("the list has %d cells, or the hash changed", length)
	}
	gcd.FreeGlobal(main, table)
	gcd.FreeGlobal(main, list)
	main.Collect()
	if stats := heap.Stats(); stats["live_bytes"] != 0 || stats["debug.verified_cycles"] == 0 {
		t.Error(stats)
	}
}

func TestFastPathsStayInGo(t *testing.T) {
	const count = 1_000_000
	_, th, cells := open(t, "max=1G")
	list := gcd.Push[Cell](th)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	calls := runtime.NumCgoCall()
	for range count {
		held := gcd.Push[Cell](th)
		held.Store(th, must(cells.New(th)))
		list.Store(th, held.Load(th))
		th.Pop(1)
		th.Poll()
	}
	calls = runtime.NumCgoCall() - calls
	runtime.ReadMemStats(&after)
	if calls > count/100 || after.Mallocs-before.Mallocs > count/100 {
		t.Errorf("%d calls into C and %d Go allocations", calls, after.Mallocs-before.Mallocs)
	}
}

func TestErrors(t *testing.T) {
	heap, th, cells := open(t, "max=8M")
	failureOf := func(_ any, err error) error { return err }
	list := gcd.Push[Cell](th)
	var full error
	for full == nil {
		full = prepend(th, cells, list, 0)
	}
	list.Store(th, nil)
	for name, c := range map[string]struct{ got, want error }{
		"option":    {failureOf(gcd.Open("max=some")), gcd.ErrBadArgument},
		"barrier":   {failureOf(gcd.Open("debug.store=fenced")), gcd.ErrBadArgument},
		"pointer":   {failureOf(gcd.Define[[3]struct{ P *int }](heap)), gcd.ErrBadArgument},
		"no layout": {failureOf(gcd.Layout[Cell]{}.New(th)), gcd.ErrBadArgument},
		"negative":  {failureOf(gcd.NewBytes(th, -1)), gcd.ErrBadArgument},
		"overflow":  {failureOf(gcd.NewSlots[Cell](th, math.MaxInt)), gcd.ErrOutOfMemory},
		"full":      {full, gcd.ErrOutOfMemory},
		"recovered": {failureOf(gcd.NewBytes(th, 3<<20)), nil},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
	heap.Close()
	if _, err := heap.Attach(); !errors.Is(err, gcd.ErrBadArgument) || heap.Stats() != nil {
		t.Errorf("a closed heap: %v", err)
	}
}
