// Package door lets the gcd command ask about the heaps that this process collects.
//
// The door is a small memory file with a few outlets in it. The process keeps a descriptor of it, and a visitor
// opens that through /proc. The kernel allows this to the process's own user and to root; it is not attaching,
// so Yama has no say. One thread sleeps on the door's bell, with no timeout.
//
// The first heap makes the door, and it stays. Nothing here uses the descriptor's number after that, even to close
// it. In a C host that number is in the keeper's table (native/keeper.c).
package door

import (
	"errors"
	"io"
	"runtime/debug"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/internal/inspect/outlet"
	"gcd.example/gcd.git/mmu"
	"gcd.example/gcd.git/native"
)

// What a visitor needs to know. Version is raised when an older gcd could no longer use the door.
const (
	FileName = "door-to-gcd"
	Version  = 1
	Outlets  = 4
	Bytes    = headBytes + Outlets*native.OutletBytes
	Seals    = unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_SEAL

	headBytes = 4096
)

// readerPatience is how long an answer keeps its memory for a visitor that has stopped reading, or died.
const readerPatience = time.Minute

// Door is the start of the file. The outlets' buffers follow.
type Door struct {
	Version uint64 // 0 until the door is ready
	bell    native.Event
	outlets [Outlets]native.Outlet
}

// BufferAt returns where in the file an outlet's buffer is. A visitor locks its first byte, and commits it.
func BufferAt(i int) int64 { return headBytes + int64(i)*native.OutletBytes }

// Outlet returns one of a mapped door's outlets.
func (d *Door) Outlet(i int) *outlet.Outlet {
	return outlet.New(&d.outlets[i], unsafe.Slice((*byte)(unsafe.Add(unsafe.Pointer(d), BufferAt(i))), native.OutletBytes), &d.bell)
}

// Commit backs a part of the file with memory.
func Commit(fd int, at, bytes int64) error {
	for {
		if err := unix.Fallocate(fd, 0, at, bytes); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// open reports whether the kernel allowed a door. A heap works as well without.
func open() bool {
	fd, err := mmu.CreateFile(FileName, 0, Bytes)
	if err != nil {
		return false
	}
	base, err := unix.MmapPtr(fd, 0, nil, Bytes, unix.PROT_NONE, unix.MAP_SHARED|unix.MAP_NORESERVE)
	if err == nil {
		if err = native.PrepareMapping(base, Bytes); err == nil {
			err = Commit(fd, 0, headBytes)
		}
		if err != nil {
			_ = unix.MunmapPtr(base, Bytes)
		}
	}
	if err != nil {
		_ = unix.Close(fd)
		return false
	}
	d := (*Door)(base)
	atomic.StoreUint64(&d.Version, Version)
	go d.serve()
	return true
}

func (d *Door) serve() {
	var outlets [Outlets]*outlet.Outlet
	for i := range outlets {
		outlets[i] = d.Outlet(i)
	}
	for {
		rung := mmu.Count(&d.bell)
		for _, o := range outlets {
			if o.Waiting() {
				go attend(o, o.Take())
			}
		}
		mmu.Await(&d.bell, rung, mmu.Forever)
	}
}

// attend never ends the host, even if the kernel has no memory for the buffer.
func attend(o *outlet.Outlet, request outlet.Request) {
	debug.SetPanicOnFault(true)
	defer func() { _ = recover() }()
	wanted, cancel := o.WhileWanted(request)
	defer cancel()
	o.Answer(request, func(waited time.Duration) bool { return waited > readerPatience },
		func(out io.Writer) error { return answer(wanted, request, out) })
}
