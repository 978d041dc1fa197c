//go:build gcd_scheduled

package schedule

// #cgo CFLAGS: -std=gnu11 -D_GNU_SOURCE -I${SRCDIR}/../../../native
// #define GCD_SCHEDULED
// #include "yield.h"
// static void yield_at(_GoString_ name) { gcd_schedule_yield(_GoStringPtr(name), _GoStringLen(name)); }
import "C"

import "time"

// Yield is a named point at which the scheduler may run other threads.
func Yield(name string) { C.yield_at(name) }

// Enter puts the calling thread under the scheduler. It must be locked to its goroutine.
func Enter() { C.gcd_schedule_enter() }

// Admit waits until the thread that the caller has just made has entered.
func Admit() { C.gcd_schedule_admit() }

// Wait sleeps while a word has a value. It is false if the caller is not being scheduled.
func Wait(word *uint32, value uint32) bool {
	return bool(C.gcd_schedule_wait((*C.uint32_t)(word), C.uint32_t(value)))
}

// CPUs returns how many threads can run at once. It leaves some for every worker, on any machine.
func CPUs(workers int) int { return 2 * workers }

// Now is the clock for anything that the collector decides.
func Now() time.Time { return time.Unix(0, int64(C.gcd_schedule_now())) }

// Since is the time that has passed by that clock.
func Since(t time.Time) time.Duration { return Now().Sub(t) }

// CPUTime goes by the same clock, as if every thread had a CPU.
func CPUTime() time.Duration { return time.Duration(C.gcd_schedule_now()) }

// Sleep lets other threads run for a while.
func Sleep(time.Duration) { C.gcd_yield_cpu() }
