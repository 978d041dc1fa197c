package graph

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// vector is a slice in a mapping of its own. Unlike Go's memory it grows without a copy, is the kernel's again
// as soon as it is freed, and can be refused without ending the process.
type vector[T byte | uint32 | uint64 | pair] struct {
	items   []T
	mapping []byte
}

// refusal unwinds whatever needed the memory.
type refusal struct{ error }

// reserve makes room for n more items, which are zero unless they have been used.
func (v *vector[T]) reserve(n int) {
	if cap(v.items)-len(v.items) < n {
		v.grow(n)
	}
}

func (v *vector[T]) grow(n int) {
	const unit = 64 << 10
	size := int(unsafe.Sizeof(*new(T)))
	bytes := (max((len(v.items)+n)*size, len(v.mapping)*3/2) + unit) &^ (unit - 1)
	var mapping []byte
	var err error
	if v.mapping == nil {
		mapping, err = unix.Mmap(-1, 0, bytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	} else {
		mapping, err = unix.Mremap(v.mapping, bytes, unix.MREMAP_MAYMOVE)
	}
	if err != nil {
		panic(refusal{err})
	}
	v.mapping, v.items = mapping, unsafe.Slice((*T)(unsafe.Pointer(&mapping[0])), bytes/size)[:len(v.items)]
}

func (v *vector[T]) push(item T) {
	v.reserve(1)
	v.items = append(v.items, item)
}

func (v *vector[T]) extend(n int) {
	v.reserve(n)
	v.items = v.items[:len(v.items)+n]
}

func (v *vector[T]) free() {
	if v.mapping != nil {
		_ = unix.Munmap(v.mapping)
	}
	*v = vector[T]{}
}
