package translate

import (
	"cmp"
	"fmt"
	"slices"

	"gcd.example/gcd.git/wasm/module"
)

// versions tell apart the states of memory, so that a load can be reused. Fields and globals share the
// entries by their numbers. Entry 0 changes at calls only.
type versions [24]int32

// builder makes the graph of one function. It folds constants, and reuses what dominating code has computed.
type builder struct {
	*translator
	*activation
	graph    *graph
	block    *block // nil in unreachable code
	stack    []operand
	versions versions
	version  int32
	handler  *label
	loops    int                                // how many enclose this point
	inlined  struct{ tiny, plain, inLoops int } // the weights so far
	known    map[knownKey]*value
	computed map[expression][]memo
}

// activation is the function itself, or one that is being inlined in it.
type activation struct {
	*function
	caller *activation
	depth  int
	locals []operand
	labels []*label
	rare   bool // the current instruction is on the way to a throw or a trap
}

type knownKey struct {
	kind module.Kind
	constant
}

// expression names a computation. With no text, it names the truth of its first argument.
type expression struct {
	text    string
	args    [3]*value
	version int32
}

type memo struct {
	block  *block
	result operand
}

func (t *translator) build(f *function) *graph {
	b := &builder{translator: t, graph: &graph{}, known: map[knownKey]*value{}, computed: map[expression][]memo{}}
	t.on = f.Name
	b.block = &block{}
	b.block.skip, b.graph.blocks = b.block, []*block{b.block}
	b.activation = &activation{function: f}
	var params []operand
	b.spend(len(f.Type.Params) * len(f.Type.Params))
	for i, param := range f.Type.Params {
		params = append(params, b.compute(opPure, param, incoming(f.Type, i)))
	}
	b.activation = nil
	if b.activate(f, params); b.block != nil {
		b.leave(b.add(exitReturn, "", b.popAll(len(f.Type.Results))...))
	}
	return b.graph
}

// activate translates a function's body at this point, and leaves its results on the stack.
func (b *builder) activate(f *function, arguments []operand) {
	b.spend(len(f.Locals) + len(f.Code))
	done := b.newLabel(f.Type.Results, 0, nil)
	a := &activation{function: f, caller: b.activation, locals: slices.Clone(arguments), labels: []*label{done}}
	if a.caller != nil {
		a.depth = a.caller.depth + 1
	}
	for _, local := range f.Locals {
		a.locals = append(a.locals, b.constant(local, constant{}))
	}
	b.activation = a
	b.run(0, len(f.Code)-1)
	b.jump(done)
	if a.caller != nil {
		b.activation = a.caller
	}
	b.open(done)
}

func (b *builder) push(operands ...operand) { b.stack = append(b.stack, operands...) }

func (b *builder) pop() operand { return b.popAll(1)[0] }

// popAll returns the top operands, deepest first.
func (b *builder) popAll(count int) []operand {
	top := slices.Clone(b.stack[len(b.stack)-count:])
	b.stack = b.stack[:len(b.stack)-count]
	return top
}

func (b *builder) newValue(op op, text string, args ...operand) *value {
	b.spend(32 + len(args))
	b.graph.values++
	v := &value{op: op, id: b.graph.values, text: text, block: b.block, place: b.id}
	for _, arg := range args {
		v.args = append(v.args, arg.value)
	}
	return v
}

func (b *builder) add(op op, text string, args ...operand) *value {
	v := b.newValue(op, text, args...)
	b.block.values = append(b.block.values, v)
	return v
}

func (b *builder) typed(v *value, typ module.Value) operand {
	v.kind, v.traced = typ.Kind, b.mayBeInHeap(typ)
	return operand{v, typ}
}

func (b *builder) compute(op op, typ module.Value, text string, args ...operand) operand {
	return b.typed(b.add(op, text, args...), typ)
}

func (b *builder) effect(text string, args ...operand) { b.add(opEffect, text, args...) }

func (b *builder) bulk(text string, args ...operand) { b.add(opEffect, text, args...).bulk = true }

