package module

import "math"

func (d *decoder) heapType() *Type {
	if t := abstract[d.peek()]; t != nil {
		d.at++
		return t
	}
	d.require(d.peek() != 0x65, Unsupported, "threads (a shared type)")
	return d.typeAt(int64(d.integer(33, true)))
}

func (d *decoder) typeAt(index int64) *Type {
	d.require(index >= 0, Malformed, "malformed type")
	if index >= int64(len(d.Types)) {
		d.refuse(Invalid, "unknown type %d", index)
	}
	return d.Types[index]
}

// definedType reads the index of a function, struct or array type.
func (d *decoder) definedType(form *Type) *Type { return d.withForm(d.typeAt(int64(d.u32())), form) }

func (d *decoder) withForm(t, form *Type) *Type {
	if t.Form != form {
		d.refuse(Invalid, "type mismatch: type %v is no %v type", t, form)
	}
	return t
}

// declaredValue allows v128, which Kotlin has in types that it never uses.
func (d *decoder) declaredValue() Value {
	switch code := d.byte(); {
	case code >= 0x7c && code <= 0x7f:
		return Number(I32 + Kind(0x7f-code))
	case code == 0x7b:
		return Number(V128)
	case code == 0x63 || code == 0x64:
		return Value{Ref, code == 0x63, d.heapType()}
	default:
		d.require(abstract[code] != nil, Malformed, "malformed value type")
		return OrNull(abstract[code])
	}
}

func (d *decoder) usable(v Value) Value {
	d.require(v.Kind != V128, Unsupported, "SIMD (the type v128)")
	return v
}

func (d *decoder) value() Value { return d.usable(d.declaredValue()) }

func (d *decoder) reference() Value {
	v := d.declaredValue()
	d.require(v.Kind == Ref, Malformed, "malformed reference type")
	return v
}

// signature reads the index of a function type that is put to use.
func (d *decoder) signature() *Type {
	t := d.definedType(Func)
	for _, values := range [][]Value{t.Params, t.Results} {
		for _, v := range values {
			d.usable(v)
		}
	}
	return t
}

func (d *decoder) mutability() bool {
	code := d.byte()
	d.require(code < 2, Malformed, "malformed mutability")
	return code == 1
}

func (d *decoder) field() Field {
	switch {
	case d.skips(0x78):
		return Field{Number(I8), d.mutability()}
	case d.skips(0x77):
		return Field{Number(I16), d.mutability()}
	}
	return Field{d.declaredValue(), d.mutability()}
}

func vector[T any](d *decoder, most int, what string, read func() T) []T {
	entries := make([]T, d.count(most, what))
	for i := range entries {
		entries[i] = read()
	}
	return entries
}

func (d *decoder) subtype(t *Type) {
	extensible := d.skips(0x50)
	t.final = !extensible
	if extensible || d.skips(0x4f) {
		for i := range d.count(MaxEntries, "supertypes") {
			d.require(i == 0, Invalid, "more than one supertype")
			t.Super = d.Types[d.index(t.index, "supertype")]
			t.depth = t.Super.depth + 1
			d.limit(t.depth, maxSubtyping, "levels of subtyping")
		}
	}
	switch d.byte() {
	case 0x60:
		t.Form = Func
		t.Params = vector(d, maxParameters, "parameters", d.declaredValue)
		t.Results = vector(d, maxParameters, "results", d.declaredValue)
	case 0x5f:
		t.Form, t.Fields = Struct, vector(d, maxFields, "fields", d.field)
	case 0x5e:
		t.Form, t.Fields = Array, []Field{d.field()}
	case 0x65:
		d.refuse(Unsupported, "threads (a shared type)")
	case 0x5d:
		d.refuse(Unsupported, "stack switching (a continuation type)")
	default:
		d.refuse(Malformed, "malformed type definition")
	}
	if t.Super == nil {
		t.Super = t.Form
	}
}

func (d *decoder) recursiveGroup() {
	first, count := len(d.Types), 1
	if d.skips(0x4e) {
		count = d.count(MaxEntries, "types")
	}
	d.limit(first+count, MaxEntries, "types")
	group := make([]*Type, count)
	for i := range group {
		group[i] = &Type{index: first + i}
	}
	d.Types = append(d.Types, group...)
	for _, t := range group {
		d.subtype(t)
	}
	for _, t := range group {
		if t.depth > 0 && (t.Super.final || !t.extends(t.Super)) {
			d.refuse(Invalid, "type %v cannot be a sub type of type %v", t, t.Super)
		}
	}
	copy(d.Types[first:], d.registry.canonical(group))
}

func (d *decoder) limits(space Space, most uint64) Limits {
	flags := d.byte()
	d.require(flags < 8, Malformed, "malformed limits flags")
	if flags&4 != 0 {
		d.refuse(Unsupported, "64-bit memories and tables (a 64-bit %v)", space)
	}
	if flags&2 != 0 {
		d.refuse(Unsupported, "threads (a shared %v)", space)
	}
	least, greatest := d.integer(64, false), most
	if flags == 1 {
		greatest = d.integer(64, false)
	}
	if max(least, greatest) > most {
		d.refuse(Invalid, "%v size must be at most %d", space, most)
	}
	d.require(least <= greatest, Invalid, "size minimum must not be greater than maximum")
	return Limits{uint32(least), uint32(greatest), flags == 1}
}

func (d *decoder) tableType() Table {
	return Table{Type: d.reference(), Limits: d.limits(Tables, math.MaxUint32)}
}

func (d *decoder) memoryType() Limits { return d.limits(Memories, maxPages) }

func (d *decoder) globalType() Global { return Global{Type: d.value(), Mutable: d.mutability()} }

func (d *decoder) tagType() *Type {
	d.require(d.byte() == 0, Malformed, "malformed tag attribute")
	t := d.signature()
	d.require(len(t.Results) == 0, Invalid, "non-empty tag result type")
	return t
}
