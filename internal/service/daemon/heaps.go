package daemon

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/base/options"
	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/internal/service/worker"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// heap is the daemon's record of one. It counts against the budget until its client hangs up, since a
// client can go on using its memory without a worker.
type heap struct {
	wire.Heap  // Limit changes under Daemon.mutex, and ID when the worker has started
	client     *net.UnixConn
	link       *wire.Link
	process    *exec.Cmd // nil if adopted
	activeAt   time.Time // of its last cycle or loan
	needy      bool      // it is waiting for memory itself
	shrunk     bool      // it has been asked to give memory back since its last loan
	shrinking  sync.Mutex
	borrowings atomic.Int32
}

// snapshot is a heap's record at one moment.
type snapshot struct {
	wire.Heap
	link *wire.Link
}

func (d *Daemon) visibleTo(uid uint32) (heaps []snapshot) {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for h := range d.heaps {
		if h.ID != 0 && (uid == 0 || uid == h.UID) {
			heaps = append(heaps, snapshot{h.Heap, h.link})
		}
	}
	slices.SortFunc(heaps, func(a, b snapshot) int { return cmp.Compare(a.ID, b.ID) })
	return heaps
}

func (d *Daemon) list(uid uint32) wire.Listing {
	time.Sleep(time.Until(d.settledAt))
	heaps := d.visibleTo(uid)
	listing := wire.Listing{Budget: d.Budget, Heaps: make([]wire.Heap, len(heaps))}
	var all sync.WaitGroup
	for i, h := range heaps {
		all.Go(func() {
			answer, err := h.link.Ask(wire.Note{About: wire.AboutStatus}, time.Second)
			h.Status = answer.Status
			h.Phase = wire.PlainName(h.Phase)
			if errors.Is(err, wire.ErrGone) {
				h.Phase = "no-worker"
			} else if err != nil {
				h.Phase = "no-answer"
			}
			listing.Heaps[i] = h.Heap
		})
	}
	all.Wait()
	d.mutex.Lock()
	defer d.mutex.Unlock()
	listing.Granted, _ = d.granted(0)
	return listing
}

// configure reads a client's options. Unless they say otherwise, it gets the hugetlb pool if that is
// sure to have every page that it may ask for.
func (d *Daemon) configure(o wire.Opening) (options.Options, mmu.Limits, error) {
	limits := mmu.ReadLimits()
	limits.AddressSpace = mmu.AddressSpaceLeft(o.AddressLimit, o.AddressUsed)
	limits.Grant = min(d.Budget, d.UserLimit)
	parsed, err := options.Parse(o.Options, o.Environment, o.StoreBarrier)
	pages := "pages=4k,"
	if !o.NoHugePages {
		if pages = ""; d.poolHolds(limits.HeapSize(parsed.MaxBytes)) {
			pages = "pages=hugetlb,"
		}
	}
	if err == nil {
		parsed, err = options.Parse(pages+o.Options, o.Environment, o.StoreBarrier)
	}
	return parsed, limits, err
}

func (d *Daemon) poolHolds(bytes uint64) bool {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	var promised uint64
	for h := range d.heaps {
		if h.Hugetlb {
			promised += h.Max
		}
	}
	return min(promised+bytes, d.Budget) <= mmu.HugetlbFree()
}

func (d *Daemon) open(conn *net.UnixConn, peer *unix.Ucred, body []byte) (*heap, error) {
	if os.Geteuid() != 0 && int(peer.Uid) != os.Geteuid() {
		return nil, native.Errorf(native.CodeSystem, "this daemon is not root's, so it serves only the user %d", os.Geteuid())
	}
	opening, err := wire.ParseOpening(body)
	if err != nil {
		return nil, err
	}
	o, limits, err := d.configure(opening)
	if err != nil {
		return nil, err
	}
	files, err := mmu.CreateFiles(o.Config, limits)
	if err != nil {
		return nil, err
	}
	defer files.Close()
	g := files.Geometry
	share := min(max(d.Share&^(native.PageBytes-1), g.ReserveBytes+2*native.PageBytes), g.MaxBytes)
	h := &heap{client: conn, Heap: wire.Heap{PID: int(peer.Pid), UID: peer.Uid, Name: wire.PlainName(cmp.Or(o.Name, opening.Name)),
		Max: g.MaxBytes, Share: share, Hugetlb: g.Backing == native.BackingHugetlb}}
	if err = d.admit(h); err != nil {
		return nil, err
	}
	if err = d.startWorker(h, peer, files, o); err != nil {
		d.remove(h)
		return nil, fmt.Errorf("the daemon cannot start a worker: %w", err)
	}
	d.logger(h).Info("opened", zap.Uint64("max_bytes", h.Max), zap.Bool("hugetlb", h.Hugetlb))
	return h, nil
}

