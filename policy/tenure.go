package policy

import "math"

// Promotion says which of a young cycle's survivors become old.
type Promotion int

// The kinds of Promotion.
const (
	PromoteNone Promotion = iota
	PromoteAged           // those that had survived a cycle before
	PromoteAll
)

const (
	// promotionCost is in marks of the same object: each reference is healed again, and traps again.
	promotionCost = 1.5
	// outlook is how many times longer than they have been seen to last objects may be expected to.
	outlook = 8
	// probeEvery is how often eden's survivors stay young regardless, so that there is something to go by.
	probeEvery = 6
	// An old cycle that comes within soon cycles of the last, and finds most of what was promoted dead
	// or no time saved, shows that promotion was wasted. It then stops for twice as many cycles each time.
	soon        = 6
	longestHold = 32
	nearlyAll   = 0.97 // of survivors
)

// tenure follows how long survivors last.
type tenure struct {
	stayed    uint64  // bytes that the last cycle left young
	fresh     bool    // all of them came from its eden
	lasting   float64 // the share of such bytes that the next one finds again
	watched   float64 // the allocation through which most of them have lasted
	deathless float64 // and through which nearly all have
	atOnce    int     // cycles in a row that have promoted everything

	followed, found float64 // the bytes that recent cycles left young, and of those that the next found again

	hold, nextHold int
	oldBefore      uint64 // live at the last old mark
	promoted       uint64 // since then
	cycles         int
}

// Promote chooses, from the bytes that a mark has found in eden and among earlier survivors.
//
// An object that stays young is marked by every cycle for the rest of its life. One that is promoted is
// marked by old cycles instead, and brings the next of those nearer. So promotion pays for objects that
// live long, where few others survive.
func (p *Pacer) Promote(y Young, h Heap) Promotion {
	const worthAFlip, memory = 64 << 10, 0.75
	t := &p.tenure
	eden := float64(y.Start.Allocated-p.last.Start.Allocated) + 1
	if t.stayed > 0 {
		t.lasting = min(float64(y.Live[1])/float64(t.stayed), 1)
	}
	t.watched = t.watched*t.lasting + eden
	t.followed, t.found = t.followed*memory+float64(t.stayed), t.found*memory+float64(t.stayed)*t.lasting
	if t.deathless += eden; t.lasting < nearlyAll {
		t.deathless = 0
	}
	life := min(eden/(1-t.likelyLasting()+1e-9), outlook*t.watched)
	room := float64(max(p.room(Heap{Capacity: h.Capacity, Used: p.live}, p.Budget(h)), mib))
	youngEvery := math.Sqrt(eden * min(room*0.6, float64(max(edenPerWork*y.survived(), leastEden))))
	oldEvery := room * oldShare / (float64(y.Live[0])/eden + 1e-9)
	saved := life/youngEvery - life/oldEvery
	cost := promotionCost + float64(p.oldLive)/(room*oldShare)/4
	if p.healing.pays() { // the marks that it would save are cheap ones
		cost *= 2
	}
	switch {
	case t.hold > 0:
		return PromoteNone
	case saved > 2*cost && t.lasting > 0.9 && (t.fresh || t.atOnce > 0) && y.Live[0] >= measurable && t.atOnce < probeEvery:
		return PromoteAll
	case saved > cost && (y.Live[1] >= worthAFlip || t.cycles%probeEvery == probeEvery-1),
		y.Remembered > worthRefining && uint64(y.Remembered) > 4*y.Live[1]:
		return PromoteAged
	default:
		return PromoteNone
	}
}

// likelyLasting returns the share of young survivors to expect after another cycle. Objects die in batches, so a
// cycle with few deaths says little, and nor does a short spell with none.
func (t *tenure) likelyLasting() float64 {
	if t.deathless > float64(t.stayed) {
		return t.lasting
	}
	return min(t.lasting, t.found/(t.followed+1))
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
	t.fresh = p == PromoteAged
	t.stayed = live[0] + live[1] - promoted
	t.promoted += promoted
	t.hold = max(t.hold-1, 0)
	t.cycles++
}

// judgePromotion is told whether the cycles since the last old mark took longer than they would have with none.
func (t *tenure) judgePromotion(oldLive uint64, slower bool) {
	if t.promoted >= measurable {
		if t.cycles <= soon && (slower || oldLive < t.oldBefore+t.promoted/4) {
			t.nextHold = min(max(2*t.nextHold, soon), longestHold)
			t.hold = t.nextHold
		} else {
			t.nextHold /= 2
		}
		t.cycles = 0
	}
	t.oldBefore, t.promoted = oldLive, 0
}
