package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"gcd.example/gcd.git/internal/inspect/visit"
	"gcd.example/gcd.git/internal/service/wire"
)

// finder finds heaps: served ones through the daemon, and embedded ones through their processes. With a socket
// named, it looks only into the processes whose IDs it is given.
type finder struct {
	cmd     *cobra.Command
	ask     asker
	samples map[string]sample // of embedded heaps, by ID
}

type sample struct {
	at        time.Time
	allocated uint64
}

// newFinder gives a command the flag --socket, and arguments that a shell can complete.
func newFinder(cmd *cobra.Command) *finder {
	f := &finder{cmd: cmd, ask: daemonAsker(cmd)}
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, word string) (ids []cobra.Completion, _ cobra.ShellCompDirective) {
		if cmd.ValidateArgs(append(args, word)) == nil && cmd.PreRunE(cmd, args) == nil {
			l, _, _ := f.find(nil)
			for _, h := range l.Heaps {
				ids = append(ids, cobra.CompletionWithDesc(idOf(h), h.Name))
			}
		}
		return ids, cobra.ShellCompDirectiveNoFileComp
	}
	return f
}

func idOf(h wire.Heap) string {
	if h.Embedded && h.Number > 0 {
		return fmt.Sprint(h.ID, ".", h.Number)
	}
	return strconv.Itoa(h.ID)
}

func goesBy(h wire.Heap, word string) bool {
	return word == idOf(h) || word == strconv.Itoa(h.PID) || wire.PlainName(word) == h.Name
}

// processIn returns the process ID that a word starts with, if it could be a heap's ID.
func processIn(word string) (int, bool) {
	process, _, _ := strings.Cut(word, ".")
	pid, err := strconv.ParseUint(process, 10, 31)
	return int(pid), err == nil
}

// find returns the heaps that go by any of some words, or with none all of them. Its doubts say why there may be more.
func (f *finder) find(words []string) (l wire.Listing, doubts []error, err error) {
	var pids []int
	for _, word := range words {
		if pid, ok := processIn(word); ok {
			pids = append(pids, pid)
		}
	}
	named, searching := f.cmd.Flag("socket").Value.String() != "", len(words) == 0 || len(pids) < len(words)
	if err = f.ask(wire.List, "", &l); err != nil {
		if named && searching {
			return l, nil, err
		}
		if named || !errors.Is(err, syscall.ENOENT) && !errors.Is(err, syscall.ECONNREFUSED) {
			doubts = append(doubts, err)
		}
	}
	others := slices.DeleteFunc(slices.Clone(pids), func(pid int) bool {
		return slices.ContainsFunc(l.Heaps, func(h wire.Heap) bool { return h.ID == pid })
	})
	if searching && !named {
		others = append(others, visit.Processes()...)
	}
	slices.Sort(others)
	for _, v := range visitAll(slices.Compact(others)) {
		if l.Heaps = append(l.Heaps, v.heaps...); v.err != nil && !errors.Is(v.err, visit.ErrNoDoor) && slices.Contains(pids, v.pid) {
			doubts = append(doubts, v.err)
		}
	}
	l.Heaps = slices.DeleteFunc(append([]wire.Heap{}, l.Heaps...), func(h wire.Heap) bool {
		return len(words) > 0 && !slices.ContainsFunc(words, func(word string) bool { return goesBy(h, word) })
	})
	return l, doubts, nil
}

type visited struct {
	pid   int
	heaps []wire.Heap
	err   error
}

// visitAll waits for the processes that have doors all at once.
func visitAll(pids []int) []visited {
	all := make([]visited, len(pids))
	var answers sync.WaitGroup
	for i, pid := range pids {
		v, err := visit.Open(pid)
		if all[i] = (visited{pid: pid, err: err}); err == nil {
			answers.Go(func() {
				defer v.Close()
				all[i].heaps, all[i].err = v.Heaps()
			})
		}
	}
	answers.Wait()
	return all
}

func notFound(word string, doubts []error) error {
	err := fmt.Errorf("you have no heap with the ID, process ID or name %q; see gcd ps", wire.PlainName(word))
	return errors.Join(append([]error{err}, doubts...)...)
}

// one returns the only heap that goes by a word. An ID comes before a process ID, and that before a name.
func (f *finder) one(word string) (wire.Heap, error) {
	l, doubts, err := f.find([]string{word})
	if err != nil || len(l.Heaps) == 0 {
		return wire.Heap{}, cmp.Or(err, notFound(word, doubts))
	}
	for _, key := range []func(wire.Heap) string{idOf, func(h wire.Heap) string { return strconv.Itoa(h.PID) }} {
		if best := slices.DeleteFunc(slices.Clone(l.Heaps), func(h wire.Heap) bool { return key(h) != word }); len(best) > 0 {
			l.Heaps = best
		}
	}
	if len(l.Heaps) > 1 {
		return wire.Heap{}, fmt.Errorf("%d heaps go by %q; give the ID of one, such as %s, from gcd ps", len(l.Heaps), wire.PlainName(word), idOf(l.Heaps[0]))
	}
	return l.Heaps[0], nil
}

// list is find with allocation rates. Nothing samples an embedded heap, so its rate is that since the last list.
func (f *finder) list(words []string) (wire.Listing, error) {
	const firstInterval = 100 * time.Millisecond
	l, doubts, err := f.find(words)
	if err == nil && len(l.Heaps) == 0 && len(words) > 0 {
		err = notFound(words[0], doubts)
	}
	if err != nil {
		return l, err
	}
	earlier, now := f.samples, time.Now()
	f.samples = map[string]sample{}
	for i, h := range l.Heaps {
		if h.Number > 0 {
			f.samples[idOf(h)] = sample{now, h.Allocated}
		}
		if s, known := earlier[idOf(h)]; known && h.Allocated > s.allocated {
			l.Heaps[i].AllocationRate = float64(h.Allocated-s.allocated) / now.Sub(s.at).Seconds()
		}
	}
	if earlier == nil && len(f.samples) > 0 {
		time.Sleep(firstInterval)
		return f.list(words)
	}
	for _, doubt := range doubts {
		f.cmd.PrintErrln("gcd:", doubt)
	}
	return l, nil
}
