package translate

import (
	"fmt"
	"slices"

	"gcd.example/gcd.git/wasm/module"
)

const maxShapes = 250_000 // a heap holds a few more layouts

var (
	// listType is the array behind a table or an element segment.
	listType = &module.Type{Name: "table", Form: module.Array, Fields: []module.Field{{Type: module.OrNull(module.Any), Mutable: true}}}
	// hostType is the type of a script's own references.
	hostType = &module.Type{Name: "host", Form: module.Struct, Super: module.Any}
)

// field is a field of a struct type and of all its subtypes.
type field struct {
	module.Field
	id        int
	owner     *class // the first to have it
	offset    int
	allocated bool // an object in the heap has it
	varies    bool // somewhere its first value is no constant
	table     int  // if it is fixed, where its values start in wasm_fixed
}

// fixed reports whether the field takes no room, as an object's shape gives its value. So it is with a
// reference to a class table.
func (f *field) fixed() bool {
	return f.Type.Kind == module.Ref && !f.Mutable && f.allocated && !f.varies
}

// class is what the program does with a heap type and its subtypes.
type class struct {
	typ        *module.Type
	super      *class
	subclasses []*class
	fields     []*field
	size       int
	shapes     []*shape
	first, end int  // the range of indexes of its shapes and its subclasses'
	inHeap     bool // any of those is allocated
}

// shape is a type with values for its fixed fields. Each has a gcd layout.
type shape struct {
	*class
	index   int
	values  []constant // by field
	statics []*static
}

// site is where objects are made, and the constants that they start with.
type site struct {
	typ     *module.Type
	operand func(field int) *constant
	shape   **shape
}

type siteKey struct {
	instance *Instance
	code     *instruction
}

// universe holds every kind of object that a program can have.
type universe struct {
	*budget
	classes    map[*module.Type]*class
	fields     []*field
	shapes     []*shape
	sites      map[siteKey]**shape
	layouts    int // the shapes that the heap must know
	fixedTable []constant
	sets       map[setKey]*set
}

func bytesOf(kind module.Kind) int {
	return [...]int{module.I8: 1, module.I16: 2, module.I32: 4, module.F32: 4, module.I64: 8, module.F64: 8, module.Ref: 8, module.V128: 16}[kind]
}

// elementsAt is the offset of an array's elements. Its length comes first, in 32 bits.
func elementsAt(t *module.Type) int { return max(4, bytesOf(t.Fields[0].Type.Kind)) }

func (u *universe) class(t *module.Type) *class {
	if c := u.classes[t]; c != nil {
		return c
	}
	c := &class{typ: t}
	u.classes[t] = c
	u.spend(8 * len(t.Fields))
	if t.Super != nil {
		c.super = u.class(t.Super)
		c.super.subclasses = append(c.super.subclasses, c)
		c.fields = slices.Clone(c.super.fields)
	}
	for t.Form == module.Struct && len(c.fields) < len(t.Fields) {
		f := &field{Field: t.Fields[len(c.fields)], id: len(u.fields), owner: c}
		c.fields, u.fields = append(c.fields, f), append(u.fields, f)
	}
	return c
}

// allocation finds the site of an instruction, if it allocates.
func allocation(in *Instance, code []instruction, at int) (s site, found bool) {
	s = site{typ: code[at].Type, operand: func(int) *constant { return &constant{} }}
	if code[at].Op == module.StructNew {
		s.operand = func(i int) *constant {
			if sources := code[at].Sources; i < len(sources) && sources[i] != 0 {
				return in.constantOf(&code[at-int(sources[i])])
			}
			return nil
		}
	}
	op := code[at].Op
	return s, op == module.StructNew || op == module.StructNewDefault || op >= module.ArrayNew && op <= module.ArrayNewElem
}

