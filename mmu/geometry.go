package mmu

import (
	"math/bits"

	"gcd.example/gcd.git/native"
)

// The bounds on Config.MaxBytes. The least has room for eden, survivors and the reserve for copies.
const (
	LeastHeap = 4 * native.PageBytes
	mostHeap  = 256 << 30
)

// Config is what a heap's memory depends on.
type Config struct {
	MaxBytes     uint64 // 0 for a share of the machine
	Workers      int
	Backing      uint64
	StoreBarrier int
	Traps        bool
	Stress       bool
}

// A sizing is how freely a heap spends address space. Less than the first is used only under
// ulimit -v or ulimit -f.
type sizing struct {
	// spanFactor is the span over the heap's size. Pages that hold little are trimmed to that little,
	// and a large object needs a run of pages beside those.
	spanFactor              uint64
	threads, roots, globals uint64
}

var sizings = []sizing{
	{10, 4096, 16 << 20, 64 << 20},
	{4, 256, 4 << 20, 4 << 20},
	{2, 64, 1 << 20, 1 << 20},
	{1, 32, 256 << 10, 256 << 10},
}

// plan chooses the roomiest geometry that the limits allow.
func plan(config Config, limits Limits) (native.Geometry, error) {
	size := limits.HeapSize(config.MaxBytes)
	for {
		size = min(max(size, LeastHeap), mostHeap) &^ (native.PageBytes - 1)
		var g native.Geometry
		for _, s := range sizings {
			if g = layOut(config, size, s); limits.AddressSpace == Unlimited {
				leaveFarStacksOut(&g)
			}
			if addressSpace(g) <= limits.AddressSpace && max(g.Span, g.ControlFileBytes) <= limits.FileSize {
				return g, nil
			}
		}
		switch {
		case config.MaxBytes == 0 && size > LeastHeap:
			size /= 2
		case addressSpace(g) > limits.AddressSpace:
			return g, native.Errorf(native.CodeOutOfMemory,
				"a heap of %d MiB needs %d MiB of address space, but ulimit -v (RLIMIT_AS) leaves %d MiB; "+
					"raise it or lower max", size>>20, addressSpace(g)>>20, limits.AddressSpace>>20)
		default:
			return g, native.Errorf(native.CodeSystem,
				"a heap of %d MiB needs a memory file of %d MiB, but ulimit -f (RLIMIT_FSIZE) allows %d MiB; "+
					"raise it", size>>20, max(g.Span, g.ControlFileBytes)>>20, limits.FileSize>>20)
		}
	}
}

// leaveFarStacksOut has a heap map the root stacks of only so many threads, until it has more. Under a limit
// on address space it maps them all, since it could not count on room later. Either way the mapping ends in a guard.
func leaveFarStacksOut(g *native.Geometry) {
	const nearStacks = 64
	g.ControlBytes = min(g.ControlBytes, g.RootArea+nearStacks*g.RootStackBytes+g.RootStackBytes/2)
	for i, guard := range g.Guards {
		g.Guards[i] = min(guard, g.ControlBytes-native.GuardBytes)
	}
}

func addressSpace(g native.Geometry) uint64 { return (native.Views+1)*g.Span + g.ControlBytes }

func roundUp(n, to uint64) uint64 { return (n + to - 1) / to * to }

func layOut(config Config, size uint64, s sizing) native.Geometry {
	const (
		spanUnit = 64 * native.PageBytes // a word of the page bitmaps
		mostSpan = 1<<40 - spanUnit      // the colours above it must stay below bit 46
	)
	heapPages := size / native.PageBytes
	g := native.Geometry{
		Span:           min(roundUp(size*s.spanFactor, spanUnit), mostSpan),
		MaxBytes:       size,
		MaxThreads:     s.threads,
		MaxGlobals:     s.globals,
		RootStackBytes: s.roots * 8,
		RootAreaBytes:  (s.threads + s.threads/2) * s.roots * 8,
		MaxRootStacks:  s.globals / 16,
		PoolBytes:      s.globals * 16,
		ArenaBytes:     heapPages*(sizeOf[native.Forwarding]()+native.PageCards*sizeOf[native.Chunk]()) + 32,
		MaxBlocks:      2048, // beyond these, greys are spilt
		Backing:        config.Backing,
		StoreBarrier:   uint64(config.StoreBarrier),
	}
	// The span stays below the colours even for a pointer just past its last byte.
	g.Shift = uint64(bits.Len64(g.Span))
	if config.Traps {
		g.Traps = 1
	}
	if config.Stress {
		g.Stress = 1
	}

	guards := g.Guards[:0]
	place := func(bytes uint64) uint64 {
		at := g.ControlBytes
		guards = append(guards, at+roundUp(bytes, native.SmallPage))
		g.ControlBytes += roundUp(bytes, native.SmallPage) + native.SmallPage
		return at
	}
	pages, cards, groups := g.Span/native.PageBytes, g.Span>>native.CardShift, g.Span>>native.CoarseShift
	g.ControlBytes = roundUp(sizeOf[native.Control](), native.SmallPage)
	g.Pages = place(pages * sizeOf[native.Page]())
	g.Journal = place(native.JournalLines * sizeOf[native.Line]())
	g.Outlet = place(native.OutletBytes)
	g.Shares = place(native.Shares * sizeOf[native.Share]())
	g.Taken = place(pages / 8)
	g.Mutators = place(g.MaxThreads * sizeOf[native.Mutator]())
	g.Shapes = place((native.LayoutMask + 1) * sizeOf[native.Shape]())
	g.Undefined = place(native.LayoutWords * 8)
	g.Freed = place(native.LayoutWords * 8)
	g.Pool = place(g.PoolBytes)
	g.Marks = place(cards * 8)
	g.Tails = place(cards)
	g.Live = place(cards * 8)
	g.Summaries = place(cards * 4)
	for pool := range native.Pools {
		g.Pooled[pool] = place(pages * 4)
	}
	for set := range native.Sets {
		g.Sets[set] = place(groups * 8)
	}
	for table := range native.Tables {
		g.Cards[table] = place(cards)
		g.Coarse[table] = place(groups)
	}
	for gen := range g.Arenas {
		g.Arenas[gen] = place(g.ArenaBytes)
		g.Holding[gen] = place(pages / 8)
		g.Touched[gen] = place(groups)
		g.Spills[gen] = place(cards * 8)
		g.Spilt[gen] = place(pages / 8)
	}
	g.Blocks = place((g.MaxBlocks + 1) * sizeOf[native.Block]())
	if config.StoreBarrier == native.StoreSelfLog {
		g.Logs = place(native.LogBuffers * native.LogWords * 8)
	}
	for roster := range native.Rosters {
		g.RosterSlots[roster] = place(g.MaxGlobals * 8)
		g.RosterLinks[roster] = place(g.MaxGlobals * 4)
		g.RosterYoung[roster] = place(g.MaxGlobals / native.Stretch * 4)
	}
	g.Patches[native.OfStacks] = place(g.MaxRootStacks / native.PatchStacks * sizeOf[native.Patch]())
	g.Patches[native.OfGlobals] = place(g.MaxGlobals / native.PatchGlobals * sizeOf[native.Patch]())
	g.RootStacks = place(g.MaxRootStacks * sizeOf[native.Roots]())
	g.RootArea = place(g.RootAreaBytes)
	g.ControlFileBytes = g.ControlBytes
	return g
}
