// Package embedded places the collector in the host's own process.
//
// Opening and closing a heap are the only calls from C into Go.
package embedded

// #cgo CFLAGS: -std=gnu11 -D_GNU_SOURCE -DGCD_STORE_BARRIER=GCD_STORE_ANY -I${SRCDIR}/../../native
// #include "host.h"
import "C"

import (
	"errors"
	"runtime/cgo"
	"unsafe"

	"gcd.example/gcd/internal/options"
	"gcd.example/gcd/mmu"
	"gcd.example/gcd/native"
	"gcd.example/gcd/phases"
)

func start(heap *C.gcd_heap, program, environment string, storeBarrier int) error {
	o, err := options.Parse(program, environment, storeBarrier)
	if err != nil {
		return err
	}
	memory, err := mmu.Create(o.Config)
	if err != nil {
		return err
	}
	collector, err := phases.Start(memory, o, nil)
	if err != nil {
		return err
	}
	memory.CopyTo(unsafe.Pointer(&heap.space))
	heap.collector = C.uintptr_t(cgo.NewHandle(collector))
	return nil
}

// gcd_embedded_start returns a gcd_error, and for a failure a message that the caller frees.
//
//export gcd_embedded_start
func gcd_embedded_start(heap *C.gcd_heap, program, environment *C.char, storeBarrier C.int, message **C.char) C.int {
	err := start(heap, C.GoString(program), C.GoString(environment), int(storeBarrier))
	if err == nil {
		return native.CodeOk
	}
	*message = C.CString(err.Error())
	if failure, ok := errors.AsType[*native.Error](err); ok {
		return C.int(failure.Code)
	}
	return native.CodeSystem
}

//export gcd_embedded_stop
func gcd_embedded_stop(heap *C.gcd_heap) {
	handle := cgo.Handle(heap.collector)
	handle.Value().(*phases.Collector).Stop()
	handle.Delete()
}
