package translate

import (
	"fmt"

	"gcd.example/gcd.git/wasm/module"
)

func nonNull(o operand) operand {
	o.typ.Nullable = false
	return o
}

// narrow gives an operand that has passed a cast.
func narrow(o operand, to module.Value) operand {
	o.typ.Nullable = o.typ.Nullable && to.Nullable
	if !o.typ.Heap.Matches(to.Heap) {
		o.typ.Heap = to.Heap
	}
	return o
}

func (b *builder) isNull(o operand) operand {
	switch {
	case o.op == opKnown:
		return b.boolean(o.known == constant{})
	case !o.typ.Nullable || o.shape != nil:
		return b.number(0)
	}
	return b.pure(i32, "!$0", o)
}

func (b *builder) require(o operand, reason trap) operand {
	b.check(b.isNull(o), reason)
	return nonNull(o)
}

func (b *builder) same(x, y operand) operand {
	if x.value == y.value || x.op == opKnown && y.op == opKnown {
		return b.boolean(x.value == y.value)
	}
	return b.pure(i32, operators["eq"], x, y)
}

func (b *builder) test(o operand, target module.Value) operand {
	switch {
	case o.op == opKnown && o.known == constant{}:
		return b.boolean(target.Nullable)
	case o.typ.Heap.Matches(target.Heap) && target.Nullable:
		return b.number(1)
	case o.typ.Heap.Matches(target.Heap):
		return b.not(b.isNull(o))
	case o.shape != nil:
		return b.boolean(o.shape.typ.Matches(target.Heap))
	}
	text := "0"
	if first, end := b.rangeOf(target.Heap); first < end {
		text = fmt.Sprintf("is_among($0, %d, %d)", first, end-first)
	}
	if module.I31.Matches(o.typ.Heap) {
		text = fmt.Sprintf("($0 & 1 ? %t : %s)", module.I31.Matches(target.Heap), text)
	}
	if null, known := b.truth(b.isNull(o).value); null || !known {
		text = fmt.Sprintf("$0 ? %s : %t", text, target.Nullable)
	}
	return b.pure(i32, text, o)
}

func (b *builder) reference(in *instruction) bool {
	switch in.Op {
	case module.RefNull:
		b.push(b.constant(module.OrNull(in.Type), constant{}))
	case module.RefFunc:
		f := b.instance.functions[in.A]
		b.push(b.constant(module.RefTo(f.Type), constant{object: f.object}))
	case module.RefIsNull:
		b.push(b.isNull(b.pop()))
	case module.RefAsNonNull:
		b.push(b.require(b.pop(), trapNull))
	case module.RefEq:
		b.push(b.same(b.pop(), b.pop()))
	case module.RefTest, module.RefTestNull:
		b.push(b.test(b.pop(), in.Cast))
	case module.RefCast, module.RefCastNull:
		o := b.pop()
		b.check(b.not(b.test(o, in.Cast)), trapCast)
		b.push(narrow(o, in.Cast))
	case module.AnyConvertExtern:
		b.stack[len(b.stack)-1].typ.Heap = module.Any
	case module.ExternConvertAny:
		b.stack[len(b.stack)-1].typ.Heap = module.Extern
	case module.RefI31:
		b.push(b.pure(module.RefTo(module.I31), "(ref)($0 << 1 | 1)", b.pop()))
	case module.I31GetS:
		b.push(b.pure(i32, "(i32)((int32_t)$0 >> 1)", b.require(b.pop(), trapNullI31)))
	case module.I31GetU:
		b.push(b.pure(i32, "(i32)$0 >> 1", b.require(b.pop(), trapNullI31)))
	default:
		return false
	}
	return true
}

func (b *builder) allocate(s *shape, tail string, args ...operand) operand {
	object := b.compute(opAllocate, module.RefTo(s.typ), s.layout()+", "+tail, args...)
	object.shape = s
	return object
}

func (b *builder) shapeAt(in *instruction) *shape { return *b.sites[siteKey{b.instance, in}] }

// store writes to an address in the object $0. Its arguments are the object, the value, and perhaps an index.
func (b *builder) store(kind module.Kind, address string, args ...operand) {
	if kind != module.Ref {
		address = fmt.Sprintf("at(%v, %s)", kind, address)
	}
	b.add(opStore, address, args...)
}

