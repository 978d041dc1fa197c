package mmu

import (
	"math/bits"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/native"
)

// ViewSet is a set of colour views, with a bit for each.
type ViewSet uint32

// AllViews is what stays open when nothing is protected.
const AllViews ViewSet = 1<<native.Views - 1

// Old views lie lowest.
const youngViews = AllViews &^ (1<<native.Colours - 1)

// Colour returns a generation's, of a set that has one for each.
func (s ViewSet) Colour(gen uint32) int {
	if gen == native.Old {
		return bits.TrailingZeros32(uint32(s))
	}
	return bits.Len32(uint32(s)) - 1
}

// agentsTurn is about as long as the agent waits for a CPU on a busy machine.
const agentsTurn = 20 * time.Millisecond

// Protection says when stale views are protected.
type Protection int

// The settings of Protection.
const (
	ProtectWhereCheap Protection = iota
	ProtectAlways
	ProtectNever
)

// Views has the host's agent open and protect the colour views. One goroutine uses it.
type Views struct {
	memory     *Memory
	protection Protection
	paidUntil  time.Time // see affordable
}

// NewViews must be called before the host maps its views, which start with good open.
func NewViews(memory *Memory, protection Protection, good ViewSet) *Views {
	v := &Views{memory: memory, protection: protection}
	if !v.protecting() {
		good = AllViews
	}
	memory.Control.ViewsOpen, memory.Control.ViewsWanted = uint32(good), uint32(good)
	return v
}

func (v *Views) protecting() bool {
	return v.protection == ProtectAlways || v.protection == ProtectWhereCheap && v.cheap()
}

// cheap reports whether changing a view costs microseconds. That takes collapsed huge pages: with
// 4 KiB or hugetlb pages it costs milliseconds.
func (v *Views) cheap() bool {
	counters := &v.memory.Control.Counters
	committed := atomic.LoadUint64(&counters.CommittedBytes)
	// A page that is being committed counts as committed before it counts as huge.
	allowance := committed/32 + min(committed/2, 2*native.PageBytes)
	return v.memory.Geometry.Backing == native.BackingHuge &&
		atomic.LoadUint64(&counters.HugeBytes)+allowance >= committed
}

// Open returns when mutators can use the given views.
func (v *Views) Open(views ViewSet) error {
	v.request(ViewSet(atomic.LoadUint32(&v.memory.Control.ViewsWanted)) | views)
	v.Await()
	if errno := atomic.LoadUint32(&v.memory.Control.ViewsErrno); errno != 0 {
		return refusal("to change the protection of a view (try protect=0)", unix.Errno(errno))
	}
	return nil
}

// LookThrough follows a flip, while no worker runs. RSS counts a page once for each view that maps it, so a
// collector in the host leaves the GC view empty, and uses a good view of the mutators'.
func (v *Views) LookThrough(good ViewSet, old bool) {
	m, gen := v.memory, uint32(native.Young)
	if old {
		gen = native.Old
	}
	atomic.StoreUint32(&m.Control.MainView, gen)
	view := m.HostView(good.Colour(gen))
	if view == nil || !v.cheap() {
		view = m.heap.base
	}
	m.window = view
	m.UseView(view)
}

// ProtectAllBut starts to protect every other view. No thread may still be using one. A flip that
// a thread has asked for is outside the budget, and keeps no page tables.
func (v *Views) ProtectAllBut(good ViewSet, askedFor bool, keepsTables func(pinnedPages uint64) bool) {
	always := v.protection == ProtectAlways
	if !always && (!v.protecting() || !askedFor && !v.affordable()) {
		return
	}
	var keep uint32
	stale := ViewSet(atomic.LoadUint32(&v.memory.Control.ViewsWanted)) &^ good
	pinned := uint64(atomic.LoadUint32(&v.memory.Control.PinnedPages))
	if stale&youngViews != 0 && keepsTables(pinned) && !askedFor {
		keep = 1
	}
	atomic.StoreUint32(&v.memory.Control.ViewsKeepTables, keep)
	v.request(good)
	if always {
		v.Await()
		return
	}
	// The agent may need the collector's CPU, if that is the only one that mutators have left. Until it has
	// run, they fault their pages into the new view one at a time, and RSS counts both views.
	v.awaitAgent(agentsTurn)
}

// awaitAgent reports whether the agent had nothing left to do. Otherwise it waits for news of it.
func (v *Views) awaitAgent(timeout time.Duration) bool {
	c := v.memory.Control
	count := Count(&c.AgentDone)
	if atomic.LoadUint32(&c.ViewsOpen) == atomic.LoadUint32(&c.ViewsWanted) || v.memory.Closing() {
		return true
	}
	Await(&c.AgentDone, count, timeout)
	return false
}

// affordable is a budget for shoot-downs, which every thread pays for. When young cycles come every
// millisecond or two, only some flips protect.
func (v *Views) affordable() bool {
	const price, burst = 4 * time.Millisecond, 60
	now := schedule.Now()
	if v.paidUntil.Before(now) {
		v.paidUntil = now
	}
	if v.paidUntil.Sub(now) > burst*price {
		return false
	}
	v.paidUntil = v.paidUntil.Add(price)
	return true
}

// request lets the last request finish first, so that the agent's answer is never to an earlier one.
func (v *Views) request(views ViewSet) {
	v.Await()
	if atomic.SwapUint32(&v.memory.Control.ViewsWanted, uint32(views)) != uint32(views) {
		Signal(&v.memory.Control.AgentBell)
		v.memory.StandInForAgent()
	}
}

// Await returns when the agent has nothing left to do.
func (v *Views) Await() {
	for !v.awaitAgent(Forever) {
		continue
	}
}
