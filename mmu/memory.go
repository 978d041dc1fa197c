package mmu

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"

	"gcd.example/gcd/native"
)

// Offset is a place in the heap file. An object's offset is that of its header.
type Offset uint64

// PageIndex numbers the 2 MiB pages of the heap file.
type PageIndex uint32

// Card numbers the 512-byte pieces of the heap file. A bitmap has one word for each.
type Card uint64

// Page returns the page that holds o.
func (o Offset) Page() PageIndex { return PageIndex(o >> native.PageShift) }

// Card returns the card that holds o.
func (o Offset) Card() Card { return Card(o >> native.CardShift) }

// Bit returns which word of its card o is.
func (o Offset) Bit() uint { return uint(o/8) % 64 }

// Start returns the offset of the page's first byte.
func (p PageIndex) Start() Offset { return Offset(p) << native.PageShift }

// Word returns the offset of one of the card's 64 words.
func (c Card) Word(bit int) Offset { return Offset(c)<<native.CardShift + Offset(bit)*8 }

// OfPage returns the part of a table, with an entry for each card, that covers a page.
func OfPage[T any](table []T, page PageIndex) []T {
	return table[page.Start().Card():][:native.PageChunks]
}

// Memory is the collector's mapping of a heap.
type Memory struct {
	*native.Space
	Control *native.Control
	// Geometry is a private copy of the shared one, so that a host cannot change it.
	Geometry native.Geometry

	heap, control mapping
}

// Word returns the heap word at o, through the GC view.
func (m *Memory) Word(o Offset) *uint64 { return (*uint64)(unsafe.Add(m.heap.base, o)) }

// Table returns count entries of the control file, from a byte offset on.
func Table[T any](m *Memory, offset, count uint64) []T {
	return unsafe.Slice((*T)(unsafe.Add(m.control.base, offset)), count)
}

// Commit backs a part of a table with memory.
func Commit[T any](m *Memory, part []T) error {
	return m.CommitControl(unsafe.Pointer(unsafe.SliceData(part)), bytesIn(part))
}

// Release gives a part of a table back to the kernel, and so zeroes it.
func Release[T any](m *Memory, part []T) {
	if len(part) > 0 {
		m.ReleaseControl(unsafe.Pointer(&part[0]), bytesIn(part))
	}
}

func bytesIn[T any](part []T) uint64 { return uint64(len(part)) * sizeOf[T]() }

func sizeOf[T any]() uint64 { return uint64(unsafe.Sizeof(*new(T))) }

// Create makes a heap's files, maps them, and commits the first page.
func Create(config Config) (*Memory, error) {
	geometry, err := plan(config, ReadLimits())
	if err != nil {
		return nil, err
	}
	m := &Memory{Geometry: geometry}
	flags := 0
	if config.Backing == native.BackingHugetlb {
		flags = unix.MFD_HUGETLB | unix.MFD_HUGE_2MB
	}
	if m.heap, err = createFile("gcd-heap", flags, geometry.Span); err != nil {
		return nil, err
	}
	if m.control, err = createFile("gcd-control", 0, geometry.ControlBytes); err != nil {
		m.heap.close()
		return nil, err
	}
	m.Control = (*native.Control)(m.control.base)
	if err = m.initialise(); err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

func (m *Memory) initialise() error {
	// The header, the journal and the page bitmaps come first in the file.
	if err := unix.Fallocate(m.control.fd, 0, 0, int64(m.Geometry.Pages)); err != nil {
		return refusal("memory for the heap's tables", err)
	}
	m.Space = native.NewSpace(m.Control, m.heap.base, m.heap.fd, m.control.fd)
	m.Control.Geometry = m.Geometry
	m.Control.Capacity = m.Geometry.MaxBytes
	if m.CommitSpare() {
		return nil
	}
	if m.Geometry.Backing == native.BackingHugetlb {
		return refusal("a page from the hugetlb pool (raise vm.nr_hugepages, or leave out pages=hugetlb)",
			unix.Errno(m.Control.Refused))
	}
	return refusal("the heap's first page", unix.Errno(m.Control.Refused))
}

// Close unmaps and closes both files.
func (m *Memory) Close() {
	m.heap.close()
	m.control.close()
}

// mapping is a memory file and one shared mapping of all of it, aligned for huge pages.
type mapping struct {
	fd    int
	base  unsafe.Pointer
	bytes uintptr
}

func createFile(name string, flags int, bytes uint64) (mapping, error) {
	fd, err := unix.MemfdCreate(name, flags|unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return mapping{}, refusal("a memory file", err)
	}
	f := mapping{fd: fd, bytes: uintptr(bytes)}
	if err = unix.Ftruncate(fd, int64(bytes)); err == nil {
		err = f.mapAligned()
	}
	if err != nil {
		_ = unix.Close(fd)
		return mapping{}, refusal("to map the heap (see ulimit -v and vm.max_map_count)", err)
	}
	return f, nil
}

func (f *mapping) mapAligned() error {
	const slack = native.PageBytes
	reserved, err := unix.MmapPtr(-1, 0, nil, f.bytes+slack, unix.PROT_NONE,
		unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	if err != nil {
		return err
	}
	skip := -uintptr(reserved) % slack
	f.base, err = unix.MmapPtr(f.fd, 0, unsafe.Add(reserved, skip), f.bytes, unix.PROT_READ|unix.PROT_WRITE,
		unix.MAP_SHARED|unix.MAP_FIXED|unix.MAP_NORESERVE)
	if err != nil {
		return errors.Join(err, unix.MunmapPtr(reserved, f.bytes+slack))
	}
	if skip > 0 {
		_ = unix.MunmapPtr(reserved, skip)
	}
	_ = unix.MunmapPtr(unsafe.Add(f.base, f.bytes), slack-skip)
	// A forked child would share the parent's objects, and a core dump would fill every hole.
	all := unsafe.Slice((*byte)(f.base), f.bytes)
	_ = unix.Madvise(all, unix.MADV_DONTFORK)
	_ = unix.Madvise(all, unix.MADV_DONTDUMP)
	return nil
}

func (f *mapping) close() {
	_ = unix.MunmapPtr(f.base, f.bytes)
	_ = unix.Close(f.fd)
}

func refusal(what string, err error) error {
	code := native.CodeSystem
	if errors.Is(err, unix.ENOMEM) || errors.Is(err, unix.ENOSPC) {
		code = native.CodeOutOfMemory
	}
	return native.Errorf(code, "the kernel refused %s: %v", what, err)
}
