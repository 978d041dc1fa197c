// Package daemon is gcd serve: it admits heaps, starts their workers, and keeps the budget.
//
// It holds no heap's memory and keeps no file. All that it knows, its workers can tell the next one.
// Nothing that a client or a worker sends is trusted beyond its own user's limits.
//
// Daemon.mutex guards the heaps and the counts of connections. It is never held while waiting, and the log never
// waits. Daemon.planning is taken before it.
package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/internal/service/worker"
	"gcd.example/gcd.git/native"
)

// Limits on connections that have yet to be answered.
const (
	requestPatience     = 2 * time.Second
	mostConnections     = 1024
	mostUserConnections = 256
)

// The defaults of Config.MaxHeaps and Config.UserHeaps.
const (
	DefaultMaxHeaps  = 1024
	DefaultUserHeaps = 256
)

// Config is the flags of gcd serve.
type Config struct {
	Budget, UserLimit, Share uint64
	MaxHeaps, UserHeaps      int
	// Watch, if set, is told of each client's process, and returns what to call when its heap ends.
	Watch func(pid int) (unwatch func(), err error)
}

// Daemon serves one socket.
type Daemon struct {
	Config
	log      *zap.Logger
	sockets  Sockets
	serials  atomic.Uint64 // connections accepted
	planning sync.Mutex    // lets one new heap at a time count on the hugetlb pool

	mutex       sync.Mutex
	heaps       map[*heap]bool
	connections map[uint32]int // by user
	connected   int
	refusals    uint64
	deaths      uint64    // of workers
	settledAt   time.Time // when the last daemon's workers have had time to report
	needy       int       // requests that are waiting for memory
	relievedAt  time.Time // when the last of them ended
}

// New returns a daemon with no heaps. If there may have been one before it, it lends nothing until
// that one's workers have had time to find it.
func New(config Config, log *zap.Logger, sockets Sockets) *Daemon {
	d := &Daemon{Config: config, log: log, sockets: sockets, heaps: map[*heap]bool{}, connections: map[uint32]int{}}
	if sockets.successor {
		d.settledAt = time.Now().Add(5 * worker.RedialEvery)
	}
	return d
}

// Serve answers connections until the context ends. The heaps go on after that.
func (d *Daemon) Serve(ctx context.Context) {
	defer context.AfterFunc(ctx, d.sockets.Close)()
	if d.sockets.workers != d.sockets.public {
		go d.accept(d.sockets.workers)
	}
	d.accept(d.sockets.public)
}

func (d *Daemon) accept(listener *net.UnixListener) {
	for {
		conn, err := listener.AcceptUnix()
		switch {
		case err == nil:
			go d.greet(conn, d.serials.Add(1))
		case errors.Is(err, net.ErrClosed):
			return
		default: // out of descriptors, most likely
			d.log.Warn("cannot accept a connection", zap.Error(err))
			time.Sleep(worker.RedialEvery)
		}
	}
}

func (d *Daemon) greet(conn *net.UnixConn, serial uint64) {
	_ = conn.SetDeadline(time.Now().Add(requestPatience))
	peer, err := wire.Peer(conn)
	if err != nil {
		_ = conn.Close()
		return
	}
	var h *heap
	if err = d.countConnection(peer.Uid, 1); err == nil {
		h, err = d.handle(caller{conn, peer, serial})
	}
	_ = d.countConnection(peer.Uid, -1)
	if h != nil {
		d.keep(h)
		return
	}
	if err != nil {
		d.refuse(conn, peer, err)
	}
	_ = conn.Close()
}

func (d *Daemon) refuse(conn *net.UnixConn, peer *unix.Ucred, err error) {
	d.mutex.Lock()
	d.refusals++
	d.mutex.Unlock()
	d.log.Warn("refused", zap.Int32("pid", peer.Pid), zap.Uint32("uid", peer.Uid), zap.String("why", wire.Plain(err.Error(), 256)))
	_ = conn.SetDeadline(time.Now().Add(requestPatience))
	_ = wire.Refuse(conn, err)
}