func newUniverse(p *Program, b *budget) *universe {
	u := &universe{budget: b, classes: map[*module.Type]*class{}, sites: map[siteKey]**shape{}, sets: map[setKey]*set{}}
	var sites []site
	add := func(s site, inHeap bool) {
		c := u.class(s.typ)
		u.spend(8 * len(c.fields))
		for i, f := range c.fields {
			f.allocated, f.varies = f.allocated || inHeap, f.varies || s.operand(i) == nil
		}
		for ; inHeap && c != nil; c = c.super {
			c.inHeap = true
		}
		sites = append(sites, s)
	}
	unknown := func(int) *constant { return nil }
	add(site{listType, unknown, new(*shape)}, true)
	add(site{hostType, unknown, new(*shape)}, false)
	for _, t := range p.tags {
		add(site{t.exception, unknown, new(*shape)}, true)
	}
	for _, f := range p.functions {
		for at := range f.Code {
			if s, found := allocation(f.instance, f.Code, at); found {
				s.shape = new(*shape)
				u.sites[siteKey{f.instance, &f.Code[at]}] = s.shape
				add(s, true)
			}
		}
	}
	for _, object := range p.statics {
		add(site{object.typ, func(i int) *constant { return &object.fields[i] }, &object.shape}, false)
	}
	u.findShapes(sites)
	for _, top := range []*module.Type{listType, module.Exn, module.Any, module.Func} {
		u.number(u.class(top))
	}
	if len(u.shapes) > maxShapes {
		module.Refuse(module.TooBig, "%d kinds of object, where the most is %d", len(u.shapes), maxShapes)
	}
	u.tabulateFixedFields()
	offset := 4 // no static object is at a multiple of 8
	for _, object := range p.statics {
		object.shape.statics = append(object.shape.statics, object)
		object.offset = offset + 8
		offset += 8 + (object.size()+7)&^7
	}
	return u
}

func (s *static) size() int {
	switch s.typ.Form {
	case module.Func:
		return 8
	case module.Array:
		return elementsAt(s.typ) + len(s.fields)*bytesOf(s.typ.Fields[0].Type.Kind)
	}
	return s.shape.size
}

func (u *universe) findShapes(sites []site) {
	known := map[string]*shape{}
	for _, s := range sites {
		c := u.class(s.typ)
		key, values := fmt.Appendf(nil, "%p", c), make([]constant, len(c.fields))
		for i, f := range c.fields {
			if f.fixed() {
				values[i] = *s.operand(i)
				key = fmt.Appendf(key, " %x %p", values[i].bits, values[i].object)
			}
		}
		if known[string(key)] == nil {
			known[string(key)] = &shape{class: c, values: values}
			c.shapes = append(c.shapes, known[string(key)])
		}
		*s.shape = known[string(key)]
	}
}

// number lays out a hierarchy, and numbers it in preorder, so that a cast tests a range. Classes that are
// never in the heap go last, where they need no layouts.
func (u *universe) number(c *class) {
	c.layOut()
	c.first = len(u.shapes)
	for _, s := range c.shapes {
		s.index = len(u.shapes)
		if u.shapes = append(u.shapes, s); c.inHeap {
			u.layouts = len(u.shapes)
		}
	}
	late := func(c *class) int {
		switch {
		case !c.inHeap:
			return 2
		case c.typ == module.Struct:
			return 1
		}
		return 0
	}
	slices.SortStableFunc(c.subclasses, func(a, b *class) int { return late(a) - late(b) })
	for _, subclass := range c.subclasses {
		u.number(subclass)
	}
	c.end = len(u.shapes)
}

// layOut puts a class's own fields after its superclass's: at each offset, the biggest that is aligned there.
func (c *class) layOut() {
	if c.super == nil {
		return
	}
	c.size = c.super.size
	waiting, left := map[int][]*field{}, 0
	for _, f := range c.fields[len(c.super.fields):] {
		if size := bytesOf(f.Type.Kind); !f.fixed() {
			waiting[size], left = append(waiting[size], f), left+1
		}
	}
	for left > 0 {
		size := 16
		for size > 0 && (len(waiting[size]) == 0 || c.size%min(size, 8) != 0) {
			size /= 2
		}
		if size > 0 {
			waiting[size][0].offset = c.size
			waiting[size], left = waiting[size][1:], left-1
		}
		c.size += max(size, 1)
	}
}

func (u *universe) tabulateFixedFields() {
	for _, c := range u.shapes {
		for i, f := range c.fields {
			if f.fixed() && c.index == f.owner.first {
				f.table = len(u.fixedTable)
				for _, s := range u.shapes[f.owner.first:f.owner.end] {
					u.fixedTable = append(u.fixedTable, s.values[i])
				}
			}
		}
	}
}

// layout is the C constant for the shape's gcd_layout. An array of references has its length in the head and
// its slots in the tail. Any other array is all tail.
func (s *shape) layout() string { return fmt.Sprintf("GCD_NTH_LAYOUT(%d, %d)", s.index, s.headBytes()) }

func (s *shape) holdsSlots() bool {
	return s.typ.Form == module.Array && s.typ.Fields[0].Type.Kind == module.Ref
}

func (s *shape) headBytes() int {
	if s.holdsSlots() {
		return 8
	}
	return s.size
}
