package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"gcd.example/gcd.git/internal/service/wire"
)

func topCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "top [ID|PID|NAME]...", Short: "Show the heaps again and again, until q is pressed"}
	f, show := newFinder(cmd), reporter(cmd)
	interval := cmd.Flags().Duration("interval", time.Second, "time between listings")
	count := cmd.Flags().UintP("count", "n", 0, "how many listings (default until you quit on a terminal, otherwise one)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *interval < 10*time.Millisecond {
			return errors.New("--interval must be at least 10ms")
		}
		ctx, quit := context.WithCancel(cmd.Context())
		defer quit()
		screen := term.IsTerminal(int(os.Stdout.Fd()))
		if screen {
			var stop func()
			ctx, stop = signal.NotifyContext(ctx, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
			defer stop()
			defer watchKeys(quit)()
		}
		for round := uint(1); ctx.Err() == nil; round++ {
			l, err := listUnlessQuit(ctx, f, args)
			last := round == *count || *count == 0 && !screen
			if ctx.Err() != nil {
				break
			}
			if err != nil && (round == 1 || last) {
				return err
			}
			if screen && !wantsJSON(cmd) {
				fmt.Print("\x1b[H\x1b[2J")
			}
			if err != nil && len(args) > 0 {
				cmd.PrintErrln("gcd: waiting:", err)
			} else if err != nil { // the daemon may be restarting
				cmd.PrintErrln("gcd: waiting for the daemon:", err)
			} else if err = showListing(l, show); err != nil || last {
				return err
			}
			select {
			case <-ctx.Done():
			case <-time.After(*interval):
			}
		}
		return nil
	}
	return cmd
}

func listUnlessQuit(ctx context.Context, f *finder, words []string) (wire.Listing, error) {
	var l wire.Listing
	answered := make(chan error, 1)
	go func() {
		var err error
		l, err = f.list(words)
		answered <- err
	}()
	select {
	case err := <-answered:
		return l, err
	case <-ctx.Done():
		return wire.Listing{}, ctx.Err()
	}
}

// watchKeys has the terminal hand over each key at once, and returns what undoes that. Ctrl-C and Ctrl-Z work as ever.
func watchKeys(quit func()) (restore func()) {
	usual, err := unix.IoctlGetTermios(unix.Stdin, unix.TCGETS)
	if err != nil {
		return func() {}
	}
	eager := *usual
	eager.Lflag &^= unix.ICANON | unix.ECHO
	eager.Cc[unix.VMIN], eager.Cc[unix.VTIME] = 1, 0
	_ = unix.IoctlSetTermios(unix.Stdin, unix.TCSETS, &eager)
	go func() {
		for key := []byte{0}; key[0] != 'q' && key[0] != 'Q'; {
			if _, err := os.Stdin.Read(key); err != nil {
				return
			}
		}
		quit()
	}()
	continued, ended := make(chan os.Signal, 1), make(chan struct{})
	signal.Notify(continued, syscall.SIGCONT)
	go func() {
		defer close(ended)
		for range continued { // a shell has had the terminal meanwhile
			_ = unix.IoctlSetTermios(unix.Stdin, unix.TCSETS, &eager)
		}
	}()
	return func() {
		signal.Stop(continued)
		close(continued)
		<-ended
		_ = unix.IoctlSetTermios(unix.Stdin, unix.TCSETS, usual)
	}
}
