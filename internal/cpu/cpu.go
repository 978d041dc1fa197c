// Package cpu has the two x86-64 instructions that the collector needs and Go does not offer.
package cpu

// Prefetch starts to bring two addresses into the cache.
//
//go:noescape
func Prefetch(a, b *uint64)

// CompareAndSwapByte is a full fence, like the operations of sync/atomic.
//
//go:noescape
func CompareAndSwapByte(address *uint8, from, to uint8) bool
