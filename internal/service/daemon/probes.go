package daemon

import (
	"github.com/prometheus/client_golang/prometheus"

	"gcd.example/gcd.git/ebpf"
)

// ProbeMetrics exports the probes' histograms, summed over all clients.
type ProbeMetrics struct{ *ebpf.Probes }

// Describe says nothing, since phases appear as they are met.
func (ProbeMetrics) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (p ProbeMetrics) Collect(out chan<- prometheus.Metric) {
	lost := prometheus.NewDesc("gcd_probe_lost_events_total", "Events that the probes missed.", nil, nil)
	report, err := p.Read()
	if err != nil {
		out <- prometheus.NewInvalidMetric(lost, err)
		return
	}
	out <- prometheus.MustNewConstMetric(lost, prometheus.CounterValue, float64(report.Lost))
	for _, measure := range report.Measures() {
		desc := prometheus.NewDesc("gcd_probe_"+measure.Name+"_seconds", "The clients' "+measure.Name+", by the collector's phase.", []string{"phase"}, nil)
		for phase, h := range measure.Phases {
			buckets, below := map[float64]uint64{}, uint64(0)
			for i, n := range h.Buckets {
				below += n
				buckets[float64(uint64(2)<<i)/1e9] = below
			}
			out <- prometheus.MustNewConstHistogram(desc, max(h.Count, below), float64(h.TotalNs)/1e9, buckets, phase)
		}
	}
}
