// Package visit is the gcd command's side of package door. Nothing that a process says is trusted.
package visit

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/inspect/door"
	"gcd.example/gcd.git/internal/inspect/outlet"
	"gcd.example/gcd.git/internal/service/wire"
	"gcd.example/gcd.git/native"
	"gcd.example/gcd.git/phases"
)

// How long a piece of an answer may take, and how long any answer but a snapshot may be.
const (
	listPatience     = 5 * time.Second
	jobPatience      = time.Minute
	snapshotPatience = 10 * time.Minute
	mostReplyBytes   = 128 << 20
)

// ErrNoDoor says that there is no such process, or that it collects no heap.
var ErrNoDoor = errors.New("it has no embedded heap")

var (
	errOtherRelease = errors.New("its library is of a release that this gcd cannot talk to")
	errEnded        = errors.New("it has ended")
	errNonsense     = errors.New("its answer makes no sense")
)

// Visit is an open door.
type Visit struct {
	process
	folder, path string
	file         *os.File
	door         *door.Door
}

// Open opens a process's door, if the kernel allows.
func Open(pid int) (*Visit, error) {
	v := &Visit{folder: fmt.Sprint("/proc/", pid)}
	err := ErrNoDoor
	if v.process = readProcess(v.folder); v.id == pid {
		err = v.open()
	}
	switch {
	case errors.Is(err, fs.ErrPermission):
		err = errors.New("only its own user and root may look inside it, and only root if it is not dumpable")
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.ESRCH):
		err = ErrNoDoor
	case err == nil:
		return v, nil
	}
	return nil, fmt.Errorf("process %d: %w", pid, err)
}

func (v *Visit) open() (err error) {
	if v.path, err = findDoor(v.folder); err != nil {
		return err
	}
	if v.file, err = openDoor(v.path); err != nil {
		return err
	}
	base, err := unix.MmapPtr(int(v.file.Fd()), 0, nil, door.Bytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return errors.Join(err, v.file.Close())
	}
	v.door = (*door.Door)(base)
	if version := atomic.LoadUint64(&v.door.Version); version != door.Version {
		if v.Close(); version == 0 {
			return ErrNoDoor
		}
		return errOtherRelease
	}
	return nil
}

// Close ends the visit.
func (v *Visit) Close() {
	_ = unix.MunmapPtr(unsafe.Pointer(v.door), door.Bytes)
	_ = v.file.Close()
}

func (v *Visit) lock(i int, kind int16) error {
	return unix.FcntlFlock(v.file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: kind, Start: door.BufferAt(i), Len: 1})
}

// takeOutlet waits until other visitors leave one. The kernel unlocks that of a visitor that dies.
func (v *Visit) takeOutlet(patience time.Duration) (int, error) {
	for start := time.Now(); time.Since(start) < patience; time.Sleep(10 * time.Millisecond) {
		for i := range door.Outlets {
			if v.lock(i, unix.F_WRLCK) == nil {
				return i, nil
			}
		}
	}
	return 0, fmt.Errorf("%d other commands are looking inside it; try again", door.Outlets)
}

func (v *Visit) fetch(kind, heap int, patience time.Duration, out io.Writer) error {
	i, err := v.takeOutlet(patience)
	if err == nil {
		defer func() {
			_ = unix.Fallocate(int(v.file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, door.BufferAt(i), native.OutletBytes)
			_ = v.lock(i, unix.F_UNLCK)
		}()
		err = door.Commit(int(v.file.Fd()), door.BufferAt(i), native.OutletBytes)
	}
	if err == nil {
		err = v.door.Outlet(i).Fetch(kind, uint32(heap), out, func(waited time.Duration) error { return v.check(waited, patience) })
	}
	if refusal, refused := errors.AsType[outlet.Refusal](err); refused {
		err = errors.New(wire.Plain(string(refusal), 256))
	}
	return v.blame(err)
}

func (v *Visit) blame(err error) error {
	if err != nil {
		return fmt.Errorf("process %d: %w", v.id, err)
	}
	return nil
}

func (v *Visit) check(waited, patience time.Duration) error {
	ours, _ := v.file.Stat()
	switch theirs, err := os.Stat(v.path); {
	case err != nil || !os.SameFile(ours, theirs):
		return errEnded
	case readProcess(v.folder).stopped:
		return fmt.Errorf("it is stopped; continue it with kill -CONT %d", v.id)
	case waited > patience:
		return fmt.Errorf("it has not answered within %v; a thread may be holding up a checkpoint", patience)
	}
	return nil
}

type boundedBuffer struct{ bytes.Buffer }

func (b *boundedBuffer) Write(p []byte) (int, error) {
	if b.Len()+len(p) > mostReplyBytes {
		return 0, errNonsense
	}
	return b.Buffer.Write(p)
}

func fetchAll[T any](v *Visit, kind, heap int, patience time.Duration) (all []T, err error) {
	const mostItems = native.LayoutMask + 1
	var text boundedBuffer
	if err = v.fetch(kind, heap, patience, &text); err != nil {
		return nil, err
	}
	for decoder := json.NewDecoder(&text); decoder.More(); {
		var item T
		if decoder.Decode(&item) != nil || len(all) == mostItems {
			return nil, v.blame(errNonsense)
		}
		all = append(all, item)
	}
	return all, nil
}

// Heaps returns the process's embedded heaps. If it does not answer, one with no number stands for them.
func (v *Visit) Heaps() ([]wire.Heap, error) {
	heaps, err := fetchAll[wire.Heap](v, outlet.List, 0, listPatience)
	if err != nil && !errors.Is(err, errEnded) && v.name != "gcd-worker" {
		heaps = []wire.Heap{{Status: wire.Status{Phase: wire.NoAnswer}}}
	}
	for i := range heaps {
		h := &heaps[i]
		h.ID, h.PID, h.UID, h.Embedded, h.Share = v.id, v.id, v.uid, true, 0
		h.Name, h.Phase, h.AllocationRate = wire.PlainName(cmp.Or(h.Name, v.name)), wire.PlainName(h.Phase), 0
	}
	return heaps, err
}

// Collect collects the whole of a heap.
func (v *Visit) Collect(heap int) (wire.Status, error) {
	after, err := fetchAll[wire.Status](v, outlet.Collect, heap, jobPatience)
	if len(after) != 1 {
		return wire.Status{}, cmp.Or(err, v.blame(errNonsense))
	}
	after[0].Phase = wire.PlainName(after[0].Phase)
	return after[0], nil
}

// Census collects the whole of a heap, and returns what is live.
func (v *Visit) Census(heap int) ([]phases.Tally, error) {
	census, err := fetchAll[phases.Tally](v, outlet.Census, heap, jobPatience)
	for i := range census {
		census[i].Layout = wire.PlainName(census[i].Layout)
	}
	return census, err
}

// Snapshot collects the whole of a heap, and writes its graph.
func (v *Visit) Snapshot(heap int, out io.Writer) error {
	return v.fetch(outlet.Snapshot, heap, snapshotPatience, &printable{out: out})
}

// printable passes on only what a snapshot is made of, so that the file cannot drive a terminal.
type printable struct {
	out  io.Writer
	text []byte
}

func (p *printable) Write(shared []byte) (int, error) {
	p.text = append(p.text[:0], shared...) // the process could change it after the check
	for _, c := range p.text {
		if c-' ' > '~'-' ' && c != '\n' {
			return 0, errNonsense
		}
	}
	return p.out.Write(p.text)
}
