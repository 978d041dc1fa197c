// Package cpu has the x86-64 instructions that the collector needs and Go does not offer.
package cpu

import "unsafe"

// PrefetchObjects starts to bring objects and their marks into the cache. The low 40 bits of an entry
// are an offset from heap, and marks has a word for every 512 bytes.
func PrefetchObjects[T ~uint64](entries []T, heap, marks *uint64) {
	prefetchObjects(unsafe.Pointer(unsafe.SliceData(entries)), len(entries), heap, marks)
}

//go:noescape
func prefetchObjects(entries unsafe.Pointer, count int, heap, marks *uint64)

// PrefetchLines starts to bring some cache lines in, for writing.
//
//go:noescape
func PrefetchLines(first *uint64, count int)

// CompareAndSwapByte is a full fence, like the operations of sync/atomic.
//
//go:noescape
func CompareAndSwapByte(address *uint8, from, to uint8) bool
