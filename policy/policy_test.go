package policy

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

const (
	live     = 100 * mib
	roomy    = 6 << 30
	warmUp   = 20 * live
	measured = 40 * live
)

func programs(rate float64) map[string]program {
	const markCost = 0.3e-9
	return map[string]program{
		"generational": {rate, firstAndNoMore(live), false, markCost},
		"queue":        {rate, firstInFirstOut(live), true, markCost},
		"cache":        {rate, atRandom(live), false, markCost},
	}
}

func warm(p program, capacity uint64) *simulation {
	s := newSimulation(p, capacity)
	s.run(warmUp)
	return s
}

func TestNoProgramFillsTheHeap(t *testing.T) {
	for _, rate := range []float64{1e8, 1e9, 1e10} {
		for name, p := range programs(rate) {
			for _, capacity := range []uint64{live * 3 / 2, 2 * live, 3 * live} {
				s := warm(p, capacity)
				if s.run(measured); s.peak >= float64(capacity) {
					t.Errorf("%s at %g bytes a second reached %.0f of %d MiB", name, rate, s.peak/mib, capacity/mib)
				}
			}
		}
	}
}

func TestAProgramThatTheCollectorCanFollowNeverWaits(t *testing.T) {
	for name, p := range programs(5e8) {
		if waited := warm(p, 3*live).run(measured); waited > 0.001 {
			t.Errorf("%s waited for %.1f%% of its time", name, waited*100)
		}
	}
}

func TestAProgramThatOutrunsItIsSlowedEvenly(t *testing.T) {
	for name, p := range programs(4e9) {
		s := warm(p, 3*live)
		if s.run(measured); s.leastSpeed < 0.25 {
			t.Errorf("%s ran at %.0f%% of its speed for a whole cycle", name, s.leastSpeed*100)
		}
	}
}

func TestTheHeapFollowsTheLiveSize(t *testing.T) {
	for name, p := range programs(4e9) {
		s := newSimulation(p, roomy)
		if s.run(measured); s.peak > 3.6*live+48*mib {
			t.Errorf("%s took %.0f MiB", name, s.peak/mib)
		}
		s.markCost *= 5 // the machine has become busy
		if s.run(measured); s.peak > 3.6*live+48*mib {
			t.Errorf("%s took %.0f MiB with a slow collector", name, s.peak/mib)
		}
		s.lives, s.rate = firstAndNoMore(0), 1e8
		if s.run(20 * live); s.pacer.Budget(s.heap) > 2*slack {
			t.Errorf("%s still has %d MiB, 20 seconds after it dropped everything", name, s.pacer.Budget(s.heap)/mib)
		}
	}
}

func TestOneCostlyCycleDoesNotTakeTheHeapToItsBudget(t *testing.T) {
	const built = 12 * mib
	p := NewPacer()
	heap := Heap{Now: time.Second, Capacity: roomy, Used: built, Allocated: built, Committed: 18 * mib}
	p.YoungEnded(Young{Kind: Whole, Start: heap, Duration: 20 * time.Millisecond, Marking: 15 * time.Millisecond,
		Roots: Roots{Read: 3 << 20}, Live: [2]uint64{built}, Promotion: PromoteAll, Promoted: built}, heap)
	if eden := p.Plan(heap).Pace.From - built; eden > built {
		t.Errorf("eden is %d MiB of fresh memory", eden/mib)
	}
	heap.Committed = p.Budget(heap)
	if eden := p.Plan(heap).Pace.From - built; eden < 4*built {
		t.Errorf("eden is %d MiB, with %d committed", eden/mib, heap.Committed/mib)
	}
}

