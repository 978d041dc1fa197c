// Package cpu has the x86-64 instructions that the collector needs and Go does not offer.
package cpu

// PrefetchLines starts to bring some cache lines in, for writing.
//
//go:noescape
func PrefetchLines(first *uint64, count int)

// CompareAndSwapByte is a full fence, like the operations of sync/atomic.
//
//go:noescape
func CompareAndSwapByte(address *uint8, from, to uint8) bool
