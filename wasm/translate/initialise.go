package translate

import (
	"math"
	"slices"

	"gcd.example/gcd.git/wasm/module"
)

type instruction = module.Instruction

// Instructions that only the translator writes.
const (
	opConstant   module.Op = 0xff00 + iota // pushes the instance's constants[A]
	opTrapIf                               // pops a condition, and traps with the reason A
	opSegmentNew                           // gives segment A room for B items
	opSegmentSet                           // pops item B of segment A
	opSegmentIs                            // pops all of segment A, as a list
	opSystem                               // calls systemCalls[A]
	opArgument                             // pushes the script's next argument, of the type Cast
	opReport                               // pops a result for the script

	i32Equal        module.Op = 0x46
	i32LessUnsigned module.Op = 0x49
)

var i32, i64 = module.Number(module.I32), module.Number(module.I64)

func i32Const(n uint32) instruction  { return instruction{Op: module.I32Const, Bits: uint64(n)} }
func trapIf(reason trap) instruction { return instruction{Op: opTrapIf, A: uint32(reason)} }

// constant is a number, null, an i31 or a static object.
type constant struct {
	bits   uint64
	object *static
}

type operandConstant struct {
	constant
	typ module.Value
}

// static is an object outside the heap: a function, or the result of a constant expression that can never
// come to refer to the heap. Class tables are such objects.
type static struct {
	typ      *module.Type
	fields   []constant // or elements
	function *function
	shape    *shape
	offset   int // in wasm_statics
}

func (p *Program) newStatic(s *static) *static {
	p.statics = append(p.statics, s)
	return s
}

// initialiser writes the functions that instantiate a module.
type initialiser struct {
	*Instance
	module *module.Module
	code   []instruction
}

// add appends code that leaves no operand. Functions are kept short, for the C compiler's sake.
func (init *initialiser) add(code ...instruction) {
	if init.code = append(init.code, code...); len(init.code) > 500 {
		init.flush()
	}
}

func (init *initialiser) flush() {
	init.start = append(init.start, init.synthesise("the module's instantiation", init.code...))
	init.code = nil
}

func (in *Instance) synthesise(name string, code ...instruction) *function {
	return in.newFunction(module.Function{Name: name, Type: &module.Type{}, Code: append(code, instruction{Op: module.End})})
}

func (init *initialiser) run() {
	const failed = math.MaxUint32
	p, m := init.program, init.module
	for _, g := range m.Globals[len(init.globals):] {
		init.global(g)
	}
	for _, t := range m.Tables[len(init.tables):] {
		if t.Min > module.MaxTableSize {
			module.Refuse(module.TooBig, "%d elements in a table, where the most is %d", t.Min, module.MaxTableSize)
		}
		first := []instruction{{Op: module.RefNull, Type: t.Type.Heap}}
		if t.Init != nil {
			first, _ = init.expression(t.Init, t.Type)
		}
		init.add(append(first, i32Const(t.Min), instruction{Op: module.TableGrow, A: uint32(len(init.tables))},
			i32Const(failed), instruction{Op: i32Equal}, trapIf(trapHeap))...)
		init.tables = append(init.tables, &table{t, p.roots})
		p.roots++
	}
	for _, limits := range m.Memories[len(init.memories):] {
		init.add(i32Const(limits.Min), instruction{Op: module.MemoryGrow, A: uint32(len(init.memories))},
			i32Const(failed), instruction{Op: i32Equal}, trapIf(trapNoMemory))
		p.memories = append(p.memories, &memory{limits, len(p.memories)})
		init.memories = append(init.memories, p.memories[len(p.memories)-1])
	}
	init.segments()
	if m.Start >= 0 {
		init.add(instruction{Op: module.Call, A: uint32(m.Start)})
	}
	init.flush()
}

func (init *initialiser) global(declared module.Global) {
	g := &global{Global: declared}
	code, known := init.expression(g.Init, g.Type)
	init.globals = append(init.globals, g)
	if known != nil && !g.Mutable {
		g.known = known
		return
	}
	count := &init.program.numbers
	if g.Type.Kind == module.Ref {
		count = &init.program.roots
	}
	g.place = *count
	*count++
	if known == nil || *known != (constant{}) {
		init.add(append(code, instruction{Op: module.GlobalSet, A: uint32(len(init.globals) - 1)})...)
	}
}

