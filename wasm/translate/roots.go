package translate

import (
	"maps"
	"slices"
)

// holding says where a live traced value is (HELD).
type holding struct {
	*value
	inVariable, inRoot bool
}

// state is where the references are, at one point of the generated code.
type state struct {
	held  []holding
	clean map[int]bool // roots that are known to be null
	fresh *value       // the object that was allocated since the last safepoint
}

func (s *state) find(v *value) *holding {
	for i := len(s.held) - 1; ; i-- {
		if s.held[i].value == v {
			return &s.held[i]
		}
	}
}

func (w *writer) define(v *value) {
	if v.needsHolding() {
		w.held = append(w.held, holding{value: v, inVariable: true})
	}
}

func (w *writer) toVariable(h *holding) {
	if !h.inVariable {
		h.inVariable = true
		w.line("%s = load(frame + %d);", h.name(), h.root)
	}
}

func (w *writer) toRoot(h *holding) {
	if !h.inRoot {
		h.inRoot = true
		delete(w.clean, h.root)
		w.line("init(frame + %d, %s);", h.root, h.name())
	}
}

// use makes sure that values are in their variables.
func (w *writer) use(values []*value) {
	for _, v := range values {
		if v.traced {
			w.spend(len(w.held) / 16)
			w.toVariable(w.find(v))
		}
	}
}

func (w *writer) forget(dead []*value) {
	for _, v := range dead {
		w.held = slices.DeleteFunc(w.held, func(h holding) bool { return h.value == v })
	}
}

// frameEnd gives the first root that a callee may use.
func (w *writer) frameEnd() (end int) {
	w.spend(len(w.held) / 16)
	for _, h := range w.held {
		if h.inRoot {
			end = max(end, h.root+1)
		}
	}
	return end
}

// staleRoots gives the roots below the frame's end that may still hold a dead value.
func (w *writer) staleRoots(end int) (stale []int) {
	w.spend(end / 16)
	inUse := make([]bool, end)
	for _, h := range w.held {
		if h.inRoot {
			inUse[h.root] = true
		}
	}
	for root, used := range inUse {
		if !used && !w.clean[root] {
			stale = append(stale, root)
		}
	}
	return stale
}

// rootAll moves every live reference to its root, ahead of a safepoint.
func (w *writer) rootAll() {
	for i := range w.held {
		w.toRoot(&w.held[i])
		w.held[i].inVariable = false
	}
	w.clearStaleRoots()
	w.fresh = nil
}

// clearStaleRoots keeps NO-STALE-ROOT.
func (w *writer) clearStaleRoots() {
	for _, root := range w.staleRoots(w.frameEnd()) {
		w.line("init(frame + %d, 0);", root)
		w.clean[root] = true
	}
}

// lendFrame returns the frame's end for a callee, which may write to the roots from there on.
func (w *writer) lendFrame() int {
	end := w.frameEnd()
	w.spend(len(w.clean))
	maps.DeleteFunc(w.clean, func(root int, _ bool) bool { return root >= end })
	return end
}

// slowPath writes a rare safepoint, so that the common path roots nothing: references stay in their variables,
// and pass through wasm_kept only when the safepoint comes. call is given the frame's end and their number.
func (w *writer) slowPath(condition string, call func(end, kept int) string) {
	kept := slices.DeleteFunc(slices.Clone(w.held), func(h holding) bool { return !h.inVariable })
	w.spend(len(w.held) / 4)
	if len(kept) > crowd {
		w.rootAll()
		kept = nil
	}
	w.line("if (%s) {", condition)
	end := w.lendFrame()
	for _, root := range w.staleRoots(end) {
		w.line("init(frame + %d, 0);", root)
	}
	for i, h := range kept {
		w.line("wasm_kept[%d] = %s;", i, h.name())
	}
	w.line("%s;", call(end, len(kept)))
	w.reserveAgain()
	for i, h := range kept {
		w.line("%s = wasm_kept[%d];", h.name(), i)
	}
	w.line("}")
	w.fresh = nil
}

// reserveAgain follows a safepoint, which leaves only a small frame's worth of roots pushed (PUSHED).
func (w *writer) reserveAgain() {
	if w.frameSize > smallFrame {
		w.reserve()
	}
}

func (w *writer) reserve() {
	w.line("reserve(frame + %d, %d);", max(0, w.frameSize-smallFrame), w.siteOf(w.function.id, trapStack))
}

// arrive works out the state at the start of a block, from those at the ends of its predecessors so far.
func (w *writer) arrive(b *block) state {
	preds := b.preds
	if b.loop {
		preds = preds[:1]
	}
	s := state{clean: map[int]bool{}}
	for _, v := range b.liveIn {
		s.held = append(s.held, holding{v, true, true})
	}
	for i, pred := range preds {
		end := w.ends[pred.id]
		w.spend(len(b.liveIn)*(4+len(end.held)/16) + 4*len(end.clean))
		for j := range s.held {
			h, theirs := &s.held[j], end.find(s.held[j].value)
			h.inVariable, h.inRoot = h.inVariable && theirs.inVariable, h.inRoot && theirs.inRoot
		}
		if i == 0 {
			s.clean, s.fresh = maps.Clone(end.clean), end.fresh
		}
		maps.DeleteFunc(s.clean, func(root int, _ bool) bool { return !end.clean[root] })
		if s.fresh != end.fresh {
			s.fresh = nil
		}
	}
	for i := range s.held {
		// One way has made a call, which a load adds little to. The other should not pay for a store.
		if h := &s.held[i]; !h.inVariable && !h.inRoot {
			h.inVariable, h.inRoot = len(s.held) <= crowd, len(s.held) > crowd
			delete(s.clean, h.root)
		}
	}
	if b.loop {
		w.enterLoop(b, &s)
	}
	return s
}

// enterLoop roots what a loop's calls need rooted once, before it. What the loop uses stays in a variable too,
// unless every iteration has a safepoint.
func (w *writer) enterLoop(header *block, s *state) {
	body := w.graph.body(header)
	calls := slices.ContainsFunc(body, func(b *block) bool {
		w.spend(len(b.values))
		return !b.doomed && slices.ContainsFunc(b.values, (*value).isSafepoint)
	})
	always := header.everyIteration(w.budget, (*value).isSafepoint)
	inVariables := 0
	for i := range s.held {
		h := &s.held[i]
		w.spend(len(h.uses))
		used := slices.ContainsFunc(h.uses, func(b *block) bool { return b.id >= header.id && b.id < header.id+len(body) && !b.doomed })
		h.inRoot = h.inRoot || h.rooted && (calls || !used || inVariables >= crowd/2)
		if h.inVariable = !h.inRoot || used && !always && inVariables < crowd/2; h.inVariable {
			inVariables++
		}
	}
	s.clean, s.fresh = map[int]bool{}, nil
}

// conform brings the current state to what a successor starts with.
func (w *writer) conform(to state) {
	w.spend(len(to.held) * (1 + len(w.held)/16))
	for _, wanted := range to.held {
		h := w.find(wanted.value)
		if wanted.inRoot {
			w.toRoot(h)
		}
		if wanted.inVariable {
			w.toVariable(h)
		}
	}
}
