package gcd

import (
	"sync/atomic"
	"unsafe"

	"gcd.example/gcd.git/native"
)

// Thread is one goroutine's attachment to a heap. Only [Heap.Attach] makes one.
type Thread struct {
	_    noCopy
	fast native.Thread // this file and slot.go are native/gcd_inline.h in Go
}

// noCopy has go vet report copies.
type noCopy struct{}

func (*noCopy) Lock()   {}
func (*noCopy) Unlock() {}

// pointer turns an address in shared memory, which is not Go's, into a pointer.
func pointer(address uint64) unsafe.Pointer { return unsafe.Add(nil, address) }

// Detach drops the Thread's roots and ends it.
func (t *Thread) Detach() { cDetach(t) }

// Poll is a safepoint. Call it in loops that run for long without allocating.
func (t *Thread) Poll() {
	if atomic.LoadUint64(&t.fast.Limit) == 0 {
		cPoll(t)
	}
}

// Park lets collection go on without the Thread, which touches no object or Slot until Unpark.
func (t *Thread) Park() { cPark(t) }

// Unpark ends a Park.
func (t *Thread) Unpark() { cUnpark(t) }

// Collect waits for a new collection of the whole heap. Other Threads run on.
func (t *Thread) Collect() { cCollect(t) }

// Push puts a nil root on the Thread's root stack. It is not a safepoint. Like Go's own stack, the
// root stack is there to be taken for granted: Push panics past 16 Mi roots.
func Push[T any](t *Thread) *Slot[T] {
	top := t.fast.RootTop
	if top >= t.fast.RootLimit {
		return (*Slot[T])(cPush(t))
	}
	// Go keeps stores in order, and so does x86: the marker never sees what a popped root left.
	*(*uint64)(pointer(top)) = 0
	t.fast.RootTop = top + 8
	return (*Slot[T])(pointer(top))
}

// Pop removes the latest roots. It panics if there are fewer.
func (t *Thread) Pop(count int) {
	if uint64(count) > (t.fast.RootTop-t.fast.RootBase)/8 {
		panic("gcd: Pop of more roots than were pushed")
	}
	t.fast.RootTop -= uint64(count) * 8
}

// NewGlobal returns a nil root that any Thread of the heap may use.
func NewGlobal[T any](t *Thread) (*Slot[T], error) {
	root, err := cGlobalNew(t)
	return (*Slot[T])(root), err
}

// FreeGlobal ends a root from NewGlobal.
func FreeGlobal[T any](t *Thread, root *Slot[T]) { cGlobalFree(t, unsafe.Pointer(root)) }

// alloc takes a tail of less than native.BufferMax bytes for its fast path.
func (t *Thread) alloc(layout, tail uint64) (unsafe.Pointer, error) {
	top := t.fast.Top
	end := top + (layout&native.SizeMask+tail+7)&^7
	if layout == 0 || tail >= native.BufferMax || end > atomic.LoadUint64(&t.fast.Limit) {
		return cAlloc(t, layout, tail)
	}
	t.fast.Top = end
	*(*uint64)(pointer(top)) = layout + tail
	return pointer(top + native.HeaderBytes), nil
}
