package policy

import (
	"math"
	"time"
)

// This file decides how fast mutators may go while the collector works.

// Pace says that some work is due at one total of allocation, and should end before another.
type Pace struct {
	From, Limit uint64
	Expected    time.Duration
	objects     float64       // that it should mark
	healing     time.Duration // the part of Expected for promoted cards, which come first
}

// pace returns the Pace for a cycle on an eden of some size. A bigger eden than the last has more
// survivors, but not in proportion, as most objects have had more time to die.
func (p *Pacer) pace(h Heap, kind Kind, from, eden uint64) Pace {
	growth := (float64(eden) + 1) / (float64(p.eden) + 1)
	fresh := p.survival * float64(p.eden) * min(growth, math.Sqrt(growth))
	marked := max(min(float64(p.stayed)*p.lasting+fresh, float64(p.last.survived())*max(math.Sqrt(growth), 1)), float64(p.stayed)*p.lasting)
	room := p.room(h, p.ceiling(h))
	pace := Pace{From: from, Limit: h.Allocated + room - min(p.keptForOld, room/2)}
	pace.Expected = max(p.young+seconds(p.youngCost*(marked-float64(p.last.survived()))/2), p.young/2, 100*time.Microsecond)
	if kind == Whole {
		pace.Expected += p.oldTime()
		marked += float64(min(p.oldLive, max(p.live, p.oldLive/2)))
	} else {
		pace.healing = p.healingTime()
		pace.Expected += pace.healing
	}
	roots := p.last.Roots.Read
	if kind != Minor {
		roots += p.last.Roots.Skipped
		pace.Expected += p.quietTime()
	}
	pace.objects = marked/p.objectBytes + float64(roots)/rootsPerObject + 1
	return pace
}

// Progress is how far a mark has got.
type Progress struct {
	Elapsed        time.Duration
	Remembered     time.Duration // the part of that spent on finding old references to young objects
	Objects, Roots uint64
}

// Revised returns how long a cycle may take in all. It may yet be as long as the longest of late, and mutators that
// had used their room by then would come to a crawl.
func (p *Pacer) Revised(pace Pace, so Progress) time.Duration {
	const weight = 0.2 // of what was expected, against the progress so far
	done := (float64(so.Objects) + float64(so.Roots)/rootsPerObject) / pace.objects
	if done > 1 { // there is no telling
		return max(so.Elapsed*3/2, p.mayTake(), pace.Expected)
	}
	tracing := max(so.Elapsed-so.Remembered, 0)
	rest := seconds((tracing.Seconds() + weight*(pace.Expected-pace.healing).Seconds()) / (done*p.markShare + weight))
	if so.Roots == 0 {
		so.Remembered = max(so.Remembered, pace.healing)
	}
	return max(so.Remembered+rest, so.Elapsed+(so.Elapsed-pace.Expected)/4, so.Elapsed, p.mayTake())
}

// PaceNow is for a cycle that is under way, or starts at once.
func (p *Pacer) PaceNow(h Heap, kind Kind) Pace {
	return p.pace(h, kind, 0, h.Allocated-p.last.Start.Allocated)
}

// PaceOld is for an old cycle that has run for some time. Young cycles free the rest meanwhile, so only
// what outlives them uses up the room.
func (p *Pacer) PaceOld(h Heap, spent time.Duration) Pace {
	room := float64(less(p.ceiling(h), p.retained)) * 3 / 4
	left := max(p.oldTime()-spent, spent/3, time.Millisecond)
	return Pace{Limit: h.Allocated + uint64(room/max(p.survival, 1.0/64)), Expected: left + min(left, 4*p.young)}
}

// VoidsDebts reports whether a new Limit leaves so much more room that threads should be let off what they owe. That
// was priced for the room before, and would keep them waiting for up to 20 ms after a sweep.
func VoidsDebts(allocated, before, limit uint64) bool {
	return limit > before+less(before, allocated)/16
}
