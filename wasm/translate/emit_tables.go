package translate

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"gcd.example/gcd.git/wasm/module"
)

// tables writes the definitions of what runtime/runtime.h declares that the program has.
func (t *translator) tables() []File {
	p, mentioned := t.program, map[string]*module.Type{}
	var out bytes.Buffer
	// array ends each list with a zero, as C has no empty one.
	array := func(declaration string, count int, entry func(int) string) {
		fmt.Fprintf(&out, "\n%s[] = {\n", declaration)
		for i := range count {
			out.WriteString(entry(i) + ",\n")
		}
		out.WriteString("0};\n")
	}
	mention := func(f *function) string {
		mentioned[f.symbol()] = f.Type
		return f.symbol()
	}
	array("wasm_entry *const wasm_entries", len(p.entries), func(i int) string { return mention(p.entries[i]) })
	array("const char *const wasm_names", len(t.names), func(i int) string { return quoted(t.names[i]) })
	array("const char *const wasm_reasons", len(reasons), func(i int) string { return quoted(reasons[i]) })
	array("const ref wasm_fixed", len(t.fixedTable), func(i int) string { return literal(module.Ref, t.fixedTable[i]) })
	var offsets []int
	array("const struct wasm_shape wasm_shapes", t.layouts, func(i int) string {
		s, before := t.shapes[i], len(offsets)
		for _, f := range s.fields {
			if f.Type.Kind == module.Ref && !f.fixed() {
				offsets = append(offsets, f.offset)
			}
		}
		name := s.typ.Name
		if name == "" {
			name = fmt.Sprint("type ", s.typ)
		}
		return fmt.Sprintf("{%s, %d, %d, %t}", quoted(printable(name)), s.headBytes(), len(offsets)-before, s.holdsSlots())
	})
	array("const size_t wasm_slot_offsets", len(offsets), func(i int) string { return fmt.Sprint(offsets[i]) })

	var data []byte
	out.WriteString("\n__asm__(\".pushsection .rodata\\ndata: .incbin \\\"data.bin\\\"\\n.popsection\");\nextern const i8 data[];\n")
	array("struct wasm_data wasm_data", len(p.data), func(i int) string {
		data = append(data, p.data[i]...)
		return fmt.Sprintf("{data + %d, %d}", len(data)-len(p.data[i]), len(p.data[i]))
	})
	fmt.Fprintf(&out, "\ni64 wasm_numbers[%d];\nstruct wasm_memory wasm_memories[%d];\n", p.numbers+1, len(p.memories)+1)
	out.WriteString("const struct wasm_program wasm_program = {.roots = " + fmt.Sprint(p.roots))
	for i, typ := range []*module.Type{hostType, module.Struct, module.Array} {
		first, end := t.rangeOf(typ)
		fmt.Fprintf(&out, ", .%s = {%d, %d}", [...]string{"hosts", "structs", "arrays"}[i], first, end-first)
	}
	out.WriteString("};\n")

	var words []string
	for _, object := range p.statics {
		words = append(words, object.words(mention)...)
	}
	fmt.Fprintf(&out, "\nstruct __attribute__((packed, aligned(8))) { i32 skew; ref words[%d]; } statics __asm__(\"wasm_statics\") = {0, {\n", len(words)+1)
	for _, word := range words {
		out.WriteString(word + ",\n")
	}
	out.WriteString("0}};\n")
	return []File{{Name: "tables.c", Content: append(declarations(mentioned), out.Bytes()...), Huge: true}, {Name: "data.bin", Content: data}}
}

// words gives the header and the contents of a static object, as C.
func (s *static) words(mention func(*function) string) []string {
	image := make([]byte, (s.size()+7)&^7)
	words := make([]string, len(image)/8)
	put := func(offset int, kind module.Kind, c constant) {
		if c.object != nil {
			words[offset/8] = literal(kind, c)
		}
		copy(image[offset:offset+bytesOf(kind)], binary.LittleEndian.AppendUint64(nil, c.bits))
	}
	switch s.typ.Form {
	case module.Func:
		if s.function.reached {
			words[0] = "(ref)" + mention(s.function)
		}
	case module.Array:
		kind := s.typ.Fields[0].Type.Kind
		put(0, module.I32, constant{bits: uint64(len(s.fields))})
		for i, c := range s.fields {
			put(elementsAt(s.typ)+i*bytesOf(kind), kind, c)
		}
	default:
		for i, f := range s.shape.fields {
			if !f.fixed() {
				put(f.offset, f.Type.Kind, s.fields[i])
			}
		}
	}
	for i := range words {
		if words[i] == "" {
			words[i] = fmt.Sprintf("%#x", binary.LittleEndian.Uint64(image[8*i:]))
		}
	}
	return append([]string{fmt.Sprintf("GCD_NTH_LAYOUT(%d, 0)", s.shape.index)}, words...)
}
