package phases

import (
	"math"
	"time"

	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/native"
)

const (
	leastEden      = 16 << 20
	leastOldGrowth = 32 << 20
	// edenPerWork is the bytes to allocate for each byte that a young cycle has to trace.
	edenPerWork = 32
	// margin is how much longer than the last one a cycle may take without stalling anyone.
	margin = 2
	// worthRefining is the least card work for which refinement repays its checkpoint.
	worthRefining = 100 * time.Microsecond
)

// pacer decides when cycles start and how many workers they get. It is arithmetic on what the
// collector reports, and touches nothing.
type pacer struct {
	work              float64 // that a young cycle does, in bytes traced
	rate              float64 // of allocation, in bytes a second
	young, old, cards time.Duration
	eden              uint64
	tenure            int
	oldLimit          uint64        // the old generation's size at which its next cycle starts
	youngSinceOld     time.Duration // spent in young cycles
	last              youngReport
}

// youngReport is what one young cycle measured.
type youngReport struct {
	start                time.Time
	duration, remembered time.Duration
	allocated            uint64 // in all, when it began
	survivors            [native.AgeOld]uint64
	promoted, roots      uint64
}

func (r *youngReport) survived() (bytes uint64) {
	for _, b := range r.survivors {
		bytes += b
	}
	return bytes
}

func newPacer(capacity uint64) pacer {
	return pacer{tenure: mostTenure(capacity), oldLimit: oldLimit(0, 0, capacity), last: youngReport{start: schedule.Now()}}
}

// follow tracks a measure that is dangerous to underrate: it rises at once and falls slowly.
func follow[T ~float64 | ~int64](estimate, sample T) T {
	return max(sample, estimate-(estimate-sample)/4)
}

func (p *pacer) youngEnded(r youngReport) {
	const bytesPerRoot, bytesPerNanosecond = 4, 1
	work := r.survived() + r.roots*bytesPerRoot + uint64(r.remembered)*bytesPerNanosecond
	p.work = follow(p.work, float64(work))
	p.rate = follow(p.rate, float64(r.allocated-p.last.allocated)/max(r.start.Sub(p.last.start).Seconds(), 1e-6))
	p.young = follow(p.young, r.duration)
	p.youngSinceOld += r.duration
	p.last = r
}

func (p *pacer) refined(spent time.Duration) { p.cards = spent }

func (p *pacer) oldEnded(spent time.Duration, size, promotedMeanwhile, capacity uint64) {
	p.old, p.youngSinceOld = spent, 0
	p.oldLimit = oldLimit(size, promotedMeanwhile, capacity)
}

// oldLimit lets the old generation double, if that leaves eden half of the free memory and the next
// cycle room for what will be promoted while it runs.
func oldLimit(size, promotedMeanwhile, capacity uint64) uint64 {
	free := capacity - min(size, capacity)
	safe := free/2 - min(promotedMeanwhile, free/2)/2
	return size + max(min(max(size, leastOldGrowth), safe), native.PageBytes)
}

// allocatedIn returns what mutators are expected to allocate in some time.
func (p *pacer) allocatedIn(d time.Duration) uint64 { return uint64(p.rate * max(d, 0).Seconds()) }

// plan sizes eden, and returns the totals of allocation at which to refine and to start the next
// young cycle. Eden grows with the work that a cycle does, so that its cost for each byte allocated
// stays low, and is otherwise small, so that it stays in the cache.
func (p *pacer) plan(allocated, room, capacity uint64) (refineAt, youngAt uint64) {
	wanted := max(uint64(edenPerWork*p.work), min(leastEden, capacity/4))
	runway := p.allocatedIn(margin*p.young) + p.last.survived()/2 + native.PageBytes
	safe := max(room-min(runway, room), room/3)
	youngAt = max(min(p.last.allocated+wanted, allocated+safe), allocated+1)
	p.eden = youngAt - p.last.allocated
	p.tenure = tenureFor(p.last.survivors, p.eden/edenPerWork, mostTenure(capacity))

	if p.last.remembered+p.cards < worthRefining {
		return math.MaxUint64, youngAt
	}
	lead := p.allocatedIn(margin*max(p.cards, p.last.remembered)) + native.PageBytes
	return youngAt - min(lead, youngAt), youngAt
}

// oldDue reports whether the next young cycle should be a major one. Old objects also die while
// nothing is promoted, so a heap that is short of room gets one when young cycles have cost enough.
func (p *pacer) oldDue(size, capacity uint64) bool {
	return size >= p.oldLimit || (size > capacity-capacity/4 && p.youngSinceOld > 4*p.old)
}

// worthKeeping is the memory that the heap is likely to fill again before the next old cycle ends.
func (p *pacer) worthKeeping() uint64 { return p.oldLimit + p.oldLimit/4 + 4*max(p.eden, leastEden) }

// workersFor returns how many workers it takes to finish a phase in the room that is left. Mutators
// have allocated so much in the time that the phase has run, and one worker was expected to take so long.
func workersFor(allocated uint64, elapsed, expected time.Duration, room uint64) int {
	// Allocation is counted by the page, so one page says nothing about its rate.
	rate := float64(allocated-min(allocated, native.PageBytes)) / max(elapsed, time.Microsecond).Seconds()
	remaining := max(expected-elapsed, elapsed/2)
	return 1 + int(min(rate*remaining.Seconds()/float64(room+native.PageBytes), math.MaxInt32))
}

// oldPolicy returns how an old cycle treats its pages, and how big its forwarding table may grow.
func oldPolicy(capacity, room uint64, compact bool) (y policy, tableBytes uint64) {
	switch {
	case compact:
		return policy{dense: denseIfTight}, math.MaxUint64
	case room < capacity/8:
		return policy{dense: (dense + denseIfTight) / 2}, math.MaxUint64
	default:
		return policy{dense: dense}, max(capacity/100, 1<<20)
	}
}
