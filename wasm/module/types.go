package module

import (
	"fmt"
	"strings"
)

// Kind is the representation of a value or a field.
type Kind byte

// The kinds. I8 and I16 are only for fields, and V128 only for types that no code uses.
const (
	unknown Kind = iota // an operand in unreachable code, which matches every type
	I32
	I64
	F32
	F64
	Ref
	I8
	I16
	V128
)

func (k Kind) String() string {
	return [...]string{"unknown", "i32", "i64", "f32", "f64", "ref", "i8", "i16", "v128"}[k]
}

// Value is the type of a value or a field. Equal types compare equal.
type Value struct {
	Kind     Kind
	Nullable bool
	Heap     *Type
}

// Number is the type with a kind other than Ref.
func Number(kind Kind) Value { return Value{Kind: kind} }

// RefTo is the type of references to a heap type, without null.
func RefTo(heap *Type) Value { return Value{Ref, false, heap} }

// OrNull is the type of references to a heap type, with null.
func OrNull(heap *Type) Value { return Value{Ref, true, heap} }

// Unpacked is the type that a field has as an operand.
func (v Value) Unpacked() Value {
	if v.Kind == I8 || v.Kind == I16 {
		return Number(I32)
	}
	return v
}

// Matches reports whether v is a subtype of other.
func (v Value) Matches(other Value) bool {
	if v.Kind != Ref || other.Kind != Ref {
		return v.Kind == other.Kind || v.Kind == unknown
	}
	return (other.Nullable || !v.Nullable) && v.Heap.Matches(other.Heap)
}

func (v Value) defaultable() bool { return v.Kind != Ref || v.Nullable }

func (v Value) String() string {
	switch {
	case v.Kind != Ref:
		return v.Kind.String()
	case v.Nullable:
		return fmt.Sprintf("(ref null %v)", v.Heap)
	}
	return fmt.Sprintf("(ref %v)", v.Heap)
}

// Field is a field of a struct, or the element of an array.
type Field struct {
	Type    Value
	Mutable bool
}

func (f Field) matches(other Field) bool {
	return f.Mutable == other.Mutable && (f.Type == other.Type || !f.Mutable && f.Type.Matches(other.Type))
}

// Type is a heap type. Equivalent types of one [Registry] are the same pointer.
type Type struct {
	Name            string // of an abstract type, or from the name section
	Form            *Type  // Func, Struct or Array if a module defines the type
	Super           *Type  // the declared supertype, or else the next abstract one
	Fields          []Field
	Params, Results []Value
	final           bool
	bottomOf        *Type
	depth           int
	index           int // in the first module to define it
}

// The abstract heap types.
var (
	Any    = &Type{Name: "any"}
	Eq     = &Type{Name: "eq", Super: Any}
	I31    = &Type{Name: "i31", Super: Eq}
	Struct = &Type{Name: "struct", Super: Eq}
	Array  = &Type{Name: "array", Super: Eq}
	Func   = &Type{Name: "func"}
	Extern = &Type{Name: "extern"}
	Exn    = &Type{Name: "exn"}

	nothing = &Type{Name: "unknown"} // in unreachable code, below all the others

	abstract = map[byte]*Type{
		0x69: Exn, 0x6a: Array, 0x6b: Struct, 0x6c: I31, 0x6d: Eq, 0x6e: Any, 0x6f: Extern, 0x70: Func,
		0x71: {Name: "none", bottomOf: Any}, 0x72: {Name: "noextern", bottomOf: Extern},
		0x73: {Name: "nofunc", bottomOf: Func}, 0x74: {Name: "noexn", bottomOf: Exn},
	}
)

// IsBottom reports whether only null has the type.
func (t *Type) IsBottom() bool { return t.bottomOf != nil }

// Top is the root of the type's hierarchy.
func (t *Type) Top() *Type {
	if t.IsBottom() {
		return t.bottomOf
	}
	for t.Super != nil {
		t = t.Super
	}
	return t
}

// Matches reports whether t is a subtype of other.
func (t *Type) Matches(other *Type) bool {
	if t == nothing || t.IsBottom() {
		return t == nothing || t.bottomOf == other.Top()
	}
	for t != nil && t != other {
		t = t.Super
	}
	return t != nil
}

func (t *Type) String() string {
	if t.Form == nil {
		return t.Name
	}
	return fmt.Sprint(t.index)
}

// Signature describes a function type.
func (t *Type) Signature() string { return fmt.Sprintf("%v -> %v", t.Params, t.Results) }

func allMatch(values, others []Value) bool {
	for i := range min(len(values), len(others)) {
		if !values[i].Matches(others[i]) {
			return false
		}
	}
	return len(values) == len(others)
}

// extends reports whether t has the structure of a subtype of super.
func (t *Type) extends(super *Type) bool {
	if t.Form != super.Form || len(t.Fields) < len(super.Fields) {
		return false
	}
	for i, field := range super.Fields {
		if !t.Fields[i].matches(field) {
			return false
		}
	}
	return allMatch(super.Params, t.Params) && allMatch(t.Results, super.Results)
}

// Registry makes equivalent types of any number of modules identical. Its zero value is ready.
type Registry struct{ groups map[string][]*Type }

// key is the same for equivalent recursive groups: it has positions for the types inside the group, and
// identities for those outside.
func key(group []*Type) string {
	var text strings.Builder
	positions := make(map[*Type]int, len(group))
	for i, t := range group {
		positions[t] = i
	}
	heap := func(t *Type) {
		if position, inside := positions[t]; inside {
			fmt.Fprintf(&text, "%d,", position)
		} else {
			fmt.Fprintf(&text, "%p,", t)
		}
	}
	value := func(v Value, role string) {
		text.WriteString(role + v.Kind.String())
		if v.Nullable {
			text.WriteByte('?')
		}
		if v.Kind == Ref {
			heap(v.Heap)
		}
	}
	for _, t := range group {
		fmt.Fprintf(&text, ";%s %t", t.Form.Name, t.final)
		heap(t.Super)
		for _, field := range t.Fields {
			if field.Mutable {
				text.WriteByte('!')
			}
			value(field.Type, ".")
		}
		for _, param := range t.Params {
			value(param, "<")
		}
		for _, result := range t.Results {
			value(result, ">")
		}
	}
	return text.String()
}

func (r *Registry) canonical(group []*Type) []*Type {
	if r.groups == nil {
		r.groups = map[string][]*Type{}
	}
	key := key(group)
	if _, known := r.groups[key]; !known {
		r.groups[key] = group
	}
	return r.groups[key]
}
