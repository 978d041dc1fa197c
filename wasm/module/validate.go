package module

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// validator decodes and checks one function or constant expression, by the algorithm in the
// specification's appendix.
type validator struct {
	*decoder
	constant bool
	code     []Instruction
	locals   []Value
	unset    []bool
	settings []uint32 // locals that are no longer unset, until their frames end
	operands []operand
	frames   []frame
}

type operand struct {
	Value
	source int // one more than the position of the instruction for More.Sources, or 0
}

type frame struct {
	*Type
	op                      Op
	start, height, settings int
	unreachable             bool
}

var i32 = Number(I32)

func (v *validator) function(signature *Type, locals []Value) []Instruction {
	v.locals = slices.Concat(signature.Params, locals)
	v.unset = make([]bool, len(v.locals))
	for i, local := range locals {
		v.unset[len(signature.Params)+i] = !local.defaultable()
	}
	v.frames = []frame{{Type: signature, op: Block}}
	for len(v.frames) > 0 {
		in := Instruction{Op: v.opcode()}
		v.require(!v.constant || in.Op.isConstant(), Invalid, "constant expression required")
		if !v.plain(&in) && !v.control(&in) && !v.variable(&in) && !v.bulk(&in) && !v.object(&in) && !v.referenceOp(&in) {
			v.refuse(Malformed, "illegal opcode %#x", uint16(in.Op))
		}
		v.code = append(v.code, in)
	}
	return slices.Clip(v.code)
}

func (v *validator) opcode() Op {
	op := Op(v.byte())
	switch op {
	case 0x06, 0x07, 0x09, 0x18, 0x19:
		v.refuse(Unsupported, "legacy exception handling (compile for try_table; in Kotlin, with -Xwasm-use-new-exception-proposal)")
	case 0xfd:
		v.refuse(Unsupported, "SIMD (a vector instruction)")
	case 0xfe:
		v.refuse(Unsupported, "threads (an atomic instruction)")
	case 0xfb, 0xfc:
		return op<<8 | Op(min(v.u32(), 0xff))
	}
	return op
}

func (v *validator) top() *frame { return &v.frames[len(v.frames)-1] }

func (v *validator) push(types ...Value) {
	for _, t := range types {
		v.operands = append(v.operands, operand{Value: v.usable(t)})
	}
	v.limit(len(v.operands), maxOperands, "operands on the stack")
}

func (v *validator) pushSource(t Value) {
	v.push(t)
	v.operands[len(v.operands)-1].source = len(v.code) + 1
}

func (v *validator) popAny() operand {
	if len(v.operands) == v.top().height {
		v.require(v.top().unreachable, Invalid, "type mismatch: an operand is missing")
		return operand{}
	}
	last := v.operands[len(v.operands)-1]
	v.operands = v.operands[:len(v.operands)-1]
	return last
}

func (v *validator) expect(found, expected Value) {
	if !found.Matches(v.usable(expected)) {
		v.refuse(Invalid, "type mismatch: expected %v, found %v", expected, found)
	}
}

func (v *validator) popOne(expected Value) operand {
	found := v.popAny()
	v.expect(found.Value, expected)
	return found
}

// pop takes operands, of which the last is on top.
func (v *validator) pop(types ...Value) {
	for _, t := range slices.Backward(types) {
		v.popOne(t)
	}
}

func (v *validator) popReference() Value {
	found := v.popAny().Value
	if found.Kind == unknown {
		return RefTo(nothing)
	}
	v.require(found.Kind == Ref, Invalid, "type mismatch: expected a reference")
	return found
}

// plain handles the instructions on numbers and on operands of any type. Like its peers, it reports
// whether the instruction was its own.
func (v *validator) plain(in *Instruction) bool {
	switch in.Op {
	case Nop:
	case Drop:
		v.popAny()
	case Select:
		v.pop(i32)
		a, b := v.popAny().Value, v.popAny().Value
		v.require(a.Kind != Ref && b.Kind != Ref && (a.Matches(b) || b.Matches(a)), Invalid, "type mismatch in select")
		v.push(Number(max(a.Kind, b.Kind)))
	case SelectTyped:
		v.require(v.u32() == 1, Invalid, "invalid result arity")
		t := v.value()
		in.More = &More{Cast: t}
		v.pop(t, t, i32)
		v.push(t)
	case I32Const:
		in.Bits = uint64(uint32(v.integer(32, true)))
		v.push(i32)
	case I64Const:
		in.Bits = v.integer(64, true)
		v.push(Number(I64))
	case F32Const:
		in.Bits = uint64(binary.LittleEndian.Uint32(v.bytes(4)))
		v.push(Number(F32))
	case F64Const:
		in.Bits = binary.LittleEndian.Uint64(v.bytes(8))
		v.push(Number(F64))
	default:
		numeric := Numerics[in.Op]
		if numeric == nil {
			return false
		}
		for _, kind := range numeric.Params {
			v.pop(Number(kind))
		}
		v.push(Number(numeric.Result))
	}
	return true
}

