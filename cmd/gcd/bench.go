package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"gcd.example/gcd.git/bench"
	"gcd.example/gcd.git/bench/report"
	"gcd.example/gcd.git/ebpf"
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
	var extra extras
	cmd.RunE = func(*cobra.Command, []string) error {
		config, err := workload.Complete(config)
		if err != nil {
			return err
		}
		run, result, err := extra.measure(config)
		if err != nil {
			return err
		}
		var summary strings.Builder
		printResult(&summary, workload, result)
		run.Summary = summary.String()
		written := errors.Join(writeIfNamed(extra.page, run.WritePage), writeIfNamed(extra.trace, run.WriteTrace))
		err = show(struct {
			bench.Result
			Probes *ebpf.Report `json:"probes,omitempty"`
		}{result, run.Probes}, func(out io.Writer) {
			if _, _ = io.WriteString(out, run.Summary); run.Probes != nil {
				printProbes(out, *run.Probes)
			}
		})
		return errors.Join(err, written)
	}
	flags := cmd.Flags()
	flags.Uint64Var(&config.Threads, "threads", config.Threads, "mutator threads")
	flags.Uint64Var(&config.Count, workload.CountFlag, config.Count, workload.CountHelp)
	flags.StringVar(&config.Options, "options", "", "further options for gcd_open, such as verify=1")
	flags.StringVar(&extra.page, "report", "", "write a self-contained HTML page to this file")
	flags.StringVar(&extra.trace, "trace", "", "write a trace for Perfetto to this file")
	flags.BoolVar(&extra.probes, "probes", false, "run under the probes of gcd probe")
	heapHelp := "the most memory for the heap"
	if config.HeapBytes == 0 {
		heapHelp += fmt.Sprintf(" (default %v times the live size)", workload.HeapFactor())
	}
	if config.Workload == "gcold" {
		flags.Uint64Var(&config.Mutations, "mutations", config.Mutations, "stores into old objects in each step")
	}
	if workload.SizeInMiB {
		flags.Var(sizeFlag{&config.Size, 20}, workload.SizeFlag, workload.SizeHelp)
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

// extras are the flags that ask for more than the figures.
type extras struct {
	page, trace string
	probes      bool
}

func writeIfNamed(path string, write func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	return writeFile(path, write)
}

func (e extras) measure(config bench.Config) (run report.Run, result bench.Result, err error) {
	run.Workload, run.Origin = config.Workload, bench.Here()
	for _, path := range []string{e.page, e.trace} {
		if path == "" {
			continue
		}
		if err = unix.Access(filepath.Dir(path), unix.W_OK); err != nil { // better now than after the run
			return run, result, fmt.Errorf("cannot write %s: %w", path, err)
		}
		run.Timeline = &bench.Timeline{}
	}
	var probes *ebpf.Probes
	if e.probes {
		if probes, err = ebpf.Attach(); err != nil {
			return run, result, err
		}
		defer probes.Close()
		if _, err = probes.Watch(os.Getpid()); err != nil {
			return run, result, err
		}
	}
	raw, err := runWithProgress(config, run.Timeline)
	if run.Latencies = raw.Latencies; err == nil && probes != nil {
		run.Probes = &ebpf.Report{}
		*run.Probes, err = probes.Read()
	}
	return run, raw.Summarise(config), err
}

func runWithProgress(config bench.Config, timeline *bench.Timeline) (bench.Raw, error) {
	var progress func(float64)
	if term.IsTerminal(int(os.Stderr.Fd())) {
		const steps = 1000
		bar := progressbar.NewOptions(steps, progressbar.OptionSetWriter(os.Stderr),
			progressbar.OptionSetDescription(config.Workload), progressbar.OptionClearOnFinish(),
			progressbar.OptionSetRenderBlankState(true))
		progress = func(share float64) { _ = bar.Set(int(share * steps)) }
		defer progress(1)
	}
	return bench.Run(config, progress, timeline)
}

func printResult(out io.Writer, workload bench.Workload, r bench.Result) {
	_, _ = fmt.Fprintf(out, `%s, %d thread(s) in a heap of %s: result checked
throughput  %.0f %s/s (%d in %.2f s, %.2f s of CPU)
latency     p50 %v, p99 %v, p99.9 %v, p99.99 %v, max %v
mutator     at least %.0f%% of every %v
cycles      %d (%d young), %d stall(s) for %v, the longest %v
moved       %s
memory      %s committed, %.0f%% in huge pages, %s of metadata
`,
		r.Workload, r.Threads, readable(r.HeapBytes),
		r.Throughput, workload.Unit, r.Operations, r.Seconds, r.CPUSeconds,
		brief(r.Latency.P50), brief(r.Latency.P99), brief(r.Latency.P999), brief(r.Latency.P9999), brief(r.Latency.Max),
		100*r.Utilisation, bench.Window,
		r.Cycles, r.Stats["young_cycles"], r.Stats["stalls"], brief(float64(r.Stats["stall_ns"])/1e3),
		brief(float64(r.Stats["longest_stall_ns"])/1e3),
		readable(r.RelocatedBytes),
		readable(r.Stats["committed_bytes"]), 100*r.HugePageShare, readable(r.Stats["metadata_bytes"]))
}
