// Package graph holds a copy of a heap's object graph, and writes it in V8's .heapsnapshot format.
//
// Nothing is collected while a graph is recorded, so recording does the least that it can: it appends a few
// bytes for each object and reference to a tape, and sets a bit. Objects go by their offsets then. Numbering
// them and making the text come afterwards, and need nothing of the heap.
package graph

import (
	"encoding/binary"
	"math"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// Kind is the kind of a reference.
type Kind uint64

// An Element is labelled with its index, and the others with a Name.
const (
	Element Kind = iota
	Field
	Weak
	kindBits = 2
)

// Name numbers a string.
type Name = uint64

// Graph is roots, objects and references.
//
// On the tape, a node is its name, its size, and its offset less the last node's. A root has no size. Each of
// its edges follows as a kind with a label, and the target's offset less the node's. A zero ends them.
type Graph struct {
	tape         vector[byte]
	at           mmu.Offset // of the last node
	nodes, edges int
	roots        vector[uint32] // their places among the nodes
	firstStray   int
	ephemerons   vector[pair] // offsets of a target and a value

	names   []string
	numbers map[string]Name

	// A bit for each word of the heap: whether an object that has been met starts there. Only pages with
	// such objects have a part of it.
	met     vector[uint64]
	parts   []uint32 // by page, one more than which part is its
	pending vector[uint64]
}

type pair struct{ from, to uint64 }

// Record returns the graph that describe adds to, for a heap that spans so many bytes. The caller frees it.
func Record(span uint64, describe func(*Graph)) (recorded *Graph, err error) {
	g := &Graph{numbers: map[string]Name{}, parts: make([]uint32, span/native.PageBytes), firstStray: math.MaxInt}
	defer func() {
		if g.pending.free(); recorded == nil {
			g.Free()
		}
	}()
	defer catch(&err)
	describe(g)
	g.put(0)
	if uint64(g.nodes) > math.MaxUint32/nodeFields {
		return nil, native.Errorf(native.CodeLimit, "%d objects are more than a snapshot's format can number", g.nodes)
	}
	return g, nil
}

func catch(err *error) {
	switch failure := recover().(type) {
	case nil:
	case refusal:
		*err = native.Errorf(native.CodeOutOfMemory, "the kernel refused memory for a snapshot: %v", failure.error)
	default:
		panic(failure)
	}
}

// Free gives the graph's memory back.
func (g *Graph) Free() {
	g.tape.free()
	g.roots.free()
	g.ephemerons.free()
	g.met.free()
}

// Name returns the number of a string.
func (g *Graph) Name(text string) Name {
	name, known := g.numbers[text]
	if !known {
		name = Name(len(g.names))
		g.names, g.numbers[text] = append(g.names, text), name
	}
	return name
}

func (g *Graph) put(n uint64) {
	g.tape.reserve(binary.MaxVarintLen64)
	g.tape.items = binary.AppendUvarint(g.tape.items, n)
}

func (g *Graph) putOffset(at mmu.Offset) {
	words := (int64(at) - int64(g.at)) / 8
	g.put(uint64(words<<1 ^ words>>63))
}

// Root begins a node that holds roots.
func (g *Graph) Root(name Name) {
	g.roots.push(uint32(g.nodes))
	g.Object(name, g.at, 0)
}

// Object begins the node of an object that Next has returned.
func (g *Graph) Object(name Name, at mmu.Offset, bytes uint64) {
	if g.nodes++; g.nodes > 1 {
		g.put(0)
	}
	g.put(name)
	g.put(bytes / 8)
	g.putOffset(at)
	g.at = at
}

// Edge adds a reference from the last node, and meets its target.
func (g *Graph) Edge(kind Kind, label uint64, target mmu.Offset) {
	g.edges++
	g.put(label<<kindBits | uint64(kind) + 1)
	g.putOffset(target)
	g.Meet(target)
}

// Ephemeron has one object that has been met keep another alive.
func (g *Graph) Ephemeron(target, value mmu.Offset) {
	g.ephemerons.push(pair{uint64(target), uint64(value)})
}

// Meet reports whether an object is new to the graph. If so, Next will return it.
func (g *Graph) Meet(at mmu.Offset) bool {
	if g.parts[at.Page()] == 0 {
		g.met.extend(native.PageCards)
		g.parts[at.Page()] = uint32(len(g.met.items) / native.PageCards)
	}
	word := &g.met.items[g.wordOf(at)]
	if *word>>at.Bit()&1 != 0 {
		return false
	}
	*word |= 1 << at.Bit()
	g.pending.push(uint64(at))
	return true
}

func (g *Graph) wordOf(at mmu.Offset) int {
	return int(g.parts[at.Page()]-1)*native.PageCards + int(at.Card()%native.PageCards)
}

// Next returns an object that has been met and has no node, while there is one.
func (g *Graph) Next() (mmu.Offset, bool) {
	last := len(g.pending.items) - 1
	if last < 0 {
		return 0, false
	}
	at := g.pending.items[last]
	g.pending.items = g.pending.items[:last]
	return mmu.Offset(at), true
}

// Strays adds the objects that the roots did not lead to, under a root of their own. describe gives nodes to
// all that Next returns. A stray may be garbage, so its references to the other objects count as weak.
func (g *Graph) Strays(root Name, candidates func(yield func(mmu.Offset) bool), describe func()) {
	var heads vector[uint64]
	defer heads.free()
	g.firstStray = g.nodes
	for at := range candidates {
		if g.Meet(at) {
			heads.push(uint64(at))
			describe()
		}
	}
	if len(heads.items) > 0 {
		g.Root(root)
	}
	for i, at := range heads.items {
		g.Edge(Element, uint64(i), mmu.Offset(at))
	}
}

// player reads a tape.
type player struct {
	tape []byte
	at   mmu.Offset
}

func (p *player) get() uint64 {
	n, length := binary.Uvarint(p.tape)
	p.tape = p.tape[length:]
	return n
}

func (p *player) getOffset() mmu.Offset {
	n := p.get()
	return p.at + mmu.Offset(n>>1^-(n&1))*8
}

// node moves on to the next node, once edge has returned false.
func (p *player) node() (name Name, bytes uint64) {
	name, bytes = p.get(), p.get()*8
	p.at = p.getOffset()
	return name, bytes
}

func (p *player) edge() (kind Kind, label uint64, target mmu.Offset, ok bool) {
	n := p.get()
	if n == 0 {
		return 0, 0, 0, false
	}
	return Kind(n-1) & (1<<kindBits - 1), (n - 1) >> kindBits, p.getOffset(), true
}

func (p *player) skipEdges() (count uint64) {
	for ; p.get() != 0; count++ {
		p.get()
	}
	return count
}
