package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/ebpf"
	"gcd.example/gcd.git/phases"
)

// exitStatus ends gcd quietly with the status of the command that it ran.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

func probeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "probe {-- COMMAND... | --pid PID}",
		Short: "Count and time a process's traps, mapping calls, TLB shoot-downs and page faults",
		Long: "Count and time a process's traps, mapping calls, TLB shoot-downs and page faults.\n" +
			"With --json, the command's own standard output goes to standard error.",
	}
	show := reporter(cmd)
	pid := cmd.Flags().Int("pid", 0, "watch a running process until it ends, or until interrupted")
	duration := cmd.Flags().Duration("duration", 0, "with --pid, stop after this long")
	cmd.Flags().SetInterspersed(false)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if (len(args) == 0) == (*pid == 0) || *pid < 0 || *duration != 0 && *pid == 0 {
			return errors.New("give either -- COMMAND, or --pid PID with an optional --duration")
		}
		probes, err := ebpf.Attach()
		if err != nil {
			return err
		}
		defer probes.Close()
		var status exitStatus
		if *pid != 0 {
			err = watchProcess(cmd.Context(), probes, *pid, *duration)
		} else {
			status, err = watchCommand(probes, args, wantsJSON(cmd))
		}
		if err != nil {
			return err
		}
		report, err := probes.Read()
		if err == nil {
			err = show(report, func(out io.Writer) { printProbes(out, report) })
		}
		if err == nil && status != 0 {
			return status
		}
		return err
	}
	return cmd
}

func watchProcess(ctx context.Context, probes *ebpf.Probes, pid int, duration time.Duration) error {
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	unwatch, err := probes.Watch(pid)
	if err != nil {
		return err
	}
	defer unwatch()
	process, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return fmt.Errorf("process %d: %w", pid, err)
	}
	fmt.Fprintf(os.Stderr, "gcd: watching process %d\n", pid)
	for start := time.Now(); ctx.Err() == nil && (duration == 0 || time.Since(start) < duration); {
		if ended, _ := unix.Poll([]unix.PollFd{{Fd: int32(process), Events: unix.POLLIN}}, 50); ended > 0 {
			break
		}
	}
	return nil
}

// watchCommand holds the command at its first instruction, by tracing it, until it is being watched.
func watchCommand(probes *ebpf.Probes, args []string, quiet bool) (exitStatus, error) {
	runtime.LockOSThread() // only the thread that traces it may let it go
	defer runtime.UnlockOSThread()
	child := exec.Command(args[0], args[1:]...)
	child.Stdin, child.Stdout, child.Stderr, child.SysProcAttr = os.Stdin, os.Stdout, os.Stderr, &syscall.SysProcAttr{Ptrace: true}
	if quiet {
		child.Stdout = os.Stderr
	}
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
	defer signal.Stop(signals)
	if err := child.Start(); err != nil {
		return 0, err
	}
	relay := relay{command: child.Process}
	relay.renew()
	defer relay.dismiss()
	_, err := unix.Wait4(child.Process.Pid, nil, 0, nil)
	unwatch := func() {}
	if err == nil {
		unwatch, err = probes.Watch(child.Process.Pid)
	}
	if err = errors.Join(err, unix.PtraceDetach(child.Process.Pid)); err != nil {
		return 0, errors.Join(err, child.Process.Kill())
	}
	defer unwatch()
	ended := make(chan error)
	go func() { ended <- child.Wait() }()
	for running := true; running; {
		select {
		case s := <-signals:
			relay.pass(s.(syscall.Signal))
		case err = <-ended:
			running = false
		}
	}
	if child.ProcessState == nil {
		return 0, err
	}
	if status, _ := child.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		return exitStatus(128 + status.Signal()), nil
	}
	return exitStatus(child.ProcessState.ExitCode()), nil
}

func printProbes(out io.Writer, report ebpf.Report) {
	row := func(name string, h ebpf.Histogram) {
		_, _ = fmt.Fprintf(out, "%s\t%d", name, h.Count)
		for _, d := range []time.Duration{time.Duration(h.TotalNs), time.Duration(h.TotalNs / max(h.Timed(), 1)), h.Below(0.5), h.Below(0.99), h.Below(1)} {
			_, _ = fmt.Fprintf(out, "\t%v", brief(float64(d)/1e3))
		}
		_, _ = fmt.Fprintln(out)
	}
	_, _ = fmt.Fprintln(out, "EVENT\tCOUNT\tTOTAL\tMEAN\tHALF BELOW\t99% BELOW\tALL BELOW")
	for _, measure := range report.Measures() {
		row(measure.Name, measure.Histogram)
		for _, phase := range phases.Activities {
			if h, met := measure.Phases[phase]; met {
				row("  "+phase, h)
			}
		}
	}
	_, _ = fmt.Fprintf(out, "%d events lost\n", report.Lost)
}
