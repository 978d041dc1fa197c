package test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// Random modules keep many references live across allocations, calls, loops and exceptions. Each piece of a module is made
// together with a Go function that does the same, which gives the checksum to expect.

const (
	nodeClasses = 3
	nodePlaces  = 4 // in the array and in the table
	nodePrelude = `(rec
    (type $method (func (param (ref $node)) (result (ref $node))))
    (type $class (struct (field (ref $method))))
    (type $node (struct (field (ref $class)) (field $value (mut i32)) (field $next (mut anyref)))))
  (type $nodes (array (mut (ref $node))))
  (type $bytes (array (mut i8)))
  (tag $thrown (param (ref $node)))
  (global $class0 (ref $class) (struct.new $class (ref.func $method0)))
  (global $class1 (ref $class) (struct.new $class (ref.func $method1)))
  (global $class2 (ref $class) (struct.new $class (ref.func $method2)))
  (global $first (ref $node) (struct.new $node (global.get $class0) (i32.const 1) (ref.null none)))
  (global $node (mut (ref $node)) (global.get $first))
  (global $nodes (ref $nodes) (array.new $nodes (global.get $first) (i32.const 4)))
  (global $sum (mut i32) (i32.const 0))
  (global $garbage (mut anyref) (ref.null none))
  (table $table 4 (ref $node) (struct.new $node (struct.new $class (ref.func $method0)) (i32.const 2) (ref.null none)))
  (func $see (param (ref $node)) (result i32)
    (global.set $sum (i32.add (i32.mul (global.get $sum) (i32.const 31)) (struct.get $node $value (local.get 0))))
    (i32.shr_u (i32.mul (global.get $sum) (i32.const 0x9e3779b1)) (i32.const 30)))
  (func $check (param (ref $node)) (if (i32.eqz (call $see (local.get 0))) (then (throw $thrown (local.get 0)))))
`
)

type modelNode struct {
	class int
	value uint32
	next  *modelNode
}

type modelThrow struct{ *modelNode }

// piece is an expression that gives a node, or a statement. Its function takes the locals.
type piece struct {
	text string
	run  func(locals []*modelNode) *modelNode
}

type modelFunction struct {
	params, locals, cost int
	body                 piece
}

type nodeModel struct {
	*rand.Rand
	functions []modelFunction // the first are the methods, and each calls only earlier ones
	current   modelFunction
	repeats   int // how often the code that is being made may run in one call
	loops     int

	sum          uint32
	global       *modelNode
	array, table [nodePlaces]*modelNode
}

// see adds a node to the checksum, and gives a number from 0 to 3.
func (m *nodeModel) see(n *modelNode) uint32 {
	m.sum = m.sum*31 + n.value
	return m.sum * 0x9e3779b1 >> 30
}

func (m *nodeModel) call(function int, args ...*modelNode) *modelNode {
	f := m.functions[function]
	return f.body.run(append(args, slices.Repeat(args[:1], f.locals-f.params)...))
}

func (m *nodeModel) affords(cost int) bool {
	if m.current.cost+cost*m.repeats > 1500 {
		return false
	}
	m.current.cost += cost * m.repeats
	return true
}

func catching(body func() *modelNode) (result *modelNode) {
	defer func() {
		if caught := recover(); caught != nil {
			result = caught.(modelThrow).modelNode
		}
	}()
	return body()
}

func (m *nodeModel) callPiece(instruction string, function, depth int) piece {
	text, args := fmt.Sprintf("(%s $f%d", instruction, function), make([]piece, m.functions[function].params)
	for i := range args {
		args[i] = m.expression(depth - 1 - i/2)
		text += " " + args[i].text
	}
	return piece{text + ")", func(l []*modelNode) *modelNode {
		var values []*modelNode
		for _, arg := range args {
			values = append(values, arg.run(l))
		}
		return m.call(function, values...)
	}}
}

