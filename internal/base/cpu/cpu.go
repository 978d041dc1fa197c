// Package cpu has an x86-64 instruction that the collector needs and Go does not offer.
package cpu

// CompareAndSwapByte is a full fence, like the operations of sync/atomic.
//
//go:noescape
func CompareAndSwapByte(address *uint8, from, to uint8) bool