func (d *Daemon) countConnection(uid uint32, change int) error {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	d.connected += change
	if d.connections[uid] += change; d.connections[uid] == 0 {
		delete(d.connections, uid)
	}
	if d.connected > mostConnections || d.connections[uid] > mostUserConnections {
		return native.Errorf(native.CodeLimit, "the daemon takes %d requests at once, and %d from one user; try again",
			mostConnections, mostUserConnections)
	}
	return nil
}

// caller is a connection that has yet to be answered.
type caller struct {
	conn   *net.UnixConn
	peer   *unix.Ucred
	serial uint64
}

// descriptorReader keeps the first two descriptors that come with a request.
type descriptorReader struct {
	conn *net.UnixConn
	fds  []int
}

func (r *descriptorReader) Read(p []byte) (int, error) {
	const most = 2
	rights := make([]byte, unix.CmsgSpace(4*most))
	n, rightsBytes, _, _, err := r.conn.ReadMsgUnix(p, rights)
	messages, _ := unix.ParseSocketControlMessage(rights[:max(rightsBytes, 0)])
	for i := range messages {
		fds, _ := unix.ParseUnixRights(&messages[i])
		r.fds = append(r.fds, fds...)
	}
	r.keep(most)
	return max(n, 0), err
}

func (r *descriptorReader) keep(most int) {
	for ; len(r.fds) > most; r.fds = r.fds[:len(r.fds)-1] {
		_ = unix.Close(r.fds[len(r.fds)-1])
	}
}

// handle returns a heap if the connection has become part of one.
func (d *Daemon) handle(from caller) (*heap, error) {
	conn, peer := from.conn, from.peer
	reader := descriptorReader{conn: conn}
	request, err := wire.ReceiveRequest(&reader)
	kind, body := request.Kind, request.Body
	if err == nil && kind == wire.Adopt && len(reader.fds) > 0 {
		return d.adopt(from, request, reader.fds)
	}
	reader.keep(0)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, native.Errorf(native.CodeLimit, "a request must arrive whole within %v", requestPatience)
	}
	var reply any
	switch {
	case err != nil:
	case kind == wire.Open:
		return d.open(from, body)
	case kind == wire.List:
		reply = d.list(peer.Uid)
	case kind == wire.Collect:
		reply, err = d.ask(peer.Uid, string(body), wire.AboutCollect)
	case kind == wire.Census:
		reply, err = d.ask(peer.Uid, string(body), wire.AboutCensus)
	default:
		err = native.Errorf(native.CodeBadArgument, "there is no request of kind %d", kind)
	}
	if err != nil {
		return nil, err
	}
	body, _ = json.Marshal(reply)
	_ = conn.SetDeadline(time.Now().Add(requestPatience))
	_ = wire.Send(conn, native.CodeOk, body)
	return nil, nil
}

// ask gives the same answer for another user's heap as for none.
func (d *Daemon) ask(uid uint32, id, about string) (wire.Note, error) {
	time.Sleep(time.Until(d.settledAt))
	for _, h := range d.visibleTo(uid) {
		if strconv.Itoa(h.ID) == id {
			answer, err := h.link.Ask(wire.Note{About: about}, worker.JobPatience+time.Second)
			switch {
			case errors.Is(err, wire.ErrGone):
				err = errors.New("that heap's worker has died; see the daemon's log")
			case errors.Is(err, wire.ErrStopped):
				err = fmt.Errorf("that heap's worker is stopped; continue it with kill -CONT %d", h.ID)
			}
			answer.Status.Phase = wire.PlainName(answer.Status.Phase)
			for i := range answer.Census {
				answer.Census[i].Layout = wire.PlainName(answer.Census[i].Layout)
			}
			return answer, err
		}
	}
	return wire.Note{}, native.Errorf(native.CodeBadArgument, "you have no heap with the ID %q; see gcd ps", wire.PlainName(id))
}