func (v *validator) variable(in *Instruction) bool {
	switch in.Op {
	case LocalGet:
		in.A = v.index(len(v.locals), "local")
		v.require(!v.unset[in.A], Invalid, "uninitialized local")
		v.push(v.locals[in.A])
	case LocalSet, LocalTee:
		in.A = v.index(len(v.locals), "local")
		v.pop(v.locals[in.A])
		if v.unset[in.A] {
			v.unset[in.A], v.settings = false, append(v.settings, in.A)
		}
		if in.Op == LocalTee {
			v.push(v.locals[in.A])
		}
	case GlobalGet:
		in.A = v.indexIn(Globals)
		v.require(!v.constant || !v.Globals[in.A].Mutable, Invalid, "constant expression required")
		v.pushSource(v.Globals[in.A].Type)
	case GlobalSet:
		in.A = v.indexIn(Globals)
		v.require(v.Globals[in.A].Mutable, Invalid, "immutable global")
		v.pop(v.Globals[in.A].Type)
	default:
		return false
	}
	return true
}

func (v *validator) access(in *Instruction, access Access) {
	const hasMemory = 64
	flags := v.u32()
	v.require(flags < 2*hasMemory, Malformed, "malformed memop flags")
	in.A, in.Bits = v.target(Memories, flags&hasMemory != 0), v.integer(64, false)
	v.require(int(flags&^hasMemory) <= bits.TrailingZeros32(access.Bytes), Invalid, "alignment must not be larger than natural")
	v.require(in.Bits>>32 == 0, Invalid, "offset out of range")
	if access.Store {
		v.pop(i32, Number(access.Kind))
	} else {
		v.pop(i32)
		v.push(Number(access.Kind))
	}
}

func (v *validator) dataIndex() uint32 {
	v.require(v.dataCount >= 0, Malformed, "data count section required")
	return v.index(v.dataCount, "data segment")
}

func (v *validator) elementIndex() uint32 { return v.index(len(v.Elements), "elem segment") }

// bulk handles the instructions on memories, tables and segments.
func (v *validator) bulk(in *Instruction) bool {
	table := func() Value {
		in.A = v.indexIn(Tables)
		return v.Tables[in.A].Type
	}
	switch in.Op {
	case MemorySize, MemoryGrow:
		in.A = v.indexIn(Memories)
		if in.Op == MemoryGrow {
			v.pop(i32)
		}
		v.push(i32)
	case MemoryInit:
		in.A, in.B = v.dataIndex(), v.indexIn(Memories)
		v.pop(i32, i32, i32)
	case MemoryCopy:
		in.A, in.B = v.indexIn(Memories), v.indexIn(Memories)
		v.pop(i32, i32, i32)
	case MemoryFill:
		in.A = v.indexIn(Memories)
		v.pop(i32, i32, i32)
	case DataDrop:
		in.A = v.dataIndex()
	case ElemDrop:
		in.A = v.elementIndex()
	case TableGet:
		v.pop(i32)
		v.push(table())
	case TableSet:
		v.pop(i32, table())
	case TableSize:
		table()
		v.push(i32)
	case TableGrow:
		v.pop(table(), i32)
		v.push(i32)
	case TableFill:
		v.pop(i32, table(), i32)
	case TableCopy:
		in.A, in.B = v.indexIn(Tables), v.indexIn(Tables)
		v.expect(v.Tables[in.B].Type, v.Tables[in.A].Type)
		v.pop(i32, i32, i32)
	case TableInit:
		in.A, in.B = v.elementIndex(), v.indexIn(Tables)
		v.expect(v.Elements[in.A].Type, v.Tables[in.B].Type)
		v.pop(i32, i32, i32)
	default:
		access, found := Accesses[in.Op]
		if found {
			v.access(in, access)
		}
		return found
	}
	return true
}
