package daemon

import (
	"cmp"
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"gcd.example/gcd.git/internal/service/wire"
)

// heap is the daemon's record of one. It counts against the budget until its client hangs up, since a
// client can go on using its memory without a worker.
type heap struct {
	wire.Heap  // Limit and Status change under Daemon.mutex, and ID when the worker has started
	client     *net.UnixConn
	inode      uint64 // of that connection, which names the heap better than a process ID that may be reused
	serial     uint64 // of the connection on which it was opened or adopted
	link       *wire.Link
	process    *process
	activeAt   time.Time // of its last cycle or loan
	needy      bool      // it is waiting for memory itself
	shrunk     bool      // it has been asked to give memory back since its last loan
	replaced   bool      // its link broke, and it has been adopted anew
	shrinking  sync.Mutex
	borrowings atomic.Int32
}

// snapshot is a heap's record at one moment.
type snapshot struct {
	wire.Heap
	link *wire.Link
}

func (d *Daemon) visibleTo(uid uint32) []snapshot {
	heaps, _ := d.survey(uid)
	return heaps
}

// survey returns the heaps that a user may see, and what was granted to all at the same moment.
func (d *Daemon) survey(uid uint32) (heaps []snapshot, granted uint64) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for h := range d.heaps {
		if h.link != nil && (uid == 0 || uid == h.UID) {
			heaps = append(heaps, snapshot{h.Heap, h.link})
		}
	}
	slices.SortFunc(heaps, func(a, b snapshot) int { return cmp.Compare(a.ID, b.ID) })
	granted, _ = d.granted(uid)
	return heaps, granted
}

// list asks the workers for their status, which hear records. Of one that does not answer, the last stands.
func (d *Daemon) list(uid uint32) wire.Listing {
	time.Sleep(time.Until(d.settledAt))
	var failures sync.Map
	var all sync.WaitGroup
	for _, h := range d.visibleTo(uid) {
		all.Go(func() {
			if _, err := h.link.Ask(wire.Note{About: wire.AboutStatus}, time.Second); errors.Is(err, wire.ErrGone) {
				failures.Store(h.link, wire.NoWorker)
			} else if err != nil {
				failures.Store(h.link, wire.NoAnswer)
			}
		})
	}
	all.Wait()
	heaps, granted := d.survey(uid)
	listing := wire.Listing{Budget: d.Budget, Granted: granted, Heaps: make([]wire.Heap, len(heaps))}
	for i, h := range heaps {
		if phase, failed := failures.Load(h.link); failed {
			h.Phase, h.AllocationRate = phase.(string), 0
		}
		listing.Heaps[i] = h.Heap
	}
	return listing
}

func (d *Daemon) logger(h *heap) *zap.Logger {
	return d.log.With(zap.Int("heap", h.ID), zap.Int("pid", h.PID), zap.Uint32("uid", h.UID), zap.String("name", h.Name))
}

// keep follows a heap until its client hangs up.
func (d *Daemon) keep(h *heap) {
	log := d.logger(h)
	if d.Watch != nil { // before the link is served, which lets the client run
		if unwatch, err := d.Watch(h.PID); err != nil {
			log.Warn("not probed", zap.Error(err))
		} else {
			defer unwatch()
		}
	}
	go h.link.Serve(func(note wire.Note) { d.hear(h, log, note) })
	go d.awaitWorker(h, log)
	_ = h.client.SetDeadline(time.Time{})
	wire.AwaitHangUp(h.client)
	_ = h.client.Close()
	if !d.remove(h) {
		h.link.Close()
		return
	}
	log.Info("closed")
	// A worker that hangs would hold the memory for good.
	time.AfterFunc(500*time.Millisecond, func() {
		h.process.kill()
		h.link.Close()
	})
}

func (d *Daemon) awaitWorker(h *heap, log *zap.Logger) {
	end := h.process.wait(h.link)
	d.mutex.Lock()
	died := !h.replaced && end.wasDeath(d.heaps[h])
	if died {
		d.deaths++
	}
	d.mutex.Unlock()
	if !died {
		return
	}
	log.Error("worker died", zap.String("error", end.how), zap.Strings("stderr", end.lines()))
	if h.process.child != nil { // a client that is still waiting for the worker's reply gets none
		_ = h.client.CloseWrite()
	}
}

func (d *Daemon) hear(h *heap, log *zap.Logger, note wire.Note) {
	d.record(h, note)
	switch c := note.Cycle; note.About {
	case wire.AboutBorrow:
		if h.borrowings.Add(1) > 8 { // an honest worker asks once at a time, and seldom gives up waiting
			h.link.Close()
		}
		go d.answerBorrower(h, note)
	case wire.AboutWarning:
		log.Warn("warning", zap.String("text", wire.Plain(note.Text, 512)))
	case wire.AboutCycle:
		log.Info("cycle", zap.Stringer("generation", c.Generation%2), zap.Uint64("number", c.Number), zap.Duration("work", c.Work),
			zap.String("cause", wire.PlainName(c.Cause)), zap.Uint64("used_before_bytes", c.Before),
			zap.Uint64("live_bytes", c.Live), zap.Uint64("promoted_bytes", c.Promoted), zap.Uint64("used_bytes", c.Used),
			zap.Uint64("committed_bytes", c.Committed), zap.Uint64("stalls", c.Stalls))
	}
}

func (d *Daemon) record(h *heap, note wire.Note) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if note.Status.Phase != "" {
		h.Status = note.Status
		h.Phase = wire.PlainName(h.Phase)
	}
	switch note.About {
	case wire.AboutLimit, wire.AboutRepay:
		d.believe(h, note.Limit)
	case wire.AboutCycle:
		h.activeAt = time.Now()
	}
}

// answerBorrower gives signs of life meanwhile, without which the worker would help itself.
func (d *Daemon) answerBorrower(h *heap, question wire.Note) {
	defer h.borrowings.Add(-1)
	lent := make(chan uint64)
	go func() { lent <- d.lend(h, question.Need, question.Limit) }()
	for {
		select {
		case limit := <-lent:
			h.link.Answer(question, wire.Note{Limit: limit}, nil)
			return
		case <-time.After(10 * wire.LookEvery):
			h.link.Tell(wire.Note{About: wire.AboutPulse})
		}
	}
}
