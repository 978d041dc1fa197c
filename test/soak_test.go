//go:build soak

package test

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// TestSoak is `make soak`. It divides GCD_TEST_SECONDS among the placements and load barriers.
func TestSoak(t *testing.T) {
	needRoot(t, "to look at mapped files")
	const leastSeconds = 60
	seconds, _ := strconv.Atoi(os.Getenv("GCD_TEST_SECONDS"))
	if seconds < leastSeconds {
		t.Fatalf("a soak of %d seconds would be all warm-up; give it at least %d", seconds, leastSeconds)
	}
	combinations := []struct{ placement, barrier, program string }{
		{"embedded", "branch", suite(t)},
		{"embedded", "trap", trapSuite(t, "gcd")},
		{"served", "branch", clientSuite(t)},
		{"served", "trap", trapSuite(t, "gcd-client")},
	}
	for _, c := range combinations {
		t.Run(c.placement+","+c.barrier, func(t *testing.T) {
			t.Parallel()
			soak(t, c.program, c.barrier, c.placement == "served", seconds/len(combinations))
		})
	}
}

func soak(t *testing.T, program, barrier string, served bool, seconds int) {
	arguments := []string{stressed + ",barrier=" + barrier, fmt.Sprint("GCD_TEST_SECONDS=", seconds), program, "shadow_model"}
	var d *daemon
	if served {
		d = startDaemon(t)
		arguments = append([]string{d.variable()}, arguments...)
	}
	var output strings.Builder
	host := command(t, arguments...)
	host.Stdout, host.Stderr = &output, &output
	length := time.Duration(seconds) * time.Second
	end := time.Now().Add(length) // before the host's own, which starts its clock later
	if err := host.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() {
		err := host.Wait()
		if t.Log(strings.Join(strings.Fields(output.String()), " ")); err != nil {
			t.Errorf("the host: %v", err)
		}
	}()

	pids := []int{host.Process.Pid}
	if served {
		var heaps []int
		eventually(t, 20*time.Second, "the host opens its heap", func() bool {
			for _, h := range d.ps(t).Heaps {
				heaps = append(heaps, h.ID)
			}
			return len(heaps) > 0
		})
		pids = append(pids, d.cmd.Process.Pid, heaps[0])
	}
	samples := sampleUntil(t, end, length/200, pids)
	if last := samples[len(samples)-1]; slices.Contains(last[:], 0) {
		t.Errorf("something was not measured: %v", last)
	}
	figures, grown := growth(samples)
	fmt.Printf("%s, %d s: %s\n", t.Name(), seconds, figures)
	if len(grown) > 0 {
		t.Errorf("these grew: %s", strings.Join(grown, ", "))
	}
}

func sampleUntil(t *testing.T, end time.Time, interval time.Duration, pids []int) (samples []footprint) {
	const leastSamples = 20
	for range time.Tick(min(interval, time.Second)) {
		sample, err := footprintOf(pids...)
		if time.Now().After(end) { // the host may have been closing its heap
			break
		}
		if err != nil {
			t.Fatalf("a process has ended early, or cannot be read: %v", err)
		}
		samples = append(samples, sample)
	}
	if len(samples) < leastSamples {
		t.Fatalf("%d samples are too few to judge by", len(samples))
	}
	return samples
}
