// Package worker is the process that collects one served heap.
//
// It runs with its client's credentials, because the client can write to everything that it reads.
// It lives exactly as long as the client's connection, and outlives any daemon.
package worker

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/base/options"
	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/phases"
)

// PlanVariable is the environment variable that holds a worker's Plan, in JSON.
const PlanVariable = "GCD_WORKER_PLAN"

// Plan is what the daemon has decided about a heap.
type Plan struct {
	Heap     wire.Heap
	Options  options.Options
	Geometry native.Geometry
	Socket   string // where the next daemon will listen
}

// A worker is started with these descriptors.
const (
	heapFile = 3 + iota
	controlFile
	clientFile
	daemonFile
)

// How long things may take.
const (
	RedialEvery                      = 100 * time.Millisecond
	JobPatience                      = time.Minute
	loanPatience, urgentLoanPatience = 50 * time.Millisecond, 10 * time.Second
	mostLayouts                      = 2000
)

type worker struct {
	control   *native.Control
	collector *phases.Collector
	client    *net.UnixConn

	mutex   sync.Mutex
	plan    Plan
	link    *wire.Link // nil while there is no daemon
	samples [2]sample  // of allocation, the older first
}

type sample struct {
	at        time.Time
	allocated uint64
}

// Run serves the heap until its client closes it or dies. The caller then exits, which frees it.
func Run() error {
	_ = os.WriteFile("/proc/self/comm", []byte("gcd-worker"), 0)
	w := &worker{}
	err := json.Unmarshal([]byte(os.Getenv(PlanVariable)), &w.plan)
	if err == nil {
		w.client, err = wire.Conn(clientFile)
	}
	if err != nil {
		return fmt.Errorf("only gcd serve starts a worker: %w", err)
	}
	if err = w.start(); err != nil {
		return wire.Refuse(w.client, err)
	}
	wire.AwaitHangUp(w.client)
	return nil
}

func (w *worker) start() error {
	daemon, err := wire.Conn(daemonFile)
	if err != nil {
		return err
	}
	memory, err := mmu.Files{Geometry: w.plan.Geometry, Heap: heapFile, Control: controlFile}.Map()
	if err != nil {
		return err
	}
	now := sample{at: time.Now()}
	w.control, w.link, w.samples = memory.Control, wire.NewLink(daemon), [2]sample{now, now}
	if w.collector, err = phases.Start(memory, w.plan.Options, phases.Hooks{Observer: w, Lender: w, Share: w.plan.Heap.Share}); err != nil {
		return err
	}
	go w.stayInTouch(w.link)
	var lifeline [2]int // its writing end closes only with this process
	if err = unix.Pipe2(lifeline[:], unix.O_CLOEXEC); err != nil {
		return err
	}
	return wire.Send(w.client, native.CodeOk, nil, heapFile, controlFile, lifeline[0])
}

func (w *worker) stayInTouch(link *wire.Link) {
	for {
		current := link
		current.Serve(func(question wire.Note) { go w.answer(current, question) })
		w.mutex.Lock()
		w.link = nil
		w.mutex.Unlock()
		for link = nil; link == nil; link = w.findDaemon() {
			time.Sleep(RedialEvery)
		}
	}
}

