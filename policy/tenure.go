package policy

import "time"

// Promotion says which of a young cycle's survivors become old.
type Promotion int

// The kinds of Promotion.
const (
	PromoteNone Promotion = iota
	PromoteAged           // those that had survived a cycle before
	PromoteAll
)

// Promoting an object costs about as much as marking it twice more, and its garbage then lies until an
// old cycle. So it pays if survivors are likely to survive again.
const (
	worthPromoting = 0.7
	worthAtOnce    = 0.9
	// probeEvery is how often eden's survivors stay young regardless, so that there is something to go by.
	probeEvery = 6
	// An old cycle that comes within soon cycles of the last, and finds most of what was promoted dead,
	// shows that promotion was wasted. It then stops for twice as many cycles each time.
	soon        = 4
	longestHold = 32
)

// tenure follows how long survivors last.
type tenure struct {
	stayed  uint64  // bytes that the last cycle left young
	lasting float64 // the share of such bytes that the next one finds again
	atOnce  int     // cycles in a row that have promoted everything

	hold, nextHold int
	oldBefore      uint64 // live at the last old mark
	promoted       uint64 // since then
	cycles         int
}

// Promote chooses, from the bytes that a mark has found in eden and among earlier survivors, and the time
// that it spent on finding old references to them.
func (t *tenure) Promote(live [2]uint64, remembered time.Duration) Promotion {
	const worthAFlip = 64 << 10
	if t.stayed > 0 {
		t.lasting = min(float64(live[1])/float64(t.stayed), 1)
	}
	switch {
	case t.hold > 0:
		return PromoteNone
	case t.lasting >= worthAtOnce && live[0] >= measurable && t.atOnce < probeEvery:
		return PromoteAll
	case t.lasting >= worthPromoting && (live[1] >= worthAFlip || t.cycles%probeEvery == probeEvery-1),
		remembered > worthRefining && uint64(remembered) > 4*live[1]:
		return PromoteAged
	default:
		return PromoteNone
	}
}

// Of returns the bytes that become old, of those in eden and among earlier survivors.
func (p Promotion) Of(live [2]uint64) uint64 {
	return [...]uint64{PromoteAged: live[1], PromoteAll: live[0] + live[1]}[p]
}

// notePromotion records what a cycle did, whoever chose it.
func (t *tenure) notePromotion(live [2]uint64, p Promotion) {
	promoted := p.Of(live)
	if t.atOnce++; p != PromoteAll {
		t.atOnce = 0
	}
	t.stayed = live[0] + live[1] - promoted
	t.promoted += promoted
	t.hold = max(t.hold-1, 0)
	t.cycles++
}

func (t *tenure) judgePromotion(oldLive uint64) {
	if t.promoted >= measurable {
		if t.cycles <= soon && oldLive < t.oldBefore+t.promoted/4 {
			t.nextHold = min(max(2*t.nextHold, soon), longestHold)
			t.hold = t.nextHold
		} else {
			t.nextHold /= 2
		}
		t.cycles = 0
	}
	t.oldBefore, t.promoted = oldLive, 0
}
