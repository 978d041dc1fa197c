package translate

import (
	"strconv"
	"strings"

	"gcd.example/gcd.git/wasm/module"
)

// trap is a reason to end the program. A site is a function's place in wasm_names, times 32, plus a reason.
type trap int

// runtime/runtime.h knows the first five by their numbers.
const (
	_ trap = iota
	trapDivide
	trapOverflow
	trapConversion
	trapHeap
	trapStack
	trapUncaught
	trapUnreachable
	trapMemory
	trapTable
	trapArray
	trapUndefinedElement
	trapUninitialised
	trapSignature
	trapCast
	trapNull
	trapNullStruct
	trapNullArray
	trapNullI31
	trapNullFunction
	trapNullException
	trapNoMemory
	trapImport
)

// reasons have the words of the specification's tests.
var reasons = [32]string{
	trapDivide:           "integer divide by zero",
	trapOverflow:         "integer overflow",
	trapConversion:       "invalid conversion to integer",
	trapHeap:             "out of memory",
	trapStack:            "call stack exhausted",
	trapUncaught:         "uncaught exception",
	trapUnreachable:      "unreachable executed",
	trapMemory:           "out of bounds memory access",
	trapTable:            "out of bounds table access",
	trapArray:            "out of bounds array access",
	trapUndefinedElement: "undefined element",
	trapUninitialised:    "uninitialized element",
	trapSignature:        "indirect call type mismatch",
	trapCast:             "cast failure",
	trapNull:             "null reference",
	trapNullStruct:       "null structure reference",
	trapNullArray:        "null array reference",
	trapNullI31:          "null i31 reference",
	trapNullFunction:     "null function reference",
	trapNullException:    "null exception reference",
	trapNoMemory:         "no room for a linear memory",
	trapImport:           "incompatible import type: a table or memory is too small",
}

// trapping has the numeric instructions that take a site, to which they add their reason.
var trapping = func() map[*module.Numeric]bool {
	found := map[*module.Numeric]bool{}
	for _, n := range module.Numerics {
		found[n] = strings.Contains(n.Name, "div_") || strings.Contains(n.Name, "rem_") || strings.Contains(n.Name, "trunc_f")
	}
	return found
}()

func (t *translator) siteOf(function int, reason trap) int {
	place, known := t.places[function]
	if !known {
		place = len(t.names)
		t.places[function], t.names = place, append(t.names, printable(t.program.functions[function].Name))
	}
	return place*len(reasons) + int(reason)
}

// printable makes a module's name safe for a terminal.
func printable(name string) string {
	text := strconv.Quote(name[:min(len(name), 300)])
	return text[1 : len(text)-1]
}
