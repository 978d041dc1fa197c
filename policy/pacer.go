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

	// These fall more slowly still: the longest of recent young cycles, and of their parts that were not for earlier survivors.
	longest, longestForEden time.Duration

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
	took := y.Waiting + seconds((y.Duration-y.Waiting).Seconds()*share)
	p.young = follow(p.young, took)
	p.longest = max(p.longest-p.longest/16, p.young)
	p.longestForEden = max(p.longestForEden-p.longestForEden/16, took-p.youngTime(y.Live[1]))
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
func (p *Pacer) healingTime() time.Duration { return p.youngTime(p.unhealed) }

// mostHealingTime is how much of the time spent on cards may be put down to that.
func (p *Pacer) mostHealingTime() time.Duration { return 2 * p.healingTime() }

// mayTake returns how long the next young cycle could be, if it is as bad as any of late. Survivors that have been
// promoted since cannot add to it.
func (p *Pacer) mayTake() time.Duration {
	return min(p.longest, p.longestForEden+p.youngTime(p.stayed))
}

func (p *Pacer) youngTime(bytes uint64) time.Duration { return seconds(p.youngCost * float64(bytes)) }

func (p *Pacer) allocatedIn(d time.Duration) uint64 { return uint64(p.rate * max(d, 0).Seconds()) }

func (p *Pacer) oldTime() time.Duration { return seconds(p.oldCost * float64(p.oldLive)) }

// quietTime is for the roots that minor cycles skip, which an old mark has to heal.
func (p *Pacer) quietTime() time.Duration { return time.Duration(p.last.Roots.Skipped) * healingARoot }

// LeftRootsStale reports whether the next minor cycle may take long to heal the roots of what the last one promoted.
func (p *Pacer) LeftRootsStale() bool {
	return p.last.Promoted > 0 && time.Duration(p.last.Roots.Read)*healingARoot > time.Millisecond
}
