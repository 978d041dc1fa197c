package bench

// #cgo CFLAGS: -std=gnu11 -D_GNU_SOURCE -I${SRCDIR}/../native
// #include <stdlib.h>
// #include "harness.h"
// static const char *stat_name(int i) { return bench_stat_names[i]; }
import "C"

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/placement/embedded"
	"gcd.example/gcd.git/phases"
)

// Run runs a workload on gcd in this process. If progress is not nil, it is told now and then what
// share of the timed part is done. If timeline is not nil, the run fills it in.
func Run(c Config, progress func(share float64), timeline *Timeline) (Raw, error) {
	config := C.struct_bench_config{
		workload: C.CString(c.Workload), options: C.CString(c.Options), heap_bytes: C.uint64_t(c.HeapBytes),
		threads: C.uint64_t(c.Threads), size: C.uint64_t(c.Size), count: C.uint64_t(c.Count),
		rate: C.uint64_t(c.Rate), mutations: C.uint64_t(c.Mutations),
	}
	defer C.free(unsafe.Pointer(config.workload))
	defer C.free(unsafe.Pointer(config.options))
	result := new(C.struct_bench_result)
	defer func() { C.free(unsafe.Pointer(result.hiccups)) }()

	if timeline != nil {
		embedded.Hooks.Sampler = timeline.add
		defer func() {
			embedded.Hooks.Sampler = nil
			timeline.finish(result)
		}()
	}

	finished := make(chan struct{})
	go func() {
		C.bench_run(&config, result)
		close(finished)
	}()
	var tick <-chan time.Time
	if progress != nil {
		tick = time.Tick(200 * time.Millisecond)
	}
	for {
		select {
		case <-finished:
			return rawOf(result)
		case <-tick:
			done, end := atomic.LoadUint64((*uint64)(&result.progress)), atomic.LoadUint64((*uint64)(&result.progress_end))
			progress(float64(done) / float64(max(end, 1)))
		}
	}
}

func rawOf(r *C.struct_bench_result) (Raw, error) {
	if r.error[0] != 0 {
		return Raw{}, errors.New(C.GoString(&r.error[0]))
	}
	raw := Raw{
		Nanoseconds: uint64(r.nanoseconds), CPUNanoseconds: uint64(r.cpu_nanoseconds), PSSBytes: uint64(r.pss_bytes),
		Operations: uint64(r.operations), Checksum: uint64(r.checksum), Stats: map[string]uint64{},
		Usual: time.Duration(r.usual_nanoseconds), Hiccups: hiccupsOf(r),
	}
	for _, n := range r.latencies {
		raw.Latencies = append(raw.Latencies, uint64(n))
	}
	for i := C.int(0); C.stat_name(i) != nil; i++ {
		raw.Stats[C.GoString(C.stat_name(i))] = uint64(r.stats[i])
	}
	return raw, nil
}

// finish keeps what falls in the timed part.
func (t *Timeline) finish(r *C.struct_bench_result) {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
	t.Start, t.Length = time.Now().Add(-time.Duration(now.Nano()-int64(r.start))), time.Duration(r.nanoseconds)
	t.Usual = time.Duration(r.usual_nanoseconds)
	t.Samples = slices.DeleteFunc(t.Samples, func(s phases.Sample) bool { return s.At.Before(t.Start) || s.At.Sub(t.Start) > t.Length })
	t.Hiccups = Raw{Hiccups: hiccupsOf(r)}.hiccups()
}

func hiccupsOf(r *C.struct_bench_result) (flat []time.Duration) {
	for _, h := range unsafe.Slice(r.hiccups, r.hiccup_count) {
		flat = append(flat, time.Duration(h.start), time.Duration(h.nanoseconds))
	}
	return flat
}
