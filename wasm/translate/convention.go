package translate

import (
	"fmt"
	"strings"

	"gcd.example/gcd.git/wasm/module"
)

// smallFrame is SMALL_FRAME in runtime/runtime.h.
const smallFrame = 32

// inRegisters tells which parameters are C's. The rest go through wasm_spill, as do all results but the first.
// So no call has an argument on the stack, and the C compiler can make each tail call a jump.
func inRegisters(signature *module.Type) []bool {
	integers, floats := 5, 8 // the frame takes the first register
	in := make([]bool, len(signature.Params))
	for i, param := range signature.Params {
		left := &integers
		if param.Kind == module.F32 || param.Kind == module.F64 {
			left = &floats
		}
		*left--
		in[i] = *left >= 0
	}
	return in
}

func spilled(kind module.Kind, position int) string {
	return fmt.Sprintf("at(%v, wasm_spill + %d)", kind, position)
}

// incoming is C for a parameter.
func incoming(signature *module.Type, position int) string {
	if inRegisters(signature)[position] {
		return fmt.Sprint("p", position)
	}
	return spilled(signature.Params[position].Kind, position)
}

func prototype(name string, signature *module.Type) string {
	result, params := "void", "gcd_slot *frame"
	if len(signature.Results) > 0 {
		result = signature.Results[0].Kind.String()
	}
	for i, inRegister := range inRegisters(signature) {
		if inRegister {
			params += fmt.Sprintf(", %v p%d", signature.Params[i].Kind, i)
		}
	}
	return fmt.Sprintf("%s %s(%s)", result, name, params)
}

// symbol is a function's name in C. For profilers and debuggers, it ends with the letters and digits of its own.
// No name in the runtime starts with fn and a digit.
func (f *function) symbol() string {
	return fmt.Sprintf("fn%d_%s", f.id, strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' || r >= '0' && r <= '9' {
			return r
		}
		return '_'
	}, f.Name[:min(len(f.Name), 60)]))
}

func literal(kind module.Kind, c constant) string {
	switch {
	case c.object != nil:
		return fmt.Sprintf("STATIC(%d)", c.object.offset)
	case kind == module.I32:
		return fmt.Sprintf("%dU", c.bits)
	case kind == module.F32:
		return fmt.Sprintf("f32_reinterpret_i32(%#x)", c.bits)
	case kind == module.F64:
		return fmt.Sprintf("f64_reinterpret_i64(%#x)", c.bits)
	}
	return fmt.Sprintf("%dUL", c.bits)
}

// bitsOf is C for the bits of a value, as an integer.
func bitsOf(kind module.Kind, text string) string {
	switch kind {
	case module.F32:
		return "i32_reinterpret_f32(" + text + ")"
	case module.F64:
		return "i64_reinterpret_f64(" + text + ")"
	}
	return text
}

// quoted is a C string. Whatever is not a letter, a digit or a space is in octal, so no text can become code.
func quoted(text string) string {
	var out strings.Builder
	for _, c := range []byte(text) {
		if c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c >= '0' && c <= '9' || c == ' ' || c == '.' {
			out.WriteByte(c)
		} else {
			fmt.Fprintf(&out, `\%03o`, c)
		}
	}
	return `"` + out.String() + `"`
}
