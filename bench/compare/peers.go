package main

import (
	"fmt"
	"os/exec"

	"gcd.example/gcd.git/bench"
)

func jvm(name string) contender {
	flag := map[string]string{"G1": "G1", "Parallel": "Parallel", "ZGC": "Z", "Shenandoah": "Shenandoah"}[name]
	return contender{name, func(c bench.Config) *exec.Cmd {
		heap := fmt.Sprintf("%dm", c.HeapBytes>>20)
		return exec.Command("java", append([]string{"-XX:+Use" + flag + "GC", "-Xms" + heap, "-Xmx" + heap,
			"-XX:+UseTransparentHugePages", "-XX:+AlwaysPreTouch", "-cp", folder, "Peer"}, c.Arguments()...)...)
	}}
}

func peers() []contender {
	return []contender{
		program("gcd", "gcd-0"), jvm("G1"), jvm("Parallel"), jvm("ZGC"), jvm("Shenandoah"),
		program("Boehm", "boehm"), program("Go", "go"),
	}
}

func comparePeers() error {
	paced := bench.Find("cache").Defaults
	paced.Rate, paced.Count = 200_000, 3_000_000
	for _, c := range []struct {
		name   string
		config bench.Config
	}{
		{"trees", bench.Find("trees").Defaults},
		{"cache, flat out", bench.Find("cache").Defaults},
		{"cache at 200,000 a second", paced},
	} {
		if !matches(cases, c.name) {
			continue
		}
		contenders := peers()
		if c.config.Workload == "cache" {
			contenders = append(contenders, program("gcd from Go", "go", "PEER_HEAP=gcd"),
				program("malloc (control)", "malloc", "GLIBC_TUNABLES=glibc.malloc.hugetlb=1:glibc.malloc.arena_max=1"))
		}
		trials := trialsOf(contenders, c.config)
		if err := interleave(trials); err != nil {
			return err
		}
		printPeers(c.name, trials)
	}
	return nil
}

// printPeers compares times, or tails for a run at a fixed rate.
func printPeers(name string, trials []*trial) {
	heading(name, "collector", "seconds", "p99.9, ms", "against the first", "worst, ms", "CPU, s", "PSS, MiB", "stalls")
	for _, t := range trials {
		if t.failure != "" {
			row(t.name, "failed: "+t.failure)
			continue
		}
		key, stalls := seconds, ""
		if t.config.Rate != 0 {
			key = p999
		}
		if t.results[0].Stats["young_cycles"] > 0 {
			stalls = fmt.Sprint(t.median(stat("stalls", 1)))
		}
		row(t.name, t.spread(seconds), t.spread(p999), figure(t.median(key)/trials[0].median(key))+"×",
			figure(t.median(worst)), figure(t.median(cpuSeconds)), figure(t.median(pssMiB)), stalls)
	}
}
