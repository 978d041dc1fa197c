package translate

import (
	"fmt"
	"slices"

	"gcd.example/gcd.git/wasm/module"
)

// label is where branches meet. It carries the locals of its owner, if it has one, and then some operands.
type label struct {
	block    *block
	owner    *activation
	types    []module.Value
	height   int
	carried  []operand
	versions versions
}

// newLabel makes a label for a construct that takes some operands from the stack.
func (b *builder) newLabel(types []module.Value, taken int, owner *activation) *label {
	return &label{block: &block{}, owner: owner, types: types, height: len(b.stack) - taken}
}

func (l *label) declared(i int) module.Value {
	if l.owner != nil {
		if params := l.owner.Type.Params; i < len(params) {
			return params[i]
		} else if i < len(l.owner.locals) {
			return l.owner.Locals[i-len(params)]
		}
		i -= len(l.owner.locals)
	}
	return l.types[i]
}

// leave ends the current block with the exit that was just added.
func (b *builder) leave(_ *value, successors ...*block) {
	b.block.succs = successors
	for _, successor := range successors {
		successor.preds = append(successor.preds, b.block)
	}
	b.block = nil
}

func (b *builder) start(next *block) {
	next.id = len(b.graph.blocks)
	next.setDominator(commonDominator(next.preds))
	b.block, b.graph.blocks = next, append(b.graph.blocks, next)
}

func (b *builder) newPhi(l *label, first operand) operand {
	phi := b.newValue(opPhi, "", slices.Repeat([]operand{first}, len(l.block.preds))...)
	phi.block, phi.kind, phi.traced = l.block, first.kind, first.traced
	l.block.phis = append(l.block.phis, phi)
	return operand{phi, first.typ}
}

// jump goes to a label with the operands on top of the stack, if this point is reachable.
func (b *builder) jump(l *label) {
	if b.block == nil {
		return
	}
	arriving := b.stack[len(b.stack)-len(l.types):]
	if l.owner != nil {
		arriving = slices.Concat(l.owner.locals, arriving)
	}
	b.spend(len(arriving) + 8*len(l.block.phis))
	if len(l.block.preds) == 0 {
		b.spend(4 * len(arriving))
		l.carried, l.versions = slices.Clone(arriving), b.versions
	}
	for i, o := range arriving {
		b.merge(l, i, o)
	}
	for entry := range l.versions {
		if l.versions[entry] != b.versions[entry] {
			b.version++
			l.versions[entry] = b.version
		}
	}
	b.leave(b.add(exitJump, ""), l.block)
}

func (b *builder) merge(l *label, i int, arriving operand) {
	carried := &l.carried[i]
	if l.block.loop {
		if carried.block == l.block {
			carried.args = append(carried.args, arriving.value)
		}
		return
	}
	if carried.block != l.block && carried.value != arriving.value {
		*carried = b.newPhi(l, *carried)
	}
	if carried.block == l.block {
		carried.args = append(carried.args, arriving.value)
		carried.traced = carried.traced || arriving.traced
	}
	carried.typ.Nullable = carried.typ.Nullable || arriving.typ.Nullable
	if carried.typ.Heap != arriving.typ.Heap {
		carried.typ.Heap = l.declared(i).Heap
	}
}

// open goes on from a label, if anything jumps there.
func (b *builder) open(l *label) {
	switch preds := l.block.preds; {
	case len(preds) == 0:
		return
	case len(preds) == 1 && !l.block.loop && preds[0].id == len(b.graph.blocks)-1:
		b.block = preds[0]
		b.block.values, b.block.succs = b.block.values[:len(b.block.values)-1], nil
	default:
		b.start(l.block)
	}
	if l.owner != nil {
		copy(l.owner.locals, l.carried)
	}
	b.stack, b.versions = append(b.stack[:l.height], l.carried[len(l.carried)-len(l.types):]...), l.versions
}

// when translates code that runs if a condition holds, and that leaves. Then it goes on where the condition fails.
// The code may push operands, but must restore any that it changes, and the locals.
func (b *builder) when(condition operand, taken func()) {
	if b.block == nil {
		return
	}
	if truth, known := b.truth(condition.value); known {
		if truth {
			taken()
		}
		return
	}
	yes, no := &block{}, &block{}
	height, versions := len(b.stack), b.versions
	b.leave(b.add(exitBranch, "", condition), yes, no)
	b.start(yes)
	b.assume(condition.value, true)
	taken()
	b.start(no)
	b.assume(condition.value, false)
	b.stack, b.versions = b.stack[:height], versions
}

func (b *builder) within(l *label, from, to int) {
	b.labels = append(b.labels, l)
	b.run(from, to)
	b.labels = b.labels[:len(b.labels)-1]
}

func (b *builder) structured(in *instruction, from, end int) {
	if in.Op == module.Loop {
		b.loop(in.Type, from, end)
		return
	}
	var condition operand
	if in.Op == module.If {
		condition = b.pop()
	}
	done := b.newLabel(in.Type.Results, len(in.Type.Params), b.activation)
	switch in.Op {
	case module.If:
		b.conditional(condition, done, from, end)
	case module.TryTable:
		b.try(in, done, from, end)
	default:
		b.within(done, from, end)
	}
	b.jump(done)
	b.open(done)
}