func (d *Daemon) startWorker(h *heap, peer *unix.Ucred, files mmu.Files, o options.Options) error {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(pair[1]) }()
	ours, err := wire.Conn(pair[0])
	if err != nil {
		return err
	}
	d.mutex.Lock()
	o.Name = h.Name
	plan, _ := json.Marshal(worker.Plan{Heap: h.Heap, Options: o, Geometry: files.Geometry, Socket: d.Socket})
	d.mutex.Unlock()
	// The link to this very program works even after an upgrade has replaced it. The plan is in the
	// environment, which other users cannot read.
	cmd := &exec.Cmd{Path: "/proc/self/exe", Args: []string{"gcd", "worker"}, Dir: "/", Env: []string{worker.PlanVariable + "=" + string(plan)},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true}}
	// Changing credentials calls setgroups, which a user namespace may deny even to its root.
	if os.Geteuid() == 0 && (peer.Uid != 0 || int(peer.Gid) != os.Getegid()) {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: peer.Uid, Gid: peer.Gid}
	}
	err = wire.WithDescriptor(h.client, func(client int) error {
		for _, fd := range []int{files.Heap, files.Control, client, pair[1]} {
			copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
			if err != nil {
				return err
			}
			file := os.NewFile(uintptr(copied), "")
			defer func() { _ = file.Close() }()
			cmd.ExtraFiles = append(cmd.ExtraFiles, file)
		}
		return cmd.Start()
	})
	if err != nil {
		return errors.Join(err, ours.Close())
	}
	d.mutex.Lock()
	defer d.mutex.Unlock()
	h.ID, h.process, h.link = cmd.Process.Pid, cmd, wire.NewLink(ours)
	return nil
}

// adopt takes on the heap of an earlier daemon's worker. Its memory is in use already, so it counts
// even past the budget; but anyone can claim to be a worker, so not past its user's limit.
func (d *Daemon) adopt(conn *net.UnixConn, peer *unix.Ucred, body []byte, clientFD int) (*heap, error) {
	client, err := wire.Conn(clientFD)
	if err != nil {
		return nil, err
	}
	h := &heap{client: client, link: wire.NewLink(conn)}
	owner, err := wire.Peer(client)
	if err == nil {
		err = json.Unmarshal(body, &h.Heap)
	}
	if err == nil && owner.Uid != peer.Uid {
		err = errors.New("a worker must run as its client's user")
	}
	if err == nil {
		h.ID, h.PID, h.UID, h.Name, h.Status = int(peer.Pid), int(owner.Pid), peer.Uid, wire.PlainName(h.Name), wire.Status{}
		err = d.readmit(h)
	}
	if err != nil {
		return nil, errors.Join(err, client.Close())
	}
	_ = wire.Send(conn, native.CodeOk, nil)
	d.logger(h).Info("adopted")
	return h, nil
}

func (d *Daemon) logger(h *heap) *zap.Logger {
	return d.log.With(zap.Int("heap", h.ID), zap.Int("pid", h.PID), zap.Uint32("uid", h.UID), zap.String("name", h.Name))
}

// keep follows a heap until its client hangs up.
func (d *Daemon) keep(h *heap) {
	log := d.logger(h)
	if d.Watch != nil {
		if unwatch, err := d.Watch(h.PID); err != nil {
			log.Warn("not probed", zap.Error(err))
		} else {
			defer unwatch()
		}
	}
	go func() {
		h.link.Serve(func(note wire.Note) { d.hear(h, log, note) })
		if h.process == nil {
			return
		}
		if err := h.process.Wait(); err != nil {
			log.Error("worker died", zap.Error(err))
			// A client that is still waiting for the worker's reply gets none.
			_ = h.client.CloseWrite()
		}
	}()
	_ = h.client.SetDeadline(time.Time{})
	wire.AwaitHangUp(h.client)
	_ = h.client.Close()
	if !d.remove(h) {
		return // it has been adopted anew
	}
	log.Info("closed")
	// A worker that its user has stopped would hold the memory for good.
	time.AfterFunc(500*time.Millisecond, func() {
		if h.link.Close(); h.process != nil {
			_ = h.process.Process.Kill()
		}
	})
}

func (d *Daemon) hear(h *heap, log *zap.Logger, note wire.Note) {
	switch c := note.Cycle; note.About {
	case wire.AboutBorrow:
		if h.borrowings.Add(1) > 8 { // an honest worker asks once at a time, and seldom gives up waiting
			h.link.Close()
		}
		go func() {
			defer h.borrowings.Add(-1)
			h.link.Answer(note, wire.Note{Limit: d.lend(h, note.Need, note.Limit)}, nil)
		}()
	case wire.AboutRepay:
		d.takeBack(h, note.Limit)
	case wire.AboutWarning:
		log.Warn("warning", zap.String("text", wire.Plain(note.Text, 512)))
	case wire.AboutCycle:
		d.mutex.Lock()
		h.activeAt = time.Now()
		d.mutex.Unlock()
		log.Info("cycle", zap.Stringer("generation", c.Generation%2), zap.Uint64("number", c.Number), zap.Duration("work", c.Work),
			zap.Uint64("live_bytes", c.Live), zap.Uint64("promoted_bytes", c.Promoted), zap.Uint64("used_bytes", c.Used),
			zap.Uint64("committed_bytes", c.Committed), zap.Uint64("stalls", c.Stalls))
	}
}
