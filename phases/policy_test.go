package phases

import (
	"testing"
	"time"

	"gcd.example/gcd.git/native"
)

const mib = 1 << 20

func TestFates(t *testing.T) {
	y := policy{dense: dense, tenure: 2}
	for _, c := range []struct {
		page page
		fate fate
		age  int
	}{
		{page{live: 0}, freed, 1},
		{page{live: 100}, evacuated, 1},
		{page{live: 100, age: 1}, evacuated, native.AgeOld},
		{page{live: dense}, stays, 1},
		{page{live: dense, age: 1}, promoted, native.AgeOld},
		{page{live: 100, age: 1, fixed: true}, promoted, native.AgeOld},
		{page{live: mib, large: true}, stays, 1},
		{page{live: dense, age: native.AgeOld}, stays, native.AgeOld},
	} {
		if fate, age := y.fate(c.page); fate != c.fate || age != c.age {
			t.Errorf("%+v: fate %d, age %d", c.page, fate, age)
		}
	}
}

func TestACarefulCompactionMovesOnlyWhatFits(t *testing.T) {
	pages := []page{{index: 1, live: mib}, {index: 2, live: mib / 2}, {index: 3, live: mib}, {index: 4, live: 2 * mib}}
	forgone := policy{dense: dense}.fit(pages, 2*mib)
	if forgone != mib || pages[0].fixed || pages[1].fixed || !pages[2].fixed || pages[2].index != 3 {
		t.Errorf("%d forgone: %+v", forgone, pages)
	}
}

func TestTenureFallsAsSurvivorsGrow(t *testing.T) {
	for survivors, want := range map[[native.AgeOld]uint64]int{{1, 1, 1}: 3, {8, 8}: 2, {11}: 1} {
		if got := tenureFor(survivors, 10, 3); got != want {
			t.Errorf("%v: %d", survivors, got)
		}
	}
}

func TestEdenGrowsWithWorkAndLeavesARunway(t *testing.T) {
	eden := func(survived, room uint64) uint64 {
		p := newPacer(1024 * mib)
		// 100 MiB were allocated in 100 ms, and the cycle took 20.
		p.youngEnded(youngReport{start: p.last.start.Add(100 * time.Millisecond), duration: 20 * time.Millisecond,
			allocated: 100 * mib, survivors: [native.AgeOld]uint64{survived}})
		_, youngAt := p.plan(100*mib, room, 1024*mib)
		return youngAt - 100*mib
	}
	if little, more, tight := eden(0, 900*mib), eden(4*mib, 900*mib), eden(4*mib, 100*mib); little != leastEden ||
		more != 4*mib*edenPerWork || tight > 60*mib || tight < 50*mib {
		t.Errorf("%d, %d and %d MiB", little/mib, more/mib, tight/mib)
	}
}

func TestWorkersAreAddedOnlyToAvoidAStall(t *testing.T) {
	for room, want := range map[uint64]int{500 * mib: 1, 60 * mib: 2, 20 * mib: 5} {
		if got := workersFor(12*mib, 10*time.Millisecond, 110*time.Millisecond, room); got != want {
			t.Errorf("with %d MiB of room: %d", room/mib, got)
		}
	}
}