func (b *builder) conditional(condition operand, done *label, from, end int) {
	otherwise := from
	for ; otherwise < end && b.Code[otherwise].Op != module.Else; otherwise++ {
		if op := b.Code[otherwise].Op; op >= module.Block && op <= module.If || op == module.TryTable {
			otherwise += int(b.Code[otherwise].A)
		}
	}
	b.when(condition, func() {
		b.spend(4 * len(b.locals))
		locals, params := slices.Clone(b.locals), slices.Clone(b.stack[done.height:])
		b.fail(from)
		b.within(done, from, otherwise)
		b.jump(done)
		b.locals, b.stack = locals, append(b.stack[:done.height], params...)
	})
	b.within(done, otherwise+1, end)
}

func (b *builder) loop(signature *module.Type, from, end int) {
	header := b.newLabel(signature.Params, len(signature.Params), b.activation)
	b.jump(header)
	header.block.loop = true
	vary := func(i int) {
		if header.carried[i].block != header.block {
			header.carried[i] = b.typed(b.newPhi(header, header.carried[i]).value, header.declared(i))
		}
	}
	b.spend(end - from)
	for at := from; at < end; at++ {
		if in := &b.Code[at]; in.Op == module.LocalSet || in.Op == module.LocalTee {
			vary(int(in.A))
		}
	}
	for i := range signature.Params {
		vary(len(b.locals) + i)
	}
	b.open(header)
	b.changeAll()
	b.add(opPoll, "")
	b.loops++
	b.within(header, from, end)
	b.loops--
}

func (b *builder) label(depth uint32) *label { return b.labels[len(b.labels)-1-int(depth)] }

var exceptionType = module.RefTo(module.Exn)

func (b *builder) try(in *instruction, done *label, from, end int) {
	outer, handler := b.handler, b.newLabel([]module.Value{exceptionType}, len(in.Type.Params), b.activation)
	b.handler = handler
	b.within(done, from, end)
	b.jump(done)
	b.handler = outer
	if b.open(handler); b.block == nil {
		return
	}
	exception := b.pop()
	for _, catch := range in.Catches {
		condition := b.number(1)
		if !catch.All && b.block != nil {
			condition = b.test(exception, module.RefTo(b.instance.tags[catch.Tag].exception))
		}
		b.when(condition, func() {
			if !catch.All {
				t := b.instance.tags[catch.Tag].exception
				for i := 1; i < len(t.Fields); i++ {
					b.push(b.field(exception, t, i, false))
				}
			}
			if catch.WithRef {
				b.push(exception)
			}
			b.jump(b.label(catch.Label))
		})
	}
	if b.block != nil {
		b.throw(exception)
	}
}

func (b *builder) throw(exception operand) {
	if b.handler == nil {
		b.leave(b.add(exitUnwind, "", exception))
		return
	}
	b.push(exception)
	b.jump(b.handler)
}

func (b *builder) branchTable(labels []uint32) {
	index := b.pop()
	if index.op == opKnown {
		b.jump(b.label(labels[min(index.known.bits, uint64(len(labels)-1))]))
		return
	}
	exit := b.add(exitSwitch, "", index)
	var successors []*block
	var targets []uint32
	numbers := map[uint32]int{}
	for _, depth := range labels {
		if _, seen := numbers[depth]; !seen {
			numbers[depth] = len(successors)
			successors, targets = append(successors, &block{}), append(targets, depth)
		}
		exit.cases = append(exit.cases, numbers[depth])
	}
	b.leave(exit, successors...)
	for i, successor := range successors {
		b.start(successor)
		b.jump(b.label(targets[i]))
	}
}

// branchWith branches with an operand on top of the stack.
func (b *builder) branchWith(condition, top operand, depth uint32) {
	b.when(condition, func() {
		b.push(top)
		b.jump(b.label(depth))
	})
}

func (b *builder) control(in *instruction) bool {
	switch in.Op {
	case module.Unreachable:
		b.trap(trapUnreachable)
	case opTrapIf:
		b.check(b.pop(), trap(in.A))
	case module.Br:
		b.jump(b.label(in.A))
	case module.Return:
		b.jump(b.labels[0])
	case module.BrIf:
		b.when(b.pop(), func() { b.jump(b.label(in.A)) })
	case module.BrTable:
		b.branchTable(in.Labels)
	case module.BrOnNull:
		o := b.pop()
		b.when(b.isNull(o), func() { b.jump(b.label(in.A)) })
		b.push(nonNull(o))
	case module.BrOnNonNull:
		o := b.pop()
		b.branchWith(b.not(b.isNull(o)), nonNull(o), in.A)
	case module.BrOnCast, module.BrOnCastFail:
		o := b.pop()
		condition, taken, left := b.test(o, in.Cast), narrow(o, in.Cast), o
		left.typ.Nullable = left.typ.Nullable && !in.Cast.Nullable
		if in.Op == module.BrOnCastFail {
			condition, taken, left = b.not(condition), left, taken
		}
		b.branchWith(condition, taken, in.A)
		b.push(left)
	case module.Throw:
		t := b.instance.tags[in.A].exception
		fields := append([]operand{b.constant(i64, constant{bits: uint64(b.site(trapUncaught))})}, b.popAll(len(t.Fields)-1)...)
		b.throw(b.newStruct(b.classes[t].shapes[0], fields))
	case module.ThrowRef:
		b.throw(b.require(b.pop(), trapNullException))
	default:
		return false
	}
	return true
}

func (b *builder) trap(reason trap) {
	b.leave(b.add(exitTrap, fmt.Sprintf("wasm_trap(%d)", b.site(reason))))
}
