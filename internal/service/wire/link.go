package wire

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"gcd.example/gcd.git/phases"
)

// Heap is a heap as gcd ps shows it.
type Heap struct {
	ID      int    `json:"id"` // the worker's process
	PID     int    `json:"pid"`
	UID     uint32 `json:"uid"`
	Name    string `json:"name"`
	Max     uint64 `json:"max_bytes"`
	Share   uint64 `json:"share_bytes"` // guaranteed
	Limit   uint64 `json:"limit_bytes"` // the share and what it has borrowed
	Hugetlb bool   `json:"hugetlb"`
	// An embedded heap's ID is its own process, which numbers its heaps from 1.
	Embedded bool `json:"embedded,omitempty"`
	Number   int  `json:"number,omitempty"`
	Status
}

// Status is what a worker reads from its heap. The client can write there, so none of it is trusted.
type Status struct {
	Phase          string  `json:"phase"`
	Live           uint64  `json:"live_bytes"`
	Committed      uint64  `json:"committed_bytes"`
	Allocated      uint64  `json:"allocated_bytes"`
	AllocationRate float64 `json:"allocation_bytes_per_second"`
	Cycles         uint64  `json:"cycles"`
	Stalls         uint64  `json:"stalls"`
	StallNs        uint64  `json:"stall_ns"`
	LongestStallNs uint64  `json:"longest_stall_ns"`
	YoungNs        uint64  `json:"young_ns"`
	OldNs          uint64  `json:"old_ns"`
}

// The values of Status.Phase beside phases.Activities. With the last two, the figures are the last that were known.
const (
	Broken   = "broken"
	NoAnswer = "no-answer"
	NoWorker = "no-worker"
)

// Listing is the reply to List.
type Listing struct {
	Budget  uint64 `json:"budget_bytes"`
	Granted uint64 `json:"granted_bytes"` // to all users' heaps; it can exceed the budget after an outage
	Heaps   []Heap `json:"heaps"`
}

// The subjects of a daemon's Notes. All but the last are questions.
const (
	AboutStatus  = "status"
	AboutCollect = "collect"
	AboutCensus  = "census"
	AboutShrink  = "shrink"
	AboutPulse   = "pulse" // a sign of life: it has listed a new heap, or is still looking for memory to lend
)

// The subjects of a worker's Notes. Only the first is a question.
const (
	AboutBorrow  = "borrow"
	AboutLimit   = "limit" // what the heap's limit is, whatever the daemon thought
	AboutRepay   = "repay" // the same from a worker of version 1, which sends it only to lower its limit
	AboutCycle   = "cycle"
	AboutWarning = "warning"
)

// Note is one line of JSON on a Link. A question has a Number, and its answer has that and no subject.
type Note struct {
	About  string         `json:"about,omitempty"`
	Number uint64         `json:"number,omitempty"`
	Error  string         `json:"error,omitempty"`
	Text   string         `json:"text,omitempty"`
	Need   uint64         `json:"need,omitempty"`
	Limit  uint64         `json:"limit,omitempty"`
	Status Status         `json:"status,omitzero"`
	Cycle  phases.Cycle   `json:"cycle,omitzero"`
	Census []phases.Tally `json:"census,omitempty"`
}

// Link joins the daemon and a worker. Neither ever waits for the other to read.
type Link struct {
	conn     *net.UnixConn
	outgoing chan Note
	closed   chan struct{}
	peer     int // the other process, or 0
	heard    atomic.Uint64

	mutex   sync.Mutex
	asked   uint64
	waiting map[uint64]chan Note
}

const backlog, mostNoteBytes = 256, 1 << 20

// Why a question may get no answer, beside context.DeadlineExceeded.
var (
	ErrGone    = errors.New("the other process has gone")
	ErrStopped = errors.New("the other process is stopped")
)

// LookEvery is how often one who waits for an answer should look whether it can still come.
const LookEvery = 10 * time.Millisecond

// NewLink takes over a connection to a process. Nothing crosses it until Serve.
func NewLink(conn *net.UnixConn, peer int) *Link {
	return &Link{conn: conn, outgoing: make(chan Note, backlog), closed: make(chan struct{}), peer: peer, waiting: map[uint64]chan Note{}}
}

// Heard counts the other side's notes.
func (l *Link) Heard() uint64 { return l.heard.Load() }

// Stopped reports whether a signal has stopped the other process. If /proc hides it, it only seems slow.
func (l *Link) Stopped() bool {
	stat, _ := os.ReadFile("/proc/" + strconv.Itoa(l.peer) + "/stat")
	return bytes.HasPrefix(stat[bytes.LastIndexByte(stat, ')')+1:], []byte(" T"))
}

// Closed is closed when Serve has ended.
func (l *Link) Closed() <-chan struct{} { return l.closed }

// Close ends Serve.
func (l *Link) Close() { _ = l.conn.Close() }

// Serve hands over the other side's notes in order, answers too, until the Link ends.
func (l *Link) Serve(handle func(Note)) {
	defer close(l.closed)
	defer l.Close()
	_ = l.conn.SetDeadline(time.Time{})
	go l.write()
	lines := bufio.NewScanner(l.conn)
	for lines.Buffer(nil, mostNoteBytes); lines.Scan(); {
		var note Note
		if json.Unmarshal(lines.Bytes(), &note) != nil {
			return
		}
		l.heard.Add(1)
		if handle(note); note.About != "" {
			continue
		}
		if answer := l.forget(note.Number); answer != nil {
			answer <- note
		}
	}
}

func (l *Link) write() {
	for encoder := json.NewEncoder(l.conn); ; {
		select {
		case note := <-l.outgoing:
			_ = encoder.Encode(note) // a broken connection ends Serve too
		case <-l.closed:
			return
		}
	}
}

// Tell sends a note. If the other side lags, those that it can do without are dropped first. If it has stopped
// reading, the Link ends.
func (l *Link) Tell(note Note) {
	if (note.About == AboutCycle || note.About == AboutWarning || note.About == AboutPulse) && len(l.outgoing) > backlog/2 {
		return
	}
	select {
	case l.outgoing <- note:
	default:
		l.Close()
	}
}

// Answer replies to a question.
func (l *Link) Answer(question, answer Note, err error) {
	answer.Number = question.Number
	if err != nil {
		answer.Error = err.Error()
	}
	l.Tell(answer)
}

// Pose sends a question, and returns where its answer will arrive, unless the Link ends first.
func (l *Link) Pose(question Note) (number uint64, answer <-chan Note) {
	arrival := make(chan Note, 1)
	l.mutex.Lock()
	l.asked++
	question.Number, l.waiting[l.asked] = l.asked, arrival
	l.mutex.Unlock()
	l.Tell(question)
	return question.Number, arrival
}

// Ask sends a question and waits for its answer.
func (l *Link) Ask(question Note, patience time.Duration) (Note, error) {
	if l.Stopped() {
		return Note{}, ErrStopped
	}
	number, answer := l.Pose(question)
	defer l.forget(number)
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		select {
		case note := <-answer:
			if note.Error != "" {
				return note, errors.New(Plain(note.Error, 256))
			}
			return note, nil
		case <-l.closed:
			return Note{}, ErrGone
		case <-time.After(10 * LookEvery):
			if l.Stopped() {
				return Note{}, ErrStopped
			}
		}
	}
	return Note{}, context.DeadlineExceeded
}

func (l *Link) forget(number uint64) chan Note {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	answer := l.waiting[number]
	delete(l.waiting, number)
	return answer
}