func (m *nodeModel) expression(depth int) piece {
	type locals = []*modelNode
	local, place, kind := m.IntN(m.current.locals), m.IntN(nodePlaces), m.IntN(14)
	if depth <= 0 || !m.affords(1) || kind >= 11 {
		return piece{fmt.Sprintf("(local.get %d)", local), func(l locals) *modelNode { return l[local] }}
	}
	if function := m.IntN(len(m.functions) + 1); kind <= 1 && function < len(m.functions) && m.affords(m.functions[function].cost) {
		return m.callPiece("call", function, depth)
	}
	a := m.expression(depth - 1)
	switch kind {
	case 2:
		if len(m.functions) >= nodeClasses && m.affords(m.functions[0].cost+m.functions[1].cost+m.functions[2].cost) {
			return piece{fmt.Sprintf("(call_ref $method %s (struct.get $class 0 (struct.get $node 0 (local.get %d))))", a.text, local),
				func(l locals) *modelNode { argument := a.run(l); return m.call(l[local].class, argument) }}
		}
	case 3:
		return piece{fmt.Sprintf("(block (result (ref $node)) (drop (br_on_cast 0 anyref (ref $node) (struct.get $node $next %s))) (local.get %d))", a.text, local),
			func(l locals) *modelNode {
				if next := a.run(l).next; next != nil {
					return next
				}
				return l[local]
			}}
	case 4:
		b, c := m.expression(depth-1), m.expression(depth-1)
		return piece{fmt.Sprintf("(if (result (ref $node)) (i32.and (call $see %s) (i32.const 1)) (then %s) (else %s))", a.text, b.text, c.text),
			func(l locals) *modelNode { return []piece{c, b}[m.see(a.run(l))&1].run(l) }}
	case 5:
		return piece{fmt.Sprintf("(select (result (ref $node)) (global.get $node) (table.get $table (i32.const %d)) (call $see %s))", place, a.text),
			func(l locals) *modelNode {
				operands := []*modelNode{m.table[place], m.global} // within one expression, Go may read these after the call
				return operands[min(1, m.see(a.run(l)))]
			}}
	case 6:
		return piece{fmt.Sprintf("(array.get $nodes (global.get $nodes) (call $see %s))", a.text), func(l locals) *modelNode { i := m.see(a.run(l)); return m.array[i] }}
	case 7:
		body := m.statements(depth-1, 2)
		return piece{fmt.Sprintf("(block (result (ref $node)) (try_table (result (ref $node)) (catch $thrown 0) %s %s))", body.text, a.text),
			func(l locals) *modelNode { return catching(func() *modelNode { body.run(l); return a.run(l) }) }}
	}
	class, value := m.IntN(nodeClasses), m.Uint32()
	return piece{fmt.Sprintf("(struct.new $node (global.get $class%d) (i32.const %d) %s)", class, value, a.text),
		func(l locals) *modelNode { return &modelNode{class, value, a.run(l)} }}
}

func (m *nodeModel) statement(depth int) (text string, run func([]*modelNode)) {
	type locals = []*modelNode
	local, place, a := m.IntN(m.current.locals), m.IntN(nodePlaces), m.expression(depth)
	switch kind := m.IntN(16); {
	case kind == 0:
		return fmt.Sprintf("(global.set $node %s)", a.text), func(l locals) { m.global = a.run(l) }
	case kind == 1:
		return fmt.Sprintf("(array.set $nodes (global.get $nodes) (i32.const %d) %s)", place, a.text), func(l locals) { m.array[place] = a.run(l) }
	case kind == 2:
		return fmt.Sprintf("(table.set $table (i32.const %d) %s)", place, a.text), func(l locals) { m.table[place] = a.run(l) }
	case kind <= 4:
		return fmt.Sprintf("(struct.set $node $next (local.get %d) %s)", local, a.text), func(l locals) { n := l[local]; n.next = a.run(l) }
	case kind == 5:
		return fmt.Sprintf("(struct.set $node $value %s (global.get $sum))", a.text), func(l locals) { n := a.run(l); n.value = m.sum }
	case kind == 6:
		return fmt.Sprintf("(global.set $garbage (array.new_default $bytes (i32.const %d)))", 1<<m.IntN(15)), func(locals) {}
	case kind == 7 && m.IntN(3) == 0:
		return fmt.Sprintf("(call $check %s)", a.text), func(l locals) {
			if n := a.run(l); m.see(n) == 0 {
				panic(modelThrow{n})
			}
		}
	case kind == 8 && depth > 0:
		first, second := m.statements(depth-1, 2), m.statements(depth-1, 2)
		return fmt.Sprintf("(block (block (block (br_table 0 1 2 (call $see %s))) %s) %s)", a.text, first.text, second.text), func(l locals) {
			for _, p := range []piece{first, second}[min(2, m.see(a.run(l))):] {
				p.run(l)
			}
		}
	case kind <= 10 && depth > 0:
		counter := fmt.Sprint("$i", m.loops)
		m.loops, m.repeats = m.loops+1, m.repeats*3
		body := m.statements(depth-1, 4)
		m.loops, m.repeats = m.loops-1, m.repeats/3
		return fmt.Sprintf("(local.set %s (i32.const 3)) (loop %s (br_if 0 (local.tee %[1]s (i32.sub (local.get %[1]s) (i32.const 1)))))", counter, body.text),
			func(l locals) { body.run(l); body.run(l); body.run(l) }
	case kind <= 11:
		return fmt.Sprintf("(drop (call $see %s))", a.text), func(l locals) { m.see(a.run(l)) }
	}
	return fmt.Sprintf("(local.set %d %s)", local, a.text), func(l locals) { l[local] = a.run(l) }
}

