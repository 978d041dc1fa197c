package gcd

import (
	"sync/atomic"
	"unsafe"

	"gcd.example/gcd.git/native"
)

// Slot holds a reference to a T in the heap, or nil. It must be a field of an object, an element of
// [Slots], or a root; one in Go's memory keeps nothing alive. Its methods are atomic.
type Slot[T any] struct {
	_    noCopy
	word slotWord
}

// slotWord is a type of its own so that Define can find it.
type slotWord uint64

// Load returns the object.
func (s *Slot[T]) Load(t *Thread) *T {
	word := atomic.LoadUint64((*uint64)(&s.word))
	if word&t.fast.BadMask != 0 {
		word = cHeal(t, &s.word, word)
	}
	return (*T)(unsafe.Add(nil, word))
}

// Store sets the slot to nil, or to an object of the Thread's heap.
func (s *Slot[T]) Store(t *Thread, object *T) {
	t.store(&s.word, uint64(uintptr(unsafe.Pointer(object))))
}

// Go keeps stores in order, so a plain one is a release on x86.
func (t *Thread) store(slot *slotWord, ref uint64) {
	*slot = slotWord(ref)
	offset := uint64(uintptr(unsafe.Pointer(slot))) - t.fast.OldView
	if offset >= t.fast.Span {
		return
	}
	if card := (*uint8)(pointer(t.fast.Cards + offset>>native.CardShift)); ref&t.fast.YoungMask != 0 && *card != native.CardDirty {
		*card = native.CardDirty
		*(*uint8)(pointer(t.fast.Coarse + offset>>native.CoarseShift)) = native.CardDirty
	}
}

// CompareAndSwap stores to if the slot refers to from, and reports whether it did.
func (s *Slot[T]) CompareAndSwap(t *Thread, from, to *T) bool {
	return cCompareAndSwap(t, &s.word, unsafe.Pointer(from), unsafe.Pointer(to))
}
