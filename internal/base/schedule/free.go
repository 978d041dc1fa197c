//go:build !gcd_scheduled

package schedule

import (
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// Yield is a named point at which the scheduler may run other threads.
func Yield(string) {}

// Enter puts the calling thread under the scheduler. It must be locked to its goroutine.
func Enter() {}

// Admit waits until the thread that the caller has just made has entered.
func Admit() {}

// Wait sleeps while a word has a value. It is false if the caller is not being scheduled.
func Wait(*uint32, uint32) bool { return false }

// CPUs returns how many threads can run at once, in a heap with so many workers.
func CPUs(int) int { return runtime.NumCPU() }

// Now is the clock for anything that the collector decides.
func Now() time.Time { return time.Now() }

// Since is the time that has passed by that clock.
func Since(t time.Time) time.Duration { return time.Since(t) }

// CPUTime is how long the calling thread has run for.
func CPUTime() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t)
	return time.Duration(t.Nano())
}

// Sleep lets other threads run for a while. time.Sleep would wake a second thread, on any CPU.
func Sleep(d time.Duration) { _ = unix.Nanosleep(new(unix.NsecToTimespec(int64(d))), nil) }