func (b *builder) constant(typ module.Value, c constant) operand {
	key := knownKey{typ.Kind, c}
	if b.known[key] == nil {
		b.known[key] = &value{op: opKnown, kind: typ.Kind, known: c, text: literal(typ.Kind, c)}
		if c.object != nil {
			b.known[key].shape = c.object.shape
		}
	}
	if typ.Kind == module.Ref {
		typ.Nullable = c == constant{}
	}
	return operand{b.known[key], typ}
}

func (b *builder) number(n int) operand { return b.constant(i32, constant{bits: uint64(uint32(n))}) }

func (b *builder) boolean(truth bool) operand {
	if truth {
		return b.number(1)
	}
	return b.number(0)
}

func keyOf(text string, version int32, args ...operand) expression {
	key := expression{text: text, version: version}
	for i, arg := range args {
		key.args[i] = arg.value
	}
	return key
}

func (b *builder) recall(key expression) (operand, bool) {
	memos := b.computed[key]
	for _, m := range slices.Backward(memos[max(0, len(memos)-8):]) {
		if m.block.dominates(b.block) {
			return m.result, true
		}
	}
	return operand{}, false
}

func (b *builder) remember(key expression, result operand) {
	b.computed[key] = append(b.computed[key], memo{b.block, result})
}

// read computes an expression that depends only on its arguments and on one version of memory.
func (b *builder) read(typ module.Value, version int32, text string, args ...operand) operand {
	key := keyOf(text, version, args...)
	result, found := b.recall(key)
	if !found {
		result = b.compute(opPure, typ, text, args...)
		b.remember(key, result)
	} else if !result.typ.Matches(typ) {
		result.typ = typ
	}
	return result
}

func (b *builder) pure(typ module.Value, text string, args ...operand) operand {
	return b.read(typ, -1, text, args...)
}

// change notes a write to what shares an entry of the versions.
func (b *builder) change(entry int) {
	b.version++
	b.versions[entry] = b.version
}

func (b *builder) changeAll() {
	for entry := range b.versions {
		b.change(entry)
	}
}

func entryFor(number int) int { return 1 + number%(len(versions{})-1) }

const negation = "$0 == 0"

func (b *builder) not(condition operand) operand {
	if condition.op == opKnown {
		return b.boolean(condition.known.bits == 0)
	}
	return b.pure(i32, negation, condition)
}

// truth tells what dominating branches and checks have found of a condition.
func (b *builder) truth(condition *value) (truth, known bool) {
	switch {
	case condition.op == opKnown:
		return condition.known.bits != 0, true
	case condition.text == negation:
		truth, known = b.truth(condition.args[0])
		return !truth, known
	}
	result, known := b.recall(expression{args: [3]*value{condition}})
	return known && result.known.bits != 0, known
}

func (b *builder) assume(condition *value, truth bool) {
	for ; condition.text == negation; condition = condition.args[0] {
		truth = !truth
	}
	b.remember(expression{args: [3]*value{condition}}, b.boolean(truth))
}

// site is the C constant for a reason to trap in the current function.
func (b *builder) site(reason trap) int { return b.siteOf(b.id, reason) }

// check traps if a condition holds. The block goes on even if it always does, so callers need no care.
func (b *builder) check(condition operand, reason trap) *value {
	if truth, known := b.truth(condition.value); known && !truth {
		return nil
	}
	b.assume(condition.value, false)
	return b.add(opEffect, fmt.Sprintf("trap_if($0, %d)", b.site(reason)), condition)
}

// operators are the integer instructions that C has. Without a function to inline, they compile sooner.
var operators = map[string]string{
	"eqz": negation, "eq": "$0 == $1", "ne": "$0 != $1", "lt_u": "$0 < $1", "gt_u": "$0 > $1", "le_u": "$0 <= $1", "ge_u": "$0 >= $1",
	"add": "$0 + $1", "sub": "$0 - $1", "mul": "$0 * $1", "and": "$0 & $1", "or": "$0 | $1", "xor": "$0 ^ $1",
}

