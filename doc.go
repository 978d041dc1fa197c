// Package gcd keeps object graphs in a pauseless, compacting, generational heap that Go's own
// collector never scans.
//
// An object is a Go struct with no Go pointers in it. It refers to other objects through [Slot]
// fields. A goroutine attaches to the heap as a [Thread], and hands that to every call. Allocating,
// loading and storing are plain Go; only their slow paths cross cgo.
//
// # The rule
//
// Objects move. A *T that points into the heap belongs to the Thread that got it, and is good until
// that Thread's next safepoint: an allocation, [Thread.Poll], [Thread.Park] or [Thread.Collect]. So is
// a slice or a field's address. To keep an object for longer, store it in a Slot, such as one from
// [Push], and load it again.
//
// Nothing is freed until every Thread has passed a safepoint, so a goroutine must park its Thread
// around anything that may block, such as a channel operation, a lock or I/O.
//
// Opening a heap with "stress=1" turns a broken rule into a fault at the guilty line.
package gcd
