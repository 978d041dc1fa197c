package main

import (
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"gcd.example/gcd.git/ebpf"
	"gcd.example/gcd.git/internal/service/daemon"
	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/internal/service/worker"
	"gcd.example/gcd.git/mmu"
)

type serveFlags struct {
	daemon.Config
	socket  string
	metrics string
	probes  bool
	level   string
}

func serveCommand() *cobra.Command {
	f := serveFlags{Config: daemon.Config{Share: 16 << 20}}
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Manage memory and collect heaps for programs linked with gcd-client",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return serve(cmd, f) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.socket, "socket", wire.OwnSocket(), "where to listen")
	flags.Var(sizeFlag{&f.Budget, 0}, "budget", "memory for all heaps (default half of the machine's or cgroup's)")
	flags.Var(sizeFlag{&f.UserLimit, 0}, "user-limit", "memory for one user's heaps (default the budget)")
	flags.Var(sizeFlag{&f.Share, 0}, "share", "memory that each heap is guaranteed")
	flags.IntVar(&f.MaxHeaps, "max-heaps", daemon.DefaultMaxHeaps, "the most heaps")
	flags.IntVar(&f.UserHeaps, "user-heaps", daemon.DefaultUserHeaps, "the most heaps of one user")
	flags.StringVar(&f.metrics, "metrics", "", "serve /metrics and /healthz at this loopback address, such as 127.0.0.1:9464")
	flags.BoolVar(&f.probes, "probes", false, "add the histograms of gcd probe, for all clients, to the metrics")
	flags.StringVar(&f.level, "log-level", "info", "info, which has a line for each cycle, warn or error")
	readEnvironment(cmd, flags)
	return cmd
}

func (f *serveFlags) complete() error {
	if limits := mmu.ReadLimits(); f.Budget == 0 {
		f.Budget = limits.Memory() / 2
	}
	if f.UserLimit == 0 {
		f.UserLimit = f.Budget
	}
	switch {
	case f.Share < mmu.LeastHeap || f.Share > min(f.Budget, f.UserLimit):
		return fmt.Errorf("--share is %s; give at least %s, and no more than --budget and --user-limit",
			readable(f.Share), readable(mmu.LeastHeap))
	case f.probes && f.metrics == "":
		return fmt.Errorf("--probes needs --metrics, where its histograms appear")
	case f.MaxHeaps < 1 || f.UserHeaps < 1:
		return fmt.Errorf("--max-heaps and --user-heaps must be at least 1")
	}
	return nil
}

func serve(cmd *cobra.Command, f serveFlags) error {
	if err := f.complete(); err != nil {
		return err
	}
	level, err := zapcore.ParseLevel(strings.ToLower(strings.TrimSpace(f.level)))
	if err != nil {
		return fmt.Errorf("--log-level is %q; give info, warn or error", f.level)
	}
	log := daemon.NewLog(os.Stderr, level)
	defer func() { _ = log.Sync() }()

	// The log's reader may go. Workers would inherit a signal that is ignored, so this one is caught instead.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	if f.socket, err = filepath.Abs(f.socket); err != nil {
		return err
	}
	sockets, err := daemon.Listen(f.socket, log)
	if err != nil {
		return err
	}
	defer sockets.Close()
	var more []prometheus.Collector
	if f.probes {
		probes, err := ebpf.Attach()
		if err != nil {
			return err
		}
		defer probes.Close()
		f.Watch, more = probes.Watch, append(more, daemon.ProbeMetrics{Probes: probes})
	}
	d := daemon.New(f.Config, log, sockets)
	fields := []zap.Field{zap.String("socket", sockets.Path()), zap.Uint64("budget_bytes", f.Budget)}
	if f.metrics != "" {
		address, err := d.ServeMetrics(f.metrics, more...)
		if err != nil {
			return err
		}
		fields = append(fields, zap.Stringer("metrics", address))
	}
	log.Info("listening", fields...)
	_, _ = systemd.SdNotify(false, systemd.SdNotifyReady)
	d.Serve(ctx)
	log.Info("stopped; open heaps go on being collected")
	return nil
}

func workerCommand() *cobra.Command {
	return &cobra.Command{Use: "worker", Hidden: true, Args: cobra.NoArgs, RunE: func(*cobra.Command, []string) error { return worker.Run() }}
}
