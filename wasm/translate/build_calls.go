package translate

import (
	"fmt"

	"gcd.example/gcd.git/wasm/module"
)

func (b *builder) call(in *instruction) bool {
	tail := in.Op.IsTailCall()
	if tail {
		b.add(opPoll, "") // tail calls can be a loop
	}
	switch in.Op {
	case module.Call, module.ReturnCall:
		f := b.instance.functions[in.A]
		b.callDirect(f, b.popAll(len(f.Type.Params)), tail)
	case module.CallRef, module.ReturnCallRef:
		b.callReference(b.require(b.pop(), trapNullFunction), in.Type, tail)
	case module.CallIndirect, module.ReturnCallIndirect:
		callee := b.require(b.tableElement(b.instance.tables[in.A], b.pop(), trapUndefinedElement), trapUninitialised)
		b.check(b.not(b.test(callee, module.RefTo(in.Type))), trapSignature)
		b.callReference(callee, in.Type, tail)
	case opSystem:
		b.systemCall(in)
	case opArgument:
		b.push(b.compute(opEffect, in.Cast, fmt.Sprintf("at(%v, wasm_argument())", in.Cast.Kind)))
	case opReport:
		result := b.pop()
		b.effect(fmt.Sprintf("wasm_report(%s, %t)", bitsOf(result.kind, "$0"), result.kind == module.Ref), result)
	default:
		return false
	}
	return true
}

func (b *builder) systemCall(in *instruction) {
	memory := "NULL"
	if int(in.B) < len(b.instance.memories) {
		memory = b.memory(in.B)
	}
	text := fmt.Sprintf("wasi_%s((struct wasm_caller){$f, %s}", systemCalls[in.A].name, memory)
	for i := range in.Type.Params {
		text += fmt.Sprintf(", $%d", i)
	}
	v := b.add(opRuntime, text+")", b.popAll(len(in.Type.Params))...)
	if len(in.Type.Results) > 0 {
		b.push(b.typed(v, i32))
	}
}

func (b *builder) callDirect(f *function, args []operand, tail bool) {
	if !tail && b.shouldInline(f) {
		b.inline(f, args)
		return
	}
	b.invoke(&value{text: f.symbol(), callee: &f.effects, signature: f.Type}, args, tail)
}

// callReference calls a function object that is not null. If it can be one of only a few, it tests for those
// that are worth inlining.
func (b *builder) callReference(callee operand, signature *module.Type, tail bool) {
	args := b.popAll(len(signature.Params))
	if object := callee.known.object; object != nil && object.typ.Matches(signature) {
		b.callDirect(object.function, args, tail)
		return
	}
	targets := b.candidates(callee, signature)
	left := targets.objects
	done := b.newLabel(signature.Results, 0, nil)
	if len(left) <= maxGuesses && !tail {
		left = nil
		for i, object := range targets.objects {
			if i == len(targets.objects)-1 && left == nil || !b.shouldInline(object.function) {
				left = append(left, object)
			} else if b.block != nil {
				b.when(b.same(callee, b.constant(callee.typ, constant{object: object})), func() {
					b.callDirect(object.function, args, false)
					b.jump(done)
				})
			}
		}
	}
	switch {
	case b.block == nil:
	case len(left) == 0: // a check has failed before
		b.trap(trapUnreachable)
	case len(left) == 1:
		b.callDirect(left[0].function, args, tail)
	default:
		b.invoke(&value{callee: b.effectsOf(targets), signature: signature, indirect: true}, append([]operand{callee}, args...), tail)
	}
	b.jump(done)
	b.open(done)
}

func (b *builder) invoke(like *value, args []operand, tail bool) {
	v := b.add(opCall, like.text, args...)
	v.callee, v.signature, v.indirect = like.callee, like.signature, like.indirect
	if tail {
		v.op = exitTail
		b.leave(v)
		return
	}
	b.changeAll()
	if v.caught = b.handler != nil; v.caught {
		thrown := b.compute(opPure, i32, "is_thrown()")
		thrown.callee = v.callee
		b.when(thrown, func() { b.throw(b.compute(opEffect, exceptionType, "take_thrown()")) })
	}
	for i, result := range v.signature.Results {
		if i == 0 {
			b.push(b.typed(v, result))
		} else {
			b.push(b.compute(opPure, result, spilled(result.Kind, i)))
		}
	}
}
