package main

import (
	"errors"
	"fmt"

	"gcd.example/gcd.git/bench"
	"gcd.example/gcd.git/native"
)

func barrier(name string, number int, options string) contender {
	return program(name, fmt.Sprintf("gcd-%d", number), "GCD_OPTIONS="+options)
}

func gcold(liveMiB, mutations, steps uint64) bench.Config {
	config := bench.Find("gcold").Defaults
	config.Size, config.HeapBytes, config.Mutations, config.Count = liveMiB, liveMiB*3/2<<20, mutations, steps
	return config
}

func firstFailure(trials []*trial) error {
	for _, t := range trials {
		if t.failure != "" {
			return errors.New(t.name + ": " + t.failure)
		}
	}
	return nil
}

// compareBarriers is Table 1 of the refinement paper, under the paper's names for the configurations.
func compareBarriers() error {
	barriers := []contender{
		barrier("dual+C (default)", native.StoreDual, ""),
		barrier("dual", native.StoreDual, "debug.refine=0"),
		barrier("fenced+C", native.StoreFenced, ""),
		barrier("CT1", native.StoreOneLevel, "debug.refine=0"),
		barrier("CT1+C", native.StoreOneLevel, ""),
		barrier("CT2", native.StoreTwoLevel, "debug.refine=0"),
		barrier("CT2+C", native.StoreTwoLevel, ""),
		barrier("SP-CT1", native.StoreSelfLog, "debug.coarse=0"),
		barrier("SP-CT2", native.StoreSelfLog, ""),
		barrier("MIS-CT1", native.StoreTrapLog, "debug.coarse=0"),
		barrier("MIS-CT2", native.StoreTrapLog, ""),
	}
	for _, c := range []struct {
		name   string
		config bench.Config
	}{
		{"gcold small/low", gcold(30, 0, 20_000)},
		{"gcold big/low", gcold(300, 0, 20_000)},
		{"gcold big/high", gcold(300, 200, 20_000)},
	} {
		if !matches(cases, c.name) {
			continue
		}
		trials := trialsOf(barriers, c.config)
		if err := errors.Join(interleave(trials), firstFailure(trials)); err != nil {
			return err
		}
		heading(c.name, "configuration", "mutator, s", "young cycles, ms", "finding old-to-young, ms", "refinement, ms", "cycles")
		for _, t := range trials {
			row(t.name, figure(t.median(func(r result) float64 { return r.Seconds - stat("stall_ns", 1e9)(r) })),
				figure(t.median(stat("young_ns", 1e6))), figure(t.median(stat("debug.remembered_ns", 1e6))),
				figure(t.median(stat("debug.refine_ns", 1e6))), figure(t.median(stat("young_cycles", 1))))
		}
	}
	return nil
}

// compareOldSizes runs one young workload over two sizes of old data.
func compareOldSizes() error {
	var trials []*trial
	for _, liveMiB := range []uint64{300, 3072} {
		trials = append(trials, &trial{contender: program(fmt.Sprint(liveMiB), "gcd-0"), config: gcold(liveMiB, 2, 40_000)})
	}
	if err := errors.Join(interleave(trials), firstFailure(trials)); err != nil {
		return err
	}
	heading("young cycles over old data", "old data, MiB", "young cycle, µs", "against the first", "finding old-to-young, µs", "cycles")
	for _, t := range trials {
		cost := perYoungCycle("young_ns")
		row(t.name, t.spread(cost), figure(t.median(cost)/trials[0].median(cost))+"×",
			figure(t.median(perYoungCycle("debug.remembered_ns"))), figure(t.median(stat("young_cycles", 1))))
	}
	return nil
}
