// Package outlet carries a request and its answer, of any length, through shared memory.
//
// native/shared.h has the protocol. Neither side trusts what the other writes, or waits for it for good.
package outlet

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// The kinds of request.
const (
	Snapshot = native.AskSnapshot + iota
	List
	Collect
	Census
)

// lookEvery is how often one who waits looks whether that is still worth while.
const lookEvery = 50 * time.Millisecond

// Request is a word that a reader has stored.
type Request uint64

// Kind returns what is asked for.
func (r Request) Kind() int { return int(uint8(r)) }

// Heap returns the number of the heap that it is about.
func (r Request) Heap() uint32 { return uint32(r >> 8) }

// Outlet is one side's view of an outlet.
type Outlet struct {
	shared *native.Outlet
	buffer []byte
	bell   *native.Event // wakes whoever takes new requests
	busy   atomic.Bool
}

// New describes an outlet that is mapped already.
func New(shared *native.Outlet, buffer []byte, bell *native.Event) *Outlet {
	return &Outlet{shared: shared, buffer: buffer, bell: bell}
}

// Waiting reports whether there is a request to Take.
func (o *Outlet) Waiting() bool {
	return !o.busy.Load() && atomic.LoadUint64(&o.shared.Asked) != atomic.LoadUint64(&o.shared.Answered)
}

// Take returns the request that is waiting. Answer must follow.
func (o *Outlet) Take() Request {
	o.busy.Store(true)
	return Request(atomic.LoadUint64(&o.shared.Asked))
}

// WhileWanted returns a context that ends soon after another request has taken this one's place.
func (o *Outlet) WhileWanted(request Request) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		defer cancel()
		for Request(atomic.LoadUint64(&o.shared.Asked)) == request && ctx.Err() == nil {
			time.Sleep(lookEvery)
		}
	}()
	return ctx, cancel
}

// Answer hands over what produce writes, and then its error. While the reader keeps it waiting, it asks
// giveUp whether to go on.
func (o *Outlet) Answer(request Request, giveUp func(waited time.Duration) bool, produce func(io.Writer) error) {
	defer mmu.Signal(o.bell) // the next request may be there already
	defer o.busy.Store(false)
	w := &writer{o, request, true, giveUp}
	err := errors.New("the answer was dropped, since nobody had read it for too long")
	if request.Kind() >= Snapshot {
		err = produce(w)
	}
	switch {
	case errors.Is(err, errNoReader):
	case err != nil:
		_, _ = w.put([]byte(err.Error()), native.CodeOf(err))
	default:
		_, _ = w.put(nil, native.CodeOk)
	}
}

var errNoReader = errors.New("the reader has gone")

type writer struct {
	*Outlet
	request Request
	owed    bool // it has not had its piece
	giveUp  func(time.Duration) bool
}

func (w *writer) Write(p []byte) (written int, err error) {
	for n := 0; written < len(p) && err == nil; written += n {
		n, err = w.put(p[written:], native.CodeOk)
	}
	return written, err
}

func (w *writer) put(piece []byte, code int) (int, error) {
	if !w.owed && !w.awaitReader() {
		return 0, errNoReader
	}
	return w.settle(piece, code), nil
}

// settle pairs with the load of Answered in Outlet.ask, and in native/snapshot.c.
func (w *writer) settle(piece []byte, code int) int {
	n := copy(w.buffer, piece)
	w.shared.Length, w.shared.Error, w.owed = uint32(n), uint32(code), false
	atomic.StoreUint64(&w.shared.Answered, uint64(w.request))
	mmu.Signal(&w.shared.Changed)
	return n
}

// awaitReader reports whether more is wanted. It leaves the request of a new reader waiting.
func (w *writer) awaitReader() bool {
	for start := time.Now(); !w.giveUp(time.Since(start)); {
		count := mmu.Count(&w.shared.Changed)
		next := Request(atomic.LoadUint64(&w.shared.Asked))
		if next == w.request {
			mmu.Await(&w.shared.Changed, count, lookEvery)
			continue
		}
		if w.request = next; next.Kind() == native.AskNoMore {
			w.settle(nil, native.CodeOk)
		}
		return next.Kind() == native.AskMore
	}
	return false
}

// Fetch makes a request, and copies the answer to out. While a piece keeps it waiting, it asks check for
// a reason to stop. There may be only one reader at a time.
func (o *Outlet) Fetch(kind int, heap uint32, out io.Writer, check func(waited time.Duration) error) error {
	for request := Request(kind) | Request(heap)<<8; ; request = native.AskMore {
		piece, err := o.ask(request, check)
		if err != nil || len(piece) == 0 {
			return err
		}
		if _, err = out.Write(piece); err != nil {
			o.post(native.AskNoMore)
			return err
		}
	}
}

func (o *Outlet) post(request Request) uint64 {
	word := (atomic.LoadUint64(&o.shared.Asked)>>native.AskSerialShift+1)<<native.AskSerialShift | uint64(request)
	atomic.StoreUint64(&o.shared.Asked, word)
	mmu.Signal(&o.shared.Changed)
	mmu.Signal(o.bell)
	return word
}

// Refusal is an error that came from the other side, whose text may be anything.
type Refusal string

func (r Refusal) Error() string { return string(r) }

func (o *Outlet) ask(request Request, check func(time.Duration) error) ([]byte, error) {
	word := o.post(request)
	for start := time.Now(); ; {
		count := mmu.Count(&o.shared.Changed)
		if atomic.LoadUint64(&o.shared.Answered) == word {
			break
		}
		if waited := time.Since(start); waited >= lookEvery {
			if err := check(waited); err != nil {
				o.post(native.AskNoMore)
				return nil, err
			}
		}
		mmu.Await(&o.shared.Changed, count, lookEvery)
	}
	piece := o.buffer[:min(int(atomic.LoadUint32(&o.shared.Length)), len(o.buffer))]
	if atomic.LoadUint32(&o.shared.Error) != native.CodeOk {
		return nil, Refusal(piece)
	}
	return piece, nil
}
