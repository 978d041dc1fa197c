// Package translate turns WebAssembly modules into C on the public gcd.h. It sees the whole program,
// and works in these steps:
//
//	link.go, initialise.go   resolve imports, evaluate constants, and write instantiation as code
//	shapes.go, sets.go       lay out and number the objects, and find what a reference can be
//	build*.go                make a graph in SSA form of each function that is reached, with inlining
//	simplify.go              drop what is unused
//	polls.go                 drop the polls that loops do not need, and add those that recursion does
//	effects.go               find which calls reach a safepoint, and which throw
//	liveness.go, roots.go    keep references in roots across safepoints
//	emit*.go                 write the C, which needs the files in runtime/
//
// A reference is one word: 0 is null, an odd word is an i31, a multiple of 8 is an object in the heap,
// and any other is a static object, which is in the program's data and is an immediate to the collector.
// A value is traced if it may be an object in the heap.
//
// The generated code keeps these invariants:
//
//   - HELD: a live traced value is in its C variable, in its root, or in both. After a safepoint the
//     variable counts only once it has been loaded again.
//   - PUSHED: every root that a function touches is pushed. So the collector keeps it valid even when no
//     value needs it, and a new frame needs no zeroing.
//   - NO-STALE-ROOT: at a safepoint, each root below the callee's frame is null or holds a live value.
//     The runtime pops the rest.
//   - QUIET-UNWIND: there is no safepoint between a throw and its catch, nor while an argument or result
//     is in wasm_spill.
package translate
