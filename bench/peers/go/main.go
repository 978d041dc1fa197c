// Command go runs the workloads on Go's own collector. Its command line, its output and the work
// that it does are those of ../main.c. With PEER_HEAP=gcd it runs cache through gcd's Go API instead.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"math"
	"math/bits"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const buckets, warmUpShare = 32 * 40, 2

var config struct{ heapBytes, threads, size, count, rate, mutations uint64 }

type workload interface {
	run(count uint64)
	check()
}

var workloads = map[string]func(*worker) workload{
	"trees": newTrees, "cache": newCache, "gcbench": newGCBench, "splay": newSplay, "lru": newLRU, "fragger": newFragger,
	"buffers": newBuffers, "vector": newVectors, "queue": newQueue, "persistent": newPersistent, "server": newServer,
}

type worker struct {
	id, random, checksum, operations uint64
	part                             uint64 // this thread's share of the size
	lapStart, nextDue, interval      time.Duration
	lapEnd, hiccup                   time.Duration // when the last operation ended, and how long one may take unnoted
	latencies                        [buckets]uint64
}

// The first thread's hiccups, as in ../../harness.h. Their room is outside the heap.
var (
	hiccupRoom [2 << 21]time.Duration
	hiccups    = hiccupRoom[:0]
	usual      time.Duration
)

var epoch = time.Now()

func (w *worker) share(total uint64) uint64 {
	return (total + config.threads - 1 - w.id) / config.threads
}

func (w *worker) randomBelow(bound uint64) uint64 {
	w.random = w.random*6364136223846793005 + 1442695040888963407
	return (w.random >> 32) * bound >> 32
}

func (w *worker) awaitTurn() {
	if w.interval != 0 {
		w.lapStart = w.nextDue
		w.nextDue += w.interval
		for time.Since(epoch) < w.lapStart {
			continue
		}
	}
}

func (w *worker) lap() {
	now := time.Since(epoch)
	ns := uint64(now - w.lapStart)
	shift := max(bits.Len64(ns)-6, 0)
	w.latencies[min(uint64(shift)*32+ns>>shift, buckets-1)]++
	if start := max(w.lapStart, w.lapEnd); now-start > w.hiccup && len(hiccups) < cap(hiccups) {
		hiccups = append(hiccups, start, now-start)
	}
	w.lapStart, w.lapEnd = now, now
}

func (w *worker) medianLatency() time.Duration {
	var total uint64
	for _, n := range w.latencies {
		total += n
	}
	bucket := 0
	for seen := w.latencies[0]; seen < total/2; seen += w.latencies[bucket] {
		bucket++
	}
	shift := max(bucket/32-1, 0)
	return time.Duration(bucket-shift*32) << shift
}

func (w *worker) startClock() {
	if w.id == 0 {
		usual = w.medianLatency()
		w.hiccup = 4*usual + 10*time.Microsecond
	}
	clear(w.latencies[:])
	w.operations = 0
	if config.rate != 0 {
		w.interval = time.Duration(config.threads * 1e9 / config.rate)
	}
	w.lapStart = time.Since(epoch)
	w.nextDue = w.lapStart
}

func together(do func(id uint64)) {
	var all sync.WaitGroup
	for id := range config.threads {
		all.Go(func() { do(id) })
	}
	all.Wait()
}

// useWholeHeap has Go collect only as the heap's size requires, and on huge pages.
func useWholeHeap() {
	debug.SetGCPercent(-1)
	debug.SetMemoryLimit(int64(config.heapBytes))
	_ = unix.Madvise(make([]byte, config.heapBytes), unix.MADV_HUGEPAGE)
	runtime.GC()
}

func cpuTime() time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &used)
	return time.Duration(used.Nano())
}

func pssBytes() (kib uint64) {
	text, _ := os.ReadFile("/proc/self/smaps_rollup")
	_, rest, _ := strings.Cut(string(text), "Pss:")
	_, _ = fmt.Sscan(rest, &kib)
	return kib << 10
}

func main() {
	var name string
	_, err := fmt.Sscan(strings.Join(os.Args[1:], " "), &name, &config.heapBytes, &config.threads, &config.size,
		&config.count, &config.rate, &config.mutations)
	if err != nil || workloads[name] == nil {
		log.Fatal("usage: go WORKLOAD HEAP_BYTES THREADS SIZE COUNT RATE MUTATIONS")
	}
	if os.Getenv("PEER_HEAP") == "gcd" {
		workloads = map[string]func(*worker) workload{"cache": newManagedCache}
	} else {
		useWholeHeap()
	}
	workers, loads := make([]*worker, config.threads), make([]workload, config.threads)
	together(func(id uint64) {
		workers[id] = &worker{id: id, random: id + 1, hiccup: math.MaxInt64}
		workers[id].part = workers[id].share(config.size)
		loads[id] = workloads[name](workers[id])
		loads[id].run((config.count + warmUpShare - 1) / warmUpShare)
	})
	start, cpu := time.Now(), cpuTime()
	together(func(id uint64) {
		workers[id].startClock()
		loads[id].run(config.count)
	})
	result := map[string]any{"nanoseconds": time.Since(start), "cpu_nanoseconds": cpuTime() - cpu, "pss_bytes": pssBytes(),
		"usual_nanoseconds": usual, "hiccups": hiccups}

	var sum worker
	for _, w := range workers {
		sum.operations += w.operations
		for i, n := range w.latencies {
			sum.latencies[i] += n
		}
	}
	together(func(id uint64) { loads[id].check() }) // its laps and operations do not count
	for _, w := range workers {
		sum.checksum += w.checksum
	}
	result["checksum"], result["operations"], result["latencies"] = sum.checksum, sum.operations, sum.latencies
	if err := json.NewEncoder(os.Stdout).Encode(result); err != nil {
		log.Fatal(err)
	}
}
