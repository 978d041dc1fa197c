package module

import "slices"

func (v *validator) referenceOp(in *Instruction) bool {
	convert := func(from, to *Type) { v.push(Value{Ref, v.popOne(OrNull(from)).Nullable, to}) }
	switch in.Op {
	case RefNull:
		in.Type = v.heapType()
		v.pushSource(OrNull(in.Type))
	case RefFunc:
		in.A = v.indexIn(Functions)
		f := &v.Functions[in.A]
		f.Referenced = f.Referenced || v.constant
		v.require(f.Referenced, Invalid, "undeclared function reference")
		v.pushSource(RefTo(f.Type))
	case RefIsNull:
		v.popReference()
		v.push(i32)
	case RefAsNonNull:
		v.push(RefTo(v.popReference().Heap))
	case RefEq:
		v.pop(OrNull(Eq), OrNull(Eq))
		v.push(i32)
	case RefTest, RefTestNull, RefCast, RefCastNull:
		in.More = &More{Cast: Value{Ref, in.Op == RefTestNull || in.Op == RefCastNull, v.heapType()}}
		v.pop(OrNull(in.Cast.Heap.Top()))
		if in.Op < RefCast {
			v.push(i32)
		} else {
			v.push(in.Cast)
		}
	case AnyConvertExtern:
		convert(Extern, Any)
	case ExternConvertAny:
		convert(Any, Extern)
	case RefI31:
		v.pop(i32)
		v.push(RefTo(I31))
	case I31GetS, I31GetU:
		v.pop(OrNull(I31))
		v.push(i32)
	default:
		return false
	}
	return true
}

func (v *validator) object(in *Instruction) bool {
	switch {
	case in.Op == ArrayLen:
		v.pop(OrNull(Array))
		v.push(i32)
	case in.Op >= StructNew && in.Op <= StructSet:
		in.Type = v.definedType(Struct)
		v.structOp(in)
	case in.Op >= ArrayNew && in.Op <= ArrayInitElem:
		in.Type = v.definedType(Array)
		v.arrayOp(in, in.Type.Fields[0])
	default:
		return false
	}
	return true
}

func (v *validator) get(field Field, extends bool) {
	v.require(extends == (field.Type != field.Type.Unpacked()), Invalid, "type mismatch: only a packed field is read with a sign")
	v.push(field.Type.Unpacked())
}

func (v *validator) structOp(in *Instruction) {
	fields := in.Type.Fields
	switch in.Op {
	case StructNew:
		in.More = &More{}
		for i, field := range slices.Backward(fields) {
			if v.top().unreachable && len(v.operands) == v.top().height {
				break
			}
			if source := v.popOne(field.Type.Unpacked()).source; source != 0 {
				if in.Sources == nil {
					in.Sources = make([]uint32, i+1)
				}
				in.Sources[i] = uint32(len(v.code) + 1 - source)
			}
		}
		v.push(RefTo(in.Type))
	case StructNewDefault:
		for _, field := range fields {
			v.require(v.usable(field.Type).defaultable(), Invalid, "type mismatch: a field has no default")
		}
		v.push(RefTo(in.Type))
	case StructSet:
		in.A = v.index(len(fields), "field")
		v.require(fields[in.A].Mutable, Invalid, "immutable field")
		v.pop(OrNull(in.Type), fields[in.A].Type.Unpacked())
	default:
		in.A = v.index(len(fields), "field")
		v.pop(OrNull(in.Type))
		v.get(fields[in.A], in.Op != StructGet)
	}
}

func (v *validator) arrayOp(in *Instruction, element Field) {
	array, operand := OrNull(in.Type), v.usable(element.Type.Unpacked())
	switch in.Op {
	case ArrayNewData, ArrayInitData:
		in.A = v.dataIndex()
		v.require(operand.Kind != Ref, Invalid, "array type is not numeric or vector")
	case ArrayNewElem, ArrayInitElem:
		in.A = v.elementIndex()
		v.expect(v.Elements[in.A].Type, element.Type)
	}
	v.require(in.Op < ArraySet || element.Mutable, Invalid, "immutable array")
	switch in.Op {
	case ArrayNew:
		v.pop(operand, i32)
	case ArrayNewDefault:
		v.require(operand.defaultable(), Invalid, "type mismatch: the element has no default")
		v.pop(i32)
	case ArrayNewFixed:
		in.A = v.u32()
		v.limit(int(in.A), maxFields, "operands of array.new_fixed")
		for range in.A {
			v.pop(operand)
		}
	case ArrayNewData, ArrayNewElem:
		v.pop(i32, i32)
	case ArrayGet, ArrayGetS, ArrayGetU:
		v.pop(array, i32)
		v.get(element, in.Op != ArrayGet)
	case ArraySet:
		v.pop(array, i32, operand)
	case ArrayFill:
		v.pop(array, i32, operand, i32)
	case ArrayCopy:
		from := v.definedType(Array)
		v.require(from.Fields[0].Type.Matches(element.Type), Invalid, "array types do not match")
		v.pop(array, i32, OrNull(from), i32, i32)
	default:
		v.pop(array, i32, i32, i32)
	}
	if in.Op < ArrayGet {
		v.push(RefTo(in.Type))
	}
}
