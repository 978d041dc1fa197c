package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/google/pprof/profile"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"gcd.example/gcd.git/internal/inspect/visit"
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

// onHeap makes a command whose argument is a heap.
func onHeap(use, short string) (*cobra.Command, *finder) {
	cmd := &cobra.Command{Use: use + " ID|PID|NAME", Short: short, Args: cobra.ExactArgs(1)}
	return cmd, newFinder(cmd)
}

// inside visits the process that collects a heap, and gives the heap's number there.
func inside(h wire.Heap, use func(v *visit.Visit, number int) error) error {
	v, err := visit.Open(h.ID)
	if errors.Is(err, visit.ErrNoDoor) && !h.Embedded {
		return fmt.Errorf("that heap's worker, process %d, has died, is of an older release, or is hidden from this process", h.ID)
	} else if err != nil {
		return err
	}
	defer v.Close()
	return use(v, max(h.Number, 1))
}

// collect collects a heap, and with wire.Census also tallies it.
func (f *finder) collect(h wire.Heap, kind int) (answer wire.Note, err error) {
	if !h.Embedded {
		err = f.ask(kind, idOf(h), &answer)
		return answer, err
	}
	err = inside(h, func(v *visit.Visit, number int) (err error) {
		if kind == wire.Census {
			answer.Census, err = v.Census(number)
		} else {
			answer.Status, err = v.Collect(number)
		}
		return err
	})
	return answer, err
}

func collectCommand() *cobra.Command {
	cmd, f := onHeap("collect", "Collect the whole of a heap")
	show := reporter(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		h, err := f.one(args[0])
		if err != nil {
			return err
		}
		answer, err := f.collect(h, wire.Collect)
		if err != nil {
			return err
		}
		return show(answer.Status, func(out io.Writer) {
			_, _ = fmt.Fprintf(out, "%s live, %s committed\n", readable(answer.Status.Live), readable(answer.Status.Committed))
		})
	}
	return cmd
}

func heapCommand() *cobra.Command {
	cmd, f := onHeap("heap", "Write a heap's live memory by layout for pprof, or its object graph for Chrome")
	path := cmd.Flags().StringP("output", "o", "", "the file to write (default standard output, or on a terminal gcd-ID.pb.gz or gcd-ID.heapsnapshot)")
	snapshot := cmd.Flags().Bool("snapshot", false, "write every object and reference, for Chrome's developer tools")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		h, err := f.one(args[0])
		if err != nil {
			return err
		}
		suffix, advice := ".pb.gz", "try: go tool pprof -top %[1]s"
		write := func(out io.Writer) error {
			answer, err := f.collect(h, wire.Census)
			if err != nil {
				return err
			}
			return profileOf(answer.Census).Write(out)
		}
		if *snapshot {
			suffix, advice = ".heapsnapshot", "load it in the Memory panel of Chrome's developer tools"
			write = func(out io.Writer) error {
				return inside(h, func(v *visit.Visit, number int) error { return v.Snapshot(number, out) })
			}
		}
		if *path == "" && term.IsTerminal(int(os.Stdout.Fd())) {
			*path = "gcd-" + idOf(h) + suffix
		}
		switch {
		case *path == "" || *path == "-":
			return write(cmd.OutOrStdout())
		case *snapshot:
			err = streamFile(*path, write)
		default:
			err = writeFile(*path, write)
		}
		if err == nil {
			cmd.PrintErrf("wrote %s; "+advice+"\n", *path)
		}
		return err
	}
	return cmd
}

// streamFile is writeFile for what may not fit in memory. It does as gcd_snapshot does.
func streamFile(path string, write func(io.Writer) error) error {
	part, flags, mode := fmt.Sprintf("%s.%x.part", path, time.Now().UnixNano()), os.O_EXCL, os.FileMode(0o666)
	if earlier, err := os.Lstat(path); err == nil && earlier.Mode().IsRegular() {
		mode &= earlier.Mode()
	} else if err == nil {
		part, flags = path, os.O_TRUNC
	}
	file, err := os.OpenFile(part, os.O_WRONLY|os.O_CREATE|flags, mode)
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	if err = errors.Join(write(file), file.Close()); part == path {
		return err
	}
	if err == nil {
		err = os.Rename(part, path)
	}
	_ = os.Remove(part)
	return err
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
