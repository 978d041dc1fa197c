package policy

import "time"

// A lazy mark leaves most slots unhealed, which spares it up to half of its time. But mutators take the
// slow path for those slots, and its cycle can move and promote nothing.
const (
	slowLoad = 3 * time.Nanosecond
	// leastCalm is how many cycles in a row must have had nothing to move or promote.
	leastCalm = 2
	// lazyHold is how many marks heal after a lazy one has cost mutators more than it saved.
	lazyHold = 16
)

// healing follows whether lazy marks pay.
type healing struct {
	calm, hold int
	usualLoads uint64 // slow ones, from the start of a mark that heals to the next
	behind     bool   // mutators were slowed for some of the last cycle
}

// noteHealing takes a cycle, the one before it, and the heap as it is afterwards.
func (l *healing) noteHealing(y, before Young, h Heap) {
	if l.calm++; y.Stirred || y.survived() < measurable {
		l.calm = 0
	}
	l.hold--
	if loads := y.Start.SlowLoads - before.Start.SlowLoads; !before.Lazy {
		l.usualLoads = loads
	} else if time.Duration(less(loads, l.usualLoads))*slowLoad > before.Marking/2 {
		l.hold = lazyHold
	}
	l.behind = h.Waited-y.Start.Waited > y.Duration/32
}

// pays reports whether marks are better lazy. A collector that keeps up heals on a CPU of its own, which costs
// mutators nothing.
func (l *healing) pays() bool { return l.behind && l.calm >= leastCalm && l.hold <= 0 }

// lazy reports whether the next mark should be. Survivors that all last are about to be promoted.
func (p *Pacer) lazy() bool {
	return p.healing.pays() && (p.likelyLasting() < nearlyAll || p.hold > 0)
}
