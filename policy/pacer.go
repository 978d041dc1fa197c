package policy

import (
	"math"
	"time"
)

// Kind is what a cycle collects.
type Kind int

// The kinds of cycle.
const (
	Minor Kind = iota // the young generation
	Major             // the same, and it begins an old cycle, which runs in slices between young ones
	Whole             // both generations in one mark
)

// Never is a total of allocation that is not reached.
const Never = math.MaxUint64

const (
	// The least eden is small enough for a cache, unless cycles would then keep a CPU busy for more than a
	// share of the time.
	leastEden, busyShare = 2 * mib, 4
	// edenPerWork is the bytes to allocate for each byte that a young cycle has to trace.
	edenPerWork = 32
	// worthRefining is the least card work for which refinement repays its checkpoint.
	worthRefining = 100 * time.Microsecond
	// oldShare is how much of the room old garbage may take before an old cycle is due.
	oldShare = 0.4
	// measurable is the least that a mark must find for its speed to be told from its fixed costs.
	measurable = 2 * mib
	// rootsPerObject is how many roots are read in the time that it takes to mark an object.
	rootsPerObject = 16
	healingARoot   = 4 * time.Nanosecond
)

// Young is what one young cycle measured. Its pairs are of eden, and of the survivors of earlier cycles.
type Young struct {
	Kind       Kind
	Lazy       bool
	Start      Heap
	Duration   time.Duration
	Waiting    time.Duration // the part of that spent on checkpoints
	Remembered time.Duration // spent on finding old references to young objects
	Marking    time.Duration // and until the mark ended
	Roots      Roots
	Objects    uint64
	Live       [2]uint64
	Promotion  Promotion
	Promoted   uint64
	Stirred    bool   // it moved or promoted something, or would have if it had not been lazy
	Unhealed   uint64 // the bytes of that which stayed where they were, and have slots
	OldLive    uint64 // found by a Whole cycle
}

func (y *Young) survived() uint64 { return y.Live[0] + y.Live[1] }

// Pacer decides when cycles start, of what kind, and how fast mutators may go meanwhile.
type Pacer struct {
	sizer
	tenure
	healing healing

	last     Young
	eden     uint64 // that it collected
	retained uint64 // what it left in use, apart from what was allocated meanwhile

	// These rise at once and fall slowly, since it is dangerous to underrate them.
	rate     float64 // of allocation by mutators that are not slowed, in bytes a second
	work     float64 // that a young cycle does, in bytes traced
	survival float64 // of eden
	young    time.Duration
	longest  time.Duration // of recent young cycles; it falls more slowly still

	// These fall at once and rise slowly: the work on roots and cards, and the time, that every cycle has had of late.
	finding uint64
	steady  time.Duration

	sinceGrowth time.Duration // spent on young cycles since the heap last grew

	youngCost, oldCost     float64 // seconds for each byte marked
	objectBytes, markShare float64 // of the last mark that was measurable, and of its cycle's time
	cards                  time.Duration
	unhealed               uint64 // promoted bytes whose cards have yet to be read

	oldLive       uint64 // found by the last old mark, and promoted since
	oldActive     bool
	oldEnded      time.Duration
	baseline      uint64 // what was retained then
	youngSinceOld time.Duration
	edenSinceOld  uint64
	keptForOld    uint64 // room that the next minor cycle must leave
}

// NewPacer returns a Pacer for an empty heap.
func NewPacer() *Pacer {
	const cost = 0.5e-9 // of small objects, until there is a measure
	return &Pacer{rate: 1e9, youngCost: cost, oldCost: cost, objectBytes: 32, markShare: 1}
}

