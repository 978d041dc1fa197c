package phases

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"strconv"
	"sync/atomic"
	"time"
	"unsafe"

	"gcd.example/gcd.git/alloc"
	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/internal/inspect/graph"
	"gcd.example/gcd.git/lvb"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/policy"
)

// A snapshot is recorded straight after a collection of the whole heap, by a walk on the driver. So the room
// is at its greatest, every reference leads to a decided place, and nothing moves or is freed until the walk
// ends. Mutators run on, paced as they are through a mark. No barrier tells the walk what they move behind
// it, but the live map has every object that the collection found, so none of those is left out.

// Snapshot collects the whole heap, and returns its graph for the caller to free. Any goroutine may call it.
func (c *Collector) Snapshot(ctx context.Context) (*graph.Graph, error) {
	type outcome struct {
		graph *graph.Graph
		err   error
	}
	var first atomic.Pointer[outcome] // the job's, or an empty one if the caller has stopped waiting
	err := c.onDriver(ctx, func() {
		if first.Load() != nil {
			return
		}
		if g, err := c.record(operator); !first.CompareAndSwap(nil, &outcome{g, err}) && err == nil {
			g.Free()
		}
	})
	if first.CompareAndSwap(nil, &outcome{}) {
		return nil, err
	}
	return first.Load().graph, first.Load().err
}

// answerSnapshot is the collector's half of native/snapshot.c. Collection goes on while the text is made.
func (c *Collector) answerSnapshot() {
	request := c.outlet.Take()
	g, err := c.record("the program asked")
	c.goroutines.Go(func() {
		c.fail(guard(func() {
			c.outlet.Answer(request, func(time.Duration) bool { return c.heap.Closing() }, func(out io.Writer) error {
				if err != nil {
					return err
				}
				defer g.Free()
				return g.Write(out)
			})
		}))
	})
}

func (c *Collector) record(cause string) (*graph.Graph, error) {
	const collectionsPerWalk = 3
	start := schedule.Now()
	c.collectFully(cause+" for a snapshot", policy.Tight)
	pace := c.pacer.PaceNow(c.snapshot(), c.plan.Kind) // the room must also last through the next cycle
	pace.Expected += collectionsPerWalk * schedule.Since(start)
	c.setPace(alloc.Young, pace)
	c.announce(native.OldMark)
	g, err := graph.Record(c.heap.Geometry.Span, func(g *graph.Graph) {
		r := recorder{Collector: c, graph: g, layouts: map[*native.Shape]graph.Name{}}
		r.addRosters()
		r.addRootStacks()
		r.addObjects()
		g.Strays(g.Name("(Moved or dropped meanwhile)"), r.survivors, r.addObjects)
	})
	if !c.cycleDue() {
		c.setPace(alloc.Young, c.plan.Pace)
	}
	return g, err
}

type recorder struct {
	*Collector
	graph   *graph.Graph
	layouts map[*native.Shape]graph.Name
	fields  [64]graph.Name // by word, one more than the name
	steps   int
}

func (r *recorder) step() {
	const attendEvery = 2048
	if r.steps++; r.steps%attendEvery == 0 {
		r.attend()
	}
}

func (r *recorder) target(slot *uint64) (mmu.Offset, bool) {
	r.step()
	ref := lvb.SlotAt(slot).Load()
	if !r.colours.Leads(ref) {
		return 0, false
	}
	at, _ := r.gang.workers[0].locate(ref)
	return at, true
}

// addRoots adds a node for the slots that count, if any of them holds a reference.
func (r *recorder) addRoots(name string, slots []uint64, counts func(i int) bool) {
	begun := false
	for i := range slots {
		if at, ok := r.target(&slots[i]); ok && (counts == nil || counts(i)) {
			if !begun {
				r.graph.Root(r.graph.Name(name))
			}
			begun = true
			r.graph.Edge(graph.Element, uint64(i), at)
		}
	}
}

func (r *recorder) addRosters() {
	for roster, name := range [native.Rosters]string{
		native.RosterGlobals: "(Globals)", native.RosterFinalizers: "(Awaiting finalization)",
		native.RosterNotices: "(Notifying weak references)", native.RosterPins: "(Pins)",
	} {
		slots, links := r.heap.Roster(roster)
		r.addRoots(name, slots, func(i int) bool {
			return roster != native.RosterFinalizers || atomic.LoadUint32(&links[i]) != native.LinkHeld
		})
	}
}

