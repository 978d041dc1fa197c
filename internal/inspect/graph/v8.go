package graph

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"math/bits"
	"slices"
	"strconv"
	"unicode/utf16"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// A snapshot is one JSON object. Its nodes and edges are flat lists of numbers, whose fields and types its
// head names. Each node's edges follow the last one's, and an edge gives its target's place in the list.
// Readers take the head, the nodes, the edges and the strings in that order.
const head = `{"snapshot":{"meta":{"node_fields":["type","name","id","self_size","edge_count"],` +
	`"node_types":[["hidden","array","string","object","code","closure","regexp","number","native","synthetic",` +
	`"concatenated string","sliced string","symbol","bigint","object shape"],"string","number","number","number"],` +
	`"edge_fields":["type","name_or_index","to_node"],` +
	`"edge_types":[["context","element","property","internal","hidden","shortcut","weak"],"string_or_number","node"],` +
	`"trace_function_info_fields":[],"trace_node_fields":[],"sample_fields":[],` +
	`"location_fields":["object_index","script_id","line","column"]},` +
	`"node_count":%d,"edge_count":%d,"trace_function_count":0},` + "\n"

const (
	nodeFields            = 5
	objectNode, synthetic = 3, 9
	// leading is how many nodes come before the tape's: the snapshot's own root, and the one above all of ours.
	leading = 2
)

var edgeTypes = [...]uint64{Element: 1, Field: 2, Weak: 6}

type writer struct {
	*Graph
	out   io.Writer
	text  []byte
	comma bool
	err   error

	before vector[uint32] // for each word of met, how many bits the earlier ones have
	places vector[uint32] // for each bit, its object's place among the nodes
}

// Write writes the graph, once.
func (g *Graph) Write(out io.Writer) (err error) {
	w := &writer{Graph: g, out: out}
	defer w.before.free()
	defer w.places.free()
	defer catch(&err)
	w.number()
	w.text = fmt.Appendf(nil, head, leading+g.nodes, 1+len(g.roots.items)+g.edges+len(g.ephemerons.items))
	w.list(`"nodes":[`, w.writeNodes)
	w.list(`"edges":[`, w.writeEdges)
	w.list(`"trace_function_infos":[],"trace_tree":[],"samples":[],"locations":[],"strings":[`, w.writeNames)
	w.text = append(w.text[:len(w.text)-len(",\n")], "}\n"...)
	w.flush()
	return w.err
}

func (w *writer) rank(at mmu.Offset) uint32 {
	word := w.wordOf(at)
	return w.before.items[word] + uint32(bits.OnesCount64(w.met.items[word]&(1<<at.Bit()-1)))
}

func (w *writer) placeOf(at mmu.Offset) uint64 { return uint64(w.places.items[w.rank(at)]) }

// number finds each object's place, and puts the ephemerons in the order of their targets' places.
func (w *writer) number() {
	objects := 0
	for _, word := range w.met.items {
		w.before.push(uint32(objects))
		objects += bits.OnesCount64(word)
	}
	w.places.extend(objects)
	p := player{tape: w.tape.items}
	for place := range w.nodes {
		if _, bytes := p.node(); bytes > 0 {
			w.places.items[w.rank(p.at)] = uint32(place)
		}
		p.skipEdges()
	}
	for i, e := range w.ephemerons.items {
		w.ephemerons.items[i] = pair{w.placeOf(mmu.Offset(e.from)), w.placeOf(mmu.Offset(e.to))}
	}
	slices.SortFunc(w.ephemerons.items, func(a, b pair) int { return cmp.Compare(a.from, b.from) })
}

func (w *writer) writeNodes() {
	w.row(synthetic, w.Name(""), 1, 0, 1)
	w.row(synthetic, w.Name("(GC roots)"), 3, 0, uint64(len(w.roots.items)))
	p, ephemerons := player{tape: w.tape.items}, w.ephemerons.items
	for place := uint64(0); place < uint64(w.nodes) && w.err == nil; place++ {
		name, bytes := p.node()
		kind, edges := uint64(objectNode), p.skipEdges()
		if bytes == 0 {
			kind = synthetic
		}
		for ; len(ephemerons) > 0 && ephemerons[0].from == place; ephemerons = ephemerons[1:] {
			edges++
		}
		w.row(kind, name, 2*(leading+place)+1, min(bytes, math.MaxUint32), edges) // readers keep 32 bits
	}
}

func (w *writer) writeEdges() {
	edge := func(kind Kind, label, place uint64) { w.row(edgeTypes[kind], label, (leading+place)*nodeFields) }
	w.row(edgeTypes[Element], 1, nodeFields)
	for i, place := range w.roots.items {
		edge(Element, uint64(i+1), uint64(place))
	}
	p, ephemerons := player{tape: w.tape.items}, w.ephemerons.items
	value, doubtful := w.Name("value of an ephemeron"), w.Name("from a stray")
	for place := uint64(0); place < uint64(w.nodes) && w.err == nil; place++ {
		p.node()
		for kind, label, target, ok := p.edge(); ok; kind, label, target, ok = p.edge() {
			to := w.placeOf(target)
			if place >= uint64(w.firstStray) && to < uint64(w.firstStray) {
				kind, label = Weak, doubtful
			}
			edge(kind, label, to)
		}
		for ; len(ephemerons) > 0 && ephemerons[0].from == place; ephemerons = ephemerons[1:] {
			edge(Field, value, ephemerons[0].to)
		}
	}
}

func (w *writer) writeNames() {
	for _, name := range w.names {
		w.beginRow()
		w.text = AppendString(w.text, name)
	}
}

func (w *writer) list(opening string, rows func()) {
	w.text, w.comma = append(w.text, opening...), false
	rows()
	w.text = append(w.text, "],\n"...)
}

func (w *writer) beginRow() {
	const longestRow = 128 // of numbers
	if len(w.text) > native.OutletBytes-longestRow {
		w.flush()
	}
	if w.comma {
		w.text = append(w.text, ",\n"...)
	}
	w.comma = true
}

func (w *writer) row(numbers ...uint64) {
	w.beginRow()
	text := w.text
	for _, n := range numbers {
		text = append(strconv.AppendUint(text, n, 10), ',')
	}
	w.text = text[:len(text)-1]
}

func (w *writer) flush() {
	if w.err == nil {
		_, w.err = w.out.Write(w.text)
	}
	w.text = w.text[:0]
}

// AppendString appends any bytes as a JSON string in ASCII, which survives a reader that decodes piece by piece.
// It also keeps package encoding/json out of the library.
func AppendString(text []byte, s string) []byte {
	text = append(text, '"')
	for _, unit := range utf16.Encode([]rune(s)) {
		if unit < ' ' || unit > '~' || unit == '"' || unit == '\\' {
			text = fmt.Appendf(text, `\u%04x`, unit)
		} else {
			text = append(text, byte(unit))
		}
	}
	return append(text, '"')
}
