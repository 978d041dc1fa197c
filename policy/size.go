package policy

import (
	"math"
	"time"
)

const mib = 1 << 20

// keptObjects is how many of the largest recent objects there should be room for, beyond the rest.
const keptObjects = 2

// A heap may grow to liveFactor times what is live, and slack more. Past that, a bigger heap buys little
// time, and it leaves room under four times for the tables and for a late collector.
const (
	liveFactor = 3.25
	slack      = 36 * mib
	// halfLife is how fast the heap forgets that it once needed more.
	halfLife = 2 * time.Second
)

// Heap is a heap at one moment.
type Heap struct {
	Now             time.Duration // since any fixed moment
	Capacity        uint64        // what mutators can have at most
	Soft, Least     uint64        // the options soft and min, or 0
	Used, Allocated uint64
	Committed       uint64
	Commit          time.Duration // what one more page takes, or 0 if that is not known
	Waited          time.Duration // by mutators, in all
	SlowLoads       uint64        // likewise; it is given only for the start of a cycle
	// Unhurried is whether mutators may be slowed only to keep them from the capacity, not from the budget.
	Unhurried bool
}

// sizer follows how much a heap needs.
type sizer struct {
	live      uint64 // by the latest mark that could tell
	rootBytes uint64 // roots are live data too
	peak      float64
	peakAt    time.Duration
	largest   float64 // of recent objects
	unusable  uint64  // free, but in pieces that are too small for what the program asks for
}

func (s *sizer) age(now time.Duration) {
	left := math.Exp2(-float64(now-s.peakAt) / float64(halfLife))
	s.peak, s.largest, s.peakAt = max(s.peak*left, float64(s.live)), s.largest*left, now
}

// Live returns the latest measure of the live size.
func (s *sizer) Live() uint64 { return s.live }

// Forget drops the memory of earlier needs, for a program that has asked for a collection or gone idle.
func (s *sizer) Forget() { s.peak, s.largest, s.unusable = float64(s.live), 0, 0 }

// Requested notes the largest object that has been asked for lately, which is live for a while at least.
func (s *sizer) Requested(bytes uint64) {
	s.peak, s.largest = max(s.peak, float64(bytes)), max(s.largest, float64(bytes))
}

// Starved notes that a thread has found no room, although so many bytes were free on pages that are in use.
func (s *sizer) Starved(free uint64) { s.unusable = max(s.unusable, free) }

// Surveyed takes the pages that a mark has found objects on. Each gap between large objects is likely to leave
// a piece that is too short for the next.
func (s *sizer) Surveyed(pages []Page) {
	var pieces uint64
	for _, p := range pages {
		if p.Large > 0 {
			pieces += min(p.Spare, p.Large/2, uint64(p.Holes)*uint64(s.largest/2))
		}
	}
	s.Starved(pieces)
}

// Budget returns the size that the heap is to keep to.
func (s *sizer) Budget(h Heap) uint64 {
	budget := uint64((s.peak+float64(s.rootBytes))*liveFactor) + slack
	if h.Soft != 0 {
		budget = min(budget, max(h.Soft, s.live*3/2+slack/2))
	}
	return min(max(budget, h.Least), h.Capacity)
}

// room returns what mutators can take before the heap passes some size. Near the capacity it leaves out
// what they are unlikely to be able to use, and enough for large objects to find runs in.
func (s *sizer) room(h Heap, size uint64) uint64 {
	free := less(h.Capacity, h.Used)
	return min(less(size, h.Used), free-min(s.wastage(), free/2))
}

// ready returns what mutators can take without more being committed. The driver keeps some ahead of them.
func ready(h Heap, budget uint64) uint64 {
	const mostAhead = 32 * mib
	return less(max(h.Committed-min(h.Committed/3, mostAhead, less(budget, h.Committed)), h.Least), h.Used)
}

// wastage returns how much must be free, beyond what is to be used, for large objects to find runs.
func (s *sizer) wastage() uint64 { return s.unusable + keptObjects*uint64(s.largest) }

// Memory returns the most that the heap should keep committed, and how much of that is no use. Without some of the
// wastage, large objects would have to commit afresh what each cycle had given back.
func (s *sizer) Memory(h Heap) (most, unusable uint64) {
	budget := s.Budget(h)
	if h.Soft != 0 {
		return budget, 0
	}
	return budget + min(s.wastage(), budget/12, slack), min(s.unusable, budget/8)
}

// ceiling returns the size that mutators are slowed to stay under.
func (s *sizer) ceiling(h Heap) uint64 {
	if h.Unhurried {
		return h.Capacity
	}
	budget := s.Budget(h)
	return min(max(budget+budget/32, h.Used+budget/8), h.Capacity)
}

// Spare returns how far past the ceiling mutators may go, sooner than come to a halt. One large object can
// take all the room under it.
func (s *sizer) Spare(h Heap) uint64 {
	return min(s.Budget(h)/16+slack/6+keptObjects*uint64(s.largest), less(h.Capacity, s.ceiling(h))/2)
}

func less(a, b uint64) uint64 { return a - min(a, b) }

// ExchangeIsSooner reports whether committing so many bytes afresh takes less time than a cycle.
func ExchangeIsSooner(bytes uint64, cycle time.Duration) bool {
	const perMiB = 500 * time.Microsecond
	return time.Duration(bytes/mib)*perMiB < cycle
}
