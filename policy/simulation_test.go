package policy

import (
	"math"
	"time"
)

// program allocates at a steady rate. Of what it allocates, a share is still live after so much more.
type program struct {
	rate     float64 // bytes a second
	lives    func(born, now float64) float64
	linked   bool    // a dead old object keeps all younger ones alive, as in a queue
	markCost float64 // seconds for each byte
}

// cohort is what was allocated at about one time, and has not been freed.
type cohort struct {
	born, bytes, held float64
	aged, old         bool
}

// simulation runs a Pacer against a program, with the mutator's half of the pace as in native/pace.c.
type simulation struct {
	program
	pacer   *Pacer
	heap    Heap
	cohorts []cohort

	slowLoads uint64 // that each lazy mark costs the program

	peak, marked, promoted float64
	leastSpeed             float64 // of the mutator over any cycle, as a share of its own rate
	kinds                  [Whole + 1]int
	lazy                   int
}

func newSimulation(p program, capacity uint64) *simulation {
	return &simulation{program: p, pacer: NewPacer(), heap: Heap{Capacity: capacity}, leastSpeed: 1}
}

func (s *simulation) allocate(bytes float64, took time.Duration) {
	for left := bytes; left > 0; left -= mib {
		piece := min(left, mib)
		s.cohorts = append(s.cohorts, cohort{born: float64(s.heap.Allocated), bytes: piece, held: piece})
		s.heap.Allocated += uint64(piece)
		s.heap.Used += uint64(piece)
	}
	s.heap.Now += took
	s.heap.Waited += took - seconds(bytes/s.rate)
	s.peak = max(s.peak, float64(s.heap.Used))
	s.heap.Committed = max(s.heap.Committed, s.heap.Used)
}

// paced returns what the mutator allocates in some time from when a pace began.
func (s *simulation) paced(pace Pace, duration time.Duration, objects uint64) (bytes float64) {
	const steps = 200
	for i := range time.Duration(steps) {
		elapsed := duration * i / steps
		expected := s.pacer.Revised(pace, Progress{Elapsed: elapsed, Objects: objects * uint64(i) / steps})
		left := expected - min(elapsed, expected) + max(elapsed, expected)/5
		room := max(float64(pace.Limit)-float64(s.heap.Allocated)-bytes, 0)
		bytes += min(room/left.Seconds(), s.rate, room*steps/duration.Seconds()) * duration.Seconds() / steps
	}
	return bytes
}

// mark finds what is live in the cohorts that a cycle collects, and returns what each will hold afterwards.
func (s *simulation) mark(y *Young) []float64 {
	now, held := float64(s.heap.Allocated), make([]float64, len(s.cohorts))
	chained := false
	for i, c := range s.cohorts {
		held[i] = min(c.bytes*s.lives(c.born, now), c.held)
		switch {
		case c.old && y.Kind == Minor:
			held[i], chained = c.held, s.linked
		case c.old:
			y.OldLive += uint64(held[i])
		default:
			if chained {
				held[i] = c.held
			}
			age := 0
			if c.aged {
				age = 1
			}
			y.Live[age] += uint64(held[i])
		}
	}
	return held
}

// cycle runs until the next cycle has ended. An old mark in slices counts as a whole cycle here.
func (s *simulation) cycle() {
	plan := s.pacer.Plan(s.heap)
	ahead := float64(plan.Pace.From - s.heap.Allocated)
	s.allocate(ahead, seconds(ahead/s.rate))
	s.kinds[plan.Kind]++
	y := Young{Kind: plan.Kind, Lazy: plan.Lazy, Start: s.heap}
	if y.Kind == Major {
		y.Kind = Whole
	}
	held := s.mark(&y)
	marked := float64(y.survived() + y.OldLive)
	y.Duration = seconds(marked*s.markCost) + 100*time.Microsecond
	y.Marking, y.Objects = y.Duration, uint64(marked/48)
	y.Promotion = s.pacer.Promote(y, s.heap)
	if y.Stirred = y.Promotion.Of(y.Live) > 0; y.Lazy {
		y.Promotion = PromoteNone
		s.heap.SlowLoads += s.slowLoads
		s.lazy++
	}
	y.Promoted = y.Promotion.Of(y.Live)
	meanwhile := s.paced(plan.Pace, y.Duration, y.Objects)
	s.allocate(meanwhile, y.Duration)
	s.leastSpeed = min(s.leastSpeed, meanwhile/y.Duration.Seconds()/s.rate)
	s.marked += marked
	s.promoted += float64(y.Promoted)

	var kept []cohort
	used := 0.0
	for i, c := range s.cohorts {
		if i < len(held) {
			c.held, c.old, c.aged = held[i], c.old || y.Promotion == PromoteAll || y.Promotion == PromoteAged && c.aged, true
		}
		if used += c.held; c.held >= 1 {
			kept = append(kept, c)
		}
	}
	s.cohorts, s.heap.Used = kept, uint64(used)
	s.pacer.YoungEnded(y, s.heap)
	if y.Kind == Whole {
		s.pacer.OldEnded(s.heap)
	}
}

// run goes on for so many more bytes, and measures only those.
func (s *simulation) run(bytes uint64) (waited float64) {
	start := s.heap
	s.peak, s.marked, s.promoted, s.leastSpeed, s.kinds, s.lazy = 0, 0, 0, 1, [Whole + 1]int{}, 0
	for s.heap.Allocated < start.Allocated+bytes {
		s.cycle()
	}
	return (s.heap.Waited - start.Waited).Seconds() / (s.heap.Now - start.Now).Seconds()
}

// Ways for objects to live.

func firstAndNoMore(bytes float64) func(born, now float64) float64 {
	return func(born, now float64) float64 {
		if born < bytes || now-born < mib {
			return 1
		}
		return 0
	}
}

func firstInFirstOut(bytes float64) func(born, now float64) float64 {
	return func(born, now float64) float64 {
		if now-born < bytes {
			return 1
		}
		return 0
	}
}

func atRandom(bytes float64) func(born, now float64) float64 {
	return func(born, now float64) float64 { return math.Exp(-(now - born) / bytes) }
}
