package gcd_test

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"gcd.example/gcd.git"
)

// Random programs over the Go API, against a model in Go's own heap. A failure prints -rapid.seed.

type vertex struct {
	ID       int
	Children gcd.Slot[gcd.Slots[vertex]]
	_        [70]uint64 // the slots that follow are past a short map
	Data     gcd.Slot[gcd.Bytes]
	Weak     gcd.Slot[gcd.Weak[vertex]]
}

type shadow struct {
	id       int
	hash     uint32
	data     []byte
	children []*shadow
	target   *shadow
	mayClear bool // the target has been unreachable
}

// place is a slot, and its counterpart in the model.
type place struct {
	slot   *gcd.Slot[vertex]
	shadow **shadow
}

type program struct {
	heap            *gcd.Heap
	th              *gcd.Thread
	vertices        gcd.Layout[vertex]
	pushed, globals []place
	shadows         []*shadow
}

func (p *program) roots() []place { return slices.Concat(p.pushed, p.globals) }

func (p *program) load(t *rapid.T, at place) (*vertex, *shadow) {
	v, s := at.slot.Load(p.th), *at.shadow
	if (v == nil) != (s == nil) || v != nil && (v.ID != s.id || gcd.Hash(p.th, v) != s.hash) {
		t.Fatalf("a slot has %v, and the model %v", v, s)
	}
	return v, s
}

func (p *program) child(v *vertex, s *shadow, i int) place {
	return place{v.Children.Load(p.th).At(i), &s.children[i]}
}

func (p *program) anyPlace(t *rapid.T) place {
	roots := p.roots()
	at := roots[rapid.IntRange(0, len(roots)-1).Draw(t, "root")]
	for range rapid.IntRange(0, 6).Draw(t, "depth") {
		if v, s := p.load(t, at); v != nil && len(s.children) > 0 {
			at = p.child(v, s, rapid.IntRange(0, len(s.children)-1).Draw(t, "child"))
		}
	}
	return at
}

func (p *program) store(at place, v *vertex, s *shadow) {
	at.slot.Store(p.th, v)
	*at.shadow = s
}

// reachable returns a place for each reachable vertex.
func (p *program) reachable(t *rapid.T) map[*shadow]place {
	found := map[*shadow]place{}
	for todo := p.roots(); len(todo) > 0; todo = todo[1:] {
		v, s := p.load(t, todo[0])
		if _, seen := found[s]; s == nil || seen {
			continue
		}
		found[s] = todo[0]
		for i := range s.children {
			todo = append(todo, p.child(v, s, i))
		}
	}
	return found
}

// target checks a vertex's weak reference.
func (p *program) target(t *rapid.T, v *vertex, s *shadow) *vertex {
	target := v.Weak.Load(p.th).Get(p.th)
	if target == nil && s.mayClear {
		s.target = nil
	}
	if (target == nil) != (s.target == nil) || target != nil && target.ID != s.target.id {
		t.Fatalf("a weak reference gives %v, and the model %v", target, s.target)
	}
	return target
}

func (p *program) allocate(t *rapid.T) {
	s := &shadow{id: len(p.shadows), children: make([]*shadow, rapid.IntRange(0, 70).Draw(t, "children"))}
	s.data = bytes.Repeat([]byte{byte(s.id + 1)}, rapid.SampledFrom([]int{0, 1, 13, 100, 5000, 70_000, 300_000}).Draw(t, "bytes"))
	p.shadows = append(p.shadows, s)
	held := gcd.Push[vertex](p.th)
	defer p.th.Pop(1)
	held.Store(p.th, must(p.vertices.New(p.th)))
	children := must(gcd.NewSlots[vertex](p.th, len(s.children)))
	held.Load(p.th).Children.Store(p.th, children)
	data := must(gcd.NewBytes(p.th, len(s.data)))
	copy(data.Data(), s.data)
	held.Load(p.th).Data.Store(p.th, data)
	var target *vertex
	target, s.target = p.load(t, p.anyPlace(t))
	weak := must(gcd.NewWeak(p.th, target))

	v := held.Load(p.th)
	v.Weak.Store(p.th, weak)
	v.ID, s.hash = s.id, gcd.Hash(p.th, v)
	at := p.anyPlace(t)
	if displaced, its := p.load(t, at); len(s.children) > 0 {
		p.store(p.child(v, s, 0), displaced, its)
	}
	p.store(at, v, s)
}