// The cycles trace nothing, and keep a CPU busy for over a quarter of the time.
func TestEdenGrowsToSpareTheCPUOnlyOnceCyclesHaveCostMoreThanCommits(t *testing.T) {
	const cycle, rate = time.Millisecond, 4e9
	committedAfter := func(cycles int, commit time.Duration) uint64 {
		p, heap := NewPacer(), Heap{Capacity: roomy, Committed: 3 * mib, Commit: commit}
		for range cycles {
			eden := p.Plan(heap).Pace.From - heap.Allocated
			heap.Now, heap.Allocated = heap.Now+seconds(float64(eden)/rate), heap.Allocated+eden
			heap.Committed = max(heap.Committed, eden*3/2)
			p.YoungEnded(Young{Start: heap, Duration: cycle}, heap)
		}
		return heap.Committed
	}
	full := committedAfter(1000, 0)
	if got := committedAfter(20, cycle/10); got != full || full < 12*mib {
		t.Errorf("with cheap commits the heap has %d of %d MiB", got/mib, full/mib)
	}
	if got := committedAfter(20, 8*cycle); got > 3*mib {
		t.Errorf("with dear commits it soon has %d MiB", got/mib)
	}
	if got := committedAfter(1000, 8*cycle); got != full {
		t.Errorf("with dear commits it ends with %d of %d MiB", got/mib, full/mib)
	}
}

func TestEdenGrowsForRootsThatEveryCycleReads(t *testing.T) {
	const roots = 1 << 20
	for counts, grows := range map[Roots]bool{{Read: roots}: true, {Read: roots, Settling: roots}: false, {Skipped: roots}: false} {
		p, heap := NewPacer(), Heap{Capacity: roomy}
		for range 8 {
			heap.Now, heap.Allocated = heap.Now+time.Second, p.Plan(heap).Pace.From
			p.YoungEnded(Young{Start: heap, Duration: time.Millisecond, Roots: counts}, heap)
		}
		if eden := p.Plan(heap).Pace.From - heap.Allocated; eden > 16*roots != grows {
			t.Errorf("%+v: eden is %d MiB", counts, eden/mib)
		}
	}
}

func TestMinAndSoftBoundTheBudget(t *testing.T) {
	p := warm(programs(1e9)["cache"], roomy).pacer
	for heap, want := range map[Heap]uint64{
		{Capacity: roomy, Least: 10 * live}:    10 * live,
		{Capacity: 2 * live, Least: 10 * live}: 2 * live,
		{Capacity: roomy, Soft: 2 * live}:      2 * live,
		{Capacity: roomy, Soft: mib}:           p.Live()*3/2 + slack/2,
	} {
		if got := p.Budget(heap); got != want {
			t.Errorf("%+v: %d MiB", heap, got/mib)
		}
	}
}

func TestLastingObjectsArePromotedAndThenLeftAlone(t *testing.T) {
	s := warm(programs(1e9)["generational"], 3*live)
	if s.run(measured); s.marked > measured/8 {
		t.Errorf("%.0f MiB marked, in cycles of kinds %v", s.marked/mib, s.kinds)
	}
}

func TestAQueueGetsOneGeneration(t *testing.T) {
	s := warm(programs(1e9)["queue"], 3*live)
	if s.run(measured); s.promoted > measured/20 || s.marked > measured*0.9 {
		t.Errorf("%.0f MiB marked and %.0f promoted, of %d", s.marked/mib, s.promoted/mib, measured/mib)
	}
}

func TestWorkersAreAddedOnlyOnCPUsThatMutatorsLeave(t *testing.T) {
	for _, c := range []struct {
		cpus, mutators int
		waited         time.Duration
		want           int
	}{{2, 1, time.Second / 2, 1}, {2, 0, 0, 2}, {2, 4, time.Second, 1}, {16, 4, 0, 12}, {64, 64, 16 * time.Second, 16},
		{2, 1, time.Second, 1}} {
		if got := Workers(c.cpus, c.mutators, c.waited, time.Second); got != c.want {
			t.Errorf("%+v: %d", c, got)
		}
	}
}

