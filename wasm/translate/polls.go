package translate

import "slices"

// dropPolls takes the poll out of a loop that allocates each time round, which polls too, and out of one
// that only walks along an array, which ends as soon as a copy of the array would.
func (g *graph) dropPolls(work *budget) {
	allocates := func(v *value) bool { return v.op == opAllocate }
	for _, header := range g.blocks {
		if header.loop && (header.everyIteration(work, allocates) || g.hasShortIterations(header, work) && walksAnArray(header, work)) {
			header.values = header.values[1:]
		}
	}
}

// hasShortIterations reports whether a loop has no other loop, no call and no bulk operation in it.
func (g *graph) hasShortIterations(header *block, work *budget) bool {
	long := func(v *value) bool { return v.op == opCall || v.op == opRuntime || v.bulk }
	return !slices.ContainsFunc(g.body(header), func(b *block) bool {
		work.spend(len(b.values))
		return b.loop && b != header || !b.doomed && slices.ContainsFunc(b.values, long)
	})
}

func walksAnArray(header *block, work *budget) bool {
	counts := func(phi *value) bool {
		next := phi.args[len(phi.args)-1]
		return next.step != nil && next.step.resolved() == phi && !slices.ContainsFunc(phi.args[1:], func(v *value) bool { return v != next })
	}
	return header.everyIteration(work, func(v *value) bool {
		index := v.index
		if index != nil && index.resolved().step != nil {
			index = index.resolved().step
		}
		return index != nil && index.resolved().op == opPhi && index.resolved().block == header && counts(index.resolved())
	})
}

// findCycles gives the same number to all the effects that may call each other, by Tarjan's algorithm.
func findCycles(functions []*function) map[*effects]int {
	order, cycles := map[*effects]int{}, map[*effects]int{}
	var open []*effects
	var visit func(*effects) int
	visit = func(e *effects) (lowest int) {
		if order[e] != 0 {
			return order[e]
		}
		height := len(open)
		lowest = len(order) + 1
		order[e], open = lowest, append(open, e)
		for _, caller := range e.callers {
			if cycles[caller.effects] == 0 {
				lowest = min(lowest, visit(caller.effects))
			}
		}
		if lowest == order[e] {
			for _, member := range open[height:] {
				cycles[member] = lowest
			}
			open = open[:height]
		}
		return lowest
	}
	for _, f := range functions {
		visit(&f.effects)
	}
	return cycles
}

// pollInRecursion puts a poll between two recursive calls that have no other, and no allocation, between them.
// A recursion that never branches needs none, as the stack bounds its time.
func (f *function) pollInRecursion(cycles map[*effects]int) {
	recursed := make([]bool, len(f.graph.blocks)) // by the end of each block, and not polled since
	for _, b := range f.graph.blocks {
		due := slices.ContainsFunc(b.preds, func(pred *block) bool { return recursed[pred.id] })
		values := make([]*value, 0, len(b.values))
		for _, v := range b.values {
			if v.op == opCall && !b.doomed && cycles[v.callee] == cycles[&f.effects] {
				if due {
					values = append(values, &value{op: opPoll, block: b})
					f.noteSafepoint(b)
				}
				due = true
			}
			due = due && v.op != opAllocate && v.op != opPoll
			values = append(values, v)
		}
		b.values, recursed[b.id] = values, due
	}
}
