package gcd

import (
	"unsafe"

	"gcd.example/gcd.git/native"
)

// Ephemeron is an object that refers to a key without keeping it alive, and to a value that lives only as
// long as the key does, even if it refers to the key. Only [NewEphemeron] makes one.
type Ephemeron[K, V any] struct{ _ noCopy }

// NewEphemeron returns one with a nil value. It is a safepoint, across which it keeps key alive.
func NewEphemeron[K, V any](t *Thread, key *K) (*Ephemeron[K, V], error) {
	ephemeron, err := cEphemeronNew(t, unsafe.Pointer(key))
	return (*Ephemeron[K, V])(ephemeron), err
}

// Key returns the key, or nil once that has been collected.
func (e *Ephemeron[K, V]) Key(t *Thread) *K { return (*K)(cWeakGet(t, unsafe.Pointer(e))) }

// Value returns the value's Slot, or nil once the key has been collected.
func (e *Ephemeron[K, V]) Value(t *Thread) *Slot[V] {
	return (*Slot[V])(cEphemeronValue(t, unsafe.Pointer(e)))
}

// FinalizeLater has an object queued for [Thread.NextFinalizable] when it becomes unreachable: once, and
// with all that it refers to intact.
func FinalizeLater[T any](t *Thread, object *T) error {
	return cFinalizeLater(t, unsafe.Pointer(object))
}

// Finalizable is an object from the queue. It is good until the Thread's next safepoint, like a *T.
// [Layout.Of], Bytes and [SlotsOf] each give the object if it is of their kind, and otherwise nil.
type Finalizable struct {
	object unsafe.Pointer
	number uint64
}

// NextFinalizable takes an object off the heap's queue, which has no order. The caller may do anything with
// it, such as store it or have it finalized again.
func (t *Thread) NextFinalizable() (Finalizable, bool) {
	object := cNextFinalizable(t)
	if object == nil {
		return Finalizable{}, false
	}
	return Finalizable{object, *(*uint64)(unsafe.Add(object, -native.HeaderBytes)) >> native.SizeBits & native.LayoutMask}, true
}

func (f Finalizable) as(number uint64) unsafe.Pointer {
	if f.number != number {
		return nil
	}
	return f.object
}

// Of returns the object if this Layout made it. A Layout that was undefined and has no objects left may
// claim those of a later one.
func (l Layout[T]) Of(f Finalizable) *T { return (*T)(f.as(l.layout >> native.SizeBits)) }

// Bytes returns the object if it is a byte array.
func (f Finalizable) Bytes() *Bytes { return (*Bytes)(f.as(native.BytesLayout)) }

// SlotsOf returns the object if it is an array of slots. Those do not record their T.
func SlotsOf[T any](f Finalizable) *Slots[T] { return (*Slots[T])(f.as(native.SlotsLayout)) }
