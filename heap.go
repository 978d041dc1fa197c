package gcd

import (
	"encoding/json"
	"errors"
)

// The kinds of error, for [errors.Is]. An error's own text has the details.
var (
	ErrOutOfMemory = errors.New("gcd: out of memory") // even compaction made no room; the heap is still usable
	ErrBadArgument = errors.New("gcd: bad argument")
	ErrLimit       = errors.New("gcd: limit reached") // on threads, roots or layouts
	ErrSystem      = errors.New("gcd: refused by the system")
	ErrBroken      = errors.New("gcd: the heap is no longer collected")
)

type failure struct {
	kind    error
	message string
}

func (f *failure) Error() string { return "gcd: " + f.message }
func (f *failure) Unwrap() error { return f.kind }

// Heap is a garbage-collected heap. Its methods may be called from any goroutine.
type Heap struct{ c cHeap }

// Open creates a heap. Options are like "max=1G,workers=2", or empty for the defaults. The
// environment variable GCD_OPTIONS overrides them key by key.
func Open(options string) (*Heap, error) {
	c, err := cOpen(options)
	if err != nil {
		return nil, err
	}
	return &Heap{c}, nil
}

// Close frees the heap and every object, Slot and Thread of it. None may be used again.
func (h *Heap) Close() {
	cClose(h.c)
	h.c = nil
}

// Attach returns a new Thread. It may be used by one goroutine at a time, until it is detached.
func (h *Heap) Attach() (*Thread, error) { return cAttach(h.c) }

// AddExternal says that objects now own so many more bytes outside the heap, or fewer if negative. Cycles
// then start as if those were in the heap. It never waits, and fails if the sum would be negative.
func (h *Heap) AddExternal(bytes int64) error { return cAddExternal(h.c, bytes) }

// RequestCollect starts a collection of the whole heap, and returns at once.
func (h *Heap) RequestCollect() error { return cRequestCollect(h.c) }

// Stats returns every statistic, such as "cycles" and "live_bytes". A closed heap has none.
func (h *Heap) Stats() map[string]uint64 {
	var stats map[string]uint64
	_ = json.Unmarshal(cStats(h.c), &stats)
	return stats
}
