package gcd

/*
#cgo CFLAGS: -std=gnu11 -D_GNU_SOURCE -I${SRCDIR}/native
#include "shared.h"
#include <stdlib.h>
#include <string.h>

void gcd_clear_error(void); // see native/host.h

// A goroutine may change threads between two calls, so each takes its error along.
struct outcome {
	uintptr_t result;
	int error;
	char *message;
};

static struct outcome outcome_of(uintptr_t result) {
	return result ? (struct outcome){result, 0, NULL} : (struct outcome){0, gcd_last_error(), strdup(gcd_last_message())};
}

// The attachment is no OS thread's, so it must not end when this one does.
static struct outcome attach(gcd_heap *heap) {
	struct gcd_mutator *m = (struct gcd_mutator *)gcd_attach(heap);
	if (m) {
		__atomic_store_n(&m->tid, 0, __ATOMIC_SEQ_CST);
		strcpy((char *)m->name, "a goroutine");
	}
	return outcome_of((uintptr_t)m);
}

static struct outcome open_heap(const char *options) { return outcome_of((uintptr_t)gcd_open(options)); }
static struct outcome define(gcd_heap *heap, const char *name, size_t size, const size_t *offsets, size_t count) {
	return outcome_of(gcd_define(heap, name, size, offsets, count));
}

// Addresses cross as integers, which spares each call cgo's check for Go pointers.
#define T ((gcd_thread *)t)
static struct outcome alloc(uintptr_t t, gcd_layout layout, size_t tail) { return outcome_of((uintptr_t)gcd_alloc_slow(T, layout, tail)); }
static struct outcome push(uintptr_t t) { return outcome_of((uintptr_t)gcd_push(T, 1)); }
static struct outcome global_new(uintptr_t t) { return outcome_of((uintptr_t)gcd_global_new(T)); }
static struct outcome weak_new(uintptr_t t, void *target) { return outcome_of((uintptr_t)gcd_weak_new(T, GCD_WEAK, target)); }
static struct outcome ephemeron_new(uintptr_t t, void *key) { return outcome_of((uintptr_t)gcd_weak_new(T, GCD_EPHEMERON, key)); }
static struct outcome finalize_later(uintptr_t t, void *object) { return outcome_of(gcd_finalize_later(T, object)); }
static struct outcome pin(uintptr_t t, void *object, uint64_t *pin) { return outcome_of((uintptr_t)gcd_pin(T, object, pin)); }
static struct outcome alloc_aligned(uintptr_t t, gcd_layout layout, size_t tail, size_t alignment) {
	return outcome_of((uintptr_t)gcd_alloc_aligned(T, layout, tail, alignment));
}

// These calls return nothing, and tell of a failure only by the last error.
#define OUTCOME_OF_VOID(call) (gcd_clear_error(), call, outcome_of(gcd_last_error() == GCD_OK))
static struct outcome unpin(uintptr_t t, uint64_t pin) { return OUTCOME_OF_VOID(gcd_unpin(T, pin)); }
static struct outcome undefine(gcd_heap *heap, gcd_layout layout) { return OUTCOME_OF_VOID(gcd_undefine(heap, layout)); }
static struct outcome add_external(gcd_heap *heap, int64_t bytes) { return OUTCOME_OF_VOID(gcd_add_external(heap, bytes)); }
static struct outcome request_collect(gcd_heap *heap) { return OUTCOME_OF_VOID(gcd_request_collect(heap)); }

static struct outcome snapshot(uintptr_t t, const char *path) { return outcome_of(gcd_snapshot(T, path)); }
static uintptr_t heal(uintptr_t t, uintptr_t slot, uintptr_t ref) { return (uintptr_t)gcd_load_slow(T, (gcd_slot *)slot, ref); }
*/
import "C"

import (
	"unsafe"

	_ "gcd.example/gcd.git/internal/placement/embedded" // the collector
)

type cHeap = *C.gcd_heap

func (t *Thread) c() *C.gcd_thread { return (*C.gcd_thread)(unsafe.Pointer(t)) }

func address[T any](p *T) C.uintptr_t { return C.uintptr_t(uintptr(unsafe.Pointer(p))) }

func result(o C.struct_outcome) (unsafe.Pointer, error) {
	if o.result != 0 {
		return pointer(uint64(o.result)), nil
	}
	defer C.free(unsafe.Pointer(o.message))
	kind := map[C.int]error{C.GCD_OUT_OF_MEMORY: ErrOutOfMemory, C.GCD_LIMIT: ErrLimit, C.GCD_SYSTEM: ErrSystem, C.GCD_BROKEN: ErrBroken}[o.error]
	if kind == nil {
		kind = ErrBadArgument
	}
	return nil, &failure{kind, C.GoString(o.message)}
}

func errorOf(o C.struct_outcome) error {
	if o.result != 0 {
		return nil
	}
	_, err := result(o)
	return err
}

