package mmu

import (
	"math"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/base/schedule"
	"gcd.example/gcd.git/native"
)

// Forever is a timeout that never passes.
const Forever = time.Duration(math.MaxInt64)

const futexWait, futexWake = 0, 1

// Count reads an event's count. Read it before checking a condition, and give it to Await after.
func Count(event *native.Event) uint32 { return atomic.LoadUint32(&event.Count) }

// Signal wakes all who await the event. native/event.c says why none is missed.
func Signal(event *native.Event) {
	atomic.AddUint32(&event.Count, 1)
	sleepers := atomic.LoadUint32(&event.Sleepers)
	if sleepers&native.Dozing != 0 {
		Signal(native.Dormitory())
	}
	if sleepers != 0 {
		_, _, _ = unix.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&event.Count)), futexWake, math.MaxInt32)
	}
}

// Await sleeps until the event's count is no longer count, or the timeout passes. It may return early.
func Await(event *native.Event, count uint32, timeout time.Duration) {
	var limit *unix.Timespec
	if timeout != Forever {
		limit = new(unix.NsecToTimespec(int64(max(timeout, 0))))
	}
	atomic.AddUint32(&event.Sleepers, 1)
	if !schedule.Wait(&event.Count, count) {
		_, _, _ = unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&event.Count)), futexWait, uintptr(count),
			uintptr(unsafe.Pointer(limit)), 0, 0)
	}
	atomic.AddUint32(&event.Sleepers, math.MaxUint32)
}

// Closing reports whether the host has begun to close the heap.
func (m *Memory) Closing() bool { return atomic.LoadUint32(&m.Control.Closing) != 0 }
