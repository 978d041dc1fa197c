// Command compare runs workloads on several collectors in turns, and prints Markdown tables.
// scripts/compare.sh builds what it needs and calls it.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"gcd.example/gcd.git/bench"
)

var (
	rounds      = flag.Int("rounds", 5, "how often to run each case on each collector")
	cases       = flag.String("cases", "", "run only the cases that match this regular expression")
	only        = flag.String("collectors", "", "run only the collectors that match this regular expression")
	tries       = flag.Int("tries", 3, "how often to try a run while the hypervisor robs it")
	timeout     = flag.Duration("timeout", 20*time.Second, "when to give up on a process of the peers table; the 90% and busy cases get three times as long")
	prune       = flag.Bool("prune", false, "in the peers table, stop running a peer that is far behind in both time and delay")
	recorded    = flag.Bool("recorded", false, "run nothing, and print the last recorded results of each case and collector")
	resultsFile = flag.String("results", filepath.Join(folder, "..", "results.jsonl"), "where results are recorded; the plot goes beside it")

	folder           = filepath.Dir(os.Args[0])
	out    io.Writer = os.Stdout
)

var reports = map[string]func() error{"peers": comparePeers, "latency": compareLatency, "costs": measureCosts, "sizes": compareSizes,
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
	if err := printTables(names); err != nil {
		log.Fatal(err)
	}
}

func printTables(names []string) error {
	book = ledger{now: comparison{time.Now().UnixNano(), bench.Here(), installedJDK().String()}}
	log.Print("the results are in ", *resultsFile)
	if *recorded {
		if err := book.load(); err != nil {
			return err
		}
	}
	for _, name := range names {
		if err := reports[name](); err != nil {
			return err
		}
	}
	if len(book.used) == 0 {
		return errors.New("there are no results for those tables, cases and collectors")
	}
	book.printSources()
	return nil
}

func printf(format string, values ...any) { _, _ = fmt.Fprintf(out, format, values...) }

func matches(pattern *string, name string) bool {
	return regexp.MustCompile(*pattern).MatchString(name)
}

func heading(title string, columns ...string) {
	printf("\n%s\n\n", title)
	row(columns...)
	row(slices.Repeat([]string{"---"}, len(columns))...)
}

func row(cells ...string) {
	for _, cell := range cells {
		printf("| %s ", cell)
	}
	printf("|\n")
}
