// Command compare runs workloads on several collectors in turns, and prints Markdown tables.
// scripts/compare.sh builds what it needs and calls it.
package main

import (
	"flag"
	"fmt"
	"log"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
)

var (
	rounds = flag.Int("rounds", 3, "how often to run each case on each collector")
	cases  = flag.String("cases", "", "run only the cases that match this regular expression")
	only   = flag.String("collectors", "", "run only the collectors that match this regular expression")
	folder = filepath.Dir(os.Args[0])
)

var reports = map[string]func() error{"peers": comparePeers, "latency": compareLatency, "costs": measureCosts,
	"barriers": compareBarriers, "old-size": compareOldSizes, "mmu": compareMMU, "placements": comparePlacements}

func main() {
	log.SetFlags(0)
	flag.Parse()
	names := flag.Args()
	if len(names) == 0 {
		names = []string{"peers"}
	}
	for _, pattern := range []string{*cases, *only} {
		if _, err := regexp.Compile(pattern); err != nil {
			log.Fatal(err)
		}
	}
	for _, name := range names {
		if reports[name] == nil || *rounds < 1 {
			log.Fatalf("usage: compare [flags] %v...", slices.Sorted(maps.Keys(reports)))
		}
	}
	for _, name := range names {
		log.Printf("%s: results go to %s", name, resultsFile())
		if err := reports[name](); err != nil {
			log.Fatal(err)
		}
	}
	if err := writePlot(); err != nil {
		log.Fatal(err)
	}
}

func matches(pattern *string, name string) bool {
	return regexp.MustCompile(*pattern).MatchString(name)
}

func heading(title string, columns ...string) {
	fmt.Printf("\n%s\n\n", title)
	row(columns...)
	row(slices.Repeat([]string{"---"}, len(columns))...)
}

func row(cells ...string) {
	for _, cell := range cells {
		fmt.Printf("| %s ", cell)
	}
	fmt.Println("|")
}
