package main

import (
	"encoding/json"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"
)

const starts, costsTimeout = 21, 5 * time.Minute

// cost is what ../peers/costs.c and ../peers/sizes.c print.
type cost struct {
	Nanoseconds []float64 `json:"nanoseconds"`
	PSSBytes    float64   `json:"pss_bytes"`
	Sizes       []uint64  `json:"sizes"`
}

// runCosts runs one of those programs a number of times, or with -recorded recalls all its runs.
func runCosts(s subject, times int, file string, arguments ...string) (costs []cost, err error) {
	records := book.recall(s)
	for i := 0; i < times && !*recorded; i++ {
		r, err := measureOnce(s, func() *exec.Cmd {
			cmd := exec.Command(filepath.Join(folder, file), arguments...)
			cmd.Env = append(os.Environ(), "GCD_OPTIONS=")
			return cmd
		}, costsTimeout, nil)
		if err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	if len(records) == 0 {
		return nil, fmt.Errorf("%s on %s: %s", s.Case, s.Collector, notRecorded)
	}
	costs = make([]cost, len(records))
	for i, r := range records {
		if r.Failure != "" {
			return nil, fmt.Errorf("%s on %s: %s", s.Case, s.Collector, r.Failure)
		}
		if err = json.Unmarshal(r.Raw, &costs[i]); err != nil {
			return nil, err
		}
	}
	return costs, nil
}

func measureCosts() error {
	if matches(cases, "start") && matches(only, ours) {
		if err := measureStart(); err != nil {
			return err
		}
	}
	if matches(cases, "checkpoints") && matches(only, ours) {
		return measureCheckpoints()
	}
	return nil
}

func measureStart() error {
	log.Print("  start")
	var times, sizes []float64
	costs, err := runCosts(subject{Case: "start", Collector: ours}, starts, "costs", "start")
	if err != nil {
		return err
	}
	for _, c := range costs {
		times, sizes = append(times, c.Nanoseconds[0]/1e6), append(sizes, c.PSSBytes/(1<<20))
	}
	slices.Sort(times)
	slices.Sort(sizes)
	heading("From gcd_open to the first object: median (range)", "fresh processes", "time, ms", "growth in PSS, MiB")
	row(fmt.Sprint(len(costs)), spread(times), spread(sizes))
	return nil
}

func measureCheckpoints() error {
	log.Print("  checkpoints")
	costs, err := runCosts(subject{Case: "checkpoints", Collector: ours}, 1, "costs", "checkpoints")
	if err != nil {
		return err
	}
	c := costs[0]
	slices.Sort(c.Nanoseconds)
	count := len(c.Nanoseconds)
	at := func(perMille int) string { return figure(c.Nanoseconds[(count*perMille+999)/1000-1] / 1e3) }
	heading("What a checkpoint costs a thread that allocates while another calls gcd_collect, with one reading of the clock",
		"checkpoints", "p50, µs", "p99, µs", "p99.9, µs", "max, µs")
	row(fmt.Sprint(count), at(500), at(990), at(999), at(1000))
	return nil
}
