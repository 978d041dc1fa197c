package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"log"
	"os/exec"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/bench"
)

// robbedShare is the most of the CPUs' time that the hypervisor may take from a run that counts.
const robbedShare = 0.02

// trial is a contender on one configuration, and its results so far.
type trial struct {
	contender
	config  bench.Config
	label   string        // the case's name, if the workload's is not enough
	settle  time.Duration // to wait before each run
	timeout time.Duration // for a whole process, or 0 for none
	busy    bool          // every CPU also runs a busy loop
	retired bool          // it has had all the runs that it needs
	results []result
	failure string
}

type result struct {
	bench.Result
	observed
}

func (t *trial) subject() subject {
	return subject{cmp.Or(t.label, t.config.Workload), t.name, t.config}
}

// measureOnce runs a command until it is not robbed, or has had its tries, and records every run. If
// condense is not nil it may change a successful run's record first. A program's failure is no error.
func measureOnce(s subject, command func() *exec.Cmd, timeout time.Duration, condense func(*record) error) (r record, err error) {
	for try := 1; ; try++ {
		r = record{subject: s}
		if r.Raw, r.observed, err = runProgram(command(), timeout); err == nil && condense != nil {
			err = condense(&r)
		}
		if err != nil {
			r.Failure = err.Error()
		}
		r.Repeated = r.Steal > robbedShare && try < *tries
		if err = book.save(r); err != nil || !r.Repeated {
			return r, err
		}
		log.Printf("  %s on %s: the hypervisor took %.1f%%, so again", s.Case, s.Collector, 100*r.Steal)
	}
}

// dropHiccups keeps only the utilisation of what may be megabytes.
func dropHiccups(r *record) (err error) {
	var raw bench.Raw
	if err = json.Unmarshal(r.Raw, &raw); err != nil {
		return err
	}
	r.Utilisation, raw.Hiccups = raw.Summarise(r.Config).Utilisation, nil
	r.Raw, err = json.Marshal(raw)
	return err
}

func (t *trial) add(r record) error {
	if t.failure = r.Failure; failed(t) {
		return nil
	}
	var raw bench.Raw
	if err := json.Unmarshal(r.Raw, &raw); err != nil {
		return fmt.Errorf("%s on %s: %w", r.Case, r.Collector, err)
	}
	one := result{raw.Summarise(t.config), r.observed}
	one.Utilisation, one.PeakPSS = r.Utilisation, max(r.PeakPSS, raw.PSSBytes)
	t.results = append(t.results, one)
	return nil
}

func keepCPUsBusy() (stop func()) {
	var stopped atomic.Bool
	cpus := runtime.NumCPU()
	before := runtime.GOMAXPROCS(cpus + 1) // one is left for the sampling
	for range cpus {
		go func() {
			for !stopped.Load() {
				continue
			}
		}()
	}
	return func() {
		stopped.Store(true)
		runtime.GOMAXPROCS(before)
	}
}

// A virtual machine may report free pages to its host, from two seconds after they are freed, and every CPU
// can then stop for tens of milliseconds. So a run waits if it will not reuse most of what was freed lately.
const reportingTime, worthReporting = 5 * time.Second, 192 << 20

var lastPeak uint64 // of the last run whose heap had a size, and any since

func (t *trial) runOnce() error {
	settle := t.settle
	if heap := t.config.HeapBytes; heap != 0 {
		if lastPeak > heap+worthReporting {
			settle = max(settle, reportingTime)
		}
		lastPeak = 0
	}
	time.Sleep(settle)
	if t.busy {
		defer keepCPUsBusy()()
	}
	r, err := measureOnce(t.subject(), func() *exec.Cmd { return t.command(t.config) }, t.timeout, dropHiccups)
	lastPeak = max(lastPeak, r.PeakPSS)
	if err = cmp.Or(err, t.add(r)); err != nil {
		return err
	}
	if failed(t) {
		log.Printf("  %s on %s: failed: %s", r.Case, t.name, t.failure)
	} else {
		last := t.results[len(t.results)-1]
		log.Printf("  %s on %s: %s s, worst %s ms, utilisation %.0f%%, PSS %.0f MiB",
			r.Case, t.name, figure(last.Seconds), figure(worst(last)), utilisation(last), peakPSS(last))
	}
	return nil
}

// interleave runs the trials in turns, so that the machine's drift falls on all alike, or with
// -recorded recalls them. One that fails is not run again. After each round it calls between.
func interleave(trials []*trial, between ...func()) error {
	if *recorded {
		return cmp.Or(recallAll(trials), checkAgreement(trials))
	}
	for round := range *rounds {
		due := slices.DeleteFunc(slices.Clone(trials), func(t *trial) bool { return t.failure != "" || t.retired })
		log.Printf("round %d of %d, of %d runs", round+1, *rounds, len(due))
		for _, t := range due {
			if err := cmp.Or(t.runOnce(), checkAgreement(trials)); err != nil {
				return err
			}
		}
		for _, do := range between {
			do()
		}
	}
	return nil
}

func recallAll(trials []*trial) error {
	for _, t := range trials {
		t.failure = notRecorded
		for _, r := range book.recall(t.subject()) {
			if err := t.add(r); err != nil {
				return err
			}
		}
	}
	return nil
}

const notRecorded = "not recorded"

func failed(t *trial) bool { return t.failure != "" }

// checkAgreement checks that all that had the same work got the same result, whatever their heaps.
func checkAgreement(trials []*trial) error {
	checksums := map[bench.Config]uint64{}
	for _, t := range trials {
		work := t.config
		work.HeapBytes = 0
		for _, r := range t.results {
			if want, seen := checksums[work]; seen && r.Checksum != want {
				return fmt.Errorf("%s computed %d on %s, and another run %d", t.name, r.Checksum, t.subject().Case, want)
			}
			checksums[work] = r.Checksum
		}
	}
	return nil
}

func trialsOf(contenders []contender, config bench.Config) (trials []*trial) {
	for _, c := range contenders {
		if matches(only, c.name) {
			trials = append(trials, &trial{contender: c, config: config})
		}
	}
	return trials
}
