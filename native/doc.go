// Package native is the mutator's side of gcd, in C, and the one definition of shared memory.
//
// gcd.h is the public interface and gcd_inline.h its fast paths. shared.h lays out what mutators
// and the collector share; shared_gen.go is its Go form. space.h has the operations that both sides
// perform on that memory, and host.h those that only the host does.
//
// No C code here calls into Go or takes a lock, so Go's own pauses never become a mutator's. The C
// files build without Go.
//
// The package is importable only because cgo compiles one folder at a time. It is not API.
package native
