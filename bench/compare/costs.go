package main

import (
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"
)

const starts, costsTimeout = 21, 5 * time.Minute

// cost is what ../peers/costs.c prints.
type cost struct {
	Nanoseconds []float64 `json:"nanoseconds"`
	PSSBytes    float64   `json:"pss_bytes,omitempty"`
}

func runCosts(name string) (c cost, err error) {
	cmd := exec.Command(filepath.Join(folder, "costs"), name)
	cmd.Env = append(os.Environ(), "GCD_OPTIONS=")
	if err = runProgram(cmd, costsTimeout, &c); err != nil {
		return c, fmt.Errorf("costs %s: %w", name, err)
	}
	return c, save(record{Case: name, Collector: "gcd", Raw: c})
}

func measureCosts() error {
	if matches(cases, "start") && matches(only, "gcd") {
		if err := measureStart(); err != nil {
			return err
		}
	}
	if matches(cases, "checkpoints") && matches(only, "gcd") {
		return measureCheckpoints()
	}
	return nil
}

func measureStart() error {
	log.Print("  start")
	var times, sizes []float64
	for range starts {
		c, err := runCosts("start")
		if err != nil {
			return err
		}
		times, sizes = append(times, c.Nanoseconds[0]/1e6), append(sizes, c.PSSBytes/(1<<20))
	}
	slices.Sort(times)
	slices.Sort(sizes)
	heading("From gcd_open to the first object: median (range)", "fresh processes", "time, ms", "growth in PSS, MiB")
	row(fmt.Sprint(starts), spread(times), spread(sizes))
	return nil
}

func measureCheckpoints() error {
	log.Print("  checkpoints")
	c, err := runCosts("checkpoints")
	if err != nil {
		return err
	}
	slices.Sort(c.Nanoseconds)
	count := len(c.Nanoseconds)
	at := func(perMille int) string { return figure(c.Nanoseconds[(count*perMille+999)/1000-1] / 1e3) }
	heading("What a checkpoint costs a thread that allocates while another calls gcd_collect, with one reading of the clock",
		"checkpoints", "p50, µs", "p99, µs", "p99.9, µs", "max, µs")
	row(fmt.Sprint(count), at(500), at(990), at(999), at(1000))
	return nil
}