func (m *nodeModel) statements(depth, most int) piece {
	var text string
	var runs []func([]*modelNode)
	for range 1 + m.IntN(most) {
		more, run := m.statement(depth)
		text, runs = text+"\n    "+more, append(runs, run)
	}
	return piece{text, func(l []*modelNode) *modelNode {
		for _, run := range runs {
			run(l)
		}
		return nil
	}}
}

// function makes a function that ends by looking at most of its locals, which keeps them live. Some have more of them than
// a slow path keeps, or than a small frame holds.
func (m *nodeModel) function() string {
	number, params := len(m.functions), 1+m.IntN(7)
	size := []int{0, 0, 1, 3, 3, 12, 40}[m.IntN(7)]
	if number < nodeClasses {
		params, size = 1, size%4
	}
	m.current, m.repeats = modelFunction{params: params, locals: params + size, cost: 1 + size}, 1
	text := fmt.Sprintf("(func $f%d (param%s) (result (ref $node)) (local%s) (local $i0 i32) (local $i1 i32) (local $i2 i32) (local $i3 i32)",
		number, strings.Repeat(" (ref $node)", params), strings.Repeat(" (ref $node)", size))
	for local := params; local < params+size; local++ {
		text += fmt.Sprintf(" (local.set %d (struct.new $node (global.get $class1) (i32.const %[1]d) (local.get 0)))", local)
	}
	body := m.statements(min(3, size+1), 1+min(size, 8))
	text += body.text
	seen := slices.DeleteFunc(m.Perm(params+size), func(int) bool { return m.IntN(4) == 0 })
	for _, local := range seen {
		text += fmt.Sprintf(" (drop (call $see (local.get %d)))", local)
	}
	result := m.expression(2)
	if callee := m.IntN(4*number + 1); callee < number && m.affords(m.functions[callee].cost) {
		result = m.callPiece("return_call", callee, 2)
	}
	m.current.body.run = func(l []*modelNode) *modelNode {
		for local := params; local < len(l); local++ {
			l[local] = &modelNode{1, uint32(local), l[0]}
		}
		body.run(l)
		for _, local := range seen {
			m.see(l[local])
		}
		return result.run(l)
	}
	m.functions = append(m.functions, m.current)
	return text + "\n    " + result.text + ")\n"
}

// randomScript gives a module, and assertions that call each of its functions some number of times.
func randomScript(seed uint64, rounds int) string {
	m := &nodeModel{Rand: rand.New(rand.NewPCG(seed, 0)), global: &modelNode{value: 1}}
	inTable := &modelNode{value: 2}
	for i := range nodePlaces {
		m.array[i], m.table[i] = m.global, inTable
	}
	text, assertions := "(module "+nodePrelude, ""
	for class := range nodeClasses {
		text += fmt.Sprintf("(func $method%d (type $method) (call $f%[1]d (local.get 0)))\n", class)
	}
	for number := range 12 {
		text += m.function()
		params := m.functions[number].params
		text += fmt.Sprintf(`(func (export "f%d") (param i32) (result i32)
			(loop (global.set $node (block (result (ref $node)) (try_table (result (ref $node)) (catch $thrown 0) (call $f%[1]d%s))))
				(br_if 0 (local.tee 0 (i32.sub (local.get 0) (i32.const 1)))))
			(global.get $sum))`, number, strings.Repeat(" (global.get $node)", params))
	}
	for number, f := range m.functions {
		for range rounds {
			m.global = catching(func() *modelNode { return m.call(number, slices.Repeat([]*modelNode{m.global}, f.params)...) })
		}
		assertions += fmt.Sprintf("\n(assert_return (invoke \"f%d\" (i32.const %d)) (i32.const %d))", number, rounds, m.sum)
	}
	return text + ")" + assertions + "\n"
}

// GCD_TEST_SEED repeats a run, and GCD_TEST_MODULES makes it longer.
func TestWasmRandomModules(t *testing.T) {
	seed, err := strconv.ParseUint(os.Getenv("GCD_TEST_SEED"), 0, 64)
	if err != nil {
		seed = rand.Uint64()
	}
	modules, _ := strconv.Atoi(os.Getenv("GCD_TEST_MODULES"))
	header, _ := filepath.Abs(wasmData + "collect_everywhere.h")
	usual := wastRunner(t, "cc", "max=256M", "max=256M,stress=1,verify=1")
	everywhere := wastRunner(t, "cc -include "+header, "max=32M,stress=1,verify=1")
	for i := 0; i < max(1, modules) && !t.Failed(); i++ {
		t.Logf("GCD_TEST_SEED=%d", seed)
		passes(t, usual, randomScript(seed, 300))
		passes(t, everywhere, randomScript(seed+1, 5))
		seed += 2
	}
}