func (r *recorder) addRootStacks() {
	mutators, stacks := r.heap.Mutators(), r.heap.RootStacks()
	first := r.control.HostAddress + r.heap.Geometry.RootStacks
	owners := map[uint64]*native.Mutator{}
	for i := range mutators {
		if m := &mutators[i]; atomic.LoadUint64(&m.Status)&native.StatusMask != native.Detached {
			owners[(atomic.LoadUint64(&m.OwnRoots)-first)/uint64(unsafe.Sizeof(stacks[0]))] = m
			r.addRoots("(Held by the library for thread "+threadName(m)+")", alloc.HeldBy(m), nil)
		}
	}
	for i := range stacks {
		name := "(Fiber)"
		if owner := owners[uint64(i)]; owner != nil {
			name = "(Thread " + threadName(owner) + ")"
		} else if user := int(atomic.LoadUint32(&stacks[i].User)); user > 0 && user <= len(mutators) {
			name = "(Fiber on thread " + threadName(&mutators[user-1]) + ")"
		}
		r.step()
		r.addRoots(name, r.heap.RootsOn(&stacks[i]), nil)
	}
}

func threadName(m *native.Mutator) string {
	name, _, _ := bytes.Cut(m.Name[:], []byte{0})
	if tid := atomic.LoadUint32(&m.Tid); tid != 0 {
		return fmt.Sprintf("%d, %s", tid, name)
	}
	return "of " + string(name)
}

func (r *recorder) survivors(yield func(mmu.Offset) bool) {
	for page := range r.heap.PagesOf(alloc.Old) {
		for object := range r.heap.LiveObjects(page) {
			if r.step(); !yield(object.At) {
				return
			}
		}
	}
}

func (r *recorder) addObjects() {
	var shape *native.Shape
	var name graph.Name
	for at, ok := r.graph.Next(); ok; at, ok = r.graph.Next() {
		object := r.heap.Object(at)
		if r.step(); object.Shape != shape {
			shape, name = object.Shape, r.layoutName(object)
		}
		if r.graph.Object(name, at, object.Bytes); shape.Scan == native.ScanWeak {
			r.addWeakEdges(object)
		} else {
			r.addEdges(object)
		}
	}
}

func (r *recorder) layoutName(object alloc.Object) graph.Name {
	name, known := r.layouts[object.Shape]
	if !known {
		text := r.heap.Name(object.Shape)
		if text == "" {
			text = fmt.Sprint("layout ", object.LayoutNumber()-native.FirstLayout)
		}
		name = r.graph.Name(text)
		r.layouts[object.Shape] = name
	}
	return name
}

func (r *recorder) addEdges(object alloc.Object) {
	head := object.Shape.HeadBytes / 8
	for slot := range r.heap.Slots(object) {
		at, ok := r.target(r.heap.Word(slot))
		switch word := uint64(slot-object.Field(0)) / 8; {
		case !ok:
		case word < head:
			r.graph.Edge(graph.Field, r.fieldName(word), at)
		default:
			r.graph.Edge(graph.Element, word-head, at)
		}
	}
}

// fieldName is the field's offset in bytes, which is all that a layout says of it.
func (r *recorder) fieldName(word uint64) graph.Name {
	common := word < uint64(len(r.fields))
	if common && r.fields[word] != 0 {
		return r.fields[word] - 1
	}
	name := r.graph.Name("+" + strconv.FormatUint(word*8, 10))
	if common {
		r.fields[word] = name + 1
	}
	return name
}

// addWeakEdges counts a soft reference as strong, and has an ephemeron's target keep its value alive.
func (r *recorder) addWeakEdges(object alloc.Object) {
	target, ok := r.target(r.heap.Word(object.Field(0)))
	if !ok {
		return
	}
	kind := graph.Weak
	if object.LayoutNumber() == native.SoftLayout {
		kind = graph.Field
	}
	if r.graph.Edge(kind, r.graph.Name("target"), target); object.LayoutNumber() != native.EphemeronLayout {
		return
	}
	if value, ok := r.target(r.heap.Word(object.Field(1))); ok {
		r.graph.Edge(graph.Weak, r.graph.Name("value"), value)
		r.graph.Ephemeron(target, value)
	}
}
