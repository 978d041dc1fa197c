package policy

import "testing"

// wrappers plays a host that makes wrappers of 1 MiB, each of which lives while so many more are made. A
// young cycle promotes all that it finds alive. It returns the most MiB held, and the cycles of each age.
func wrappers(count, lifetime uint64, first uint64) (most, young, old uint64) {
	pacer, heap := NewPacer(), Heap{Capacity: 1 << 30}
	history := ExternalHistory{}.Began(External{Added: first}).OldEnded()
	var promoted, seen uint64 // how many wrappers are old, and were made before the last cycle
	for made := uint64(1); made <= count; made++ {
		now := External{Owned: (promoted + made - seen) * mib, Added: first + made*mib}
		most = max(most, now.Owned/mib)
		plan := pacer.PlanExternal(heap, history, now)
		if !plan.Due {
			continue
		}
		history, promoted, seen = history.Began(now), promoted+min(made-seen, lifetime), made
		if young++; plan.Kind != Minor {
			history, promoted = history.OldEnded(), min(made, lifetime)
			old++
		}
	}
	return most, young, old
}

func TestExternalMemoryStaysInProportionToWhatIsLive(t *testing.T) {
	const count = 200000
	for _, first := range []uint64{0, Never - 1000*mib} {
		for _, lifetime := range []uint64{0, 1, 10, 100, 1000, 10000, count} {
			most, young, old := wrappers(count, lifetime, first)
			if most > 3*lifetime+100 || young > count/32 || old > count/max(lifetime/2, 32)+16 {
				t.Errorf("a lifetime of %d from %#x: %d MiB held, %d young cycles, %d old", lifetime, first, most, young, old)
			}
		}
	}
}

func TestExternalMemoryThatWasFreedByHandIsNoCauseForACycle(t *testing.T) {
	plan := NewPacer().PlanExternal(Heap{Capacity: 1 << 30}, ExternalHistory{}, External{Owned: mib, Added: 1 << 40})
	if plan.Due || plan.RingAt <= 1<<40 || plan.SlowAt <= plan.RingAt {
		t.Errorf("%+v", plan)
	}
}
