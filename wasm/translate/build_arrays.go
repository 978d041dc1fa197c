package translate

import (
	"fmt"

	"gcd.example/gcd.git/wasm/module"
)

const lengthText = "at(i32, $0)"

func (b *builder) length(array operand) operand {
	if object := array.known.object; object != nil {
		return b.number(len(object.fields))
	}
	return b.pure(i32, lengthText, array)
}

// elementAt is C for the address of an element. Its array and index are the arguments with these numbers.
func elementAt(t *module.Type, array, index int) string {
	return fmt.Sprintf("$%d + %d + (i64)$%d * %d", array, elementsAt(t), index, bytesOf(t.Fields[0].Type.Kind))
}

func (b *builder) checkIndex(index, length operand, reason trap) {
	if index.op == opKnown && length.op == opKnown && index.known.bits < length.known.bits {
		return
	}
	if check := b.check(b.pure(i32, operators["ge_u"], index, length), reason); check != nil {
		check.index = index.value
	}
}

// checkRange traps unless count things of a size, from start on, end within a length.
func (b *builder) checkRange(start, count operand, size int, length operand, reason trap) {
	b.check(b.pure(i32, fmt.Sprintf("$0 + (i64)$1 * %d > $2", size), start, count, length), reason)
}

// requireRange checks that an array is not null, and has count elements from start on.
func (b *builder) requireRange(array, start, count operand) {
	b.checkRange(start, count, 1, b.length(b.require(array, trapNullArray)), trapArray)
}

func (b *builder) newArray(s *shape, length operand) operand {
	array := b.allocate(s, fmt.Sprintf("%d + (i64)$0 * %d", elementsAt(s.typ)-s.headBytes(), bytesOf(s.typ.Fields[0].Type.Kind)), length)
	b.store(module.I32, "$0", array, length)
	b.remember(keyOf(lengthText, -1, array), length)
	return array
}

func (b *builder) fill(t *module.Type, array, start, content, count operand) {
	if kind := t.Fields[0].Type.Kind; kind == module.Ref {
		b.bulk("gcd_fill_value(wasm_thread, (gcd_slot *)("+elementAt(t, 0, 1)+"), $3, $2)", array, start, content, count)
	} else {
		b.bulk(fmt.Sprintf("wasm_fill(%s, $3, %s, %d)", elementAt(t, 0, 1), bitsOf(kind, "$2"), bytesOf(kind)), array, start, content, count)
	}
}

func (b *builder) copyElements(t *module.Type, to, toStart, from, fromStart, count operand) {
	text := fmt.Sprintf("move(%s, %s, (i64)$4 * %d)", elementAt(t, 0, 1), elementAt(t, 2, 3), bytesOf(t.Fields[0].Type.Kind))
	if t.Fields[0].Type.Kind == module.Ref {
		text = fmt.Sprintf("wasm_copy(%s, %s, $4)", elementAt(t, 0, 1), elementAt(t, 2, 3))
	}
	b.bulk(text, to, toStart, from, fromStart, count)
}

func (b *builder) arrayOp(in *instruction) bool {
	t := in.Type
	switch in.Op {
	case module.ArrayNew:
		length, content := b.pop(), b.pop()
		array := b.newArray(b.shapeAt(in), length)
		if !content.isZero() {
			b.fill(t, array, b.number(0), content, length)
		}
		b.push(array)
	case module.ArrayNewDefault:
		b.push(b.newArray(b.shapeAt(in), b.pop()))
	case module.ArrayNewFixed:
		array := b.newArray(b.shapeAt(in), b.number(int(in.A)))
		for i, content := range b.popAll(int(in.A)) {
			if !content.isZero() {
				b.store(t.Fields[0].Type.Kind, elementAt(t, 0, 2), array, content, b.number(i))
			}
		}
		b.push(array)
	case module.ArrayNewData, module.ArrayNewElem:
		count, start := b.pop(), b.pop()
		b.checkSegment(in, start, count)
		array := b.newArray(b.shapeAt(in), count)
		b.copySegment(in, array, b.number(0), start, count)
		b.push(array)
	case module.ArrayInitData, module.ArrayInitElem:
		count, start, at, array := b.pop(), b.pop(), b.pop(), b.pop()
		b.requireRange(array, at, count)
		b.checkSegment(in, start, count)
		b.copySegment(in, array, at, start, count)
	case module.ArrayGet, module.ArrayGetS, module.ArrayGetU:
		index, array := b.pop(), b.require(b.pop(), trapNullArray)
		b.checkIndex(index, b.length(array), trapArray)
		b.push(b.element(t, array, index, in.Op == module.ArrayGetS))
	case module.ArraySet:
		content, index, array := b.pop(), b.pop(), b.require(b.pop(), trapNullArray)
		b.checkIndex(index, b.length(array), trapArray)
		b.store(t.Fields[0].Type.Kind, elementAt(t, 0, 2), array, content, index)
	case module.ArrayLen:
		b.push(b.length(b.require(b.pop(), trapNullArray)))
	case module.ArrayFill:
		count, content, start, array := b.pop(), b.pop(), b.pop(), b.pop()
		b.requireRange(array, start, count)
		b.fill(t, array, start, content, count)
	case module.ArrayCopy:
		count, fromStart, from, toStart, to := b.pop(), b.pop(), b.require(b.pop(), trapNullArray), b.pop(), b.pop()
		b.requireRange(to, toStart, count)
		b.requireRange(from, fromStart, count)
		b.copyElements(t, to, toStart, from, fromStart, count)
	default:
		return false
	}
	return true
}

func (b *builder) element(t *module.Type, array, index operand, signed bool) operand {
	typ := t.Fields[0].Type
	if contents := b.contents(array, t, 0); contents != nil {
		return b.limitTo(contents, typ, func() operand { return b.readStatic(typ, "at(ref, "+elementAt(t, 0, 1)+")", array, index) })
	}
	return b.compute(opPure, typ.Unpacked(), b.extend(b.loadText(typ, elementAt(t, 0, 1)), typ.Kind, signed), array, index)
}

// list reads the array behind a table, or behind an element segment, where null stands for an empty one.
func (b *builder) list(number int) operand {
	return b.compute(opPure, module.OrNull(listType), "load("+root(number)+")")
}

func (b *builder) segment(index uint32) operand { return b.list(b.instance.elements + int(index)) }

func (b *builder) dataSegment(index uint32) string {
	return fmt.Sprintf("wasm_data[%d]", b.instance.data+int(index))
}

// checkSegment checks a range of the segment that an array or table instruction reads.
func (b *builder) checkSegment(in *instruction, start, count operand) {
	if in.Op == module.ArrayNewData || in.Op == module.ArrayInitData {
		b.checkRange(start, count, bytesOf(in.Type.Fields[0].Type.Kind), b.compute(opPure, i32, b.dataSegment(in.A)+".size"), trapMemory)
	} else {
		b.checkRange(start, count, 1, b.pure(i32, "$0 ? "+lengthText+" : 0", b.segment(in.A)), trapTable)
	}
}

func (b *builder) copySegment(in *instruction, array, at, start, count operand) {
	if in.Op == module.ArrayNewData || in.Op == module.ArrayInitData {
		b.bulk(fmt.Sprintf("move(%s, %s.bytes + $2, (i64)$3 * %d)", elementAt(in.Type, 0, 1), b.dataSegment(in.A),
			bytesOf(in.Type.Fields[0].Type.Kind)), array, at, start, count)
	} else {
		b.copyElements(listType, array, at, b.segment(in.A), start, count)
	}
}