func cOpen(options string) (cHeap, error) {
	text := C.CString(options)
	defer C.free(unsafe.Pointer(text))
	heap, err := result(C.open_heap(text))
	return cHeap(heap), err
}

func cAttach(heap cHeap) (*Thread, error) {
	t, err := result(C.attach(heap))
	return (*Thread)(t), err
}

func cDefine(heap cHeap, name string, size uintptr, offsets []uintptr) (uint64, error) {
	text := C.CString(name)
	defer C.free(unsafe.Pointer(text))
	o := C.define(heap, text, C.size_t(size), (*C.size_t)(unsafe.Pointer(unsafe.SliceData(offsets))), C.size_t(len(offsets)))
	return uint64(o.result), errorOf(o)
}

func cStats(heap cHeap) []byte {
	text := make([]byte, 4096)
	return text[:C.gcd_stats_json(heap, (*C.char)(unsafe.Pointer(&text[0])), C.size_t(len(text)))]
}

func cSnapshot(t *Thread, path string) error {
	text := C.CString(path)
	defer C.free(unsafe.Pointer(text))
	if o := C.snapshot(address(t), text); o.result == 0 {
		_, err := result(o)
		return err
	}
	return nil
}

func cPush(t *Thread) unsafe.Pointer {
	root, err := result(C.push(address(t)))
	if err != nil {
		panic(err)
	}
	return root
}

func cAlloc(t *Thread, layout, tail uint64) (unsafe.Pointer, error) {
	return result(C.alloc(address(t), C.gcd_layout(layout), C.size_t(tail)))
}

//go:noinline
func cHeal(t *Thread, slot *slotWord, ref uint64) uint64 {
	return uint64(C.heal(address(t), address(slot), C.uintptr_t(ref)))
}

func cCompareAndSwap(t *Thread, slot *slotWord, from, to unsafe.Pointer) bool {
	return bool(C.gcd_cas(t.c(), (*C.gcd_slot)(unsafe.Pointer(slot)), from, to))
}

func cWeakNew(t *Thread, target unsafe.Pointer) (unsafe.Pointer, error) {
	return result(C.weak_new(address(t), target))
}

func cAllocAligned(t *Thread, layout, tail uint64, alignment int) (unsafe.Pointer, error) {
	return result(C.alloc_aligned(address(t), C.gcd_layout(layout), C.size_t(tail), C.size_t(alignment)))
}

func cEphemeronNew(t *Thread, key unsafe.Pointer) (unsafe.Pointer, error) {
	return result(C.ephemeron_new(address(t), key))
}

func cEphemeronValue(t *Thread, ephemeron unsafe.Pointer) unsafe.Pointer {
	return unsafe.Pointer(C.gcd_ephemeron_value(t.c(), (*C.gcd_weak)(ephemeron)))
}

func cFinalizeLater(t *Thread, object unsafe.Pointer) error {
	return errorOf(C.finalize_later(address(t), object))
}

func cPin(t *Thread, object unsafe.Pointer) (unsafe.Pointer, uint64, error) {
	var pin C.uint64_t
	data, err := result(C.pin(address(t), object, &pin))
	return data, uint64(pin), err
}

func cUndefine(heap cHeap, layout uint64) error {
	return errorOf(C.undefine(heap, C.gcd_layout(layout)))
}
func cAddExternal(heap cHeap, bytes int64) error {
	return errorOf(C.add_external(heap, C.int64_t(bytes)))
}
func cRequestCollect(heap cHeap) error          { return errorOf(C.request_collect(heap)) }
func cUnpin(t *Thread, pin uint64) error        { return errorOf(C.unpin(address(t), C.uint64_t(pin))) }
func cNextFinalizable(t *Thread) unsafe.Pointer { return C.gcd_next_finalizable(t.c()) }

func cWeakGet(t *Thread, weak unsafe.Pointer) unsafe.Pointer {
	return C.gcd_weak_get(t.c(), (*C.gcd_weak)(weak))
}
func cGlobalNew(t *Thread) (unsafe.Pointer, error)  { return result(C.global_new(address(t))) }
func cGlobalFree(t *Thread, root unsafe.Pointer)    { C.gcd_global_free(t.c(), (*C.gcd_slot)(root)) }
func cHash(t *Thread, object unsafe.Pointer) uint32 { return uint32(C.gcd_hash(t.c(), object)) }
func cClose(heap cHeap)                             { C.gcd_close(heap) }
func cDetach(t *Thread)                             { C.gcd_detach(t.c()) }
func cPoll(t *Thread)                               { C.gcd_poll_slow(t.c()) }
func cPark(t *Thread)                               { C.gcd_park(t.c()) }
func cUnpark(t *Thread)                             { C.gcd_unpark(t.c()) }
func cCollect(t *Thread)                            { C.gcd_collect(t.c()) }