func (p *program) compareAndSwap(t *rapid.T) {
	at := p.anyPlace(t)
	from, expected := p.load(t, p.anyPlace(t))
	to, desired := p.load(t, p.anyPlace(t))
	swapped := at.slot.CompareAndSwap(p.th, from, to)
	if swapped != (*at.shadow == expected) {
		t.Fatalf("CompareAndSwap gave %v", swapped)
	}
	if swapped {
		*at.shadow = desired
	}
}

func (p *program) collect(t *rapid.T) {
	p.th.Collect()
	live := p.reachable(t)
	var liveBytes uint64
	for s, at := range live {
		v, _ := p.load(t, at)
		if _, kept := live[s.target]; (p.target(t, v, s) != nil) != kept {
			t.Fatalf("the weak reference of vertex %d outlived its target", s.id)
		}
		s.mayClear = false
		if !bytes.Equal(v.Data.Load(p.th).Data(), s.data) || v.Children.Load(p.th).Len() != len(s.children) {
			t.Fatalf("the arrays of vertex %d have changed", s.id)
		}
		const headers, vertexBytes, weakBytes = 4 * 8, 74 * 8, 8
		liveBytes += uint64(headers + vertexBytes + weakBytes + 8*len(s.children) + (len(s.data)+7)&^7)
	}
	if got := p.heap.Stats()["live_bytes"]; got != liveBytes {
		t.Fatalf("%d bytes are live, not %d", got, liveBytes)
	}
}

func (p *program) actions() map[string]func(*rapid.T) {
	return map[string]func(*rapid.T){
		"": func(t *rapid.T) { // rapid runs this between the others
			live := p.reachable(t)
			for _, s := range p.shadows {
				_, kept := live[s.target]
				s.mayClear = s.mayClear || !kept
			}
		},
		"allocate": p.allocate,
		"swap":     p.compareAndSwap,
		"collect":  p.collect,
		"store": func(t *rapid.T) {
			v, s := p.load(t, p.anyPlace(t))
			p.store(p.anyPlace(t), v, s)
		},
		"strengthen": func(t *rapid.T) {
			if v, s := p.load(t, p.anyPlace(t)); v != nil {
				target := p.target(t, v, s)
				p.store(p.anyPlace(t), target, s.target)
			}
		},
		"push": func(*rapid.T) { p.pushed = append(p.pushed, place{gcd.Push[vertex](p.th), new(*shadow)}) },
		"pop": func(t *rapid.T) {
			count := rapid.IntRange(0, len(p.pushed)-1).Draw(t, "count")
			p.th.Pop(count)
			p.pushed = p.pushed[:len(p.pushed)-count]
		},
		"global": func(t *rapid.T) {
			if len(p.globals) > 0 && rapid.Bool().Draw(t, "free") {
				gcd.FreeGlobal(p.th, p.globals[0].slot)
				p.globals = p.globals[1:]
			} else {
				p.globals = append(p.globals, place{must(gcd.NewGlobal[vertex](p.th)), new(*shadow)})
			}
		},
		"pause": func(*rapid.T) {
			p.th.Poll()
			p.th.Park()
			p.th.Unpark()
		},
	}
}

func TestRandomProgramsAgreeWithAModel(t *testing.T) {
	for _, options := range []string{"max=64M", "max=64M,workers=3,stress=1,verify=1"} {
		t.Run(options, func(t *testing.T) {
			heap, main, _ := open(t, options)
			main.Detach()
			vertices := must(gcd.Define[vertex](heap))
			rapid.Check(t, func(t *rapid.T) {
				p := &program{heap: heap, th: must(heap.Attach()), vertices: vertices}
				defer func() {
					for _, global := range p.globals {
						gcd.FreeGlobal(p.th, global.slot)
					}
					p.th.Detach()
				}()
				p.pushed = []place{{gcd.Push[vertex](p.th), new(*shadow)}}
				t.Repeat(p.actions())
				p.collect(t)
			})
		})
	}
}
