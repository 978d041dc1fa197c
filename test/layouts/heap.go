// Package layouts holds the fuzzer for gcd_define and gcd_define_slot_tail. The Go API can make
// neither a bad layout nor a tail, and a test file cannot use cgo, so this file wraps the C API.
package layouts

/*
#cgo CFLAGS: -std=gnu11 -D_GNU_SOURCE -I${SRCDIR}/../../native
#include <gcd.h>
#include <stdlib.h>

static bool count_object(void *count, void *object) { return object && ++*(uint64_t *)count; }

static uint64_t count_reachable(gcd_thread *t) {
	uint64_t count = 0;
	return gcd_walk(t, count_object, &count) ? count : 0;
}
*/
import "C"

import (
	"fmt"
	"unsafe"

	_ "gcd.example/gcd.git/internal/placement/embedded" // the collector
)

// failure is the calling thread's last error.
type failure struct {
	code    int
	message string
}

func (f *failure) Error() string { return fmt.Sprintf("error %d: %s", f.code, f.message) }

func failureUnless(succeeded bool) *failure {
	if succeeded {
		return nil
	}
	return &failure{int(C.gcd_last_error()), C.GoString(C.gcd_last_message())}
}

// heap has one attachment and one root. Its goroutine must be locked to its thread.
type heap struct {
	c    *C.gcd_heap
	t    *C.gcd_thread
	root *C.gcd_slot
}

func open(options string) (*heap, *failure) {
	text := C.CString(options)
	defer C.free(unsafe.Pointer(text))
	h := &heap{c: C.gcd_open(text)}
	if h.c != nil {
		h.t = C.gcd_attach(h.c)
	}
	if h.t != nil {
		h.root = C.gcd_push(h.t, 1)
	}
	return h, failureUnless(h.root != nil)
}

func (h *heap) close() { C.gcd_close(h.c) }

func (h *heap) define(name string, size uint64, offsets []uint64, slotTail bool) (uint64, *failure) {
	text := C.CString(name)
	defer C.free(unsafe.Pointer(text))
	first, count := (*C.size_t)(unsafe.Pointer(unsafe.SliceData(offsets))), C.size_t(len(offsets))
	var layout C.gcd_layout
	if slotTail {
		layout = C.gcd_define_slot_tail(h.c, text, C.size_t(size), first, count)
	} else {
		layout = C.gcd_define(h.c, text, C.size_t(size), first, count)
	}
	return uint64(layout), failureUnless(layout != 0)
}

func (h *heap) nameOf(layout uint64) string {
	return C.GoString(C.gcd_layout_name(h.c, C.gcd_layout(layout)))
}

// allocRoot puts a new object in the root.
func (h *heap) allocRoot(layout, tail uint64) *failure {
	object := C.gcd_alloc_tail(h.t, C.gcd_layout(layout), C.size_t(tail))
	C.gcd_store(h.t, h.root, object)
	return failureUnless(object != nil)
}

// object returns the root's object, with its last word whole.
func (h *heap) object() (words []uint64, size, layout uint64) {
	object := C.gcd_load(h.t, h.root)
	size = uint64(C.gcd_size(object))
	return unsafe.Slice((*uint64)(object), (size+7)/8), size, uint64(C.gcd_layout_of(h.t, object))
}

func (h *heap) allocBytes(size uint64) (*uint64, *failure) {
	object := C.gcd_alloc_bytes(h.t, C.size_t(size))
	return (*uint64)(object), failureUnless(object != nil)
}

func (h *heap) load(slot *uint64) *uint64 {
	return (*uint64)(C.gcd_load(h.t, (*C.gcd_slot)(unsafe.Pointer(slot))))
}

func (h *heap) store(slot, object *uint64) {
	C.gcd_store(h.t, (*C.gcd_slot)(unsafe.Pointer(slot)), unsafe.Pointer(object))
}

func (h *heap) collect()          { C.gcd_collect(h.t) }
func (h *heap) reachable() uint64 { return uint64(C.count_reachable(h.t)) }

func (h *heap) stat(name string) uint64 {
	text := C.CString(name)
	defer C.free(unsafe.Pointer(text))
	var value C.uint64_t
	C.gcd_stat(h.c, text, &value)
	return uint64(value)
}
