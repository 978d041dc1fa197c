// Command cmd runs .wast scripts. scripts/wast.sh builds it, and gives it its tools.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"

	"gcd.example/gcd.git/wasm"
	"gcd.example/gcd.git/wasm/wast"
)

func main() {
	runner := wast.Runner{HeapOptions: []string{os.Getenv("GCD_OPTIONS")}}
	assembler := flag.String("assembler", "", "the `folder` that scripts/npm.sh assembler prints")
	stress := flag.Bool("stress", false, "also run each script with GCD_OPTIONS=stress=1,verify=1")
	verbose := flag.Bool("v", false, "say why each skipped assertion is skipped")
	flag.BoolVar(&runner.Translate.Inline, "inline", true, "inline small functions, as gcd wasm does")
	flag.Parse()
	log.SetFlags(0)
	if flag.NArg() == 0 {
		log.Fatal("usage: scripts/wast.sh [-stress] [-v] [-inline=false] FILE.wast...")
	}
	if runner.Assembler = wast.Assembler(*assembler); *stress {
		runner.HeapOptions = append(runner.HeapOptions, "stress=1,verify=1")
	}
	library, err := wasm.FindLibrary("gcd")
	if err == nil {
		runner.Compiler, err = wasm.NewCompiler(library)
	}
	if err != nil {
		log.Fatal(err)
	}
	var passed, failed, skipped int
	for _, path := range flag.Args() {
		var report wast.Report
		text, err := os.ReadFile(path)
		if err == nil {
			report, err = runner.Run(context.Background(), string(text))
		}
		if err != nil {
			report.Failures = append(report.Failures, " "+err.Error())
		}
		for _, failure := range report.Failures {
			fmt.Printf("%s:%s\n", path, failure)
		}
		for i := 0; *verbose && i < len(report.Skipped); i++ {
			fmt.Printf("%s:%s (skipped)\n", path, report.Skipped[i])
		}
		fmt.Printf("%s: passed %d, failed %d, skipped %d\n", path, report.Passed, len(report.Failures), len(report.Skipped))
		passed, failed, skipped = passed+report.Passed, failed+len(report.Failures), skipped+len(report.Skipped)
	}
	if fmt.Printf("%d passed, %d failed, %d skipped\n", passed, failed, skipped); failed > 0 {
		os.Exit(1)
	}
}
