// Package module decodes and validates the binary format of WebAssembly 3.0, apart from SIMD, 64-bit
// memories and threads. A [Module] is always valid, so its users check no index and no type.
package module

import "fmt"

// Module is a valid module. In each index space the imports come first.
type Module struct {
	Types     []*Type
	Imports   []Import
	Functions []Function
	Tables    []Table
	Memories  []Limits
	Globals   []Global
	Tags      []*Type
	Exports   []Export
	Start     int // a function, or -1
	Elements  []Element
	Data      []Data
}

// Space is an index space.
type Space byte

// The index spaces, as imports and exports number them.
const (
	Functions Space = iota
	Tables
	Memories
	Globals
	Tags
)

func (s Space) String() string { return [...]string{"function", "table", "memory", "global", "tag"}[s] }

// Import is an entry of an index space that another module provides.
type Import struct {
	Module, Name string
	Space        Space
	Index        uint32
}

// Export is an entry of an index space that the module offers.
type Export struct {
	Name  string
	Space Space
	Index uint32
}

// Function is a function. An imported one has no Code.
type Function struct {
	Name       string // from the name section or an export, or empty
	Type       *Type
	Locals     []Value // after the parameters
	Code       []Instruction
	Referenced bool // ref.func may name it
}

// Limits are the sizes of a table in elements, or of a memory in pages.
type Limits struct {
	Min, Max uint32
	Bounded  bool // Max was declared, and is not just the format's limit
}

// Table is a table. Its elements start as null if it has no Init.
type Table struct {
	Limits
	Type Value
	Init Expression
}

// Global is a global variable. An imported one has no Init.
type Global struct {
	Type    Value
	Mutable bool
	Init    Expression
}

// Expression is a constant expression, without its end.
type Expression []Instruction

// Element is an element segment. An active one has an Offset.
type Element struct {
	Type        Value
	Items       []Expression
	Table       uint32
	Offset      Expression
	Declarative bool
}

// Data is a data segment. An active one has an Offset.
type Data struct {
	Bytes  []byte
	Memory uint32
	Offset Expression
}

// Problem is a kind of reason to refuse a module.
type Problem string

// The reasons to refuse a module.
const (
	Malformed   Problem = "malformed module"
	Invalid     Problem = "invalid module"
	Unsupported Problem = "unsupported feature"
	TooBig      Problem = "past a limit"
	Unlinkable  Problem = "cannot link"
)

// Error says why a module is refused.
type Error struct {
	Problem Problem
	Detail  string
}

func (e *Error) Error() string { return string(e.Problem) + ": " + e.Detail }

// Refuse abandons the work on a module, up to a deferred [Recover].
func Refuse(problem Problem, format string, arguments ...any) {
	panic(&Error{problem, fmt.Sprintf(format, arguments...)})
}

// Recover turns a [Refuse] into an error. It must be deferred.
func Recover(err *error) {
	switch caught := recover().(type) {
	case nil:
	case *Error:
		*err = caught
	default:
		panic(caught)
	}
}

// Limits of this implementation. Most are those that the JavaScript API sets for web engines.
const (
	MaxBytes         = 256 << 20
	MaxEntries       = 1_000_000 // types, functions, globals, tags, imports or exports
	MaxSegments      = 100_000   // or tables
	MaxMemories      = 100
	MaxTableSize     = 10_000_000 // or items in an element segment
	maxFields        = 10_000     // or operands of array.new_fixed
	maxParameters    = 1_000      // or results
	maxLocals        = 50_000
	maxLocalsInAll   = 16_000_000
	maxFunctionBytes = 7_654_321
	maxSubtyping     = 63
	maxOperands      = 100_000 // or nested blocks
	maxPages         = 1 << 16
)
