package daemon

import (
	"fmt"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"gcd.example/gcd.git/internal/service/wire"
)

// ServeMetrics serves /metrics and /healthz on a loopback address, and returns the address.
func (d *Daemon) ServeMetrics(address string, more ...prometheus.Collector) (net.Addr, error) {
	host, port, err := net.SplitHostPort(address)
	if host == "" || host == "localhost" {
		host = "127.0.0.1"
	}
	if err != nil || !net.ParseIP(host).IsLoopback() {
		return nil, fmt.Errorf("--metrics is %q; give a loopback address and a port, such as 127.0.0.1:9464", address)
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(host, port))
	if err != nil {
		return nil, err
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(append(more, metrics{d}, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))...)
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4, ErrorHandling: promhttp.ContinueOnError}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, "ok, %d heaps\n", len(d.visibleTo(0)))
	})
	server := &http.Server{Handler: mux, ReadTimeout: requestPatience, WriteTimeout: 10 * time.Second, IdleTimeout: time.Minute}
	go func() { _ = server.Serve(listener) }()
	return listener.Addr(), nil
}

type metrics struct{ d *Daemon }

var heapMetrics = []struct {
	name, help string
	kind       prometheus.ValueType
	value      func(wire.Heap) float64
}{
	{"live_bytes", "Bytes that the last cycles found live.", prometheus.GaugeValue, func(h wire.Heap) float64 { return float64(h.Live) }},
	{"committed_bytes", "Memory in the heap's pages.", prometheus.GaugeValue, func(h wire.Heap) float64 { return float64(h.Committed) }},
	{"limit_bytes", "The heap's share and its loan.", prometheus.GaugeValue, func(h wire.Heap) float64 { return float64(h.Limit) }},
	{"max_bytes", "The most that the limit can be.", prometheus.GaugeValue, func(h wire.Heap) float64 { return float64(h.Max) }},
	{"allocated_bytes_total", "Bytes allocated.", prometheus.CounterValue, func(h wire.Heap) float64 { return float64(h.Allocated) }},
	{"cycles_total", "Young and old cycles.", prometheus.CounterValue, func(h wire.Heap) float64 { return float64(h.Cycles) }},
	{"stalls_total", "Allocations that waited for room.", prometheus.CounterValue, func(h wire.Heap) float64 { return float64(h.Stalls) }},
	{"stall_seconds_total", "Time that they waited.", prometheus.CounterValue, func(h wire.Heap) float64 { return float64(h.StallNs) / 1e9 }},
	{"longest_stall_seconds", "The longest single wait since the heap opened.", prometheus.GaugeValue,
		func(h wire.Heap) float64 { return float64(h.LongestStallNs) / 1e9 }},
	{"worker_up", "0 if the worker has died or its collector has failed, so that nothing more can be freed.", prometheus.GaugeValue,
		func(h wire.Heap) float64 { return oneIf(h.Phase != wire.NoWorker && h.Phase != wire.Broken) }},
	{"worker_answering", "0 if the heap's other figures are only the last that were known.", prometheus.GaugeValue,
		func(h wire.Heap) float64 { return oneIf(h.Phase != wire.NoWorker && h.Phase != wire.NoAnswer) }},
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

// Describe says nothing, since the set of heaps changes.
func (metrics) Describe(chan<- *prometheus.Desc) {}

func (m metrics) Collect(out chan<- prometheus.Metric) {
	emit := func(name, help string, kind prometheus.ValueType, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("gcd_"+name, help, nil, labels), kind, value)
	}
	listing := m.d.list(0)
	m.d.mutex.Lock()
	refusals, deaths := m.d.refusals, m.d.deaths
	m.d.mutex.Unlock()
	emit("budget_bytes", "The most that all heaps may be granted.", prometheus.GaugeValue, float64(listing.Budget), nil)
	emit("granted_bytes", "The sum of the heaps' limits.", prometheus.GaugeValue, float64(listing.Granted), nil)
	emit("heaps", "Open heaps.", prometheus.GaugeValue, float64(len(listing.Heaps)), nil)
	emit("refusals_total", "Requests that were refused.", prometheus.CounterValue, float64(refusals), nil)
	emit("worker_deaths_total", "Workers that ended before their heaps were closed.", prometheus.CounterValue, float64(deaths), nil)
	for _, h := range listing.Heaps {
		labels := prometheus.Labels{"id": strconv.Itoa(h.ID), "uid": strconv.Itoa(int(h.UID)), "name": h.Name}
		for _, metric := range heapMetrics {
			emit("heap_"+metric.name, metric.help, metric.kind, metric.value(h), labels)
		}
		for generation, ns := range map[string]uint64{"young": h.YoungNs, "old": h.OldNs} {
			labels["generation"] = generation
			emit("heap_collector_seconds_total", "Time in cycles, by generation.", prometheus.CounterValue, float64(ns)/1e9, labels)
		}
	}
}