// findDaemon holds the lock throughout, so that the limit which it reports is still the limit after.
func (w *worker) findDaemon() *wire.Link {
	conn, err := wire.Dial(w.plan.Socket)
	if err != nil {
		return nil
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	_ = conn.SetDeadline(time.Now().Add(2 * time.Second))
	body, _ := json.Marshal(w.plan.Heap)
	if wire.WithDescriptor(w.client, func(fd int) error { return wire.Send(conn, wire.Adopt, body, fd) }) == nil {
		if code, _, err := wire.Receive(conn, wire.MostRequestBytes); err == nil && code == native.CodeOk {
			w.link = wire.NewLink(conn)
			return w.link
		}
	}
	_ = conn.Close()
	return nil
}

func (w *worker) answer(link *wire.Link, question wire.Note) {
	ctx, cancel := context.WithTimeout(context.Background(), JobPatience)
	defer cancel()
	var answer wire.Note
	var err error
	switch question.About {
	case wire.AboutCollect:
		err = w.collector.Collect(ctx)
	case wire.AboutShrink:
		err = w.collector.Shrink(ctx)
	case wire.AboutCensus:
		answer.Census, err = w.collector.Census(ctx)
		answer.Census = abridge(answer.Census)
	}
	answer.Status = w.status()
	link.Answer(question, answer, err)
}

// abridge keeps a census within the size of a Note.
func abridge(census []phases.Tally) []phases.Tally {
	for i := range census {
		census[i].Layout = wire.PlainName(census[i].Layout)
		if last := &census[min(i, mostLayouts)]; i > mostLayouts {
			*last = phases.Tally{Layout: "(other layouts)", Objects: last.Objects + census[i].Objects, Bytes: last.Bytes + census[i].Bytes}
		}
	}
	return census[:min(len(census), mostLayouts+1)]
}

func (w *worker) status() wire.Status {
	counters := &w.control.Counters
	s := wire.Status{
		Phase:     phases.Activities[atomic.LoadUint64(&w.control.Activity)%native.Activities],
		Live:      atomic.LoadUint64(&counters.LiveBytes),
		Committed: atomic.LoadUint64(&counters.CommittedBytes),
		Allocated: atomic.LoadUint64(&counters.AllocatedBytes),
		Cycles:    atomic.LoadUint64(&counters.YoungCycles) + atomic.LoadUint64(&counters.OldCycles),
		Stalls:    atomic.LoadUint64(&counters.Stalls),
		StallNs:   atomic.LoadUint64(&counters.StallNs),
	}
	if atomic.LoadUint64(&w.control.Broken) != 0 {
		s.Phase = "broken"
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if time.Since(w.samples[1].at) > 500*time.Millisecond {
		w.samples = [2]sample{w.samples[1], {time.Now(), s.Allocated}}
	}
	s.AllocationRate = float64(s.Allocated-w.samples[0].allocated) / time.Since(w.samples[0].at).Seconds()
	return s
}

func (w *worker) tell(note wire.Note) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.link != nil {
		w.link.Tell(note)
	}
}

func (w *worker) Cycle(cycle phases.Cycle) {
	w.status() // keeps the allocation rate recent
	w.tell(wire.Note{About: wire.AboutCycle, Cycle: cycle})
}

func (w *worker) Warning(text string) { w.tell(wire.Note{About: wire.AboutWarning, Text: text}) }

// Borrow takes what it needs and no more while there is no daemon to ask, because a restart of the
// daemon should not fail a program. The next daemon counts that. A grant that comes too late to be
// used is the daemon's to ask back.
func (w *worker) Borrow(need, want uint64) uint64 {
	w.mutex.Lock()
	link := w.link
	if link == nil && need > w.plan.Heap.Limit {
		w.plan.Heap.Limit = min(need+need/8&^(native.PageBytes-1), want)
	}
	w.mutex.Unlock()

	var answer wire.Note
	if link != nil {
		patience := loanPatience
		if need != 0 {
			patience = urgentLoanPatience
		}
		var err error
		answer, err = link.Ask(wire.Note{About: wire.AboutBorrow, Need: need, Limit: want}, patience)
		if errors.Is(err, wire.ErrGone) && need != 0 {
			time.Sleep(time.Millisecond) // until stayInTouch has seen it too
			return w.Borrow(need, want)
		}
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.plan.Heap.Limit = max(w.plan.Heap.Limit, answer.Limit)
	return w.plan.Heap.Limit
}

func (w *worker) Repay(limit uint64) {
	w.mutex.Lock()
	w.plan.Heap.Limit = limit
	w.mutex.Unlock()
	w.tell(wire.Note{About: wire.AboutRepay, Limit: limit})
}
