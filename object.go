package gcd

import (
	"fmt"
	"math"
	"reflect"
	"unsafe"

	"gcd.example/gcd.git/native"
)

// Layout makes objects of type T in one heap.
type Layout[T any] struct{ layout uint64 }

// Define describes T to a heap. T may hold numbers, booleans, Slots, and arrays and structs of those.
// It may not hold a Go pointer, string, slice, map or the like, since Go's collector would not see it.
func Define[T any](h *Heap) (Layout[T], error) {
	typ := reflect.TypeFor[T]()
	offsets, err := slotsIn(typ, typ.String())
	if err != nil {
		return Layout[T]{}, err
	}
	layout, err := cDefine(h.c, typ.String(), typ.Size(), offsets)
	return Layout[T]{layout}, err
}

func slotsIn(typ reflect.Type, path string) (offsets []uintptr, err error) {
	add := func(inner []uintptr, at uintptr) {
		for _, offset := range inner {
			offsets = append(offsets, at+offset)
		}
	}
	switch kind := typ.Kind(); {
	case typ == reflect.TypeFor[slotWord]():
		return []uintptr{0}, nil
	case kind == reflect.Struct:
		for field := range typ.Fields() {
			inner, err := slotsIn(field.Type, path+"."+field.Name)
			if err != nil {
				return nil, err
			}
			add(inner, field.Offset)
		}
	case kind == reflect.Array:
		inner, err := slotsIn(typ.Elem(), path+"[]")
		for i := uintptr(0); len(inner) > 0 && i < uintptr(typ.Len()); i++ {
			add(inner, i*typ.Elem().Size())
		}
		return offsets, err
	case kind > reflect.Complex128:
		return nil, &failure{ErrBadArgument, fmt.Sprintf(
			"%s is a Go %v, which cannot live in the heap; use a gcd.Slot, with gcd.Bytes for text", path, kind)}
	}
	return offsets, nil
}

// New returns a zero T. It is a safepoint.
func (l Layout[T]) New(t *Thread) (*T, error) {
	object, err := t.alloc(l.layout, 0)
	return (*T)(object), err
}

// NewAligned is New for an object whose address stays a multiple of alignment, a power of two up to 4096.
func (l Layout[T]) NewAligned(t *Thread, alignment int) (*T, error) {
	object, err := t.allocAligned(l.layout, 0, alignment)
	return (*T)(object), err
}

// Undefine says that the Layout will make no more objects. Those that exist keep it, and its place among
// the heap's layouts is reused once the last has gone.
func (l Layout[T]) Undefine(h *Heap) error { return cUndefine(h.c, l.layout) }

func (t *Thread) allocAligned(layout, tail uint64, alignment int) (unsafe.Pointer, error) {
	if alignment < 0 {
		return nil, &failure{ErrBadArgument, fmt.Sprintf("an object cannot have the alignment %d", alignment)}
	}
	return cAllocAligned(t, layout, tail, alignment)
}

func badLength(length int) error {
	return &failure{ErrBadArgument, fmt.Sprintf("an array cannot have the length %d", length)}
}

func newArray(t *Thread, number uint64, length int, width uint64) (unsafe.Pointer, error) {
	if length < 0 {
		return nil, badLength(length)
	}
	return t.alloc(number<<native.SizeBits|native.HeaderBytes, min(uint64(length), math.MaxUint64/width)*width)
}

func sizeOf(object unsafe.Pointer) uint64 {
	size := *(*uint64)(unsafe.Add(object, -native.HeaderBytes)) & native.SizeMask
	if size == native.SizeMask {
		size = *(*uint64)(unsafe.Add(object, -native.HeaderBytes-native.LargePrefix))
	}
	return size - native.HeaderBytes
}

// Bytes is a byte array in the heap. Only [NewBytes] and [NewBytesAligned] make one.
type Bytes struct{ _ noCopy }

// NewBytes returns zeroed bytes. It is a safepoint.
func NewBytes(t *Thread, length int) (*Bytes, error) {
	object, err := newArray(t, native.BytesLayout, length, 1)
	return (*Bytes)(object), err
}

// NewBytesAligned is NewBytes for data whose address stays a multiple of alignment, a power of two up to 4096.
func NewBytesAligned(t *Thread, length, alignment int) (*Bytes, error) {
	if length < 0 {
		return nil, badLength(length)
	}
	object, err := t.allocAligned(native.BytesLayout<<native.SizeBits|native.HeaderBytes, uint64(length), alignment)
	return (*Bytes)(object), err
}

// Data returns the array's own bytes.
func (b *Bytes) Data() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(b)), sizeOf(unsafe.Pointer(b)))
}

// Slots is an array of references in the heap. Only [NewSlots] makes one.
type Slots[T any] struct{ _ noCopy }

// NewSlots returns nil slots. It is a safepoint.
func NewSlots[T any](t *Thread, length int) (*Slots[T], error) {
	object, err := newArray(t, native.SlotsLayout, length, 8)
	return (*Slots[T])(object), err
}

// Len returns the number of slots.
func (s *Slots[T]) Len() int { return int(sizeOf(unsafe.Pointer(s)) / 8) }

// At returns one of the slots. It panics if i is out of range.
func (s *Slots[T]) At(i int) *Slot[T] {
	return &unsafe.Slice((*Slot[T])(unsafe.Pointer(s)), s.Len())[i]
}

// Hash is the same for an object's whole life, and well mixed in at least its low 24 bits.
func Hash[T any](t *Thread, object *T) uint32 { return cHash(t, unsafe.Pointer(object)) }

// Weak is an object that refers to a T without keeping it alive. Only [NewWeak] makes one.
type Weak[T any] struct{ _ noCopy }

// NewWeak is a safepoint, across which it keeps target alive.
func NewWeak[T any](t *Thread, target *T) (*Weak[T], error) {
	weak, err := cWeakNew(t, unsafe.Pointer(target))
	return (*Weak[T])(weak), err
}

// Get returns the target, or nil once that has been collected.
func (w *Weak[T]) Get(t *Thread) *T { return (*T)(cWeakGet(t, unsafe.Pointer(w))) }
