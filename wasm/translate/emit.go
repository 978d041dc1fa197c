package translate

import (
	"bytes"
	"embed"
	"fmt"
	"maps"
	"slices"

	"gcd.example/gcd.git/wasm/module"
)

// Runtime has the C that every program needs, in the folder runtime.
//
//go:embed runtime
var Runtime embed.FS

// Options say how to translate.
type Options struct {
	Inline bool // whether small functions are inlined in their callers
}

// File is a generated file.
type File struct {
	Name    string
	Content []byte
	Huge    bool // it has a function on which a C compiler's costlier passes would take too long
}

const (
	unitBytes  = 300 << 10 // a compiler's time and memory stay linear in the number of units
	hugeValues = 4000
)

type translator struct {
	*universe
	program *Program
	options Options
	reached []*function
	places  map[int]int // by function, in names
	names   []string
}

// unit is a file of functions.
type unit struct {
	text    bytes.Buffer
	callees map[string]*module.Type
	huge    bool
}

// Translate returns the program's files, and uses the program up. Those whose names end in .c are to be compiled,
// and linked with the [Runtime]. The error is a [*module.Error].
func (p *Program) Translate(options Options) (files []File, err error) {
	defer module.Recover(&err)
	work := &budget{left: 200_000_000, on: "its types"}
	for _, f := range p.functions {
		work.left += 1000 * len(f.Code)
	}
	t := &translator{universe: newUniverse(p, work), program: p, options: options, places: map[int]int{}}
	for _, f := range p.entries {
		t.reach(&f.effects)
	}
	for i := 0; i < len(t.reached); i++ {
		f := t.reached[i]
		f.graph = t.build(f)
		f.graph.simplify(work)
		t.findOwnEffects(f)
	}
	cycles := findCycles(t.reached)
	for _, f := range t.reached {
		f.pollInRecursion(cycles)
	}
	t.spreadEffects()
	slices.SortFunc(t.reached, func(a, b *function) int { return a.id - b.id })
	var units []*unit
	filling := map[bool]*unit{}
	for _, f := range t.reached {
		huge := f.graph.size() > hugeValues
		if filling[huge] == nil || filling[huge].text.Len() > unitBytes {
			filling[huge] = &unit{callees: map[string]*module.Type{}, huge: huge}
			units = append(units, filling[huge])
		}
		t.write(f, filling[huge])
	}
	for i, u := range units {
		files = append(files, File{fmt.Sprintf("code%d.c", i), append(declarations(u.callees), u.text.Bytes()...), u.huge})
	}
	return append(files, t.tables()...), nil
}

func (g *graph) size() (values int) {
	for _, b := range g.blocks {
		values += len(b.phis) + len(b.values)
	}
	return values
}

func declarations(functions map[string]*module.Type) []byte {
	text := []byte("#include \"generated.h\"\n\n")
	for _, name := range slices.Sorted(maps.Keys(functions)) {
		text = fmt.Appendf(text, "%s;\n", prototype(name, functions[name]))
	}
	return text
}
