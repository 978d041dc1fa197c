package translate

import "slices"

// crowd is the most references that one place roots or reloads eagerly. With more, they stay in their roots
// until they are used, which keeps the code's size linear.
const crowd = 10

// lifetime is what the analysis finds for one value.
type lifetime struct {
	uses   []*block // where a traced value is used; a phi uses it in the predecessor
	dying  []*value // the traced arguments that are dead after this value
	rooted bool     // it is live across a safepoint that needs it in a root
	root   int      // its place in the frame
	liveIn *block   // during the walk of a block, that block while the value is live
}

func (v *value) needsHolding() bool { return v.traced && len(v.uses) > 0 }

// phiArguments gives what a block passes to the phis of its successor.
func (b *block) phiArguments() (args []*value) {
	if b.exit().op == exitJump {
		for _, phi := range b.succs[0].phis {
			args = append(args, phi.args[b.edge])
		}
	}
	return args
}

// placeRoots gives a root to each reference that is live across a safepoint, and returns the frame's size.
func (g *graph) placeRoots(work *budget) int {
	g.findLiveIn(work)
	for _, b := range g.blocks {
		b.findDeaths(work)
	}
	size := 0
	for _, b := range g.blocks {
		size = max(size, b.assignRoots(work))
	}
	return size
}

// findLiveIn follows each traced value back from its uses to its definition.
func (g *graph) findLiveIn(work *budget) {
	var traced []*value
	for _, b := range g.blocks {
		for i, pred := range b.preds {
			pred.edge = i
		}
	}
	for _, b := range g.blocks {
		args := b.phiArguments()
		for _, v := range b.values {
			args = append(args, v.args...)
		}
		for _, arg := range args {
			if !arg.traced {
				continue
			}
			if arg.uses = append(arg.uses, b); len(arg.uses) == 1 {
				traced = append(traced, arg)
			}
		}
	}
	for _, v := range traced {
		for found := slices.Clone(v.uses); len(found) > 0; {
			b := found[len(found)-1]
			if found = found[:len(found)-1]; b != v.block && b.mark != v {
				work.spend(4 + len(b.preds))
				b.mark, b.liveIn, found = v, append(b.liveIn, v), append(found, b.preds...)
			}
		}
	}
}

func (b *block) findDeaths(work *budget) {
	var unrooted []*value
	live := 0
	use := func(v *value) (last bool) {
		if last = v.traced && v.liveIn != b; last {
			v.liveIn, unrooted, live = b, append(unrooted, v), live+1
		}
		return last
	}
	for _, successor := range b.succs {
		work.spend(len(successor.liveIn))
		for _, v := range successor.liveIn {
			use(v)
		}
	}
	for _, v := range b.phiArguments() {
		use(v)
	}
	for _, v := range slices.Backward(b.values) {
		if v.liveIn == b {
			v.liveIn, live = nil, live-1
		}
		if v.isSafepoint() || live > crowd && (v.op == opAllocate || v.op == opPoll) {
			for _, across := range unrooted {
				across.rooted = across.rooted || across.liveIn == b
			}
			unrooted = unrooted[:0]
		}
		for _, arg := range v.args {
			if use(arg) {
				v.dying = append(v.dying, arg)
			}
		}
	}
}

// assignRoots gives each value of the block the lowest root that no live value has. Blocks come after their
// dominators, so in SSA form two values that are ever live together get different roots.
func (b *block) assignRoots(work *budget) (size int) {
	var taken []bool
	for _, v := range b.liveIn {
		if v.rooted {
			taken = append(taken, make([]bool, max(0, v.root+1-len(taken)))...)
			taken[v.root] = true
		}
	}
	for _, v := range slices.Concat(b.phis, b.values) {
		for _, dead := range v.dying {
			if dead.rooted {
				taken[dead.root] = false
			}
		}
		if v.rooted {
			work.spend(len(taken) / 16)
			if v.root = slices.Index(taken, false); v.root < 0 {
				v.root, taken = len(taken), append(taken, false)
			}
			taken[v.root] = true
		}
	}
	return len(taken)
}
