package policy

import (
	"testing"
	"time"
)

// lazyShare runs a program, and returns the share of its marks that were lazy.
func lazyShare(p program, slowLoads uint64) float64 {
	s := warm(p, 288*mib)
	s.slowLoads = slowLoads
	s.run(4 << 30)
	return float64(s.lazy) / float64(s.kinds[Minor]+s.kinds[Major]+s.kinds[Whole])
}

func TestMarksAreLazyOnlyWhereThatHelps(t *testing.T) {
	queue := program{rate: 4e9, lives: firstInFirstOut(96 * mib), linked: true, markCost: 0.4e-9}
	if share := lazyShare(queue, 0); share < 0.6 {
		t.Errorf("%.2f of the marks of a queue that outruns the collector were lazy", share)
	}
	slow := queue
	slow.rate = 1e8
	if share := lazyShare(slow, 0); share > 0 {
		t.Errorf("%.2f of the marks were lazy, though the collector had time to heal", share)
	}
	if share := lazyShare(queue, 1e9); share > 0.15 {
		t.Errorf("%.2f of the marks were lazy, though the program kept loading what they left", share)
	}
}

func TestWhatALazyMarkPutsOffIsNotPutOffAgain(t *testing.T) {
	p := NewPacer()
	h := Heap{Capacity: 256 * mib}
	end := func(y Young) bool {
		y.Start, y.Live, y.Duration, y.Marking = h, [2]uint64{40 * mib, 40 * mib}, 30*time.Millisecond, 30*time.Millisecond
		h.Now, h.Waited, h.Allocated, h.Used = h.Now+y.Duration, h.Waited+y.Duration/2, h.Allocated+80*mib, 160*mib
		p.YoungEnded(y, h)
		return p.Plan(h).Lazy
	}
	if end(Young{}) || !end(Young{}) {
		t.Fatal("a mark should be lazy after two calm cycles, and not after one")
	}
	if end(Young{Lazy: true, Stirred: true}) {
		t.Error("a lazy mark put off a move, and the next is lazy too")
	}
}
