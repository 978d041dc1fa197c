package translate

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"gcd.example/gcd.git/wasm/module"
)

// writer writes the C of one function.
type writer struct {
	*translator
	state
	function     *function
	graph        *graph
	frameSize    int
	out          *bytes.Buffer
	texts        []bytes.Buffer // by block, as are the next two
	starts, ends []state
	callees      map[string]*module.Type
}

func (v *value) name() string {
	if v.op == opKnown {
		return v.text
	}
	return fmt.Sprint("v", v.id)
}

func (w *writer) line(format string, arguments ...any) {
	written, _ := fmt.Fprintf(w.out, format+"\n", arguments...)
	w.spend(written)
}

// expand puts a value's arguments in its text.
func (v *value) expand() string {
	parts := strings.Split(v.text, "$")
	for i, part := range parts[1:] {
		if part[0] == 'f' {
			parts[i+1] = "$" + part
		} else {
			parts[i+1] = v.args[part[0]-'0'].name() + part[1:]
		}
	}
	return strings.Join(parts, "")
}

// write appends a function's definition to a unit.
func (t *translator) write(f *function, u *unit) {
	g, count := f.graph, len(f.graph.blocks)
	t.on = f.Name
	w := &writer{translator: t, function: f, graph: g, frameSize: g.placeRoots(t.budget), callees: u.callees,
		texts: make([]bytes.Buffer, count), starts: make([]state, count), ends: make([]state, count)}
	w.out = &u.text
	w.line("\nFUNCTION %s {", prototype(f.symbol(), f.Type))
	w.prologue()
	for _, b := range g.blocks {
		w.block(b)
	}
	for i := range w.texts {
		u.text.Write(w.texts[i].Bytes())
	}
	u.text.WriteString("}\n")
}

func (w *writer) prologue() {
	var variables [module.Ref + 1][]string
	calls := false
	for _, b := range w.graph.blocks {
		for _, v := range slices.Concat(b.phis, b.values) {
			variables[v.kind], calls = append(variables[v.kind], v.name()), calls || v.op == opCall
		}
	}
	for kind := module.I32; kind <= module.Ref; kind++ {
		if len(variables[kind]) > 0 {
			w.line("%v %s;", kind, strings.Join(variables[kind], ", "))
		}
	}
	if calls {
		w.line("check_stack(%d);", w.siteOf(w.function.id, trapStack))
	}
	if w.frameSize > 0 {
		w.reserve()
	}
}

func (w *writer) block(b *block) {
	start := w.arrive(b)
	w.starts[b.id] = start
	for _, pred := range b.preds {
		if pred.id < b.id && pred.exit().op == exitJump {
			w.out, w.state = &w.texts[pred.id], w.ends[pred.id]
			w.jump(pred, b)
		}
	}
	w.out, w.state = &w.texts[b.id], state{slices.Clone(start.held), maps.Clone(start.clean), start.fresh}
	w.line("b%d:;", b.id)
	for _, phi := range b.phis {
		w.define(phi)
	}
	for _, v := range b.values {
		w.use(v.args)
		w.forget(v.dying)
		if v.op < exitJump {
			w.value(v)
			w.define(v)
		} else {
			w.exit(b, v)
		}
	}
	w.ends[b.id] = w.state
}

func (w *writer) jump(from, to *block) {
	args := from.phiArguments()
	w.use(args)
	w.conform(w.starts[to.id])
	if to.loop && len(args) > 1 { // one phi may be another's argument
		w.line("{")
		for i, phi := range to.phis {
			w.line("%v t%d = %s;", phi.kind, i, args[i].name())
		}
		for i, phi := range to.phis {
			w.line("%s = t%d;", phi.name(), i)
		}
		w.line("}")
	} else {
		for i, phi := range to.phis {
			w.line("%s = %s;", phi.name(), args[i].name())
		}
	}
	if to.id != from.id+1 {
		w.line("goto b%d;", to.id)
	}
}

func (w *writer) assign(v *value, text string) {
	if v.kind != 0 {
		text = v.name() + " = " + text
	}
	w.line("%s;", text)
}

