package module

import "slices"

var noSignature = &Type{}

func (v *validator) blockType() *Type {
	switch {
	case v.skips(0x40):
		return noSignature
	case v.peek()&0xc0 == 0x40: // negative in one byte
		return &Type{Results: []Value{v.value()}}
	}
	return v.withForm(v.typeAt(int64(v.integer(33, true))), Func)
}

func (v *validator) enter(in *Instruction) {
	v.pop(in.Type.Params...)
	v.frames = append(v.frames, frame{in.Type, in.Op, len(v.code), len(v.operands), len(v.settings), false})
	v.limit(len(v.frames), maxOperands, "nested blocks")
	v.push(in.Type.Params...)
}

// finish checks the end of a block or of an if's first arm.
func (v *validator) finish() {
	f := v.top()
	v.pop(f.Results...)
	v.require(len(v.operands) == f.height, Invalid, "type mismatch: operands are left at the end of a block")
	for _, local := range v.settings[f.settings:] {
		v.unset[local] = true
	}
	v.settings = v.settings[:f.settings]
}

func (v *validator) otherwise() {
	v.finish()
	v.top().op, v.top().unreachable = Else, false
	v.push(v.top().Params...)
}

func (v *validator) end() {
	if v.top().op == If {
		v.otherwise()
	}
	v.finish()
	f := *v.top()
	if v.frames = v.frames[:len(v.frames)-1]; len(v.frames) > 0 {
		v.code[f.start].A = uint32(len(v.code) - f.start)
		v.push(f.Results...)
	}
}

func (v *validator) stop() {
	v.operands, v.top().unreachable = v.operands[:v.top().height], true
}

// label reads a label, and gives the types that a branch to it carries.
func (v *validator) label(index *uint32) []Value {
	*index = v.index(len(v.frames), "label")
	f := v.frames[len(v.frames)-1-int(*index)]
	if f.op == Loop {
		return f.Params
	}
	return f.Results
}

func (v *validator) mayBranch(types []Value) {
	v.pop(types...)
	v.push(types...)
}

// mayBranchWith is for a branch that carries a reference on top of the operands.
func (v *validator) mayBranchWith(types []Value, reference Value) {
	v.require(len(types) > 0, Invalid, "type mismatch: the label takes no reference")
	v.expect(reference, types[len(types)-1])
	v.mayBranch(types[:len(types)-1])
}

func (v *validator) branchTable(in *Instruction) {
	in.More = &More{Labels: make([]uint32, v.count(MaxBytes, "labels")+1)}
	v.pop(i32)
	arity, checked := -1, map[uint32]bool{}
	for i := range in.Labels {
		types := v.label(&in.Labels[i])
		v.require(arity < 0 || arity == len(types), Invalid, "type mismatch between the labels of br_table")
		if arity = len(types); !checked[in.Labels[i]] {
			checked[in.Labels[i]] = true
			before := v.operands
			v.pop(types...)
			v.operands = before
		}
	}
	v.stop()
}

func (v *validator) catch() Catch {
	code := v.byte()
	v.require(code < 4, Malformed, "malformed catch clause")
	catch := Catch{All: code&2 != 0, WithRef: code&1 != 0}
	var carried []Value
	if !catch.All {
		catch.Tag = v.indexIn(Tags)
		carried = v.Tags[catch.Tag].Params
	}
	if catch.WithRef {
		carried = append(slices.Clip(carried), RefTo(Exn))
	}
	v.require(allMatch(carried, v.label(&catch.Label)), Invalid, "type mismatch between a catch clause and its label")
	return catch
}

func (v *validator) call(in *Instruction) {
	switch in.Op {
	case Call, ReturnCall:
		in.A = v.indexIn(Functions)
		in.Type = v.Functions[in.A].Type
	case CallRef, ReturnCallRef:
		in.Type = v.definedType(Func)
		v.pop(OrNull(in.Type))
	default:
		in.Type, in.A = v.definedType(Func), v.indexIn(Tables)
		v.expect(v.Tables[in.A].Type, OrNull(Func))
		v.pop(i32)
	}
	v.pop(in.Type.Params...)
	v.push(in.Type.Results...)
	if in.Op.IsTailCall() {
		v.require(allMatch(in.Type.Results, v.frames[0].Results), Invalid, "type mismatch in the results of a tail call")
		v.stop()
	}
}

// IsTailCall reports whether the instruction is one of the three return_call instructions.
func (op Op) IsTailCall() bool {
	return op == ReturnCall || op == ReturnCallIndirect || op == ReturnCallRef
}

func (v *validator) branchOnCast(in *Instruction) {
	flags := v.byte()
	v.require(flags < 4, Malformed, "malformed cast flags")
	types := v.label(&in.A)
	from, to := Value{Ref, flags&1 != 0, v.heapType()}, Value{Ref, flags&2 != 0, v.heapType()}
	in.More = &More{Cast: to}
	v.expect(to, from)
	v.pop(from)
	taken, left := to, Value{Ref, from.Nullable && !to.Nullable, from.Heap}
	if in.Op == BrOnCastFail {
		taken, left = left, taken
	}
	v.mayBranchWith(types, taken)
	v.push(left)
}

func (v *validator) control(in *Instruction) bool {
	switch in.Op {
	case Unreachable:
		v.stop()
	case Block, Loop, If, TryTable:
		in.Type = v.blockType()
		switch in.Op {
		case If:
			v.pop(i32)
		case TryTable:
			in.More = &More{Catches: vector(v.decoder, maxFields, "catch clauses", v.catch)}
		}
		v.enter(in)
	case Else:
		v.require(v.top().op == If, Malformed, "else without if")
		v.otherwise()
	case End:
		v.end()
	case Br:
		v.pop(v.label(&in.A)...)
		v.stop()
	case BrIf:
		v.pop(i32)
		v.mayBranch(v.label(&in.A))
	case BrTable:
		v.branchTable(in)
	case BrOnNull:
		reference := v.popReference()
		v.mayBranch(v.label(&in.A))
		v.push(RefTo(reference.Heap))
	case BrOnNonNull:
		v.mayBranchWith(v.label(&in.A), RefTo(v.popReference().Heap))
	case BrOnCast, BrOnCastFail:
		v.branchOnCast(in)
	case Return:
		v.pop(v.frames[0].Results...)
		v.stop()
	case Call, CallRef, CallIndirect, ReturnCall, ReturnCallRef, ReturnCallIndirect:
		v.call(in)
	case Throw:
		in.A = v.indexIn(Tags)
		v.pop(v.Tags[in.A].Params...)
		v.stop()
	case ThrowRef:
		v.pop(OrNull(Exn))
		v.stop()
	default:
		return false
	}
	return true
}
