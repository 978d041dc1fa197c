package door

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"gcd.example/gcd.git/internal/inspect/graph"
	"gcd.example/gcd.git/internal/inspect/outlet"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/phases"
)

// Heap is one that visitors may ask about.
type Heap struct {
	Collector *phases.Collector
	Control   *native.Control
	Name      string
	Served    bool // this process is its worker, so the daemon lists it
}

type shown struct {
	Heap
	open  context.Context // until it is withdrawn
	close func()
	users sync.WaitGroup
}

var (
	mutex  sync.Mutex
	opened bool
	heaps  = map[uint32]*shown{} // numbered from 1, in the order of their opening
	last   uint32
)

var errClosed = errors.New("that heap has been closed")

// Show lets visitors see a heap until Withdraw.
func Show(h Heap) {
	s := &shown{Heap: h}
	s.open, s.close = context.WithCancel(context.Background())
	mutex.Lock()
	defer mutex.Unlock()
	last++
	heaps[last] = s
	opened = opened || open()
}

// Withdraw returns once no answer is using a collector or its heap.
func Withdraw(collector *phases.Collector) {
	mutex.Lock()
	for number, s := range heaps {
		if s.Collector == collector {
			delete(heaps, number)
			s.close()
			defer s.users.Wait()
		}
	}
	mutex.Unlock()
}

// using runs a job, whose context also ends when the heap is withdrawn. It must not wait for a visitor.
func using(wanted context.Context, number uint32, job func(context.Context, Heap) error) error {
	mutex.Lock()
	s := heaps[number]
	if s != nil {
		s.users.Add(1)
		defer s.users.Done()
	}
	mutex.Unlock()
	if s == nil {
		return errClosed
	}
	ctx, cancel := context.WithCancel(s.open)
	defer cancel()
	defer context.AfterFunc(wanted, cancel)()
	err := job(ctx, s.Heap)
	if err != nil && s.open.Err() != nil {
		return errClosed
	}
	return err
}

// answer writes a snapshot, or else a JSON object for each heap or layout.
func answer(wanted context.Context, request outlet.Request, out io.Writer) (err error) {
	var text []byte
	switch number := request.Heap(); request.Kind() {
	case outlet.List:
		text = list()
	case outlet.Collect:
		err = using(wanted, number, func(ctx context.Context, s Heap) error {
			defer func() { text = s.describe(nil, number) }()
			return s.Collector.Collect(ctx)
		})
	case outlet.Census:
		err = using(wanted, number, func(ctx context.Context, s Heap) error {
			census, err := s.Collector.Census(ctx)
			for _, t := range census {
				text = graph.AppendString(fmt.Appendf(text, `{"Objects":%d,"Bytes":%d,"Layout":`, t.Objects, t.Bytes), t.Layout)
				text = append(text, "}\n"...)
			}
			return err
		})
	case outlet.Snapshot:
		return snapshot(wanted, number, out)
	default:
		err = errors.New("that process's library does not know this request; it is older than this gcd")
	}
	if err == nil {
		_, err = out.Write(text)
	}
	return err
}

func snapshot(wanted context.Context, number uint32, out io.Writer) error {
	var g *graph.Graph
	if err := using(wanted, number, func(ctx context.Context, s Heap) (err error) {
		g, err = s.Collector.Snapshot(ctx)
		return err
	}); err != nil {
		return err
	}
	defer g.Free()
	return g.Write(out)
}

func list() (text []byte) {
	mutex.Lock()
	defer mutex.Unlock()
	for _, number := range slices.Sorted(maps.Keys(heaps)) {
		if !heaps[number].Served {
			text = heaps[number].describe(text, number)
		}
	}
	return text
}

// describe uses the names of gcd ps --json.
func (h Heap) describe(text []byte, number uint32) []byte {
	c, n := h.Control, &h.Control.Counters
	phase := phases.Activities[atomic.LoadUint64(&c.Activity)%native.Activities]
	if atomic.LoadUint64(&c.Broken) != 0 {
		phase = "broken"
	}
	text = fmt.Appendf(text, `{"number":%d,"phase":"%s","cycles":%d,`, number, phase, atomic.LoadUint64(&n.YoungCycles)+atomic.LoadUint64(&n.OldCycles))
	for name, counter := range map[string]*uint64{
		"max_bytes": &c.Geometry.MaxBytes, "limit_bytes": &c.Capacity, "live_bytes": &n.LiveBytes, "committed_bytes": &n.CommittedBytes,
		"allocated_bytes": &n.AllocatedBytes, "stalls": &n.Stalls, "stall_ns": &n.StallNs, "longest_stall_ns": &n.LongestStallNs,
		"young_ns": &n.YoungNs, "old_ns": &n.OldNs,
	} {
		text = fmt.Appendf(text, `"%s":%d,`, name, atomic.LoadUint64(counter))
	}
	text = fmt.Appendf(text, `"hugetlb":%t,"name":`, c.Geometry.Backing == native.BackingHugetlb)
	return append(graph.AppendString(text, h.Name), "}\n"...)
}
