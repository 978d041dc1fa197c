package policy

import "time"

// This file decides when the next cycle starts, and of what kind it is.

// Plan is the next cycle. It is due at Pace.From.
type Plan struct {
	Kind     Kind
	RefineAt uint64
	Pace     Pace
	Tight    bool // mutators are likely to be slowed
	Lazy     bool
}

// oldDue reports whether the old generation is worth collecting. Old objects also die while nothing is
// promoted, so it is whenever that costs little beside the time that has passed, and sooner in a heap
// that is short of room.
func (p *Pacer) oldDue(h Heap, budget uint64) bool {
	const worthGivingBack = 8 * mib
	floating := less(p.retained, p.baseline)
	return floating > max(uint64(float64(less(budget, p.baseline))*oldShare), mib) ||
		p.retained > budget/2 && p.youngSinceOld > 6*p.oldTime() ||
		p.oldLive > worthGivingBack && h.Now-p.oldEnded > max(50*p.oldTime(), time.Second)
}

// oldLacks returns how much of the room an old cycle would need, for mutators to run at a third of their
// speed, beyond what one more minor cycle is likely to free. That may yet free nothing, so some is always lacking.
func (p *Pacer) oldLacks(h Heap, budget uint64) uint64 {
	if p.oldActive || p.oldLive == 0 {
		return 0
	}
	eden := h.Allocated - p.last.Start.Allocated + p.room(h, budget)/4
	freed := (1-p.survival)*float64(eden) + (1-p.lasting)*float64(p.stayed)
	needed := min(p.allocatedIn(p.oldTime()), less(budget, p.oldLive)) / 3
	return max(less(needed, uint64(freed)), needed/4)
}

// kind chooses the next cycle. Generations pay only if most young objects die. Where they do not, or
// there is room to spare, one mark of everything is less work, and no old garbage misleads it.
func (p *Pacer) kind(h Heap, budget uint64) Kind {
	switch {
	case p.oldActive || p.oldLive == 0:
		return Minor
	case p.stayed > max(2*p.oldLive, measurable), p.oldLacks(h, budget) > p.room(h, budget)/2:
		return Whole
	case !p.oldDue(h, budget):
		return Minor
	case p.survival > 0.4 || 2*p.allocatedIn(p.oldTime()) < less(budget, p.retained):
		return Whole
	default:
		return Major
	}
}

// edenFor grows with the work that a cycle does, so that the cost for each byte allocated stays low, and is otherwise
// small, so that it stays in the cache.
func (p *Pacer) edenFor(work float64, cycle time.Duration, budget uint64) uint64 {
	return max(uint64(edenPerWork*work), min(max(p.allocatedIn(busyShare*cycle), leastEden), budget/4))
}

// affordable returns the most room for eden that is worth its commits. A fresh page can cost fifty times as much as
// filling it, so the heap grows only for work that will come again, and at most doubles for the rest. Growing just to
// spare the collector's CPU gains mutators nothing, so each such page waits until cycles have cost several times as much.
func (p *Pacer) affordable(h Heap, budget, since uint64) uint64 {
	const page, cyclesPerCommit = 2 * mib, 4
	recurring := float64(p.last.survived() - p.last.Promoted + p.finding)
	forWork := less(max(p.edenFor(recurring, 0, budget), p.last.survived()), since)
	forCPU := less(p.edenFor(recurring, p.steady, budget), since)
	earned := page * uint64(p.sinceGrowth/max(cyclesPerCommit*h.Commit, 1))
	return max(ready(h, budget), forWork, min(forCPU, ready(h, budget)+earned))
}

// Plan sizes eden. The cycle starts with enough room left for mutators to run on through it, or if the heap has not
// that much, to run at half speed.
func (p *Pacer) Plan(h Heap) Plan {
	budget := p.Budget(h)
	plan := Plan{Kind: p.kind(h, budget), RefineAt: Never}
	if p.keptForOld = 0; plan.Kind == Minor {
		p.keptForOld = p.oldLacks(h, budget)
	}
	room := p.room(h, budget) - p.keptForOld
	since := h.Allocated - p.last.Start.Allocated
	wanted := min(less(p.edenFor(p.work, p.young, budget), since), p.affordable(h, budget, since))
	var turn time.Duration // the old cycle's, which comes first
	if p.oldActive {
		turn = min(p.last.Duration, p.oldTime())
	}
	expected := max(p.pace(h, plan.Kind, 0, since+min(wanted, room/2)).Expected, p.mayTake()/2) + turn
	needed := p.allocatedIn(expected) * 6 / 5 // see native/pace.c
	runway := max(min(needed+needed/8, max(room*3/4, needed/2)), room/4)
	ahead := max(min(wanted, less(room, runway)), 1)
	plan.Pace = p.pace(h, plan.Kind, h.Allocated+ahead, since+ahead)
	plan.Pace.Expected += turn
	plan.Tight = less(plan.Pace.Limit, plan.Pace.From) < needed
	plan.Lazy = p.lazy()
	if plan.Kind != Whole && p.last.Remembered+p.cards >= worthRefining {
		plan.RefineAt = less(plan.Pace.From, p.allocatedIn(2*max(p.cards, p.last.Remembered))+2*mib)
	}
	return plan
}

// Urge returns how much copying an ordinary cycle should think room is worth.
func (p *Pacer) Urge(h Heap) Urge {
	switch budget := p.Budget(h); {
	case p.baseline > budget-budget/8:
		return Scarce
	case p.baseline > budget-budget/4:
		return Tight
	default:
		return Roomy
	}
}
