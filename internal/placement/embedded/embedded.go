// Package embedded places the collector in the host's own process.
//
// Opening and closing a heap are the only calls from C into Go.
package embedded

// #cgo CFLAGS: -std=gnu11 -D_GNU_SOURCE -DGCD_STORE_BARRIER=GCD_STORE_ANY -I${SRCDIR}/../../../native
// #include "host.h"
import "C"

import (
	"runtime/cgo"
	"unsafe"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/base/options"
	"gcd.example/gcd.git/internal/inspect/door"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/phases"
)

// Hooks are given to each heap that is opened. Only gcd bench sets them, before it opens one.
var Hooks phases.Hooks

// start returns the descriptor of the heap's file, for the caller to map and close.
func start(heap *C.gcd_heap, program, environment string, storeBarrier int) (int, error) {
	limits := mmu.ReadLimits()
	limits.AddressSpace = min(limits.AddressSpace, uint64(C.gcd_tool_address_space()))
	o, err := options.ParseWithin(limits, program, environment, storeBarrier)
	if err != nil {
		return -1, err
	}
	files, err := mmu.CreateFiles(o.Config, limits)
	if err != nil {
		return -1, err
	}
	var collector *phases.Collector
	memory, err := files.Map()
	if err == nil {
		collector, err = phases.Start(memory, o, Hooks)
	}
	if err != nil {
		files.Close()
		return -1, err
	}
	_ = unix.Close(files.Control)
	heap.agentless = C.bool(mmu.Crowded())
	memory.CopyTo(unsafe.Pointer(&heap.space))
	heap.collector = C.uintptr_t(cgo.NewHandle(collector))
	door.Show(door.Heap{Collector: collector, Control: memory.Control, Name: o.Name})
	return files.Heap, nil
}

// gcd_embedded_start returns a gcd_error, and for a failure a message that the caller frees.
//
//export gcd_embedded_start
func gcd_embedded_start(heap *C.gcd_heap, program, environment *C.char, storeBarrier C.int, heapFile *C.int, message **C.char) C.int {
	file, err := start(heap, C.GoString(program), C.GoString(environment), int(storeBarrier))
	if *heapFile = C.int(file); err == nil {
		return native.CodeOk
	}
	*message = C.CString(err.Error())
	return C.int(native.CodeOf(err))
}

//export gcd_embedded_stop
func gcd_embedded_stop(heap *C.gcd_heap) {
	handle := cgo.Handle(heap.collector)
	collector := handle.Value().(*phases.Collector)
	door.Withdraw(collector)
	collector.Stop()
	handle.Delete()
}
