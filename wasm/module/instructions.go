package module

import "strings"

// Op is an opcode. A prefixed one has its prefix in the high byte.
type Op uint16

// Instruction is a decoded instruction.
type Instruction struct {
	Op Op
	// The indexes and labels, in the order of the encoding, but without a type's. A block, loop, if or
	// try_table has the distance to its end in A. A memory access has its memory in A.
	A, B uint32
	Bits uint64 // a constant, or the offset of a memory access
	Type *Type  // a block's or callee's signature, an object's type, or the heap type of a null
	*More
}

// More holds the immediates that few instructions have.
type More struct {
	Cast    Value    // what a cast tests for
	Labels  []uint32 // of br_table, with the default last
	Catches []Catch
	// For each operand of struct.new, the distance back to the global.get, ref.null or ref.func that
	// gives it on every path, or else 0. Zeros at the end are left out.
	Sources []uint32
}

// Catch is a clause of try_table.
type Catch struct {
	All, WithRef bool
	Tag, Label   uint32
}

// The instructions that are not in [Numerics] or [Accesses].
const (
	Unreachable        Op = 0x00
	Nop                Op = 0x01
	Block              Op = 0x02
	Loop               Op = 0x03
	If                 Op = 0x04
	Else               Op = 0x05
	Throw              Op = 0x08
	ThrowRef           Op = 0x0a
	End                Op = 0x0b
	Br                 Op = 0x0c
	BrIf               Op = 0x0d
	BrTable            Op = 0x0e
	Return             Op = 0x0f
	Call               Op = 0x10
	CallIndirect       Op = 0x11
	ReturnCall         Op = 0x12
	ReturnCallIndirect Op = 0x13
	CallRef            Op = 0x14
	ReturnCallRef      Op = 0x15
	Drop               Op = 0x1a
	Select             Op = 0x1b
	SelectTyped        Op = 0x1c
	TryTable           Op = 0x1f
	LocalGet           Op = 0x20
	LocalSet           Op = 0x21
	LocalTee           Op = 0x22
	GlobalGet          Op = 0x23
	GlobalSet          Op = 0x24
	TableGet           Op = 0x25
	TableSet           Op = 0x26
	MemorySize         Op = 0x3f
	MemoryGrow         Op = 0x40
	I32Const           Op = 0x41
	I64Const           Op = 0x42
	F32Const           Op = 0x43
	F64Const           Op = 0x44
	RefNull            Op = 0xd0
	RefIsNull          Op = 0xd1
	RefFunc            Op = 0xd2
	RefEq              Op = 0xd3
	RefAsNonNull       Op = 0xd4
	BrOnNull           Op = 0xd5
	BrOnNonNull        Op = 0xd6
)

// The instructions with the prefix 0xfb.
const (
	StructNew Op = 0xfb00 + iota
	StructNewDefault
	StructGet
	StructGetS
	StructGetU
	StructSet
	ArrayNew
	ArrayNewDefault
	ArrayNewFixed
	ArrayNewData
	ArrayNewElem
	ArrayGet
	ArrayGetS
	ArrayGetU
	ArraySet
	ArrayLen
	ArrayFill
	ArrayCopy
	ArrayInitData
	ArrayInitElem
	RefTest
	RefTestNull
	RefCast
	RefCastNull
	BrOnCast
	BrOnCastFail
	AnyConvertExtern
	ExternConvertAny
	RefI31
	I31GetS
	I31GetU
)

// The instructions with the prefix 0xfc.
const (
	MemoryInit Op = 0xfc08 + iota
	DataDrop
	MemoryCopy
	MemoryFill
	TableInit
	ElemDrop
	TableCopy
	TableGrow
	TableSize
	TableFill
)

// Numeric is an instruction from numbers to a number.
type Numeric struct {
	Name   string // as in the text format, with _ for the dot
	Params []Kind
	Result Kind
}

// Access is a load from a linear memory, or a store to one.
type Access struct {
	Kind          Kind
	Bytes         uint32
	Signed, Store bool
}

