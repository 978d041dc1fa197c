package policy

import "time"

// External is the memory that objects own outside the heap, at one moment.
type External struct {
	Owned uint64
	Added uint64 // in all, whatever has been taken off since; it may wrap round
}

// ExternalHistory is what earlier cycles have shown of that memory. The host takes off what a cycle has
// found dead only afterwards, when it runs finalizers, so each cycle is judged as the next begins.
type ExternalHistory struct {
	addedAtYoung, addedAtOld uint64
	baseline                 uint64 // the least that a cycle has left, from the last old one on
	oldEnded                 bool   // since the last cycle began
}

// fresh returns the most that can belong to objects which no cycle has seen.
func (h ExternalHistory) fresh(e External) uint64 { return min(e.Added-h.addedAtYoung, e.Owned) }

func (h ExternalHistory) retained(e External) uint64 { return e.Owned - h.fresh(e) }

// live estimates what belongs to reachable objects.
func (h ExternalHistory) live(e External) uint64 {
	if h.oldEnded {
		return h.retained(e)
	}
	return min(h.baseline, h.retained(e))
}

// Began returns the history once a young cycle has begun, for whatever cause.
func (h ExternalHistory) Began(e External) ExternalHistory {
	return ExternalHistory{addedAtYoung: e.Added, addedAtOld: h.addedAtOld, baseline: h.live(e)}
}

// OldEnded returns the history once an old cycle has ended.
func (h ExternalHistory) OldEnded() ExternalHistory {
	h.addedAtOld, h.oldEnded = h.addedAtYoung, true
	return h
}

// ExternalPlan is the next cycle for the sake of external memory. Its marks are values of External.Added.
type ExternalPlan struct {
	Due            bool
	Kind           Kind
	RingAt, SlowAt uint64 // when to plan again, and from when the host is to be slowed
}

// PlanExternal gives external memory an eden of its own. Like the heap's, that grows with the work of a
// young cycle and with what is live. The old generation is due when what young cycles leave has doubled,
// or when so much has come and gone that a mark of it costs little beside that.
func (p *Pacer) PlanExternal(heap Heap, h ExternalHistory, e External) ExternalPlan {
	const least, runway, turnover = 32 * mib, 4, 8
	live, fresh, retained := h.live(e), h.fresh(e), h.retained(e)
	eden := max(least, live/4, min(uint64(edenPerWork*p.work), p.live))
	plan := ExternalPlan{Due: fresh >= eden, RingAt: e.Added - fresh + eden}
	plan.SlowAt = plan.RingAt + min(max(eden, p.live/4), Never/16)*(runway-1)
	oldDue := retained-live > max(live, least, p.live/4) ||
		retained > least && (e.Added-h.addedAtOld)/turnover > retained+p.live
	switch {
	case !oldDue || p.oldActive:
		plan.Kind = Minor
	case p.oldTime() < time.Millisecond || 2*p.allocatedIn(p.oldTime()) < less(p.Budget(heap), p.retained):
		plan.Kind = Whole
	default:
		plan.Kind = Major
	}
	return plan
}