func TestOnlyMutatorsWithACPUOfTheirOwnGetShares(t *testing.T) {
	for c, want := range map[[2]int]int{{1, 1}: 0, {2, 0}: 0, {2, 1}: 2, {2, 4}: 2, {16, 3}: 6} {
		if got := Shares(c[0], c[1]); got != want {
			t.Errorf("%d CPUs and %d mutators: %d", c[0], c[1], got)
		}
	}
}

func TestTheCardsOfAPromotionAreForeseenOnce(t *testing.T) {
	s := warm(programs(1e9)["generational"], 4*live)
	expected := func(y Young) time.Duration {
		y.Start = s.heap
		s.allocate(mib, time.Millisecond)
		s.pacer.YoungEnded(y, s.heap)
		return s.pacer.PaceNow(s.heap, Minor).Expected
	}
	const usual = time.Millisecond
	cards := seconds(s.markCost * live)
	before := expected(Young{Duration: usual, Marking: usual, Unhealed: live})
	after := expected(Young{Duration: usual + cards, Marking: usual + cards, Remembered: cards})
	if before < cards || after > cards/4 {
		t.Errorf("cards take %v; the cycle that reads them should take %v, and the next %v", cards, before, after)
	}
}

func TestPromotionThatSavesNoTimeIsHeldBack(t *testing.T) {
	for minor, wantHeld := range map[time.Duration]bool{time.Millisecond: false, 100 * time.Millisecond: true} {
		s := newSimulation(programs(1e9)["cache"], 3*live)
		for _, y := range []Young{
			{Duration: minor, Live: [2]uint64{live / 2}, Promotion: PromoteAll, Promoted: live / 2},
			{Duration: minor, Live: [2]uint64{live / 2}, Promotion: PromoteAll, Promoted: live / 2},
			{Kind: Whole, Duration: 50 * time.Millisecond, OldLive: live},
		} {
			s.allocate(live/2, y.Duration)
			y.Start, y.Marking = s.heap, y.Duration
			s.pacer.YoungEnded(y, s.heap)
		}
		if held := s.pacer.hold > 0; held != wantHeld {
			t.Errorf("with minor cycles of %v, promotion is held back: %v", minor, held)
		}
	}
}

func TestPagesMoveOnlyForAGainThatRepaysIt(t *testing.T) {
	pages := []Page{
		{Live: 2 * mib},                                     // full
		{Live: mib, Spare: mib, Holes: 20},                  // what died left big holes
		{Live: mib, Waste: mib},                             // or none
		{Live: mib / 4, Waste: mib, Spare: mib * 3 / 4},     // sparse
		{Live: mib * 15 / 8, Waste: mib / 8},                // nearly full
		{Large: mib, Spare: mib, Holes: 2, Waste: 256 << 1}, // one large object
	}
	for urge, want := range map[Urge][]int{Roomy: {3, 2}, Tight: {3, 1, 2}, Scarce: {3, 1, 2, 4}, LastResort: {3, 1, 2, 5, 4}, Nothing: nil} {
		if got := urge.Choose(pages, false); !slices.Equal(got, want) {
			t.Errorf("urge %d chose %v", urge, got)
		}
	}
	few := []Page{{Live: 100, Waste: 4000, Spare: mib, Holes: 8}, {Live: 2 * mib}}
	if got := fmt.Sprint(Roomy.Choose(few, false), Roomy.Choose(few, true)); got != "[] [0]" {
		t.Errorf("for a small gain, and with a flip that comes anyway: %s", got)
	}
}

func TestSparsePagesMoveIfTheirHolesAreSmall(t *testing.T) {
	for holes, want := range map[int]int{2: 0, 60: 40} {
		sparse := slices.Repeat([]Page{{Live: mib / 8, Spare: mib * 15 / 8, Holes: holes}}, 40)
		if got := Roomy.Choose(append(sparse, slices.Repeat([]Page{{Live: 2 * mib}}, 40)...), false); len(got) != want {
			t.Errorf("with %d holes on each, %d pages move", holes, len(got))
		}
	}
}

