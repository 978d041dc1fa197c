package wire

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"net"
	"sync"
	"time"

	"gcd.example/gcd.git/phases"
)

// Heap is a served heap as gcd ps shows it.
type Heap struct {
	ID      int    `json:"id"` // the worker's process
	PID     int    `json:"pid"`
	UID     uint32 `json:"uid"`
	Name    string `json:"name"`
	Max     uint64 `json:"max_bytes"`
	Share   uint64 `json:"share_bytes"` // guaranteed
	Limit   uint64 `json:"limit_bytes"` // the share and what it has borrowed
	Hugetlb bool   `json:"hugetlb"`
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
}

// Listing is the reply to List.
type Listing struct {
	Budget  uint64 `json:"budget_bytes"`
	Granted uint64 `json:"granted_bytes"` // to all users' heaps
	Heaps   []Heap `json:"heaps"`
}

// The subjects of Notes. The daemon asks about the first four, and a worker tells of the rest.
const (
	AboutStatus  = "status"
	AboutCollect = "collect"
	AboutCensus  = "census"
	AboutShrink  = "shrink"
	AboutBorrow  = "borrow"
	AboutRepay   = "repay"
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

	mutex   sync.Mutex
	asked   uint64
	waiting map[uint64]chan Note
}

const backlog, mostNoteBytes = 256, 1 << 20

// ErrGone is the answer to a question on a Link that has ended.
var ErrGone = errors.New("the other process has gone")

// NewLink takes over a connection. Nothing crosses it until Serve.
func NewLink(conn *net.UnixConn) *Link {
	return &Link{conn: conn, outgoing: make(chan Note, backlog), closed: make(chan struct{}), waiting: map[uint64]chan Note{}}
}

// Close ends Serve.
func (l *Link) Close() { _ = l.conn.Close() }

// Serve hands over the other side's notes in order, until the Link ends.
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
		if note.About != "" {
			handle(note)
		} else if answer := l.forget(note.Number); answer != nil {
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

// Tell sends a note. If the other side lags, lines for its log are dropped first. If it has stopped
// reading, the Link ends.
func (l *Link) Tell(note Note) {
	if (note.About == AboutCycle || note.About == AboutWarning) && len(l.outgoing) > backlog/2 {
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

// Ask sends a question and waits for its answer.
func (l *Link) Ask(question Note, patience time.Duration) (Note, error) {
	answer := make(chan Note, 1)
	l.mutex.Lock()
	l.asked++
	question.Number, l.waiting[l.asked] = l.asked, answer
	l.mutex.Unlock()
	defer l.forget(question.Number)
	l.Tell(question)
	select {
	case note := <-answer:
		if note.Error != "" {
			return note, errors.New(Plain(note.Error, 256))
		}
		return note, nil
	case <-l.closed:
		return Note{}, ErrGone
	case <-time.After(patience):
		return Note{}, context.DeadlineExceeded
	}
}

func (l *Link) forget(number uint64) chan Note {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	answer := l.waiting[number]
	delete(l.waiting, number)
	return answer
}