func follow[T ~float64 | ~int64](estimate, sample T) T {
	return max(sample, (estimate+sample)/2)
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

// YoungEnded takes a young cycle's measures, and the heap as it is afterwards.
func (p *Pacer) YoungEnded(y Young, h Heap) {
	const bytesPerNanosecond = 1
	p.eden = y.Start.Allocated - p.last.Start.Allocated
	elapsed := y.Start.Now - p.last.Start.Now
	running := max(elapsed-(y.Start.Waited-p.last.Start.Waited), elapsed/8, time.Microsecond)
	p.rate = follow(p.rate, float64(p.eden)/running.Seconds())
	p.youngSinceOld, p.edenSinceOld = p.youngSinceOld+y.Duration, p.edenSinceOld+p.eden
	y, p.unhealed = p.withoutHealing(y), y.Unhealed
	finding := y.Roots.restless() + uint64(y.Remembered)*bytesPerNanosecond
	p.work = follow(p.work, float64(y.survived()+finding))
	p.finding, p.steady = min(finding, 2*p.finding+leastEden/edenPerWork), min(y.Duration, 2*p.steady+100*time.Microsecond)
	p.survival = follow(p.survival, min(float64(y.Live[0])/float64(p.eden+1), 1))
	p.retained, p.rootBytes = less(h.Used, h.Allocated-y.Start.Allocated), (y.Roots.Read+y.Roots.Skipped)*8
	p.unusable -= p.unusable / 16
	if p.sinceGrowth += y.Duration; h.Committed > p.last.Start.Committed {
		p.sinceGrowth = 0
	}

	marked := y.survived() + y.OldLive
	if marked >= measurable {
		p.youngCost = (p.youngCost + (y.Duration-y.Waiting).Seconds()/float64(marked)) / 2
		p.objectBytes, p.markShare = float64(marked)/float64(y.Objects+1), y.Marking.Seconds()/y.Duration.Seconds()
	}
	share := float64(y.survived()+1) / float64(marked+1)
	p.young = follow(p.young, y.Waiting+seconds((y.Duration-y.Waiting).Seconds()*share))
	p.longest = max(p.longest-p.longest/16, p.young)
	p.oldActive = p.oldActive || y.Kind == Major

	if y.Kind == Whole && y.OldLive >= measurable {
		p.oldCost = (y.Duration - y.Waiting).Seconds() / float64(marked)
	}
	// Only with no old garbage about can the survivors be trusted: one dead old object may keep any
	// number of young ones.
	if y.Kind == Whole || p.oldLive == 0 {
		p.oldMarked(y.OldLive, y.survived(), y.Duration, h)
		p.baseline = p.retained
	}
	p.oldLive += y.Promoted
	p.notePromotion(y.Live, y.Promotion)
	p.healing.noteHealing(y, p.last, h)
	p.last = y
	p.age(h.Now)
}

// withoutHealing leaves out the first reading of promoted cards, which says nothing about later cycles.
func (p *Pacer) withoutHealing(y Young) Young {
	const leastLeft = 32 // what is left is at least one part in so many
	working := max(y.Marking-y.Waiting, 0)
	healing := min(y.Remembered, p.mostHealingTime(), working-working/leastLeft)
	y.Duration, y.Marking, y.Remembered = y.Duration-healing, y.Marking-healing, y.Remembered-healing
	return y
}

// OldMarked follows the mark of an old cycle that a Major one began. It found so many bytes in so much
// time, and so many more were promoted meanwhile.
func (p *Pacer) OldMarked(live, promoted uint64, spent time.Duration, h Heap) {
	if live >= measurable {
		p.oldCost = spent.Seconds() / float64(live)
	}
	p.youngSinceOld += spent
	p.oldMarked(live, min(p.stayed, live), spent+p.young, h)
	p.oldLive += promoted
	p.age(h.Now)
}

// oldMarked follows a mark of everything. With no promotion every cycle would be like that one, and would
// have nearly half of the room for its eden.
func (p *Pacer) oldMarked(old, young uint64, took time.Duration, h Heap) {
	const edenShare = 0.45
	p.live, p.oldLive = old+young, old
	cycles := float64(p.edenSinceOld) / (edenShare*float64(less(p.Budget(h), p.live)) + 1)
	p.judgePromotion(old, p.youngSinceOld.Seconds() > cycles*took.Seconds())
	p.oldEnded, p.youngSinceOld, p.edenSinceOld = h.Now, 0, 0
}

// OldEnded follows the last of an old cycle's relocation.
func (p *Pacer) OldEnded(h Heap) {
	p.retained = less(h.Used, h.Allocated-p.last.Start.Allocated)
	p.baseline, p.oldActive = p.retained, false
}

// Refined takes the time that refinement took.
func (p *Pacer) Refined(spent time.Duration) {
	p.cards, p.unhealed = max(spent-p.mostHealingTime(), 0), 0
}

// Healed takes the share of the cards that have been read since a cycle promoted much.
func (p *Pacer) Healed(share float64) { p.unhealed -= uint64(share * float64(p.unhealed)) }

// healingTime is for the first reading of promoted cards, which takes about as long as marking them did.
func (p *Pacer) healingTime() time.Duration { return seconds(p.youngCost * float64(p.unhealed)) }

// mostHealingTime is how much of the time spent on cards may be put down to that.
func (p *Pacer) mostHealingTime() time.Duration { return 2 * p.healingTime() }

func (p *Pacer) allocatedIn(d time.Duration) uint64 { return uint64(p.rate * max(d, 0).Seconds()) }

func (p *Pacer) oldTime() time.Duration { return seconds(p.oldCost * float64(p.oldLive)) }

// quietTime is for the roots that minor cycles skip, which an old mark has to heal.
func (p *Pacer) quietTime() time.Duration { return time.Duration(p.last.Roots.Skipped) * healingARoot }

// LeftRootsStale reports whether the next minor cycle may take long to heal the roots of what the last one promoted.
func (p *Pacer) LeftRootsStale() bool {
	return p.last.Promoted > 0 && time.Duration(p.last.Roots.Read)*healingARoot > time.Millisecond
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
		return max(so.Elapsed*3/2, p.longest, pace.Expected)
	}
	tracing := max(so.Elapsed-so.Remembered, 0)
	rest := seconds((tracing.Seconds() + weight*(pace.Expected-pace.healing).Seconds()) / (done*p.markShare + weight))
	if so.Roots == 0 {
		so.Remembered = max(so.Remembered, pace.healing)
	}
	return max(so.Remembered+rest, so.Elapsed+(so.Elapsed-pace.Expected)/4, so.Elapsed, p.longest)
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

// Pace says that some work is due at one total of allocation, and should end before another.
type Pace struct {
	From, Limit uint64
	Expected    time.Duration
	objects     float64       // that it should mark
	healing     time.Duration // the part of Expected for promoted cards, which come first
}

// VoidsDebts reports whether a new Limit leaves so much more room that threads should be let off what they owe. That
// was priced for the room before, and would keep them waiting for up to 20 ms after a sweep.
func VoidsDebts(allocated, before, limit uint64) bool {
	return limit > before+less(before, allocated)/16
}

// Plan is the next cycle. It is due at Pace.From.
type Plan struct {
	Kind     Kind
	RefineAt uint64
	Pace     Pace
	Tight    bool // mutators are likely to be slowed
	Lazy     bool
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
	expected := max(p.pace(h, plan.Kind, 0, since+min(wanted, room/2)).Expected, p.longest/2) + turn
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
