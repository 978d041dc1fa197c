// Package worker is the process that collects one served heap.
//
// It runs with its client's credentials, because the client can write to everything that it reads.
// It lives exactly as long as the client's connection, and outlives any daemon.
//
// worker.mutex guards the link and the loan. The collector takes it, so it is never held while waiting.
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
	"gcd.example/gcd.git/internal/inspect/door"
	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/phases"
)

// PlanVariable is the environment variable that holds a worker's Plan, in JSON.
const PlanVariable = "GCD_WORKER_PLAN"

// Farewell is all that a worker writes to its standard error if it ends as it should.
const Farewell = "the client has closed its heap\n"

// Plan is what the daemon has decided about a heap.
type Plan struct {
	Heap     wire.Heap
	Options  options.Options
	Geometry native.Geometry
	Socket   string // where the next daemon will listen for workers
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
	RedialEvery = 100 * time.Millisecond
	JobPatience = time.Minute
)

const mostLayouts = 2000

type worker struct {
	control   *native.Control
	collector *phases.Collector
	client    *net.UnixConn
	plan      Plan

	mutex   sync.Mutex
	limit   uint64     // what the heap may hold
	request *request   // for a loan, until the daemon has answered it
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
	_ = wire.WithDescriptor(w.client, continueAtHangUp)
	if err = w.start(); err != nil && !errors.Is(err, unix.EPIPE) {
		_ = wire.Refuse(w.client, err)
		return err
	}
	wire.AwaitHangUp(w.client)
	_, _ = os.Stderr.WriteString(Farewell)
	return nil
}

// continueAtHangUp has the kernel send SIGCONT when a connection ends. A worker that somebody has stopped
// would otherwise hold a dead client's memory, and there may be no daemon to kill it.
func continueAtHangUp(fd int) error {
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	for _, setting := range [][2]int{{unix.F_SETOWN, os.Getpid()}, {unix.F_SETSIG, int(unix.SIGCONT)}, {unix.F_SETFL, flags | unix.O_ASYNC}} {
		if err == nil {
			_, err = unix.FcntlInt(uintptr(fd), setting[0], setting[1])
		}
	}
	return err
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
	link := wire.NewLink(daemon, os.Getppid())
	w.control, w.link, w.limit, w.samples = memory.Control, link, w.plan.Heap.Limit, [2]sample{now, now}
	if w.collector, err = phases.Start(memory, w.plan.Options, phases.Hooks{Observer: w, Lender: w, Share: w.plan.Heap.Share}); err != nil {
		return err
	}
	door.Show(door.Heap{Collector: w.collector, Control: w.control, Served: true})
	listed := make(chan struct{})
	go w.stayInTouch(link, sync.OnceFunc(func() { close(listed) }))
	<-listed            // so that gcd ps shows every heap that gcd_open has returned
	var lifeline [2]int // its writing end closes only with this process
	if err = unix.Pipe2(lifeline[:], unix.O_CLOEXEC); err != nil {
		return err
	}
	return wire.Send(w.client, native.CodeOk, nil, heapFile, controlFile, lifeline[0])
}

// stayInTouch calls heard whenever a daemon has spoken or gone.
func (w *worker) stayInTouch(link *wire.Link, heard func()) {
	for {
		current := link
		current.Serve(func(note wire.Note) {
			if heard(); note.About != "" && note.Number != 0 {
				go w.answer(current, note)
			}
		})
		heard()
		w.mutex.Lock()
		w.link = nil
		w.mutex.Unlock()
		for link = nil; link == nil; link = w.findDaemon() {
			time.Sleep(RedialEvery)
		}
	}
}

// findDaemon waits for a reply as long as it takes, so that a worker never has two requests under way.
func (w *worker) findDaemon() *wire.Link {
	conn, err := wire.Dial(w.plan.Socket)
	if err != nil {
		return nil
	}
	daemon, err := wire.Peer(conn)
	if err != nil || daemon.Uid != 0 && int(daemon.Uid) != os.Geteuid() || !w.askAdoption(conn) {
		_ = conn.Close()
		return nil
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.link = wire.NewLink(conn, int(daemon.Pid))
	w.stateLimit() // it may have changed since the request
	return w.link
}

func (w *worker) askAdoption(conn *net.UnixConn) bool {
	heap := w.plan.Heap
	w.mutex.Lock()
	heap.Limit, heap.Status = w.limit, w.status()
	w.mutex.Unlock()
	body, _ := json.Marshal(heap)
	if wire.WithDescriptor(w.client, func(fd int) error { return wire.Send(conn, wire.Adopt, body, fd, unix.Stderr) }) != nil {
		return false
	}
	code, _, err := wire.Receive(conn, wire.MostRequestBytes)
	return err == nil && code == native.CodeOk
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
	w.mutex.Lock()
	defer w.mutex.Unlock()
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

// status is read and sent under the lock, so that the daemon never sees a counter fall.
func (w *worker) status() wire.Status {
	counters := &w.control.Counters
	s := wire.Status{
		Phase:          phases.Activities[atomic.LoadUint64(&w.control.Activity)%native.Activities],
		Live:           atomic.LoadUint64(&counters.LiveBytes),
		Committed:      atomic.LoadUint64(&counters.CommittedBytes),
		Allocated:      atomic.LoadUint64(&counters.AllocatedBytes),
		Cycles:         atomic.LoadUint64(&counters.YoungCycles) + atomic.LoadUint64(&counters.OldCycles),
		Stalls:         atomic.LoadUint64(&counters.Stalls),
		StallNs:        atomic.LoadUint64(&counters.StallNs),
		LongestStallNs: atomic.LoadUint64(&counters.LongestStallNs),
		YoungNs:        atomic.LoadUint64(&counters.YoungNs),
		OldNs:          atomic.LoadUint64(&counters.OldNs),
	}
	if atomic.LoadUint64(&w.control.Broken) != 0 {
		s.Phase = wire.Broken
	}
	if time.Since(w.samples[1].at) > 500*time.Millisecond {
		w.samples = [2]sample{w.samples[1], {time.Now(), s.Allocated}}
	}
	s.AllocationRate = float64(s.Allocated-w.samples[0].allocated) / time.Since(w.samples[0].at).Seconds()
	return s
}

// tell sends a note with the heap's status, if there is a daemon. The lock is held.
func (w *worker) tell(note wire.Note) {
	if note.Status = w.status(); w.link != nil { // reading it keeps the allocation rate recent
		w.link.Tell(note)
	}
}

func (w *worker) Cycle(cycle phases.Cycle) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.tell(wire.Note{About: wire.AboutCycle, Cycle: cycle})
}

func (w *worker) Warning(text string) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.tell(wire.Note{About: wire.AboutWarning, Text: text})
}
