package main

import (
	"fmt"
	"slices"
	"time"

	"gcd.example/gcd.git/bench"
)

const (
	pacedRate      = 200_000
	latencyTimeout = 2 * time.Minute
	// A virtual machine's kernel may hand freed memory back to its host, starting two seconds after it
	// is freed. The last run's heap must be gone before this one is timed.
	settleTime = 3 * time.Second
)

// paced is the latency table's smaller case, which the plot draws too.
var paced []*trial

func compareLatency() (err error) {
	control := program("malloc (control)", "malloc", "GLIBC_TUNABLES=glibc.malloc.hugetlb=1:glibc.malloc.arena_max=1")
	paced, err = comparePaced(append(peers(), program("gcd from Go", "go", "PEER_HEAP=gcd"), control), 1, 3, 10)
	if err != nil {
		return err
	}
	_, err = comparePaced([]contender{program("gcd", "gcd-0"), jvm("G1"), jvm("ZGC"), jvm("Shenandoah"), control}, 10, 2, 15)
	return err
}

func comparePaced(contenders []contender, millions uint64, heapFactor float64, timedSeconds uint64) ([]*trial, error) {
	cache := bench.Find("cache")
	config := cache.Defaults
	config.Size, config.Rate, config.Count = millions*1_000_000, pacedRate, pacedRate*timedSeconds
	config.HeapBytes = cache.HeapFor(config, heapFactor)
	label, trials := fmt.Sprintf("%dM entries", millions), trialsOf(contenders, config)
	if !matches(cases, label) || len(trials) == 0 {
		return nil, nil
	}
	for _, t := range trials {
		t.label, t.timeout, t.settle = label, latencyTimeout, settleTime
	}
	if err := interleave(trials); err != nil {
		return nil, err
	}
	heading(fmt.Sprintf("`cache` with %s, at %d a second for %d s, in %d MiB (%v times live): median (range)",
		label, pacedRate, timedSeconds, config.HeapBytes>>20, heapFactor),
		"collector", "p99.9, ms", "worst, ms", "stalls", "cycles")
	for _, t := range trials {
		switch {
		case failed(t):
			row(t.name, "failed: "+t.failure, "", "", "")
		case t.results[0].Stats["committed_bytes"] == 0: // only gcd counts these
			row(t.name, t.spread(p999), t.spread(worst), "", "")
		default:
			row(t.name, t.spread(p999), t.spread(worst), fmt.Sprint(t.median(stat("stalls", 1))), fmt.Sprint(t.median(stat("cycles", 1))))
		}
	}
	return slices.DeleteFunc(trials, failed), nil
}
