package phases

import (
	"slices"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/policy"
)

// This file frees the layouts that the host has undefined. native/layout.c is the host's half.
//
// LAYOUT-OUTLIVES: a layout is freed only when nobody will read a header with its number again. That holds
// for one that was undefined before the flip of a whole cycle, once that cycle has marked no object of it
// and has swept both generations:
//   - All its objects were made before the flip, so none is among those that a mark takes for live unseen.
//   - A whole mark reaches every other live object, and those that finalizers are about to get.
//   - Card scans read dead old objects only until the sweep takes them off the live map, and nothing else
//     reads a dead object.
//
// The marker knows nothing of this. Its marks are read once more afterwards, and only in the cycles that
// somebody is waiting for. The host asks for one as it runs short of layouts.

// undefinedLayouts comes before a cycle's flip, and returns those that it may free, or nil.
func (c *Collector) undefinedLayouts(order cycle) *alloc.Layouts {
	if order.kind != policy.Whole || !c.hurry && !c.options.Stress {
		return nil
	}
	return c.heap.Undefined()
}

// keepUsedLayouts comes between the end of a mark and its sweep.
func (c *Collector) keepUsedLayouts(unused *alloc.Layouts) {
	if unused == nil {
		return
	}
	pages := slices.AppendSeq(slices.Collect(c.heap.PagesOf(alloc.Young)), c.heap.PagesOf(alloc.Old))
	slices.Sort(pages)
	pages = slices.Compact(pages)
	c.gang.each(len(pages), func(_ *worker, i int) { c.heap.DropUsed(unused, pages[i]) })
}

// freeLayouts follows both sweeps.
func (c *Collector) freeLayouts(unused *alloc.Layouts) {
	if unused != nil {
		schedule.Yield("freeing layouts")
		c.heap.FreeLayouts(unused)
	}
}
