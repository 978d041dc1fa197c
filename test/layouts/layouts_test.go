package layouts

import (
	"encoding/binary"
	"fmt"
	"math"
	"runtime"
	"strings"
	"testing"
	"unsafe"

	"gcd.example/gcd.git/native"
)

const (
	options     = "max=32M,stress=1,verify=1,workers=1"
	surelyFits  = 16 << 20
	largestSize = 1 << 39
	mostTail    = 2 * native.SmallMax
	longestName = 255
	// The slot map of a layout between these sizes would be accepted, and take up to 1 GiB.
	cheapSize, hopelessSize = 1 << 28, 1 << 37
)

// Offsets are varints, rotated so that a small one is aligned, and yet any offset can be written.
func encode(offsets ...uint64) (encoded []byte) {
	for _, offset := range offsets {
		encoded = binary.AppendUvarint(encoded, offset>>3|offset<<61)
	}
	return encoded
}

func decode(encoded []byte) (offsets []uint64) {
	for {
		value, length := binary.Uvarint(encoded)
		if length <= 0 {
			return offsets
		}
		offsets, encoded = append(offsets, value<<3|value>>61), encoded[length:]
	}
}

// complaint returns the words that a layout's error must have, or "" if it is a good one.
func complaint(size uint64, offsets []uint64) string {
	if size > largestSize {
		return "no heap can hold"
	}
	if uint64(len(offsets)) > size/8 {
		return "slots do not fit"
	}
	seen := map[uint64]bool{}
	for _, offset := range offsets {
		if offset%8 != 0 || offset > size-8 || seen[offset] {
			return fmt.Sprintf("the slot at offset %d ", offset)
		}
		seen[offset] = true
	}
	return ""
}

func addSeeds(f *testing.F) {
	for _, slotTail := range []bool{false, true} {
		f.Add("", uint64(0), encode(), slotTail, uint32(0))
		f.Add("odd", uint64(21), encode(8), slotTail, uint32(13))
		for _, size := range []uint64{504, 512, 520, 1024, native.SmallMax - 8, native.SmallMax, 3 << 20} {
			f.Add("at a limit", size, encode(size-8, 0, size/16*8), slotTail, uint32(size%1000))
		}
		f.Add("long tail", uint64(16), encode(8), slotTail, uint32(native.SmallMax))
	}
	f.Add(strings.Repeat("%s\xff", 400), uint64(16), encode(0), false, uint32(0))
	f.Add(strings.Repeat("long", 400), uint64(16), encode(4), false, uint32(0))
	for _, offsets := range [][]uint64{{4}, {24}, {8, 8}, {0, 8, 16, 0}, {math.MaxUint64 - 7}} {
		f.Add("bad", uint64(28), encode(offsets...), false, uint32(0))
	}
	for _, size := range []uint64{cheapSize, largestSize, largestSize + 1, math.MaxUint64} {
		f.Add("huge", size, encode(), false, uint32(0))
		f.Add("huge", size, encode(0), true, uint32(8))
	}
}

func FuzzLayouts(f *testing.F) {
	addSeeds(f)
	f.Fuzz(func(t *testing.T, name string, size uint64, encoded []byte, slotTail bool, anyTail uint32) {
		name, _, _ = strings.Cut(name, "\x00")
		offsets, tail := decode(encoded), uint64(anyTail%mostTail)
		if len(offsets) > 0 && size > cheapSize && size < hopelessSize {
			size %= cheapSize
		}
		if slotTail {
			tail &^= 7
		}
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		h, failed := open(options)
		if failed != nil {
			t.Fatal(failed)
		}
		defer h.close()

		layout, failed := h.define(name, size, offsets, slotTail)
		switch words := complaint(size, offsets); {
		case failed != nil && size >= hopelessSize && strings.Contains(failed.message, "slot map"):
			return
		case words != "":
			if failed == nil || failed.code != native.CodeBadArgument || !strings.Contains(failed.message, words) {
				t.Fatalf("expected a bad argument with %q, got %v", words, failed)
			}
			return
		case failed != nil:
			t.Fatal(failed)
		}
		if got := h.nameOf(layout); got != name[:min(len(name), longestName)] {
			t.Fatalf("the layout is called %q", got)
		}

		head := (size + 7) &^ 7
		if failed := h.allocRoot(layout, tail); failed != nil {
			if head+tail <= surelyFits || failed.code != native.CodeOutOfMemory {
				t.Fatal(failed)
			}
			return
		}
		s := subject{t: t, h: h, layout: layout, size: head + tail, isSlot: make([]bool, (head+tail+7)/8)}
		for _, offset := range offsets {
			s.isSlot[offset/8] = true
		}
		for i := head / 8; slotTail && i < uint64(len(s.isSlot)); i++ {
			s.isSlot[i] = true
		}
		if s.size <= surelyFits {
			s.exercise()
		}
	})
}

// subject is the object in the heap's root.
type subject struct {
	t            *testing.T
	h            *heap
	layout, size uint64
	isSlot       []bool
	decoy        uint64 // in every word that is not a slot
	round        uint64
}

// exercise has the marker find the slots in the first round. In the second the object is old, so
// young cycles must find them from its cards.
func (s *subject) exercise() {
	for s.round = 1; s.round <= 2; s.round++ {
		slots := s.fill()
		for until := s.h.stat("young_cycles") + 2; s.h.stat("young_cycles") < until; {
			s.allocBytes(4096)
		}
		s.h.collect()
		if got, want := s.h.stat("live_bytes"), 8+8*uint64(len(s.isSlot))+16*slots; got != want {
			s.t.Fatalf("round %d: %d bytes are live, not %d", s.round, got, want)
		}
		if got := s.h.reachable(); got != 1+slots {
			s.t.Fatalf("round %d: a walk meets %d objects, not %d", s.round, got, 1+slots)
		}
		s.check()
	}
}

func (s *subject) allocBytes(size uint64) *uint64 {
	object, failed := s.h.allocBytes(size)
	if failed != nil {
		s.t.Fatal(failed)
	}
	return object
}

func (s *subject) stamp(word int) uint64 { return s.round<<32 | uint64(word) }

// fill gives each slot an object of its own. The other words get the address of a dead object,
// which would be kept, or healed, if one of them were taken for a slot.
func (s *subject) fill() (slots uint64) {
	for i, isSlot := range s.isSlot {
		if isSlot {
			child := s.allocBytes(8)
			*child = s.stamp(i)
			words, _, _ := s.h.object()
			s.h.store(&words[i], child)
			slots++
		}
	}
	s.decoy = uint64(uintptr(unsafe.Pointer(s.allocBytes(8))))
	words, _, _ := s.h.object()
	for i, isSlot := range s.isSlot {
		if !isSlot {
			words[i] = s.decoy
		}
	}
	return slots
}

func (s *subject) check() {
	words, size, layout := s.h.object()
	if size != s.size || layout != s.layout {
		s.t.Fatalf("the object has size %d and layout %#x, not %d and %#x", size, layout, s.size, s.layout)
	}
	for i, isSlot := range s.isSlot {
		got, want := words[i], s.decoy
		if isSlot {
			got, want = *s.h.load(&words[i]), s.stamp(i)
		}
		if got != want {
			s.t.Fatalf("round %d: word %d (a slot: %v) gives %#x, not %#x", s.round, i, isSlot, got, want)
		}
	}
}