func TestMinorCyclesLeaveRoomForAnOldOne(t *testing.T) {
	const capacity = live * 10 / 9
	s := warm(programs(4e9)["generational"], capacity)
	s.lives = func(_, _ float64) float64 { return 1 } // from now on, minor cycles free nothing
	for range 100 {
		if plan := s.pacer.Plan(s.heap); plan.Kind != Minor {
			if room := capacity - s.heap.Used; room < (capacity-live)/16 {
				t.Errorf("the old cycle has %d KiB of room", room>>10)
			}
			return
		}
		s.cycle()
	}
	t.Error("no old cycle came")
}

func TestACompactionIsRepeatedOnlyIfThatCouldHelp(t *testing.T) {
	for c, want := range map[Compaction]bool{
		{Live: 50, InUse: 20}:             true,
		{Live: 50, NoRoom: 20, Gained: 2}: true,
		{Live: 50, NoRoom: 20}:            false,
		{Live: 50, Gained: 2}:             false,
		{Live: 90, InUse: 5}:              false,

		{Live: 50, InUse: 20, Fruitless: mostFruitless - 1}: true,
		{Live: 50, InUse: 20, Fruitless: mostFruitless}:     false,
	} {
		scaled := Compaction{100 * mib, c.Live * mib, c.Gained * mib, c.InUse * mib, c.NoRoom * mib, c.Fruitless}
		if scaled.WorthRepeating(4*mib) != want {
			t.Errorf("%+v should give %v", c, want)
		}
	}
}

func TestMutatorsSpinOnlyOnCPUsThatNobodyElseWants(t *testing.T) {
	for _, c := range []struct {
		cpus, mutators int
		waited         time.Duration // in a second
		want           bool
	}{{1, 1, 0, false}, {2, 1, time.Second, true}, {2, 2, 0, false}, {16, 8, 0, true}, {16, 8, 4 * time.Second, false}} {
		if got := Spins(c.cpus, c.mutators, Workers(c.cpus, c.mutators, c.waited, time.Second)); got > 0 != c.want {
			t.Errorf("%+v gives %d spins", c, got)
		}
	}
}

func TestOnlyALoneMutatorWithASpareCPUKeepsToTheDriversCommits(t *testing.T) {
	var c Commits
	c.Took(time.Second, time.Second)
	c.Took(2*time.Millisecond, 2*time.Millisecond)
	if got := fmt.Sprint(c.Pace(2, 1), c.Pace(1, 1), c.Pace(16, 2)); got != "5ms 0s 0s" {
		t.Error(got)
	}
	for range 4 {
		c.Took(10*time.Millisecond, 5*time.Millisecond)
	}
	if got := c.Pace(2, 1); got != 0 {
		t.Errorf("a driver with half of a CPU sets a pace of %v", got)
	}
}

func TestGapsBetweenLargeObjectsAreNotCountedAsRoom(t *testing.T) {
	h := Heap{Capacity: 200 * mib, Used: 100 * mib}
	for page, wantLost := range map[Page]uint64{
		{Large: mib, Spare: mib, Holes: 1}:       40 * mib / 2,
		{Large: mib / 8, Spare: mib, Holes: 4}:   40 * mib / 16,
		{Large: mib, Spare: mib / 4, Holes: 4}:   40 * mib / 4,
		{Live: mib, Spare: mib / 2, Holes: 1000}: 0,
	} {
		var s sizer
		s.Requested(mib)
		before := s.room(h, h.Capacity)
		s.Surveyed(slices.Repeat([]Page{page}, 40))
		if lost := before - s.room(h, h.Capacity); lost != wantLost {
			t.Errorf("pages like %+v cost %d KiB", page, lost>>10)
		}
	}
}

