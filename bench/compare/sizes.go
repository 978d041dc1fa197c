package main

import (
	"fmt"
	"log"
	"math"
	"slices"
)

const mostOverCalloc, mostOverNeighbour = 2, 1.5

// compareSizes sweeps the sizes twice, as calloc gains much from getting back a block that is still in the cache.
func compareSizes() error {
	for _, sweep := range []struct{ name, keptMiB, title string }{
		{"dropped", "0", "each dropped before the next is made"},
		{"kept", "32", "with the newest 32 MiB kept"},
	} {
		if !matches(cases, sweep.name) {
			continue
		}
		runs := map[string][]cost{}
		for round := 0; round < *rounds && (round == 0 || !*recorded); round++ {
			for _, name := range []string{ours, "calloc"} {
				if !matches(only, name) {
					continue
				}
				log.Printf("  sizes %s on %s", sweep.name, name)
				costs, err := runCosts(subject{Case: "sizes " + sweep.name, Collector: name}, 1, "sizes", name, sweep.keptMiB)
				if err != nil {
					return err
				}
				runs[name] = append(runs[name], costs...)
			}
		}
		if len(runs[ours]) > 0 {
			printSizes(sweep.title, runs[ours], runs["calloc"])
		}
	}
	return nil
}

func printSizes(title string, onGcd, onCalloc []cost) {
	sizes := onGcd[0].Sizes
	perKiB := func(runs []cost, i int) float64 {
		var values []float64
		for _, c := range runs {
			values = append(values, c.Nanoseconds[i]*1024/float64(sizes[i]))
		}
		slices.Sort(values)
		return median(values)
	}
	heading(fmt.Sprintf("Allocating and filling, %s: median ns for each KiB. The aim is at most %v times `calloc`, filling and `free`, "+
		"and within %v times of the size before", title, mostOverCalloc, mostOverNeighbour),
		"size", "gcd", "calloc", "against calloc", "against the size before", "holds")
	var all tally
	for i, size := range sizes {
		cost := perKiB(onGcd, i)
		ratio, step := cost/perKiB(onCalloc, i), cost/perKiB(onGcd, max(i-1, 0))
		row(sizeName(size), figure(cost), figure(perKiB(onCalloc, i)), figure(ratio), figure(step),
			all.add(both(atMost(ratio, mostOverCalloc), atMost(math.Max(step, 1/step), mostOverNeighbour))))
	}
	printf("\n%v.\n", all)
}

func sizeName(bytes uint64) string {
	switch over := bytes % 512; {
	case over != 0:
		return fmt.Sprint(sizeName(bytes-over), " + ", over)
	case bytes >= 1<<20:
		return fmt.Sprint(float64(bytes)/(1<<20), " MiB")
	default:
		return fmt.Sprint(float64(bytes)/(1<<10), " KiB")
	}
}
