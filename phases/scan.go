package phases

import (
	"math/bits"
	"sync/atomic"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// scanBatch is how many objects are prefetched together, and then scanned together.
const scanBatch = 16

// scanner is the marker's inner loop, for small objects with simple layouts. Go keeps nothing in a
// register across a call, so the loop makes none: whatever is unusual it sets aside for the worker.
type scanner struct {
	alloc.Headers
	marks []uint64
	live  []uint32
	pages []native.Page
	gen   alloc.Generation

	bad, immediates     lvb.Ref
	own, previous, good lvb.Ref // the generation's colours
	offsets             lvb.Ref
	alone               bool // no other worker is marking

	objects                  [scanBatch]grey
	slots                    [scanBatch * 64]mmu.Offset
	found                    [scanBatch * 64]grey
	nObjects, nSlots, nFound uint
}

func (s *scanner) scan(batch []grey) {
	s.nObjects, s.nSlots = 0, 0
	found := uint(0)
	for _, g := range batch {
		object, small := s.Small(g.offset())
		if !small || g&^greyOffset != 0 {
			s.objects[s.nObjects%scanBatch] = g
			s.nObjects++
			continue
		}
		marks := &s.marks[object.At.Card()]
		seen := atomic.LoadUint64(marks)
		if seen>>object.At.Bit()&1 != 0 {
			continue
		}
		schedule.Yield("storing a mark")
		if s.alone {
			// This may undo a mutator's mark on the same card, but the mutator has queued its object,
			// and the worker marks that again.
			*marks = seen | object.MarkBits()
		} else if atomic.OrUint64(marks, object.MarkBits())>>object.At.Bit()&1 != 0 {
			continue
		}
		s.live[object.At.Page()] += uint32(object.Bytes)
		for slots := object.Shape.Map; slots != 0; slots &= slots - 1 {
			at := object.Field(uint64(bits.TrailingZeros64(slots)))
			slot := lvb.SlotAt(s.Word(at))
			ref := slot.Load()
			if ref&s.bad == 0 || ref&s.immediates != 0 {
				continue
			}
			target := mmu.Offset(ref&s.offsets) - native.HeaderBytes
			if ref&s.previous == 0 && (ref&s.own == 0 || s.pages[target.Page()].Forwarding[s.gen%2] != 0) {
				s.slots[s.nSlots%uint(len(s.slots))] = at
				s.nSlots++
				continue
			}
			s.found[found%uint(len(s.found))] = grey(target)
			found++
			slot.Heal(ref, ref&^s.own|s.good)
		}
	}
	s.nFound = found
}
