package translate

import (
	"slices"

	"gcd.example/gcd.git/wasm/module"
)

// Inlining comes before roots are placed, so that a callee's rare safepoint costs its caller nothing. These
// bounds are weights, which roughly count machine instructions that branch or touch memory.
const (
	tinyWeight     = 5   // no bigger than a call
	smallWeight    = 24  // inlined anywhere
	loopWeight     = 60  // inlined in loops
	plainGrowth    = 48  // what a function may gain outside its loops, apart from tiny callees
	loopGrowth     = 240 // and in them
	tinyGrowth     = 2000
	maxInlineDepth = 8
	maxFailure     = 200 // instructions, which also bounds its parameters
	maxGuesses     = 4   // targets of an indirect call that are worth testing for
)

// survey is what one look at a function's code shows.
type survey struct {
	weight    int
	tailCalls bool
	rare      []bool // by instruction: it leads straight to a throw or a trap
	failures  map[int]*failure
}

func weightOf(in *instruction) int {
	switch in.Op {
	case module.Nop, module.Drop, module.LocalGet, module.LocalSet, module.LocalTee, module.GlobalGet, module.RefNull,
		module.I32Const, module.I64Const, module.F32Const, module.F64Const, module.RefIsNull, module.Unreachable,
		module.Block, module.End, module.Else, module.Br, module.Return:
		return 0
	case module.Call, module.RefCast, module.RefCastNull, module.ArrayGet, module.ArrayGetS, module.ArrayGetU, module.ArraySet:
		return 2
	case module.CallRef, module.CallIndirect, module.Throw, module.ArrayCopy, module.ArrayFill:
		return 4
	case module.Loop, module.TryTable, module.StructNew, module.StructNewDefault:
		return 6
	case module.ArrayNew, module.ArrayNewDefault, module.ArrayNewFixed, module.ArrayNewData, module.ArrayNewElem:
		return 12
	case module.BrTable:
		return len(in.Labels)
	}
	return 1
}

func (f *function) surveyed() *survey {
	if f.survey != nil {
		return f.survey
	}
	s := &survey{rare: make([]bool, len(f.Code)), failures: map[int]*failure{}}
	rare := false
	for at := range slices.Backward(f.Code) {
		rare = rare || leaves(f.Code[at].Op)
		switch f.Code[at].Op {
		case module.Block, module.Loop, module.If, module.Else, module.End, module.TryTable, module.Br, module.BrIf, module.BrTable,
			module.Return, module.BrOnNull, module.BrOnNonNull, module.BrOnCast, module.BrOnCastFail:
			rare = false
		case module.ReturnCall, module.ReturnCallRef, module.ReturnCallIndirect:
			rare, s.tailCalls = false, true
		}
		s.rare[at] = rare
	}
	for at := 0; at < len(f.Code); at++ {
		if s.weight += weightOf(&f.Code[at]); s.startsFailure(f.Code, at+1) {
			s.weight++
			for at++; !leaves(f.Code[at].Op); {
				at++
			}
		}
	}
	s.weight = max(s.weight, len(f.Code)/32, len(f.Locals)/8)
	f.survey = s
	return s
}

// growth gives the count that inlining a function here adds to, and its bound.
func (b *builder) growth(f *function) (count *int, most int) {
	switch {
	case f.surveyed().weight <= tinyWeight:
		return &b.inlined.tiny, tinyGrowth
	case b.loops > 0:
		return &b.inlined.inLoops, loopGrowth
	}
	return &b.inlined.plain, plainGrowth
}

func (b *builder) shouldInline(f *function) bool {
	s := f.surveyed()
	for a := b.activation; a != nil; a = a.caller {
		if a.function == f {
			return false
		}
	}
	switch count, most := b.growth(f); {
	case !b.options.Inline || s.tailCalls || s.rare[0] || b.depth >= maxInlineDepth || *count+s.weight > most:
		return false
	case b.rare:
		return s.weight <= 1
	}
	return s.weight <= smallWeight || b.loops > 0 && s.weight <= loopWeight
}

func (b *builder) inline(f *function, args []operand) {
	count, _ := b.growth(f)
	*count += max(f.surveyed().weight, 1)
	b.activate(f, args)
}

func leaves(op module.Op) bool {
	return op == module.Unreachable || op == module.Throw || op == module.ThrowRef
}

// failure is an arm of an if that only makes an exception and throws it. Where its function is inlined, it becomes a
// function of its own, so a range check brings along one call and not the making of a message.
type failure struct {
	*function
	locals []uint32 // its parameters
}

func (s *survey) startsFailure(code []instruction, at int) bool {
	return at < len(code) && code[at-1].Op == module.If && len(code[at-1].Type.Params) == 0 && s.rare[at] && code[at].Op != module.Unreachable &&
		slices.ContainsFunc(code[at:min(len(code), at+maxFailure)], func(in instruction) bool { return leaves(in.Op) })
}

func (b *builder) outline(from int) *failure {
	declared := slices.Concat(b.Type.Params, b.Locals)
	f := &failure{function: b.instance.newFunction(module.Function{Name: b.Name, Type: &module.Type{}})}
	for at := from; at == from || !leaves(b.Code[at-1].Op); at++ {
		in := b.Code[at]
		if in.Op >= module.LocalGet && in.Op <= module.LocalTee {
			if !slices.Contains(f.locals, in.A) {
				f.locals, f.Type.Params = append(f.locals, in.A), append(f.Type.Params, declared[in.A])
			}
			in.A = uint32(slices.Index(f.locals, in.A))
		}
		f.Code = append(f.Code, in)
	}
	f.Code = append(f.Code, instruction{Op: module.End})
	for at := range len(f.Code) - 1 {
		b.sites[siteKey{b.instance, &f.Code[at]}] = b.sites[siteKey{b.instance, &b.Code[from+at]}]
	}
	return f
}

// fail calls the failure that starts at a position, if there is one. A handler in the inlined function would need
// the locals that a failure sets, so then it stays in place.
func (b *builder) fail(at int) {
	s := b.surveyed()
	if b.caller == nil || !s.startsFailure(b.Code, at) || b.handler != nil && b.handler.owner == b.activation {
		return
	}
	if s.failures[at] == nil {
		s.failures[at] = b.outline(at)
	}
	var args []operand
	for _, local := range s.failures[at].locals {
		args = append(args, b.locals[local])
	}
	b.callDirect(s.failures[at].function, args, false)
	b.trap(trapUnreachable)
}
