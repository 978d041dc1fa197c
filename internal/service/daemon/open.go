package daemon

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/base/options"
	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/internal/service/worker"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// This file takes on heaps: new ones, and those of an earlier daemon.

func (d *Daemon) open(from caller, body []byte) (*heap, error) {
	if os.Geteuid() != 0 && int(from.peer.Uid) != os.Geteuid() {
		return nil, native.Errorf(native.CodeSystem, "this daemon is not root's, so it serves only the user %d", os.Geteuid())
	}
	opening, err := wire.ParseOpening(body)
	if err != nil {
		return nil, err
	}
	time.Sleep(time.Until(d.settledAt))
	h := &heap{client: from.conn, inode: inodeOf(from.conn), serial: from.serial,
		Heap: wire.Heap{PID: int(from.peer.Pid), UID: from.peer.Uid, Status: wire.Status{Phase: "idle"}}}
	files, o, err := d.plan(h, opening)
	if err != nil {
		return nil, err
	}
	defer files.Close()
	if err = d.guarantee(h); err == nil {
		if err = d.startWorker(h, from.peer, files, o); err != nil {
			err = fmt.Errorf("the daemon cannot start a worker: %w", err)
		}
	}
	if err != nil {
		d.remove(h)
		return nil, err
	}
	d.logger(h).Info("opened", zap.Uint64("max_bytes", h.Max), zap.Bool("hugetlb", h.Hugetlb), zap.Int("workers", o.Workers))
	return h, nil
}

// plan sizes a heap, makes its files, and registers it. Unless its options say otherwise, it gets the
// hugetlb pool if that is sure to have every page that it may ask for.
func (d *Daemon) plan(h *heap, opening wire.Opening) (files mmu.Files, o options.Options, err error) {
	clients, both := d.limitsFor(h, opening)
	parse := func(defaults string) (options.Options, error) {
		return options.ParseWithin(clients, defaults+opening.Options, opening.Environment, opening.StoreBarrier)
	}
	if o, err = parse(""); err != nil {
		return files, o, err
	}
	d.planning.Lock()
	defer d.planning.Unlock()
	if opening.NoHugePages {
		o, err = parse("pages=4k,")
	} else if d.poolHolds(both.HeapSize(o.MaxBytes)) && poolGives() {
		o, err = parse("pages=hugetlb,")
	}
	if err == nil {
		files, err = mmu.CreateFiles(o.Config, both)
	}
	if err != nil {
		return files, o, err
	}
	g := files.Geometry
	h.Name, h.Max, h.Hugetlb = wire.PlainName(cmp.Or(o.Name, opening.Name)), g.MaxBytes, g.Backing == native.BackingHugetlb
	h.Share = min(max(d.Share, o.MinBytes+native.PageBytes-1, mmu.LeastHeap)&^(native.PageBytes-1), g.MaxBytes)
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if err = d.register(h, d.MaxHeaps, d.UserHeaps); err != nil {
		files.Close()
	}
	return files, o, err
}

// limitsFor returns the limits by which a client's options are read, and those that its heap must fit. Either
// process may be the first to touch a page, and so be charged for it; so the heap must fit the cgroups of both.
func (d *Daemon) limitsFor(h *heap, opening wire.Opening) (clients, both mmu.Limits) {
	both = mmu.ReadLimits()
	clients, err := both.InCgroupsOf(h.PID)
	if err != nil {
		d.log.Warn("the client's cgroups cannot be read, so they do not bound its heap", zap.Int("pid", h.PID), zap.Error(err))
	}
	clients.CPUQuota = min(clients.CPUQuota, both.CPUQuota)
	both.Cgroup = min(both.Cgroup, clients.Cgroup)
	both.AddressSpace = mmu.AddressSpaceLeft(opening.AddressLimit, opening.AddressUsed)
	both.Grant = min(d.Budget, d.UserLimit)
	return clients, both
}

// poolHolds reports whether the pool has room for a further heap, beside what the others may yet take.
func (d *Daemon) poolHolds(bytes uint64) bool {
	free := mmu.HugetlbFree()
	d.mutex.Lock()
	defer d.mutex.Unlock()
	var promised, taken uint64
	for h := range d.heaps {
		if h.Hugetlb {
			promised, taken = promised+h.Max, taken+min(h.Committed, h.Limit)
		}
	}
	return free > 0 && min(promised+bytes, d.Budget) <= free+taken
}

// poolGives tries a page, because the hugetlb cgroup or a NUMA policy can refuse one that is free.
func poolGives() bool {
	fd, err := unix.MemfdCreate("gcd-trial", unix.MFD_CLOEXEC|unix.MFD_HUGETLB|unix.MFD_HUGE_2MB)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(fd) }()
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = unix.Fallocate(fd, 0, 0, native.PageBytes)
	}
	return err == nil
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
	plan := worker.Plan{Heap: h.Heap, Options: o, Geometry: files.Geometry, Socket: d.sockets.workers.Addr().String()}
	d.mutex.Unlock()
	var started *process
	err = wire.WithDescriptor(h.client, func(client int) (err error) {
		started, err = startProcess(plan, peer, files.Heap, files.Control, client, pair[1])
		return err
	})
	if err != nil {
		return errors.Join(err, ours.Close())
	}
	d.mutex.Lock()
	defer d.mutex.Unlock()
	h.ID, h.process = started.child.Process.Pid, started
	h.link = wire.NewLink(ours, h.ID)
	h.link.Tell(wire.Note{About: wire.AboutPulse})
	return nil
}

// adopt takes on the heap of an earlier daemon's worker, and takes over the descriptors that came with it.
func (d *Daemon) adopt(from caller, request wire.Message, fds []int) (*heap, error) {
	h := &heap{serial: from.serial, link: wire.NewLink(from.conn, int(from.peer.Pid)), process: adoptProcess(from, fds[1:])}
	var err error
	if h.client, err = wire.Conn(fds[0]); err != nil {
		h.process.close()
		return nil, err
	}
	if err = h.identify(from.peer, request.Body); err == nil {
		err = d.readmit(h)
	}
	if err != nil {
		h.process.close()
		return nil, errors.Join(err, h.client.Close())
	}
	_ = wire.SendAs(request.Version, from.conn, native.CodeOk, nil)
	d.logger(h).Info("adopted")
	return h, nil
}

// identify takes from the kernel what it knows of an adopted heap, and the rest from the worker's claim.
func (h *heap) identify(peer *unix.Ucred, claim []byte) error {
	const beyondAnyHeap = 1 << 40 // keeps sums from overflowing
	owner, err := wire.Peer(h.client)
	if err != nil {
		return err
	}
	if owner.Uid != peer.Uid {
		return errors.New("a worker must run as its client's user")
	}
	if err = json.Unmarshal(claim, &h.Heap); err != nil {
		return err
	}
	h.ID, h.PID, h.UID, h.inode = int(peer.Pid), int(owner.Pid), peer.Uid, inodeOf(h.client)
	h.Name, h.Phase = wire.PlainName(h.Name), wire.PlainName(h.Phase)
	h.Max = min(h.Max, beyondAnyHeap)
	h.Limit = min(h.Limit, h.Max)
	h.Share = min(h.Share, h.Limit)
	return nil
}

func inodeOf(conn *net.UnixConn) uint64 {
	var status unix.Stat_t
	_ = wire.WithDescriptor(conn, func(fd int) error { return unix.Fstat(fd, &status) })
	return status.Ino
}
