package translate

import (
	"fmt"

	"gcd.example/gcd.git/wasm/module"
)

// tableSize is not reused as an array's length is, since a table grows in place.
func (b *builder) tableSize(list operand) operand { return b.compute(opPure, i32, lengthText, list) }

func (b *builder) tableElement(t *table, index operand, reason trap) operand {
	list := b.list(t.root)
	b.checkIndex(index, b.tableSize(list), reason)
	return b.compute(opPure, t.Type, b.loadText(t.Type, elementAt(listType, 0, 1)), list, index)
}

// tableRange returns a table's list, once it has checked a range of it.
func (b *builder) tableRange(table uint32, start, count operand) operand {
	list := b.list(b.instance.tables[table].root)
	b.checkRange(start, count, 1, b.tableSize(list), trapTable)
	return list
}

func (b *builder) setSegment(index uint32, list operand) {
	b.effect("init("+root(b.instance.elements+int(index))+", $0)", list)
}

func (b *builder) tableOp(in *instruction) bool {
	tables := b.instance.tables
	switch in.Op {
	case module.TableGet:
		b.push(b.tableElement(tables[in.A], b.pop(), trapTable))
	case module.TableSet:
		content, index := b.pop(), b.pop()
		b.store(module.Ref, elementAt(listType, 0, 2), b.tableRange(in.A, index, b.number(1)), content, index)
	case module.TableSize:
		b.push(b.tableSize(b.list(tables[in.A].root)))
	case module.TableGrow:
		t := tables[in.A]
		b.push(b.compute(opRuntime, i32, fmt.Sprintf("wasm_grow_table($f, %s, $0, $1, %d)", root(t.root), min(t.Max, module.MaxTableSize)), b.popAll(2)...))
	case module.TableFill:
		count, content, start := b.pop(), b.pop(), b.pop()
		b.fill(listType, b.tableRange(in.A, start, count), start, content, count)
	case module.TableCopy:
		count, from, to := b.pop(), b.pop(), b.pop()
		b.copyElements(listType, b.tableRange(in.A, to, count), to, b.tableRange(in.B, from, count), from, count)
	case module.TableInit:
		count, from, to := b.pop(), b.pop(), b.pop()
		b.checkSegment(in, from, count)
		b.copySegment(in, b.tableRange(in.B, to, count), to, from, count)
	case module.ElemDrop:
		b.setSegment(in.A, b.constant(module.OrNull(listType), constant{}))
	case opSegmentIs:
		b.setSegment(in.A, b.pop())
	case opSegmentNew:
		b.setSegment(in.A, b.newArray(b.classes[listType].shapes[0], b.number(int(in.B))))
	case opSegmentSet:
		b.store(module.Ref, elementAt(listType, 0, 2), b.segment(in.A), b.pop(), b.number(int(in.B)))
	default:
		return false
	}
	return true
}

func (b *builder) memory(index uint32) string {
	return fmt.Sprint("wasm_memories + ", b.instance.memories[index].number)
}

// bytesAt is C for an address in a memory, which traps unless a number of bytes are there.
func (b *builder) bytesAt(memory uint32, start, count string) string {
	return fmt.Sprintf("bytes_at(%s, %s, %s, %d)", b.memory(memory), start, count, b.site(trapMemory))
}

func (b *builder) memoryOp(in *instruction) {
	switch in.Op {
	case module.MemorySize:
		b.push(b.compute(opPure, i32, "(i32)(("+b.memory(in.A)+")->size >> 16)"))
	case module.MemoryGrow:
		b.push(b.compute(opEffect, i32, fmt.Sprintf("wasm_grow_memory(%s, $0, %d)", b.memory(in.A), b.instance.memories[in.A].Max), b.pop()))
	case module.MemoryFill:
		b.bulk("wasm_fill("+b.bytesAt(in.A, "$0", "$2")+", $2, $1, 1)", b.popAll(3)...)
	case module.MemoryCopy:
		b.bulk("move("+b.bytesAt(in.A, "$0", "$2")+", "+b.bytesAt(in.B, "$1", "$2")+", $2)", b.popAll(3)...)
	case module.MemoryInit:
		args := b.popAll(3)
		b.checkRange(args[1], args[2], 1, b.compute(opPure, i32, b.dataSegment(in.A)+".size"), trapMemory)
		b.bulk("move("+b.bytesAt(in.B, "$0", "$2")+", "+b.dataSegment(in.A)+".bytes + $1, $2)", args...)
	case module.DataDrop:
		b.effect(b.dataSegment(in.A) + ".size = 0")
	default:
		b.access(in, module.Accesses[in.Op])
	}
}

func (b *builder) access(in *instruction, access module.Access) {
	stored := access.Kind.String()
	if int(access.Bytes) < bytesOf(access.Kind) {
		stored = fmt.Sprint("i", 8*access.Bytes)
	}
	text := fmt.Sprintf("at(%s, %s)", stored, b.bytesAt(in.A, fmt.Sprintf("$0 + %dUL", in.Bits), fmt.Sprint(access.Bytes)))
	if access.Store {
		b.effect(text+" = $1", b.popAll(2)...)
		return
	}
	if access.Signed {
		text = fmt.Sprintf("%v_extend%d_s(%s)", access.Kind, 8*access.Bytes, text)
	}
	b.push(b.compute(opEffect, module.Number(access.Kind), text, b.pop()))
}
