package alloc

import (
	"bytes"
	"math/bits"
	"sync/atomic"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// Object is a decoded header.
type Object struct {
	At    mmu.Offset
	Bytes uint64 // the room that it takes, with the header
	Shape *native.Shape
}

// Object reads the header at an offset.
func (h *Heap) Object(at mmu.Offset) Object {
	header := *h.Word(at)
	size := header & native.SizeMask
	if size == native.SizeMask {
		size = *h.Word(at - native.LargePrefix)
	}
	return Object{at, (size + 7) &^ 7, &h.shapes[header>>native.SizeBits&native.LayoutMask]}
}

// LayoutNumber returns the number of the object's layout.
func (o Object) LayoutNumber() uint64 { return o.Shape.Layout >> native.SizeBits }

// End returns the offset just past the object.
func (o Object) End() mmu.Offset { return o.At + mmu.Offset(o.Bytes) }

// Field returns the offset of a word of the object's payload.
func (o Object) Field(word uint64) mmu.Offset { return o.At + native.HeaderBytes + mmu.Offset(word*8) }

// Words returns the length of the payload.
func (o Object) Words() uint64 { return o.Bytes/8 - 1 }

// Large reports whether the object has its cards to itself.
func (o Object) Large() bool { return o.Bytes > native.Large }

// AlignedBits returns how many low bits of its address an object's alignment fixes, as
// gcd_aligned_bits does.
func (h *Heap) AlignedBits(o Object) int {
	if code := int(*h.Word(o.At) >> native.AlignmentShift); code < 7 {
		return 3 + code
	}
	return bits.TrailingZeros(native.MostAlignment)
}

// HasSlots reports whether the object may hold a reference.
func (o Object) HasSlots() bool { return o.Shape.Map != 0 || o.Shape.Scan != native.ScanSimple }

// MarkBits returns what marking the object sets in its card's word, as gcd_mark_bits does.
func (o Object) MarkBits() uint64 { return lowBits(o.Bytes/8) << o.At.Bit() }

// lowBits returns a word with its lowest n bits set; all of them if n is 64 or more.
func lowBits(n uint64) uint64 { return 1<<n - 1 }

// SlotsFrom returns which of 64 payload words, from the given one on, are slots. native/remembered.c does the same.
func (h *Heap) SlotsFrom(o Object, word uint64) uint64 {
	shape := o.Shape
	head := shape.HeadBytes / 8
	var slots uint64
	switch {
	case shape.LongMap == 0:
		slots = shape.Map >> word
	case word < head:
		// The pool pads the map with a word of zeroes.
		pair := mmu.Table[uint64](h.Memory, h.Geometry.Pool+uint64(shape.LongMap)+word/64*8, 2)
		slots = pair[0]>>(word%64) | pair[1]<<(64-word%64)
	}
	if shape.Scan == native.ScanSlotTail {
		slots |= ^lowBits(head - min(word, head))
	}
	return slots & lowBits(o.Words()-min(word, o.Words()))
}

// Slots yields the offset of each of the object's slots.
func (h *Heap) Slots(o Object) func(yield func(mmu.Offset) bool) {
	return func(yield func(mmu.Offset) bool) {
		for word := uint64(0); word < o.Words() && o.HasSlots(); word += 64 {
			for slots := h.SlotsFrom(o, word); slots != 0; slots &= slots - 1 {
				if !yield(o.Field(word + uint64(bits.TrailingZeros64(slots)))) {
					return
				}
			}
		}
	}
}

// Defined reports whether the object's header names a layout, and a size that suits it.
func (o Object) Defined() bool {
	return atomic.LoadUint64(&o.Shape.Layout) != 0 && o.Bytes >= native.HeaderBytes+o.Shape.HeadBytes
}

// Name returns the name of a layout.
func (h *Heap) Name(shape *native.Shape) string {
	const longest = 256
	name, _, _ := bytes.Cut(mmu.Table[byte](h.Memory, h.Geometry.Pool+uint64(shape.Name), longest), []byte{0})
	return string(name)
}

func (h *Heap) defineBuiltIns() error {
	const nameBytes = 16
	builtIns := []struct {
		name        string
		scan, slots uint64
	}{
		native.BytesLayout:     {"byte array", native.ScanSimple, 0},
		native.SlotsLayout:     {"slot array", native.ScanSlotTail, 0},
		native.SoftLayout:      {"soft", native.ScanWeak, 1},
		native.WeakLayout:      {"weak", native.ScanWeak, 1},
		native.EphemeronLayout: {"ephemeron", native.ScanWeak, 2},
		native.PhantomLayout:   {"phantom", native.ScanWeak, 1},
	}
	names := mmu.Table[byte](h.Memory, h.Geometry.Pool, uint64(len(builtIns))*nameBytes)
	for _, err := range []error{mmu.Commit(h.Memory, names), mmu.Commit(h.Memory, h.shapes[:len(builtIns)])} {
		if err != nil {
			return native.Errorf(native.CodeOutOfMemory, "the kernel refused memory for layouts: %v", err)
		}
	}
	for number := 1; number < len(builtIns); number++ {
		b := builtIns[number]
		copy(names[number*nameBytes:], b.name)
		h.shapes[number] = native.Shape{Layout: uint64(number)<<native.SizeBits | (native.HeaderBytes + b.slots*8),
			Map: lowBits(b.slots), HeadBytes: b.slots * 8, Name: uint32(number * nameBytes), Scan: b.scan}
	}
	h.Control.Shapes, h.Control.PoolUsed = uint64(len(builtIns)), uint64(len(names))
	return nil
}
