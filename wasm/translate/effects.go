package translate

// effects are what a call may do. They belong to a function, or to all the targets of an indirect call.
type effects struct {
	collects bool // it may reach a safepoint and then return
	reaches  bool // it may reach a safepoint, if only to make an exception
	throws   bool

	targets []*function // the function, or all of them
	callers []dependent
}

// dependent is a call in a function, or with no call, an indirect call's claim on one of its targets.
type dependent struct {
	effects *effects
	call    *value
}

// isSafepoint reports whether the code after a call may find that objects have moved. A callee that
// allocates only to throw is no safepoint, unless this function catches.
func (v *value) isSafepoint() bool {
	return v.op == opRuntime || (v.op == opCall || v.op == exitTail) && (v.callee.collects || v.caught && v.callee.reaches)
}

func (t *translator) effectsOf(targets *set) *effects {
	if targets.called == nil {
		targets.called = &effects{}
		for _, object := range targets.objects {
			targets.called.targets = append(targets.called.targets, object.function)
		}
	}
	return targets.called
}

// reach notes that a call is made, so that its targets are translated.
func (t *translator) reach(callee *effects) {
	for _, f := range callee.targets {
		if callee != &f.effects {
			f.callers = append(f.callers, dependent{effects: callee})
		}
		if !f.reached {
			f.reached, t.reached = true, append(t.reached, f)
		}
	}
	callee.targets = nil
}

func (e *effects) noteSafepoint(b *block) { e.reaches, e.collects = true, e.collects || b.returns }

// findOwnEffects notes what a function does itself, and whom it calls.
func (t *translator) findOwnEffects(f *function) {
	for _, b := range f.graph.blocks {
		for _, v := range b.values {
			switch v.op {
			case opAllocate, opPoll, opRuntime:
				f.noteSafepoint(b)
			case exitUnwind:
				f.throws = true
			case opCall, exitTail:
				t.reach(v.callee)
				v.callee.callers = append(v.callee.callers, dependent{&f.effects, v})
			}
		}
	}
}

// spreadEffects passes effects from callees to callers, until nothing changes.
func (t *translator) spreadEffects() {
	var changed []*effects
	for _, f := range t.reached {
		changed = append(changed, &f.effects)
	}
	for len(changed) > 0 {
		callee := changed[len(changed)-1]
		changed = changed[:len(changed)-1]
		for _, d := range callee.callers {
			e, collects, throws := d.effects, callee.collects, callee.throws
			if d.call != nil {
				collects, throws = d.call.isSafepoint() && d.call.block.returns, throws && !d.call.caught
			}
			if collects && !e.collects || callee.reaches && !e.reaches || throws && !e.throws {
				e.collects, e.reaches, e.throws = e.collects || collects, e.reaches || callee.reaches, e.throws || throws
				changed = append(changed, e)
			}
		}
	}
}