func TestMemoryForLargeObjectsIsKeptUntilTheyAreForgotten(t *testing.T) {
	s := sizer{live: 100 * mib, peak: 100 * mib}
	h := Heap{Capacity: 4096 * mib}
	beyondBudget := func() uint64 { most, _ := s.Memory(h); return most - s.Budget(h) }
	s.Requested(10 * mib)
	lately := beyondBudget()
	s.age(halfLife)
	later := beyondBudget()
	if s.Forget(); lately != 20*mib || later != 10*mib || beyondBudget() != 0 {
		t.Error(lately, later, beyondBudget())
	}
}

func TestOneLargeObjectKeepsUnderFourTimesItsSize(t *testing.T) {
	for size := uint64(mib); size <= 4096*mib; size *= 2 {
		s := sizer{live: size}
		s.Requested(size)
		s.Starved(size)
		if most, _ := s.Memory(Heap{Capacity: Never}); most+most/8 > 4*size+48*mib {
			t.Errorf("one of %d MiB keeps %d", size/mib, most/mib)
		}
	}
}

func TestAShortCycleIsPacedAsIfItWereTheLongestOfLate(t *testing.T) {
	p, h := NewPacer(), Heap{Capacity: 256 * mib}
	for _, took := range []time.Duration{40 * time.Millisecond, 4 * time.Millisecond, 4 * time.Millisecond, 4 * time.Millisecond} {
		y := Young{Start: h, Duration: took, Marking: took, Live: [2]uint64{8 * mib}, Objects: 1 << 18}
		h.Now, h.Allocated = h.Now+took, h.Allocated+64*mib
		p.YoungEnded(y, h)
	}
	if got := p.Revised(p.PaceNow(h, Minor), Progress{Elapsed: 2 * time.Millisecond, Objects: 1 << 17}); got < 30*time.Millisecond {
		t.Errorf("mutators were told to expect %v", got)
	}
}

func TestSurvivorsThatWerePromotedAreNotPacedFor(t *testing.T) {
	expected := func(promotion Promotion) time.Duration {
		const took = 100 * time.Millisecond
		p, h := NewPacer(), Heap{Capacity: 1024 * mib}
		y := Young{Start: h, Duration: took, Marking: took, Live: [2]uint64{20 * mib, 180 * mib}, Objects: 1 << 22, Promotion: promotion}
		y.Promoted = promotion.Of(y.Live)
		h.Now, h.Allocated = took, 64*mib
		p.YoungEnded(y, h)
		return p.Revised(Pace{objects: 1}, Progress{Elapsed: time.Millisecond, Objects: 2})
	}
	if kept, promoted := expected(PromoteNone), expected(PromoteAll); kept != 100*time.Millisecond || promoted > kept/5 || promoted < kept/20 {
		t.Errorf("mutators were told to expect %v, and after a promotion %v", kept, promoted)
	}
}

func TestDebtsLastUntilTheRoomHasGrownByMuch(t *testing.T) {
	for limits, want := range map[[2]uint64]bool{{164, 165}: false, {164, 120}: false, {164, 200}: true, {90, 90}: false, {90, 101}: true} {
		if got := VoidsDebts(100*mib, limits[0]*mib, limits[1]*mib); got != want {
			t.Errorf("with 100 MiB allocated, limits of %v give %v", limits, got)
		}
	}
}

func TestAShortSpellWithoutDeathsBringsNoPromotion(t *testing.T) {
	p, h := NewPacer(), Heap{Capacity: 170 * mib, Least: 170 * mib}
	cycle := func(found uint64) Promotion {
		h.Now, h.Allocated = h.Now+20*time.Millisecond, h.Allocated+20*mib
		y := Young{Start: h, Duration: 20 * time.Millisecond, Live: [2]uint64{20 * mib, found}}
		promotion := p.Promote(y, h)
		p.YoungEnded(y, h)
		return promotion
	}
	for range 20 {
		cycle(40 * mib) // of 60
	}
	for spell := uint64(1); spell <= 2; spell++ {
		if cycle((2+spell)*20*mib) != PromoteNone {
			t.Errorf("cycle %d of a spell with no deaths brought a promotion", spell)
		}
	}
}
