package bench

import (
	"math"
	"time"
)

// Raw is what a workload reports, on any collector.
type Raw struct {
	Nanoseconds    uint64            `json:"nanoseconds"`
	CPUNanoseconds uint64            `json:"cpu_nanoseconds"`
	PSSBytes       uint64            `json:"pss_bytes"`
	Operations     uint64            `json:"operations"`
	Checksum       uint64            `json:"checksum"`
	Stats          map[string]uint64 `json:"stats"`
	Latencies      Histogram         `json:"latencies"`
	// Hiccups holds the start and the length of each of the first thread's, as harness.h defines them.
	Hiccups []time.Duration `json:"hiccups,omitempty"`
	Usual   time.Duration   `json:"usual_nanoseconds"`
}

// Window is the stretch of time over which a result's utilisation is taken.
const Window = 20 * time.Millisecond

func (r Raw) hiccups() (spans []Span) {
	for i := 0; i+1 < len(r.Hiccups); i += 2 {
		spans = append(spans, Span{Start: r.Hiccups[i], Length: r.Hiccups[i+1]})
	}
	return spans
}

// Histogram counts latencies in the buckets of lap in workload.h.
type Histogram []uint64

// BucketEnd returns the longest latency that a bucket holds.
func BucketEnd(bucket int) time.Duration {
	shift := max(bucket/32-1, 0)
	return time.Duration(bucket-shift*32+1)<<shift - 1
}

// Percentile returns a latency that at least the given percentage did not exceed. It is at most one
// part in 32 too high.
func (h Histogram) Percentile(percent float64) time.Duration {
	var total, seen uint64
	for _, n := range h {
		total += n
	}
	rank := total - uint64(math.Floor(float64(total)*(100-percent)/100+1e-6))
	for bucket, n := range h {
		if seen += n; n > 0 && seen >= rank {
			return BucketEnd(bucket)
		}
	}
	return 0
}

// Result is a run as gcd bench reports it.
type Result struct {
	Config
	Seconds        float64           `json:"seconds"`
	CPUSeconds     float64           `json:"cpu_seconds"`
	Operations     uint64            `json:"operations"`
	Throughput     float64           `json:"throughput"` // operations a second
	Latency        Latency           `json:"latency_us"`
	Utilisation    float64           `json:"mmu_20ms"` // the first thread's least share of any Window
	Cycles         uint64            `json:"cycles"`
	RelocatedBytes uint64            `json:"relocated_bytes"`
	HugePageShare  float64           `json:"huge_page_share"`
	PSSBytes       uint64            `json:"pss_bytes"`
	Checksum       uint64            `json:"checksum"`
	Stats          map[string]uint64 `json:"stats"`
}

// Latency holds percentiles in microseconds.
type Latency struct {
	P50   float64 `json:"p50"`
	P99   float64 `json:"p99"`
	P999  float64 `json:"p99.9"`
	P9999 float64 `json:"p99.99"`
	Max   float64 `json:"max"`
}

// Summarise derives the figures that people read.
func (r Raw) Summarise(c Config) Result {
	at := func(percent float64) float64 { return float64(r.Latencies.Percentile(percent)) / 1e3 }
	seconds := float64(max(r.Nanoseconds, 1)) / 1e9
	return Result{
		Config:         c,
		Seconds:        seconds,
		CPUSeconds:     float64(r.CPUNanoseconds) / 1e9,
		Operations:     r.Operations,
		Throughput:     float64(r.Operations) / seconds,
		Latency:        Latency{at(50), at(99), at(99.9), at(99.99), at(100)},
		Utilisation:    (&Timeline{Usual: r.Usual, Hiccups: r.hiccups()}).Utilisation(Window),
		Cycles:         r.Stats["cycles"],
		RelocatedBytes: r.Stats["relocated_bytes"],
		HugePageShare:  float64(r.Stats["huge_bytes"]) / float64(max(r.Stats["committed_bytes"], 1)),
		PSSBytes:       r.PSSBytes,
		Checksum:       r.Checksum,
		Stats:          r.Stats,
	}
}