func (o operand) isZero() bool { return o.op == opKnown && o.known == constant{} }

func (f *field) address() string { return fmt.Sprint("$0 + ", f.offset) }

// fieldVersion is the version of memory that a load of a field depends on. An immutable reference is loaded
// again after a call, which costs less than a root.
func (b *builder) fieldVersion(f *field) int32 {
	switch {
	case f.Mutable:
		return b.versions[entryFor(f.id)]
	case f.Type.Kind == module.Ref:
		return b.versions[0]
	}
	return -1
}

func (b *builder) rememberField(object operand, f *field, content operand) {
	if f.Type == f.Type.Unpacked() {
		b.remember(keyOf(b.loadText(f.Type, f.address()), b.fieldVersion(f), object), content)
	}
}

func (b *builder) newStruct(s *shape, contents []operand) operand {
	object := b.allocate(s, "0")
	for i, f := range s.fields {
		if !f.fixed() {
			if !contents[i].isZero() {
				b.store(f.Type.Kind, f.address(), object, contents[i])
			}
			b.rememberField(object, f, contents[i])
		}
	}
	return object
}

func (b *builder) extend(text string, kind module.Kind, signed bool) string {
	if signed {
		return fmt.Sprintf("i32_extend%d_s(%s)", 8*bytesOf(kind), text)
	}
	return text
}

// limitTo gives a loaded reference with what a set tells of it.
func (b *builder) limitTo(s *set, typ module.Value, load func() operand) operand {
	if s != nil && len(s.objects) == 1 && !s.others {
		return b.constant(typ, constant{object: s.objects[0]})
	}
	o := load()
	if s != nil && o.op != opKnown && !o.traced && o.among == nil && o.id == b.graph.values {
		o.among = s
	}
	o.typ.Nullable = o.typ.Nullable && (s == nil || s.others)
	return o
}

// field reads a field of a struct that is not null.
func (b *builder) field(object operand, t *module.Type, index int, signed bool) operand {
	typ, c := t.Fields[index].Type, b.classes[t]
	if c == nil || object.op == opKnown && object.shape == nil || object.shape != nil && !object.shape.typ.Matches(t) {
		return b.constant(typ.Unpacked(), constant{}) // no such object exists, so a check has failed before
	}
	f := c.fields[index]
	switch {
	case f.fixed() && object.shape != nil:
		return b.constant(typ, object.shape.values[index])
	case object.op == opKnown && !f.Mutable && typ == typ.Unpacked():
		return b.constant(typ, object.known.object.fields[index])
	}
	contents := b.contents(object, t, index)
	return b.limitTo(contents, typ, func() operand {
		switch {
		case f.fixed():
			return b.readStatic(typ, fmt.Sprintf("fixed_field($0, %d)", f.table-f.owner.first), object)
		case contents != nil:
			return b.readStatic(typ, "at(ref, "+f.address()+")", object)
		}
		return b.read(typ.Unpacked(), b.fieldVersion(f), b.extend(b.loadText(f.Type, f.address()), typ.Kind, signed), object)
	})
}

// readStatic reads an immutable reference that cannot be to the heap.
func (b *builder) readStatic(typ module.Value, text string, args ...operand) operand {
	o := b.pure(typ, text, args...)
	o.traced = false
	return o
}

func (b *builder) structOp(in *instruction) bool {
	switch in.Op {
	case module.StructNewDefault:
		for _, f := range in.Type.Fields {
			b.push(b.constant(f.Type.Unpacked(), constant{}))
		}
		fallthrough
	case module.StructNew:
		b.push(b.newStruct(b.shapeAt(in), b.popAll(len(in.Type.Fields))))
	case module.StructGet, module.StructGetS, module.StructGetU:
		b.push(b.field(b.require(b.pop(), trapNullStruct), in.Type, int(in.A), in.Op == module.StructGetS))
	case module.StructSet:
		content, object := b.pop(), b.require(b.pop(), trapNullStruct)
		if c := b.classes[in.Type]; c != nil {
			f := c.fields[in.A]
			b.store(f.Type.Kind, f.address(), object, content)
			b.change(entryFor(f.id))
			b.rememberField(object, f, content)
		}
	default:
		return false
	}
	return true
}
