package translate

import "gcd.example/gcd.git/wasm/module"

// set has the static objects that a reference may be, when it cannot be one in the heap. It turns a virtual
// call into a choice among few functions.
type set struct {
	objects []*static
	others  bool // it may also be null or an i31
	members map[*static]bool
	called  *effects // those of all its functions, once a call has asked
}

// setKey names a set, by how it is derived.
type setKey struct {
	from  *set
	typ   *module.Type
	field int
}

const (
	onlyOfType = -1 - iota
	everyOfType
)

func (s *set) add(c constant) {
	if c.object == nil {
		s.others = true
	} else if !s.members[c.object] {
		s.members[c.object] = true
		s.objects = append(s.objects, c.object)
	}
}

func (u *universe) derive(key setKey, fill func(*set)) *set {
	if u.sets[key] == nil {
		s := &set{members: map[*static]bool{}}
		fill(s)
		s.members, u.sets[key] = nil, s
	}
	return u.sets[key]
}

// rangeOf gives the shapes of a type and its subtypes.
func (u *universe) rangeOf(t *module.Type) (first, end int) {
	if c := u.classes[t]; c != nil {
		return c.first, c.end
	}
	return 0, 0
}

// mayBeInHeap reports whether a value of a type needs a barrier and a root.
func (u *universe) mayBeInHeap(t module.Value) bool {
	return t.Kind == module.Ref && (t.Heap == module.Extern || u.classes[t.Heap] != nil && u.classes[t.Heap].inHeap)
}

// candidates gives the static objects of a defined type that an operand may be, or nil if it may be in the heap.
func (u *universe) candidates(o operand, t *module.Type) *set {
	if o.typ.Heap.Matches(t) {
		t = o.typ.Heap
	}
	switch {
	case o.among != nil:
		return u.derive(setKey{o.among, t, onlyOfType}, func(s *set) {
			u.spend(len(o.among.objects))
			for _, object := range o.among.objects {
				if object.typ.Matches(t) {
					s.add(constant{object: object})
				}
			}
		})
	case u.mayBeInHeap(module.RefTo(t)):
		return nil
	}
	return u.derive(setKey{nil, t, everyOfType}, func(s *set) {
		first, end := u.rangeOf(t)
		for _, shape := range u.shapes[first:end] {
			for _, object := range shape.statics {
				s.add(constant{object: object})
			}
		}
	})
}

// contents gives what an immutable reference field of an operand may hold, or nil. For an array it covers
// every element.
func (u *universe) contents(o operand, t *module.Type, index int) *set {
	if field := t.Fields[index]; field.Mutable || field.Type.Kind != module.Ref {
		return nil
	}
	if c := u.classes[t]; c != nil && t.Form == module.Struct && c.fields[index].fixed() {
		if o.typ.Heap.Matches(t) {
			t = o.typ.Heap
		}
		return u.derive(setKey{nil, t, index}, func(s *set) {
			first, end := u.rangeOf(t)
			for _, shape := range u.shapes[first:end] {
				s.add(shape.values[index])
			}
		})
	}
	from := u.candidates(o, t)
	if from == nil {
		return nil
	}
	return u.derive(setKey{from, nil, index}, func(s *set) {
		for _, object := range from.objects {
			values := object.fields
			if t.Form == module.Struct {
				values = values[index : index+1]
			}
			u.spend(len(values))
			for _, value := range values {
				s.add(value)
			}
		}
	})
}
