package wast

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"gcd.example/gcd.git/wasm/module"
)

// format describes a floating-point type's bits.
type format struct {
	bits                  int
	sign, infinity, quiet uint64
}

var formats = map[string]format{
	"f32.const": {32, 1 << 31, 0xff << 23, 1 << 22},
	"f64.const": {64, 1 << 63, 0x7ff << 52, 1 << 51},
}

func unsigned(text string) (uint64, error) {
	if digits, hexadecimal := strings.CutPrefix(text, "0x"); hexadecimal {
		return strconv.ParseUint(digits, 16, 64)
	}
	return strconv.ParseUint(text, 10, 64)
}

func (f format) parse(text string) (uint64, error) {
	if payload, found := strings.CutPrefix(text, "nan:"); found {
		bits, err := unsigned(payload)
		return f.infinity | bits, err
	}
	if text == "nan" {
		return f.infinity | f.quiet, nil
	}
	if strings.HasPrefix(text, "0x") && !strings.ContainsAny(text, "pP") {
		text += "p0"
	}
	number, err := strconv.ParseFloat(text, f.bits)
	if f.bits == 32 {
		return uint64(math.Float32bits(float32(number))), err
	}
	return math.Float64bits(number), err
}

// word gives a constant as runtime/script.c reads it.
func word(value *node) (string, error) {
	text, negative := strings.CutPrefix(strings.TrimPrefix(strings.ReplaceAll(value.item(1).text, "_", ""), "+"), "-")
	bits, err := unsigned(text)
	switch value.head() {
	case "ref.null":
		return "0", nil
	case "ref.extern", "ref.host":
		return fmt.Sprintf("host:%x", bits), err
	case "i32.const", "i64.const":
		if negative {
			bits = -bits
		}
		if value.head() == "i32.const" {
			bits = uint64(uint32(bits))
		}
	case "f32.const", "f64.const":
		if bits, err = formats[value.head()].parse(text); negative {
			bits |= formats[value.head()].sign
		}
	default:
		err = fmt.Errorf("unknown constant %q", value.head())
	}
	return fmt.Sprintf("%x", bits), err
}

// fits reports whether a constant or a pattern is of a type's kind.
func fits(value *node, typ module.Value) bool {
	return strings.HasPrefix(value.head(), typ.Kind.String()+".") || value.head() == "either"
}

// matches reports whether a result, as runtime/script.c writes it, is what a pattern expects.
func matches(result string, typ module.Value, pattern *node) bool {
	f := formats[pattern.head()]
	bits, _ := strconv.ParseUint(result, 16, 64)
	switch kind, detail := pattern.head(), pattern.item(1).text; {
	case !fits(pattern, typ):
		return false
	case kind == "either":
		return slices.ContainsFunc(pattern.items[1:], func(p *node) bool { return matches(result, typ, p) })
	case detail == "nan:canonical":
		return bits&^f.sign == f.infinity|f.quiet
	case detail == "nan:arithmetic":
		return bits&(f.infinity|f.quiet) == f.infinity|f.quiet
	case kind == "ref.null" || kind == "ref.i31" || kind == "ref.struct" || kind == "ref.array":
		return "ref."+result == kind
	case kind == "ref.eq":
		return result == "i31" || result == "struct" || result == "array"
	case typ.Kind == module.Ref && (detail == "" || kind == "ref.func"):
		return result != "null" && kind == "ref."+typ.Heap.Top().Name
	}
	expected, err := word(pattern)
	return err == nil && result == expected
}
