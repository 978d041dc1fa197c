package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"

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
	results []bench.Result
	failure string
}

func (t *trial) runOnce() {
	var stderr bytes.Buffer
	cmd := t.command(t.config)
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	var raw bench.Raw
	if err == nil {
		// A JVM may have printed warnings before it, and gcd probe its table after.
		err = json.NewDecoder(bytes.NewReader(output[max(bytes.Index(output, []byte(`{"`)), 0):])).Decode(&raw)
	}
	if err != nil {
		t.failure = fmt.Sprintf("%v: %.100s", err, bytes.ReplaceAll(stderr.Bytes(), []byte("\n"), []byte(" ")))
		return
	}
	t.results = append(t.results, raw.Summarise(t.config))
}

// interleave runs the trials in turns, so that the machine's drift falls on all alike. It checks
// that all that had the same work got the same result.
func interleave(trials []*trial) error {
	checksums := map[bench.Config]uint64{}
	for range *rounds {
		for _, t := range trials {
			if t.failure != "" {
				continue
			}
			if t.runOnce(); t.failure != "" {
				continue
			}
			got := t.results[len(t.results)-1].Checksum
			if want, seen := checksums[t.config]; seen && got != want {
				return fmt.Errorf("%s computed %d on %s, and another run %d", t.name, got, t.config.Workload, want)
			}
			checksums[t.config] = got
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

func (t *trial) median(m measure) float64 {
	v := t.sorted(m)
	if len(v) == 0 {
		return math.NaN()
	}
	return (v[len(v)/2] + v[(len(v)-1)/2]) / 2
}

// spread gives the median and the range.
func (t *trial) spread(m measure) string {
	v := t.sorted(m)
	return fmt.Sprintf("%s (%s–%s)", figure(t.median(m)), figure(v[0]), figure(v[len(v)-1]))
}

// figure writes three significant digits.
func figure(x float64) string {
	if x == 0 || math.IsNaN(x) {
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