func (b *builder) numeric(n *module.Numeric) {
	args := b.popAll(len(n.Params))
	result, last := module.Number(n.Result), args[len(args)-1]
	if args[0].op == opKnown && last.op == opKnown {
		if bits, known := fold(n.Name, args[0].known.bits, last.known.bits); known {
			b.push(b.constant(result, constant{bits: bits}))
			return
		}
	}
	if n.Name == "i32_eqz" && last.text == negation && last.args[0].text == negation {
		b.push(operand{last.args[0], i32}) // so that no chain of negations is long
		return
	}
	text := n.Name + map[int]string{1: "($0", 2: "($0, $1"}[len(args)]
	if trapping[n] {
		b.push(b.compute(opEffect, result, fmt.Sprintf("%s, %d)", text, b.site(0)), args...))
		return
	}
	if text += ")"; n.Name[0] == 'i' {
		text = cmp.Or(operators[n.Name[len("i32_"):]], text)
	}
	b.push(b.pure(result, text, args...))
	if (n.Name == "i32_add" || n.Name == "i32_sub") && last.op == opKnown && last.known.bits != 0 {
		b.stack[len(b.stack)-1].step = args[0].value
	}
}

func (b *builder) global(g *global) operand {
	if g.known != nil {
		return b.constant(g.Type, *g.known)
	}
	return b.read(g.Type, b.versions[entryFor(g.place)], b.loadText(g.Type, g.address()))
}

func (g *global) address() string {
	if g.Type.Kind == module.Ref {
		return root(g.place)
	}
	return fmt.Sprint("wasm_numbers + ", g.place)
}

func root(number int) string { return fmt.Sprint("wasm_roots + ", number) }

func (b *builder) setGlobal(g *global, to operand) {
	if g.Type.Kind == module.Ref {
		b.effect("init("+g.address()+", $0)", to)
	} else {
		b.effect(fmt.Sprintf("at(%v, %s) = $0", g.Type.Kind, g.address()), to)
	}
	b.change(entryFor(g.place))
	b.remember(keyOf(b.loadText(g.Type, g.address()), b.versions[entryFor(g.place)]), to)
}

// loadText is C that reads a value. Only what may be in the heap takes the barrier.
func (b *builder) loadText(typ module.Value, address string) string {
	if b.mayBeInHeap(typ) {
		return "load(" + address + ")"
	}
	return fmt.Sprintf("at(%v, %s)", typ.Kind, address)
}

func (b *builder) choose(in *instruction) {
	args := b.popAll(3)
	typ := args[0].typ
	if in.Op == module.SelectTyped {
		typ = in.Cast
	}
	b.push(b.pure(typ, "$2 ? $0 : $1", args...))
}

// run translates the instructions from one position up to another, or until the code is unreachable.
func (b *builder) run(from, to int) {
	for at := from; at < to && b.block != nil; at++ {
		in := &b.Code[at]
		b.rare = b.surveyed().rare[at] || b.caller != nil && b.caller.rare
		switch in.Op {
		case module.Nop:
		case module.Block, module.Loop, module.If, module.TryTable:
			b.structured(in, at+1, at+int(in.A))
			at += int(in.A)
		case module.Drop:
			b.pop()
		case module.Select, module.SelectTyped:
			b.choose(in)
		case module.LocalGet:
			b.push(b.locals[in.A])
		case module.LocalSet:
			b.locals[in.A] = b.pop()
		case module.LocalTee:
			b.locals[in.A] = b.stack[len(b.stack)-1]
		case module.GlobalGet:
			b.push(b.global(b.instance.globals[in.A]))
		case module.GlobalSet:
			b.setGlobal(b.instance.globals[in.A], b.pop())
		case module.I32Const, module.I64Const, module.F32Const, module.F64Const:
			b.push(b.constant(module.Number(module.I32+module.Kind(in.Op-module.I32Const)), constant{bits: in.Bits}))
		case opConstant:
			b.push(b.constant(b.instance.constants[in.A].typ, b.instance.constants[in.A].constant))
		default:
			if numeric := module.Numerics[in.Op]; numeric != nil {
				b.numeric(numeric)
			} else if !b.control(in) && !b.call(in) && !b.reference(in) && !b.structOp(in) && !b.arrayOp(in) && !b.tableOp(in) {
				b.memoryOp(in)
			}
		}
	}
}
