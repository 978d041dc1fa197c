package phases

import (
	"slices"
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

// A store into a global or a sleeping fiber's root has no barrier, so the kernel is the barrier (native/writes.c).
// Those roots are dealt with in patches, and a minor cycle skips the quiet ones:
//
//	open     a mark has read it and found nothing young  ->  wanted
//	wanted   the agent write-protects its pages          ->  tracked
//	tracked  the mark looks again, and still finds none  ->  quiet
//	quiet    the agent finds a page unprotected          ->  written, and then open
//
// QUIET-IS-OLD: when the agent has answered, a quiet patch holds no young reference from before the flip. The look came
// after the protection, and the agent checks after the flip. What is stored later has a good colour, and is seen by
// the next check. models/patches.pml has this.

// patches is the collector's own part of what is known of them.
type patches struct {
	records [native.PatchKinds][]patchRecord // for the full ones that are in the shared tables
	unread  []int
	account policy.Protections
	asked   bool // whether this mark has asked the agent
	refused bool
	tally
}

// tally is of one mark's patches.
type tally struct {
	read, skipped policy.Reading
	wanted, quiet bool // whether it left any so
	settling      int  // the roots of those that it moved on to either
}

type patchRecord struct {
	policy.Reading // when it was last read
	rest           policy.Rest
	settled        bool // whether that moved it on
}

// beginTracking follows a mark's flip. An old mark reads every root anyway.
func (c *Collector) beginTracking() {
	p, tracking := &c.patches, &c.control.Tracking
	if p.read.WorthTracking() && !p.refused {
		for kind := range p.records {
			c.addPatches(kind)
		}
	}
	budget := p.account.Budget(p.read, p.skipped, time.Duration(tracking.SpentNs))
	if c.options.Stress {
		budget = time.Second
	}
	tracking.BudgetNs, tracking.SpentNs = uint64(budget), 0
	if p.asked = !c.rootingOld && (p.quiet || p.wanted && budget > 0); p.asked {
		c.heap.AskForTracking()
	}
	p.tally = tally{}
}

// addPatches takes in those that have filled up, if there is memory for their records.
func (c *Collector) addPatches(kind int) {
	records := &c.patches.records[kind]
	had, full := len(*records), c.heap.Patched(kind)/alloc.PatchSizes[kind]
	if full > had && mmu.Commit(c.heap.Memory, c.heap.Patches(kind, full)[had:]) == nil {
		*records = append(*records, make([]patchRecord, full-had)...)
		c.control.Tracking.Patches[kind] = uint64(full)
	}
}

func (c *Collector) awaitTracking() {
	p := &c.patches
	if !p.asked {
		return
	}
	c.heap.AwaitTracking()
	c.leaveIfClosing()
	if p.refused = atomic.LoadUint32(&c.control.Tracking.Refused) != 0; p.refused {
		clear(p.records[:])
		c.warn("writes to roots cannot be tracked here, so every young cycle reads all globals and sleeping fibers; see Roots in the architecture page")
	}
}

// markPatches scans the stacks or globals that are not in a quiet patch.
func (c *Collector) markPatches(kind int, scan func(w *worker, first, end int) int) {
	const patchesPerItem = 4
	p, size, total := &c.patches, alloc.PatchSizes[kind], c.heap.Patched(kind)
	records := p.records[kind]
	shared := c.heap.Patches(kind, len(records))
	p.unread = p.unread[:0]
	for number := range (total + size - 1) / size {
		if number < len(records) && p.asked && shared[number].State == native.PatchQuiet {
			records[number].rest.Skipped()
			p.skipped.Add(records[number].Reading)
			p.quiet = true
		} else {
			p.unread = append(p.unread, number)
		}
	}
	before := c.marking.roots.Load()
	c.shareRoots(len(p.unread), patchesPerItem, func(w *worker, i int) int {
		number := p.unread[i]
		roots := scan(w, number*size, min((number+1)*size, total))
		if number < len(records) {
			patch, record := &shared[number], &records[number]
			record.Reading = reading(kind, size, roots)
			state := c.nextState(kind, number, patch, record)
			patch.State, record.settled = state, state != native.PatchOpen && state != patch.State
		}
		return roots
	})
	for _, number := range p.unread {
		if number < len(records) {
			p.note(shared[number].State, &records[number])
		}
	}
	p.read.Add(reading(kind, min(len(p.unread)*size, total), int(c.marking.roots.Load()-before)))
}

func (t *tally) note(state uint64, record *patchRecord) {
	t.wanted, t.quiet = t.wanted || state == native.PatchWanted, t.quiet || state == native.PatchQuiet
	if record.settled {
		t.settling += record.Roots
	}
}

func reading(kind, things, roots int) policy.Reading {
	if kind == native.OfStacks {
		return policy.Reading{Stacks: things, Roots: roots}
	}
	return policy.Reading{Roots: roots}
}

// nextState is for a patch that has just been scanned.
func (c *Collector) nextState(kind, number int, patch *native.Patch, record *patchRecord) uint64 {
	switch patch.State {
	case native.PatchWanted, native.PatchQuiet: // the mark's own heals count as writes
		return native.PatchWanted
	case native.PatchWritten:
		record.rest.Written()
		return native.PatchOpen
	case native.PatchTracked:
		schedule.Yield("looking at a protected patch")
		if c.heap.PatchSleeps(kind, number, c.noneYoung) {
			return native.PatchQuiet
		}
		record.rest.Written()
		return native.PatchOpen
	}
	if !record.rest.Over() && !c.options.Stress {
		return native.PatchOpen
	}
	start, end, ok := c.heap.PatchPages(kind, number)
	switch {
	case !ok || !record.WorthProtecting((end-start)/native.SmallPage):
		record.rest.Sparse()
	case !c.heap.PatchSleeps(kind, number, c.noneYoung):
		record.rest.Awake()
	default:
		patch.Start, patch.End = start, end
		return native.PatchWanted
	}
	return native.PatchOpen
}

func (c *Collector) noneYoung(roots []uint64) bool {
	young := c.colours.All[alloc.Young]
	return lvb.Ref(union(roots))&young == 0 || !slices.ContainsFunc(roots, func(word uint64) bool { return c.colours.Has(lvb.Ref(word), young) })
}
