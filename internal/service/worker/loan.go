package worker

import (
	"time"

	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/native"
)

// This file is a worker's phases.Lender.
//
// The worker has the last word on its limit. It has at most one request under way. If it changes the limit
// by itself meanwhile, it ignores the answer and states the limit again, so the two sides always come to agree.
//
// It waits for the daemon only while that is at work on the heap's behalf. A daemon that is absent, stopped
// or silent must not fail a program, so then the heap takes what it needs, and the daemon counts that later.

// Looks of wire.LookEvery. They are counted, and not timed, because the worker may be the one that did not run.
const (
	silentLooks = 100  // without a note, after which a daemon is taken to hang
	mostLooks   = 1500 // in all; a daemon gives up sooner
)

// request is one question to the daemon. Only the collector's driver counts its looks.
type request struct {
	link     *wire.Link
	ended    chan struct{}
	answered bool // set before ended is closed
	crossed  bool // the worker has changed its limit since it asked

	heard         uint64
	looks, silent int
}

// Borrow returns a grant that came late when it is next called.
func (w *worker) Borrow(need, want uint64) uint64 {
	for limit := w.currentLimit(); limit < want && (need == 0 || limit < need); limit = w.currentLimit() {
		r, fresh := w.ask(need, want)
		switch {
		case need == 0 && fresh:
			r.pause()
		case need == 0:
		case r == nil || !r.await():
			w.overdraw(need, want)
		case !fresh:
			continue
		}
		break
	}
	return w.currentLimit()
}

func (w *worker) Repay(limit uint64) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.setLimit(limit)
}

func (w *worker) currentLimit() uint64 {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return w.limit
}

func (w *worker) overdraw(need, want uint64) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.setLimit(max(w.limit, min(need+need/8&^(native.PageBytes-1), want)))
}

// setLimit and stateLimit need the lock held.
func (w *worker) setLimit(limit uint64) {
	if w.limit = limit; w.request != nil {
		w.request.crossed = true
	}
	w.stateLimit()
}

func (w *worker) stateLimit() { w.tell(wire.Note{About: wire.AboutLimit, Limit: w.limit}) }

// ask returns the request that is under way, or else a fresh one, or nil if there is no daemon.
func (w *worker) ask(need, want uint64) (r *request, fresh bool) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.request != nil || w.link == nil {
		return w.request, false
	}
	w.request = &request{link: w.link, ended: make(chan struct{}), heard: w.link.Heard()}
	_, answer := w.link.Pose(wire.Note{About: wire.AboutBorrow, Need: need, Limit: want})
	go w.conclude(w.request, answer)
	return w.request, true
}

func (w *worker) conclude(r *request, answer <-chan wire.Note) {
	var grant wire.Note
	select {
	case grant, r.answered = <-answer:
	case <-r.link.Closed():
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if r.crossed {
		w.stateLimit()
	} else {
		w.limit = max(w.limit, grant.Limit)
	}
	w.request = nil
	close(r.ended)
}

// pause lasts for one look at most.
func (r *request) pause() {
	select {
	case <-r.ended:
	case <-time.After(wire.LookEvery):
	}
}

// await reports whether the daemon has answered. Having given up on a request, it gives up again at once.
func (r *request) await() bool {
	for {
		select {
		case <-r.ended:
			return r.answered
		default:
		}
		if heard := r.link.Heard(); heard != r.heard {
			r.heard, r.silent = heard, 0
		}
		if r.silent >= silentLooks || r.looks >= mostLooks || r.link.Stopped() {
			return false
		}
		r.looks, r.silent = r.looks+1, r.silent+1
		r.pause()
	}
}
