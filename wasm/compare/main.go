// Command compare runs the Kotlin examples on gcd, V8 and the JVM in turn, and prints the table of docs/wasm.md.
// scripts/compare-kotlin.sh builds what it needs.
package main

import (
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"regexp"
	"slices"
	"strings"
)

const control = "control"

var programs = []string{"sessions", "versions", "documents", "algebra", "network", "actors", control}

type engine struct {
	name    string
	command []string
}

func main() {
	node := flag.String("node", "node", "the `command` that has V8")
	java := flag.String("java", "java", "the JVM's `command`")
	rounds := flag.Int("rounds", 3, "how often to run each; a figure is the least that was seen")
	size := flag.Int("size", 100, "the programs' size, in percent")
	onlyPrograms := flag.String("programs", "", "run only the programs that match this `pattern`")
	onlyEngines := flag.String("engines", "", "run only the engines that match this `pattern`")
	flag.Parse()
	log.SetFlags(0)
	if os.Geteuid() != 0 {
		log.Fatal("only root can measure the memory of gcd's and ZGC's heaps; run this with sudo")
	}
	const module, jar = "build/kotlin/examples.wasm", "build/kotlin/examples.jar"
	engines := slices.DeleteFunc([]engine{
		{"gcd", []string{"build/gcd", "wasm", "run", module}},
		{"V8", []string{*node, "--no-warnings", "wasm/compare/v8.mjs", module}},
		{"G1", []string{*java, "-XX:+UseG1GC", "-jar", jar}},
		{"ZGC", []string{*java, "-XX:+UseZGC", "-jar", jar}},
	}, func(e engine) bool { return !matches(*onlyEngines, e.name) })
	programs = slices.DeleteFunc(programs, func(name string) bool { return !matches(*onlyPrograms, name) })

	stolen := stolenSeconds()
	best, results := map[[2]string]figures{}, map[string]string{}
	for round := range *rounds {
		for _, program := range programs {
			for _, e := range engines {
				result, f, err := run(e.command, fmt.Sprint(program, " ", *size))
				if err != nil {
					log.Fatal(err)
				}
				if first, seen := results[program]; seen && result != first {
					log.Fatalf("%s gave %q, and another run %q", e.name, result, first)
				}
				log.Printf("%s on %s: %v", program, e.name, f)
				if old := best[[2]string{program, e.name}]; round > 0 {
					f = figures{min(f.seconds, old.seconds), min(f.delayMs, old.delayMs), min(f.megabytes, old.megabytes)}
				}
				best[[2]string{program, e.name}], results[program] = f, result
			}
		}
	}
	printTable(engines, best)
	fmt.Printf("\nThe hypervisor took %.1f s of CPU time.\n", stolenSeconds()-stolen)
}

func matches(pattern, name string) bool {
	found, err := regexp.MatchString(pattern, name)
	if err != nil {
		log.Fatal(err)
	}
	return found
}

func (f figures) String() string {
	return fmt.Sprintf("%.2f s, %.1f ms, %.0f MiB", f.seconds, f.delayMs, f.megabytes)
}

func printTable(engines []engine, best map[[2]string]figures) {
	row := func(first string, cell func(engine string) string) {
		for _, e := range engines {
			first += " | " + cell(e.name)
		}
		fmt.Println("|", first, "|")
	}
	row("time, worst delay, peak memory", strings.Clone)
	row("---", func(string) string { return "---" })
	for _, program := range programs {
		row(program, func(engine string) string { return best[[2]string{program, engine}].String() })
	}
	examples := slices.DeleteFunc(slices.Clone(programs), func(name string) bool { return name == control })
	row("geometric mean", func(engine string) string {
		mean := figures{1, 1, 1}
		root := func(x float64) float64 { return math.Pow(x, 1/float64(len(examples))) }
		for _, program := range examples {
			f := best[[2]string{program, engine}]
			mean = figures{mean.seconds * root(f.seconds), mean.delayMs * root(f.delayMs), mean.megabytes * root(f.megabytes)}
		}
		return mean.String()
	})
}
