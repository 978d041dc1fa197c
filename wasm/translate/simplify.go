package translate

import "slices"

func (g *graph) simplify(work *budget) {
	for _, b := range g.blocks {
		if b.loop && len(b.preds) == 1 {
			b.loop, b.values = false, b.values[1:] // nothing branches back, so it needs no poll
		}
	}
	g.dropRedundantPhis(work)
	g.dropUnused()
	g.findOutcomes()
	g.dropPolls(work)
}

// resolved gives the value that stands for v.
func (v *value) resolved() *value {
	last := v
	for last.same != nil {
		last = last.same
	}
	for v != last {
		next := v.same
		v.same, v = last, next
	}
	return last
}

// onlyArgument gives the one value other than itself that a phi can be, or nil.
func (v *value) onlyArgument() (only *value) {
	for _, arg := range v.args {
		if arg = arg.resolved(); arg != v && arg != only {
			if only != nil {
				return nil
			}
			only = arg
		}
	}
	return only
}

func (g *graph) dropRedundantPhis(work *budget) {
	for changed := true; changed; {
		changed = false
		for _, b := range g.blocks {
			work.spend(1 + len(b.phis)*len(b.preds))
			b.phis = slices.DeleteFunc(b.phis, func(phi *value) bool {
				phi.same = phi.onlyArgument()
				changed = changed || phi.same != nil
				return phi.same != nil
			})
		}
	}
	for _, b := range g.blocks {
		for _, v := range slices.Concat(b.phis, b.values) {
			for i, arg := range v.args {
				v.args[i] = arg.resolved()
			}
		}
	}
}

// dropUnused drops what has no effect on the program. That includes an object which is only written to,
// because every load of it was answered from the stores.
func (g *graph) dropUnused() {
	var found []*value
	for _, b := range g.blocks {
		for _, v := range b.values {
			switch {
			case v.op == opStore && v.args[0].op == opAllocate:
				v.args[0].later = append(v.args[0].later, v)
			case v.op != opPure && v.op != opAllocate:
				found = append(found, v)
			}
		}
	}
	for len(found) > 0 {
		v := found[len(found)-1]
		if found = found[:len(found)-1]; !v.used {
			v.used = true
			found = append(append(found, v.args...), v.later...)
		}
	}
	unused := func(v *value) bool { return !v.used }
	for _, b := range g.blocks {
		b.phis, b.values = slices.Clone(slices.DeleteFunc(b.phis, unused)), slices.Clone(slices.DeleteFunc(b.values, unused))
	}
}

func (g *graph) findOutcomes() {
	var found []*block
	for _, b := range slices.Backward(g.blocks) {
		returns := b.exit().op == exitReturn || b.exit().op == exitTail
		if b.doomed = !returns && !slices.ContainsFunc(b.succs, func(s *block) bool { return !s.doomed }); returns {
			found = append(found, b)
		}
	}
	for len(found) > 0 {
		b := found[len(found)-1]
		if found = found[:len(found)-1]; !b.returns {
			b.returns, found = true, append(found, b.preds...)
		}
	}
}
