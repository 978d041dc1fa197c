package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"time"

	"github.com/google/pprof/profile"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/internal/service/worker"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/phases"
)

// asker sends one request to the daemon and decodes its reply.
type asker func(kind int, body string, reply any) error

// daemonAsker gives a command the flag --socket.
func daemonAsker(cmd *cobra.Command) asker {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	socket := flags.String("socket", "", "where the daemon listens (default your own daemon's socket, or else root's)")
	readEnvironment(cmd, flags)
	cmd.Flags().AddFlagSet(flags)
	return func(kind int, body string, reply any) error {
		dial, patience := wire.DialDefault, 10*time.Second
		if *socket != "" {
			dial = func() (*net.UnixConn, error) { return wire.Dial(*socket) }
		}
		if kind != wire.List {
			patience += worker.JobPatience
		}
		conn, err := dial()
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close() }()
		_ = conn.SetDeadline(time.Now().Add(patience))
		_ = wire.Send(conn, kind, []byte(body)) // if the daemon has refused already, its reply says why
		code, answer, err := wire.Receive(conn, wire.MostReplyBytes)
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return fmt.Errorf("the daemon at %s has not answered within %v; it may be stopped", conn.RemoteAddr(), patience)
		case err != nil:
			return err
		case code != native.CodeOk:
			return errors.New(string(answer))
		}
		return json.Unmarshal(answer, reply)
	}
}

// onHeap makes a command whose argument is a heap's ID, which a shell can complete.
func onHeap(use, short string) (*cobra.Command, asker) {
	cmd := &cobra.Command{Use: use + " ID", Short: short, Args: cobra.ExactArgs(1)}
	ask := daemonAsker(cmd)
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, _ string) (ids []cobra.Completion, _ cobra.ShellCompDirective) {
		var l wire.Listing
		if len(args) == 0 && cmd.PreRunE(cmd, args) == nil && ask(wire.List, "", &l) == nil {
			for _, h := range l.Heaps {
				ids = append(ids, cobra.CompletionWithDesc(strconv.Itoa(h.ID), h.Name))
			}
		}
		return ids, cobra.ShellCompDirectiveNoFileComp
	}
	return cmd, ask
}

func collectCommand() *cobra.Command {
	cmd, ask := onHeap("collect", "Collect the whole of a served heap")
	show := reporter(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		var answer wire.Note
		if err := ask(wire.Collect, args[0], &answer); err != nil {
			return err
		}
		return show(answer.Status, func(out io.Writer) {
			_, _ = fmt.Fprintf(out, "%s live, %s committed\n", readable(answer.Status.Live), readable(answer.Status.Committed))
		})
	}
	return cmd
}

func heapCommand() *cobra.Command {
	cmd, ask := onHeap("heap", "Write a served heap's live memory by layout, as a pprof profile")
	path := cmd.Flags().StringP("output", "o", "", "the file to write (default standard output, or on a terminal gcd-ID.pb.gz)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var answer wire.Note
		if err := ask(wire.Census, args[0], &answer); err != nil {
			return err
		}
		if *path == "" && term.IsTerminal(int(os.Stdout.Fd())) {
			*path = "gcd-" + args[0] + ".pb.gz"
		}
		if *path == "" || *path == "-" {
			return profileOf(answer.Census).Write(cmd.OutOrStdout())
		}
		if err := writeFile(*path, profileOf(answer.Census).Write); err != nil {
			return err
		}
		cmd.PrintErrf("wrote %s; try: go tool pprof -top %[1]s\n", *path)
		return nil
	}
	return cmd
}

// profileOf makes each layout a function that holds its objects.
func profileOf(census []phases.Tally) *profile.Profile {
	p := &profile.Profile{
		SampleType:        []*profile.ValueType{{Type: "inuse_objects", Unit: "count"}, {Type: "inuse_space", Unit: "bytes"}},
		DefaultSampleType: "inuse_space",
		TimeNanos:         time.Now().UnixNano(),
	}
	for i, tally := range census {
		function := &profile.Function{ID: uint64(i + 1), Name: tally.Layout}
		location := &profile.Location{ID: uint64(i + 1), Line: []profile.Line{{Function: function}}}
		p.Function, p.Location = append(p.Function, function), append(p.Location, location)
		p.Sample = append(p.Sample, &profile.Sample{Location: []*profile.Location{location}, Value: []int64{int64(tally.Objects), int64(tally.Bytes)}})
	}
	return p
}
