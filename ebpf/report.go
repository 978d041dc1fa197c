package ebpf

import (
	"time"

	"gcd.example/gcd.git/phases"
)

// Histogram counts events, and times those whose end was seen.
type Histogram struct {
	Count   uint64 `json:"count"`
	TotalNs uint64 `json:"total_ns"`
	// Buckets[i] counts the times below 2<<i nanoseconds that no earlier bucket holds.
	Buckets [32]uint64 `json:"log2_ns_buckets"`
}

// Timed returns how many events have a time.
func (h Histogram) Timed() (timed uint64) {
	for _, n := range h.Buckets {
		timed += n
	}
	return timed
}

// Below returns a time that the given share of the timed events stayed below.
func (h Histogram) Below(share float64) time.Duration {
	var seen uint64
	for i, n := range h.Buckets {
		if seen += n; n > 0 && float64(seen) >= share*float64(h.Timed()) {
			return 2 << i
		}
	}
	return 0
}

func (h *Histogram) add(raw bpfHistogram) {
	h.Count += raw.Count
	h.TotalNs += raw.TotalNs
	for i, n := range raw.Buckets {
		h.Buckets[i] += n
	}
}

// Measure is one kind of event. For a gcd process it is split by the collector's phase.
type Measure struct {
	Histogram
	Phases map[string]Histogram `json:"phases,omitempty"`
}

// Report is what the probes have seen.
type Report struct {
	Traps         Measure `json:"traps"`          // from the fault until the handler has returned
	Mprotect      Measure `json:"mprotect"`       // and pkey_mprotect
	OtherMappings Measure `json:"other_mappings"` // mmap, munmap, mremap, madvise and fallocate
	Shootdowns    Measure `json:"shootdowns"`     // sent, and the sender's time until its call ends
	Interruptions Measure `json:"interruptions"`  // threads that a shoot-down reached, and their time in its handler
	PageFaults    Measure `json:"page_faults"`
	Lost          uint64  `json:"lost_events"`
}

// Named is a Measure with its name in JSON.
type Named struct {
	Name string
	*Measure
}

// Measures lists them in the order of enum kind in kernel/probes.c.
func (r *Report) Measures() []Named {
	return []Named{{"traps", &r.Traps}, {"mprotect", &r.Mprotect}, {"other_mappings", &r.OtherMappings},
		{"shootdowns", &r.Shootdowns}, {"interruptions", &r.Interruptions}, {"page_faults", &r.PageFaults}}
}

// Read returns the totals so far.
func (p *Probes) Read() (r Report, err error) {
	const places = len(phases.Activities) + 1
	for kind, measure := range r.Measures() {
		measure.Phases = map[string]Histogram{}
		for phase := range places {
			var perCPU []bpfHistogram
			if err = p.objects.Histograms.Lookup(uint32(kind*places+phase), &perCPU); err != nil {
				return r, err
			}
			var part Histogram
			for _, raw := range perCPU {
				part.add(raw)
				measure.add(raw)
			}
			if part.Count > 0 && phase < len(phases.Activities) {
				measure.Phases[phases.Activities[phase]] = part
			}
		}
	}
	err = p.objects.Lost.Get(&r.Lost)
	for _, program := range p.programs { // the kernel skips a program that has interrupted itself
		if stats, err := program.Stats(); err == nil {
			r.Lost += stats.RecursionMisses
		}
	}
	return r, err
}
