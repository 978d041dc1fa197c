package main

import (
	"bufio"
	"errors"
	"os"
	"os/exec"
	"path/filepath"

	"gcd.example/gcd.git/bench"
)

func gcdCommand() string { return filepath.Join(folder, "..", "gcd") }

// compareModes runs the same work in several of gcd's own modes.
func compareModes(modes []contender, configs ...bench.Config) error {
	for _, config := range configs {
		if !matches(cases, config.Workload) {
			continue
		}
		trials := trialsOf(modes, config)
		if err := errors.Join(interleave(trials), firstFailure(trials)); err != nil {
			return err
		}
		heading(config.Workload, "mode", "seconds", "against the first", "p99.9, ms", "slow paths", "traps", "mean hold, µs", "longest hold, µs")
		for _, t := range trials {
			meanHold := func(r result) float64 {
				return stat("debug.hold_ns", 1e3)(r) / float64(max(r.Stats["debug.holds"], 1))
			}
			row(t.name, t.spread(seconds), figure(t.median(seconds)/trials[0].median(seconds))+"×", figure(t.median(p999)),
				figure(t.median(stat("slow_loads", 1))), figure(t.median(stat("traps", 1))), figure(t.median(meanHold)),
				figure(t.median(stat("debug.longest_hold_ns", 1e3))))
		}
	}
	return nil
}

// compareMMU uses a tenth of the usual live sizes, since each trap takes microseconds.
func compareMMU() error {
	trees, cache := bench.Find("trees").Defaults, bench.Find("cache").Defaults
	trees.Size, trees.Count, trees.HeapBytes = 18, 8, 128<<20
	cache.Size, cache.Count, cache.HeapBytes = 100_000, 600_000, 128<<20
	return compareModes([]contender{
		program("default", "gcd-0"),
		program("protect=0", "gcd-0", "GCD_OPTIONS=protect=0"),
		program("protect=1", "gcd-0", "GCD_OPTIONS=protect=1"),
		program("pages=4k", "gcd-0", "GCD_OPTIONS=pages=4k"),
		program("pages=4k,protect=1", "gcd-0", "GCD_OPTIONS=pages=4k,protect=1"),
		program("barrier=trap", "gcd-trap"),
	}, trees, cache)
}

// comparePlacements also prices the probes, if they are permitted.
func comparePlacements() error {
	private, err := os.MkdirTemp("", "gcd-compare")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(private) }()
	daemon := exec.Command(gcdCommand(), "serve", "--socket", private+"/socket")
	log, _ := daemon.StderrPipe()
	if err = daemon.Start(); err != nil {
		return err
	}
	defer func() { _, _ = daemon.Process.Kill(), daemon.Wait() }()
	lines := bufio.NewScanner(log)
	lines.Scan() // it listens
	go func() {
		for lines.Scan() {
			continue
		}
	}()

	embedded := program("embedded", "gcd-0")
	modes := []contender{embedded, program("served", "gcd-client", "GCD_SOCKET="+private+"/socket")}
	if exec.Command(gcdCommand(), "probe", "true").Run() == nil {
		modes = append(modes, contender{"embedded, probed", func(c bench.Config) *exec.Cmd {
			cmd := embedded.command(c)
			cmd.Path, cmd.Args = gcdCommand(), append([]string{"gcd", "probe", "--"}, cmd.Args...)
			return cmd
		}})
	}
	return compareModes(modes, bench.Find("trees").Defaults, bench.Find("cache").Defaults)
}
