package main

import (
	"fmt"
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

func compareLatency() error {
	freeing := onMalloc("malloc")
	if err := comparePaced(append(peers(), program("gcd from Go", "go", "PEER_HEAP=gcd"), freeing), 1, 3, 10); err != nil {
		return err
	}
	return comparePaced([]contender{gcd(), jvm("G1"), jvm("ZGC"), jvm("Shenandoah"), freeing}, 10, 2, 15)
}

func comparePaced(contenders []contender, millions uint64, heapFactor float64, timedSeconds uint64) error {
	cache := bench.Find("cache")
	config := cache.Defaults
	config.Size, config.Rate, config.Count = millions*1_000_000, pacedRate, pacedRate*timedSeconds
	config.HeapBytes = cache.HeapFor(config, heapFactor)
	label, trials := fmt.Sprintf("%dM entries", millions), trialsOf(contenders, config)
	if !matches(cases, label) || len(trials) == 0 {
		return nil
	}
	for _, t := range trials {
		t.label, t.timeout, t.settle = label, latencyTimeout, settleTime
	}
	if err := interleave(trials); err != nil {
		return err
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
	return nil
}
