// Package lvb is the loaded value barrier: colours, the barrier in assembly, and forwarding.
//
// A reference is an address in one of six views of the heap, and the view is its colour. Each
// generation has three colours and moves to the next at each flip, so that marking and relocation
// take turns through them. While a generation is marking, a reference of its
//
//   - good colour is known to the marker, or leads to an object born since the mark began;
//   - previous colour is right but perhaps unmarked;
//   - remaining colour dates from the last mark, and is stale: its object may have moved.
//
// While it is relocating, the good colour is right and the previous one is stale.
//
// NO-STALE-AFTER-MARK: when a mark ends, every live reference to its generation has the good colour, or
// after a lazy mark the previous one. That is what lets a colour and a forwarding table be used again.
//
// A mark after which nothing moves keeps its colour.
//
// A lazy mark is a young one that follows references of the previous colour in objects, and leaves them
// unhealed. That spares a CAS each. Nothing may move or be promoted after it, since the next flip but one would
// make that colour good. The phase word says so, and threads then forward no young reference. The next mark
// heals what was left.
//
// The mutator's slow path is native/heal.c. Forwarding is looked up both there and here, for speed,
// and a test holds the two to the same answers.
//
// It is not API.
package lvb

import "C" // so that cgo assembles barrier.S
