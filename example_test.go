package gcd_test

import (
	"errors"
	"fmt"

	"gcd.example/gcd.git"
)

type Cell struct {
	Next  gcd.Slot[Cell]
	Value int
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A list of a million cells that Go's collector knows nothing about.
func Example() {
	heap := must(gcd.Open("max=256M"))
	defer heap.Close()
	cells := must(gcd.Define[Cell](heap))
	t := must(heap.Attach())
	defer t.Detach()

	list := gcd.Push[Cell](t)
	for i := range 1_000_000 {
		cell := must(cells.New(t)) // may move every object, so the list is loaded after it
		cell.Value = i
		cell.Next.Store(t, list.Load(t))
		list.Store(t, cell)
	}
	t.Collect()

	sum := 0
	for cell := list.Load(t); cell != nil; cell = cell.Next.Load(t) {
		sum += cell.Value
	}
	fmt.Println(sum, heap.Stats()["live_bytes"])
	// Output: 499999500000 24000000
}

func ExampleNewSlots() {
	heap := must(gcd.Open(""))
	defer heap.Close()
	t := must(heap.Attach())

	words := gcd.Push[gcd.Slots[gcd.Bytes]](t)
	words.Store(t, must(gcd.NewSlots[gcd.Bytes](t, 2)))
	for i, word := range []string{"load", "barrier"} {
		text := must(gcd.NewBytes(t, len(word)))
		copy(text.Data(), word)
		words.Load(t).At(i).Store(t, text)
	}
	fmt.Printf("%s of %d\n", words.Load(t).At(1).Load(t).Data(), words.Load(t).Len())
	// Output: barrier of 2
}

func ExampleNewWeak() {
	heap := must(gcd.Open(""))
	defer heap.Close()
	t := must(heap.Attach())

	strong, weak := gcd.Push[gcd.Bytes](t), gcd.Push[gcd.Weak[gcd.Bytes]](t)
	strong.Store(t, must(gcd.NewBytes(t, 8)))
	weak.Store(t, must(gcd.NewWeak(t, strong.Load(t))))
	t.Collect()
	fmt.Println(weak.Load(t).Get(t) == strong.Load(t))
	strong.Store(t, nil)
	t.Collect()
	fmt.Println(weak.Load(t).Get(t) == nil)
	// Output:
	// true
	// true
}

// Goroutines share objects through slots, and park while they wait.
func ExampleThread_Park() {
	heap := must(gcd.Open(""))
	defer heap.Close()
	cells := must(gcd.Define[Cell](heap))
	t := must(heap.Attach())
	shared := must(gcd.NewGlobal[Cell](t))

	done := make(chan struct{})
	go func() {
		defer close(done)
		other := must(heap.Attach())
		defer other.Detach()
		shared.Store(other, must(cells.New(other)))
		other.Collect()
		shared.Load(other).Value = 42
	}()
	t.Park()
	<-done
	t.Unpark()
	fmt.Println(shared.Load(t).Value)
	// Output: 42
}

func ExampleDefine() {
	heap := must(gcd.Open(""))
	defer heap.Close()
	type Person struct{ Name string }
	_, err := gcd.Define[Person](heap)
	fmt.Println(errors.Is(err, gcd.ErrBadArgument))
	fmt.Println(err)
	// Output:
	// true
	// gcd: gcd_test.Person.Name is a Go string, which cannot live in the heap; use a gcd.Slot, with gcd.Bytes for text
}