func (w *writer) value(v *value) {
	switch v.op {
	case opStore:
		w.store(v)
	case opAllocate:
		condition := fmt.Sprintf("unlikely(!(%s = try_allocate(%s)))", v.name(), v.expand())
		if v.block.doomed {
			condition = "true"
		}
		w.slowPath(condition, func(end, kept int) string {
			return fmt.Sprintf("%s = wasm_allocate(frame + %d, %d, %s, %d)", v.name(), end, kept, v.expand(), w.siteOf(v.place, trapHeap))
		})
		w.fresh = v
	case opPoll:
		w.slowPath("should_poll()", func(end, kept int) string { return fmt.Sprintf("wasm_poll(frame + %d, %d)", end, kept) })
	case opCall, opRuntime:
		w.call(v)
	default:
		if v.callee != nil && !v.callee.throws {
			w.assign(v, "0") // is_thrown()
		} else {
			w.assign(v, v.expand())
		}
	}
}

// store leaves out the barrier for an object that is new, and for a value that is not in the heap.
func (w *writer) store(v *value) {
	switch object, content := v.args[0], v.args[1]; {
	case content.kind != module.Ref:
		w.line("%s = %s;", v.expand(), content.name())
	case object == w.fresh || !content.traced:
		w.line("init(%s, %s);", v.expand(), content.name())
	default:
		w.line("store(%s, %s);", v.expand(), content.name())
	}
}

func (w *writer) call(v *value) {
	if v.isSafepoint() {
		w.rootAll()
	} else if v.callee.reaches { // it may allocate for as long as the program runs
		w.clearStaleRoots()
	}
	frame := fmt.Sprint("frame + ", w.lendFrame())
	if v.op == opRuntime {
		w.assign(v, strings.ReplaceAll(v.expand(), "$f", frame))
	} else {
		w.assign(v, w.callText(v, frame))
	}
	if v.op == opCall && v.callee.throws && !v.caught {
		w.line("if (is_thrown()) %s", w.returnNothing())
	}
	if v.op == opCall {
		w.line("no_tail_call();")
	}
	if v.isSafepoint() {
		w.reserveAgain()
	}
}

// callText passes the arguments that have no register, and returns the call.
func (w *writer) callText(v *value, frame string) string {
	callee, args := v.text, v.args
	if v.indirect {
		callee, args = fmt.Sprintf("((%s)at(ref, %s))", prototype("(*)", v.signature), args[0].name()), args[1:]
	} else {
		w.callees[callee] = v.signature
	}
	passed := []string{frame}
	for i, inRegister := range inRegisters(v.signature) {
		if inRegister {
			passed = append(passed, args[i].name())
		} else {
			w.line("%s = %s;", spilled(args[i].kind, i), args[i].name())
		}
	}
	return callee + "(" + strings.Join(passed, ", ") + ")"
}

func (w *writer) returnNothing() string {
	if len(w.function.Type.Results) == 0 {
		return "return;"
	}
	return "return 0;"
}

func (w *writer) exit(b *block, v *value) {
	switch v.op {
	case exitJump:
		if to := b.succs[0]; to.id <= b.id { // a jump ahead is written once all ways to its block are known
			w.jump(b, to)
		}
	case exitBranch:
		condition := "!" + v.args[0].name()
		if yes, no := b.succs[0], b.succs[1]; yes.doomed != no.doomed {
			condition = fmt.Sprintf("__builtin_expect(%s, %t)", condition, yes.doomed)
		}
		w.line("if (%s) goto b%d;", condition, b.succs[1].id) // the first successor is the next block
	case exitSwitch:
		w.line("switch (%s) {", v.args[0].name())
		otherwise := v.cases[len(v.cases)-1]
		for i, successor := range v.cases {
			if successor != otherwise {
				w.line("case %d: goto b%d;", i, b.succs[successor].id)
			}
		}
		w.line("default: goto b%d;\n}", b.succs[otherwise].id)
	case exitReturn:
		first := ""
		for i, result := range v.args {
			if i == 0 {
				first = " " + result.name()
			} else {
				w.line("%s = %s;", spilled(result.kind, i), result.name())
			}
		}
		w.line("return%s;", first)
	case exitTail:
		w.line("return %s;", w.callText(v, "frame"))
	case exitUnwind:
		w.line("wasm_thrown = %s;\n%s", v.args[0].name(), w.returnNothing())
	default:
		w.line("%s;", v.text)
	}
}