// Accesses has every load and store.
var Accesses = map[Op]Access{
	0x28: {I32, 4, false, false}, 0x29: {I64, 8, false, false}, 0x2a: {F32, 4, false, false}, 0x2b: {F64, 8, false, false},
	0x2c: {I32, 1, true, false}, 0x2d: {I32, 1, false, false}, 0x2e: {I32, 2, true, false}, 0x2f: {I32, 2, false, false},
	0x30: {I64, 1, true, false}, 0x31: {I64, 1, false, false}, 0x32: {I64, 2, true, false}, 0x33: {I64, 2, false, false},
	0x34: {I64, 4, true, false}, 0x35: {I64, 4, false, false},
	0x36: {I32, 4, false, true}, 0x37: {I64, 8, false, true}, 0x38: {F32, 4, false, true}, 0x39: {F64, 8, false, true},
	0x3a: {I32, 1, false, true}, 0x3b: {I32, 2, false, true},
	0x3c: {I64, 1, false, true}, 0x3d: {I64, 2, false, true}, 0x3e: {I64, 4, false, true},
}

// Numerics has every numeric instruction.
var Numerics = numerics()

func numerics() map[Op]*Numeric {
	const (
		integerTests = "eq ne lt_s lt_u gt_s gt_u le_s le_u ge_s ge_u"
		floatTests   = "eq ne lt gt le ge"
	)
	table := map[Op]*Numeric{}
	next := Op(0x45)
	add := func(prefix Kind, names string, result Kind, params ...Kind) {
		for name := range strings.FieldsSeq(names) {
			table[next] = &Numeric{prefix.String() + "_" + name, params, result}
			next++
		}
	}
	convert := func(to Kind, name string, from ...Kind) {
		for _, k := range from {
			add(to, name+k.String()+"_s "+name+k.String()+"_u", to, k)
		}
	}
	for _, k := range []Kind{I32, I64} {
		add(k, "eqz", I32, k)
		add(k, integerTests, I32, k, k)
	}
	add(F32, floatTests, I32, F32, F32)
	add(F64, floatTests, I32, F64, F64)
	for _, k := range []Kind{I32, I64} {
		add(k, "clz ctz popcnt", k, k)
		add(k, "add sub mul div_s div_u rem_s rem_u and or xor shl shr_s shr_u rotl rotr", k, k, k)
	}
	for _, k := range []Kind{F32, F64} {
		add(k, "abs neg ceil floor trunc nearest sqrt", k, k)
		add(k, "add sub mul div min max copysign", k, k, k)
	}
	add(I32, "wrap_i64", I32, I64)
	convert(I32, "trunc_", F32, F64)
	convert(I64, "extend_", I32)
	convert(I64, "trunc_", F32, F64)
	convert(F32, "convert_", I32, I64)
	add(F32, "demote_f64", F32, F64)
	convert(F64, "convert_", I32, I64)
	add(F64, "promote_f32", F64, F32)
	for _, pair := range [][2]Kind{{I32, F32}, {I64, F64}, {F32, I32}, {F64, I64}} {
		add(pair[0], "reinterpret_"+pair[1].String(), pair[0], pair[1])
	}
	add(I32, "extend8_s extend16_s", I32, I32)
	add(I64, "extend8_s extend16_s extend32_s", I64, I64)
	next = 0xfc00
	convert(I32, "trunc_sat_", F32, F64)
	convert(I64, "trunc_sat_", F32, F64)
	return table
}

func (op Op) isConstant() bool {
	switch op {
	case End, I32Const, I64Const, F32Const, F64Const, GlobalGet, RefNull, RefFunc, RefI31, StructNew, StructNewDefault,
		ArrayNew, ArrayNewDefault, ArrayNewFixed, AnyConvertExtern, ExternConvertAny:
		return true
	}
	return op >= 0x6a && op <= 0x6c || op >= 0x7c && op <= 0x7e // add, sub and mul
}