func (init *initialiser) segments() {
	p, m := init.program, init.module
	init.elements, init.data = p.roots, len(p.data)
	p.roots += len(m.Elements)
	for i, element := range m.Elements {
		if !element.Declarative {
			init.element(uint32(i), element)
		}
	}
	apply := func(offset module.Expression, length int, copyIn instruction, drop module.Op) {
		if offset != nil {
			init.add(append(slices.Clone(offset), i32Const(0), i32Const(uint32(length)), copyIn, instruction{Op: drop, A: copyIn.A})...)
		}
	}
	for i, element := range m.Elements {
		apply(element.Offset, len(element.Items), instruction{Op: module.TableInit, A: uint32(i), B: element.Table}, module.ElemDrop)
	}
	for i, data := range m.Data {
		p.data = append(p.data, data.Bytes)
		apply(data.Offset, len(data.Bytes), instruction{Op: module.MemoryInit, A: uint32(i), B: data.Memory}, module.DataDrop)
	}
}

func (init *initialiser) element(index uint32, element module.Element) {
	list := &static{typ: listType}
	for _, item := range element.Items {
		if known := init.evaluate(item); known != nil {
			list.fields = append(list.fields, *known)
		}
	}
	if len(list.fields) == len(element.Items) {
		init.add(init.push(constant{object: init.program.newStatic(list)}, module.RefTo(listType)), instruction{Op: opSegmentIs, A: index})
		return
	}
	init.add(instruction{Op: opSegmentNew, A: index, B: uint32(len(element.Items))})
	for i, item := range element.Items {
		init.add(append(slices.Clone(item), instruction{Op: opSegmentSet, A: index, B: uint32(i)})...)
	}
}

func (init *initialiser) push(c constant, typ module.Value) instruction {
	init.constants = append(init.constants, operandConstant{c, typ})
	return instruction{Op: opConstant, A: uint32(len(init.constants) - 1)}
}

// expression returns code for a constant expression, and its value if that needs no heap.
func (init *initialiser) expression(code module.Expression, typ module.Value) ([]instruction, *constant) {
	if known := init.evaluate(code); known != nil {
		return []instruction{init.push(*known, typ)}, known
	}
	return slices.Clone(code), nil
}

// constantOf gives the value of an instruction without operands, if it is always the same.
func (in *Instance) constantOf(code *instruction) *constant {
	switch code.Op {
	case module.I32Const, module.I64Const, module.F32Const, module.F64Const, module.RefNull:
		return &constant{bits: code.Bits}
	case module.RefFunc:
		return &constant{object: in.functions[code.A].object}
	case module.GlobalGet:
		return in.globals[code.A].known
	}
	return nil
}

func canBeStatic(t *module.Type) bool {
	return !slices.ContainsFunc(t.Fields, func(f module.Field) bool {
		return f.Mutable && (f.Type.Kind == module.Ref || t.Form == module.Array)
	})
}

func (init *initialiser) evaluate(code module.Expression) *constant {
	var stack []constant
	var made []*static
	for _, in := range code {
		top := len(stack) - 1
		switch known := init.constantOf(&in); {
		case known != nil:
			stack = append(stack, *known)
		case in.Op == module.AnyConvertExtern || in.Op == module.ExternConvertAny:
		case in.Op == module.RefI31:
			stack[top].bits = uint64(uint32(stack[top].bits)<<1 | 1)
		case module.Numerics[in.Op] != nil:
			stack[top-1].bits, _ = fold(module.Numerics[in.Op].Name, stack[top-1].bits, stack[top].bits)
			stack = stack[:top]
		case (in.Op == module.StructNew || in.Op == module.ArrayNewFixed) && canBeStatic(in.Type):
			first := len(stack) - len(in.Type.Fields)
			if in.Op == module.ArrayNewFixed {
				first = len(stack) - int(in.A)
			}
			object := &static{typ: in.Type, fields: slices.Clone(stack[first:])}
			made, stack = append(made, object), append(stack[:first], constant{object: object})
		default:
			return nil
		}
	}
	init.program.statics = append(init.program.statics, made...)
	return &stack[0]
}

// fold computes the integer instructions that constant expressions have, and the commonest tests.
func fold(name string, a, b uint64) (result uint64, known bool) {
	truth := map[bool]uint64{true: 1}
	signed := func(n uint64) int64 {
		if name[:3] == "i32" {
			return int64(int32(n))
		}
		return int64(n)
	}
	switch name[4:] {
	case "add":
		result = a + b
	case "sub":
		result = a - b
	case "mul":
		result = a * b
	case "and":
		result = a & b
	case "eqz":
		result = truth[a == 0]
	case "eq":
		result = truth[a == b]
	case "ne":
		result = truth[a != b]
	case "lt_s":
		result = truth[signed(a) < signed(b)]
	case "ge_s":
		result = truth[signed(a) >= signed(b)]
	default:
		return 0, false
	}
	if name[:3] == "i32" {
		result = uint64(uint32(result))
	}
	return result, name[0] == 'i'
}
