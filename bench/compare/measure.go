package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"time"

	"gcd.example/gcd.git/bench"
)

// contender is one way to run a workload.
type contender struct {
	name    string
	command func(c bench.Config) *exec.Cmd
}

func program(name, file string, environment ...string) contender {
	return contender{name, func(c bench.Config) *exec.Cmd {
		cmd := exec.Command(filepath.Join(folder, file), c.Arguments()...)
		cmd.Env = slices.Concat(os.Environ(), []string{"GCD_OPTIONS="}, environment)
		return cmd
	}}
}

// trial is a contender on one configuration, and its results so far.
type trial struct {
	contender
	config  bench.Config
	label   string        // the case's name, if the workload's is not enough
	settle  time.Duration // to wait before each run
	timeout time.Duration // for a whole process, or 0 for none
	results []bench.Result
	failure string
}

const outOfMemory, outOfTime = "out of memory", "out of time"

// fullHeap matches what gcd, a JVM and Boehm's stand-in say when they have no room.
var fullHeap = regexp.MustCompile(`no room for|OutOfMemoryError|the heap is full`)

func (t *trial) caseName() string { return cmp.Or(t.label, t.config.Workload) }

// runProgram decodes the JSON that a program prints.
func runProgram(cmd *exec.Cmd, timeout time.Duration, result any) error {
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Start(); err != nil {
		return err
	}
	timer := time.AfterFunc(cmp.Or(timeout, math.MaxInt64), func() { _ = cmd.Process.Kill() })
	err := cmd.Wait()
	switch inTime := timer.Stop(); {
	case err == nil:
		// A JVM may have printed warnings before it, and gcd probe its table after.
		stdout.Next(max(bytes.Index(stdout.Bytes(), []byte(`{"`)), 0))
		return json.NewDecoder(&stdout).Decode(result)
	case !inTime:
		return errors.New(outOfTime)
	case fullHeap.Match(stderr.Bytes()):
		return errors.New(outOfMemory)
	}
	return fmt.Errorf("%w: %.100s", err, bytes.ReplaceAll(stderr.Bytes(), []byte("\n"), []byte(" ")))
}

// runOnce returns an error only if it cannot save the outcome.
func (t *trial) runOnce() error {
	time.Sleep(t.settle)
	var raw bench.Raw
	if err := runProgram(t.command(t.config), t.timeout, &raw); err != nil {
		t.failure = err.Error()
		log.Printf("  %s on %s: failed: %s", t.caseName(), t.name, t.failure)
		return save(record{Case: t.caseName(), Collector: t.name, Config: t.config, Failure: t.failure})
	}
	result := raw.Summarise(t.config)
	t.results = append(t.results, result)
	log.Printf("  %s on %s: %s s, p99.9 %s ms", t.caseName(), t.name, figure(result.Seconds), figure(p999(result)))
	return save(record{Case: t.caseName(), Collector: t.name, Config: t.config, Raw: raw})
}

// interleave runs the trials in turns, so that the machine's drift falls on all alike. It checks
// that all that had the same work got the same result, whatever their heaps. One that fails is not run again.
func interleave(trials []*trial) error {
	checksums := map[bench.Config]uint64{}
	for round := range *rounds {
		log.Printf("round %d of %d, of %d runs", round+1, *rounds, len(trials))
		for _, t := range trials {
			if t.failure != "" {
				continue
			}
			if err := t.runOnce(); err != nil {
				return err
			}
			if t.failure != "" {
				continue
			}
			work, got := t.config, t.results[len(t.results)-1].Checksum
			work.HeapBytes = 0
			if want, seen := checksums[work]; seen && got != want {
				return fmt.Errorf("%s computed %d on %s, and another run %d", t.name, got, t.caseName(), want)
			}
			checksums[work] = got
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

type measure func(bench.Result) float64

func (t *trial) sorted(m measure) (values []float64) {
	for _, r := range t.results {
		values = append(values, m(r))
	}
	slices.Sort(values)
	return values
}

func (t *trial) median(m measure) float64 { return median(t.sorted(m)) }
func (t *trial) spread(m measure) string  { return spread(t.sorted(m)) }

// median takes sorted values, as spread does.
func median(v []float64) float64 {
	if len(v) == 0 {
		return math.NaN()
	}
	return (v[len(v)/2] + v[(len(v)-1)/2]) / 2
}

// spread gives the median and the range.
func spread(v []float64) string {
	return fmt.Sprintf("%s (%s–%s)", figure(median(v)), figure(v[0]), figure(v[len(v)-1]))
}

// figure writes three significant digits.
func figure(x float64) string {
	if math.IsNaN(x) {
		return "–"
	}
	if x == 0 {
		return "0"
	}
	return strconv.FormatFloat(x, 'f', max(2-int(math.Floor(math.Log10(x))), 0), 64)
}

func seconds(r bench.Result) float64    { return r.Seconds }
func cpuSeconds(r bench.Result) float64 { return r.CPUSeconds }
func pssMiB(r bench.Result) float64     { return float64(r.PSSBytes) / (1 << 20) }
func p999(r bench.Result) float64       { return r.Latency.P999 / 1e3 }
func worst(r bench.Result) float64      { return r.Latency.Max / 1e3 }

func stat(name string, unit float64) measure {
	return func(r bench.Result) float64 { return float64(r.Stats[name]) / unit }
}

// perYoungCycle turns a statistic in nanoseconds into microseconds for each young cycle.
func perYoungCycle(name string) measure {
	return func(r bench.Result) float64 { return stat(name, 1e3)(r) / float64(max(r.Stats["young_cycles"], 1)) }
}
