package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"gcd.example/gcd/bench"
)

func benchCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "bench WORKLOAD", Short: "Measure the collector on a built-in workload"}
	var names []string
	for _, workload := range bench.Workloads {
		cmd.AddCommand(workloadCommand(workload))
		names = append(names, workload.Defaults.Workload)
	}
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		choices := "the workloads are " + strings.Join(names, ", ")
		if len(args) > 0 {
			return fmt.Errorf("there is no workload %q; %s", args[0], choices)
		}
		return errors.New("name a workload; " + choices)
	}
	return cmd
}

func workloadCommand(workload bench.Workload) *cobra.Command {
	config := workload.Defaults
	cmd := &cobra.Command{Use: config.Workload, Short: workload.Summary, Args: cobra.NoArgs}
	show := reporter(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		result, err := runWorkload(workload, config)
		if err != nil {
			return err
		}
		return show(result, func(out io.Writer) { printResult(out, workload, result) })
	}
	flags := cmd.Flags()
	flags.Uint64Var(&config.Threads, "threads", config.Threads, "mutator threads")
	flags.Uint64Var(&config.Count, workload.CountFlag, config.Count, workload.CountHelp)
	flags.StringVar(&config.Options, "options", "", "further options for gcd_open, such as verify=1")
	heapHelp := "the most memory for the heap"
	if config.Workload == "gcold" {
		heapHelp += " (default 1.5 times --live)"
		flags.Var(sizeFlag{&config.Size, 20}, workload.SizeFlag, workload.SizeHelp)
		flags.Uint64Var(&config.Mutations, "mutations", config.Mutations, "stores into old objects in each step")
	} else {
		flags.Uint64Var(&config.Size, workload.SizeFlag, config.Size, workload.SizeHelp)
	}
	flags.Var(sizeFlag{&config.HeapBytes, 0}, "heap", heapHelp)
	if workload.Paced {
		flags.Uint64Var(&config.Rate, "rate", 0,
			workload.Unit+" a second, with latency counted from when each was due (default flat out)")
	}
	return cmd
}

func runWorkload(workload bench.Workload, config bench.Config) (bench.Result, error) {
	config, err := workload.Complete(config)
	if err != nil {
		return bench.Result{}, err
	}
	var progress func(float64)
	if term.IsTerminal(int(os.Stderr.Fd())) {
		const steps = 1000
		bar := progressbar.NewOptions(steps, progressbar.OptionSetWriter(os.Stderr),
			progressbar.OptionSetDescription(config.Workload), progressbar.OptionClearOnFinish(),
			progressbar.OptionSetRenderBlankState(true))
		progress = func(share float64) { _ = bar.Set(int(share * steps)) }
		defer progress(1)
	}
	raw, err := bench.Run(config, progress)
	return raw.Summarise(config), err
}

func printResult(out io.Writer, workload bench.Workload, r bench.Result) {
	_, _ = fmt.Fprintf(out, `%s, %d thread(s) in a heap of %s: result checked
throughput  %.0f %s/s (%d in %.2f s, %.2f s of CPU)
latency     p50 %v, p99 %v, p99.9 %v, p99.99 %v, max %v
cycles      %d (%d young), %d stall(s) for %v
moved       %s
memory      %s committed, %.0f%% in huge pages, %s of metadata
`,
		r.Workload, r.Threads, readable(r.HeapBytes),
		r.Throughput, workload.Unit, r.Operations, r.Seconds, r.CPUSeconds,
		brief(r.Latency.P50), brief(r.Latency.P99), brief(r.Latency.P999), brief(r.Latency.P9999), brief(r.Latency.Max),
		r.Cycles, r.Stats["young_cycles"], r.Stats["stalls"], brief(float64(r.Stats["stall_ns"])/1e3),
		readable(r.RelocatedBytes),
		readable(r.Stats["committed_bytes"]), 100*r.HugePageShare, readable(r.Stats["metadata_bytes"]))
}
