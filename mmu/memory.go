package mmu

import (
	"errors"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"gcd.example/gcd.git/native"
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
	return table[page.Start().Card():][:native.PageCards]
}

// Memory is the collector's mapping of a heap.
type Memory struct {
	*native.Space
	Control *native.Control
	// Geometry is a private copy of the shared one, so that a host cannot change it.
	Geometry native.Geometry

	heap, control mapping
	window        unsafe.Pointer // the view through which the collector reaches objects; see Views.LookThrough
	far           atomic.Pointer[byte]
}

// Word returns the heap word at o. The pointer lasts until the next flip.
func (m *Memory) Word(o Offset) *uint64 { return (*uint64)(unsafe.Add(m.window, o)) }

// Table returns count entries of the control file, from a byte offset on.
func Table[T any](m *Memory, offset, count uint64) []T {
	return unsafe.Slice((*T)(unsafe.Add(m.control.base, offset)), count)
}

// Far returns the mapping of the whole control file, once RootSlots has needed one.
func (m *Memory) Far() *byte { return m.far.Load() }

// RootSlots returns some slots of the root area, from a byte offset of the control file on.
func (m *Memory) RootSlots(offset, count uint64) []uint64 {
	g, base := &m.Geometry, m.control.base
	if offset+count*8 > g.ControlBytes-native.GuardBytes {
		if m.far.Load() == nil {
			far, err := m.MapFar(g.ControlFileBytes)
			if err != nil {
				panic(refusal("to map more root stacks (see vm.max_map_count)", err))
			}
			m.far.Store((*byte)(far))
		}
		base = unsafe.Pointer(m.far.Load())
	}
	return unsafe.Slice((*uint64)(unsafe.Add(base, g.RootArea)), g.RootAreaBytes/8)[(offset-g.RootArea)/8:][:count]
}

// Commit backs a part of a table with memory.
func Commit[T any](m *Memory, part []T) error {
	return m.CommitControl(unsafe.Pointer(unsafe.SliceData(part)), bytesIn(part))
}

// Release gives the whole pages in a part of a table back to the kernel.
func Release[T any](m *Memory, part []T) {
	if len(part) > 0 {
		m.ReleaseControl(unsafe.Pointer(&part[0]), bytesIn(part))
	}
}

func bytesIn[T any](part []T) uint64 { return uint64(len(part)) * sizeOf[T]() }

func sizeOf[T any]() uint64 { return uint64(unsafe.Sizeof(*new(T))) }

// Files is a heap before anybody has mapped it. Its files are sealed at their size, so that neither
// side can make the other's accesses fault.
type Files struct {
	Geometry      native.Geometry
	Heap, Control int // descriptors
}

// CreateFiles sizes a heap to some limits and makes its files.
func CreateFiles(config Config, limits Limits) (f Files, err error) {
	if f.Geometry, err = plan(config, limits); err != nil {
		return f, err
	}
	flags := 0
	if config.Backing == native.BackingHugetlb {
		flags = unix.MFD_HUGETLB | unix.MFD_HUGE_2MB
	}
	if f.Heap, err = CreateFile("gcd-heap", flags, f.Geometry.Span); err != nil {
		return f, err
	}
	if f.Control, err = CreateFile("gcd-control", 0, f.Geometry.ControlFileBytes); err != nil {
		_ = unix.Close(f.Heap)
	}
	return f, err
}

// Close closes both descriptors.
func (f Files) Close() {
	_ = unix.Close(f.Heap)
	_ = unix.Close(f.Control)
}

// Create makes a heap that no host is to map.
func Create(config Config) (*Memory, error) {
	files, err := CreateFiles(config, ReadLimits())
	if err != nil {
		return nil, err
	}
	defer files.Close()
	return files.Map()
}

// Map maps the files, and commits the first page. It needs their descriptors no further.
func (f Files) Map() (*Memory, error) {
	m := &Memory{Geometry: f.Geometry, heap: mapping{bytes: uintptr(f.Geometry.Span)},
		control: mapping{bytes: uintptr(f.Geometry.ControlBytes)}}
	mappedHeaps.Add(1)
	err := errors.Join(m.heap.mapAligned(f.Heap), m.control.mapAligned(f.Control))
	if err != nil {
		err = refusal("to map the heap (see ulimit -v, vm.max_map_count and mlockall)", err)
	} else {
		m.Control = (*native.Control)(m.control.base)
		err = m.initialise()
	}
	if err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

func (m *Memory) initialise() error {
	g := &m.Geometry
	m.Space, m.window = native.NewSpace(m.Control, m.heap.base), m.heap.base
	pageBitmap := g.Span / native.PageBytes / 8
	for _, part := range [][2]uint64{{0, g.Pages}, {g.Journal, native.JournalLines * sizeOf[native.Line]()}, {g.Taken, pageBitmap},
		{g.Holding[0], pageBitmap}, {g.Holding[1], pageBitmap}, {g.Spilt[0], pageBitmap}, {g.Spilt[1], pageBitmap}} {
		if err := Commit(m, Table[byte](m, part[0], part[1])); err != nil {
			return refusal("memory for the heap's tables", err)
		}
	}
	m.Control.Magic, m.Control.Geometry = native.Magic, m.Geometry
	m.Control.Capacity = m.Geometry.MaxBytes
	m.Control.LowPages = 2 * m.Geometry.MaxBytes / native.PageBytes
	if !Crowded() { // each guard costs page tables, or two mappings
		m.GuardTables()
	}
	if m.Grow() {
		return nil
	}
	if m.Geometry.Backing == native.BackingHugetlb {
		return refusal("a page from the hugetlb pool (raise vm.nr_hugepages, or leave out pages=hugetlb)",
			unix.Errno(m.Control.Refused))
	}
	return refusal("the heap's first page", unix.Errno(m.Control.Refused))
}

// Close unmaps both files.
func (m *Memory) Close() {
	mappedHeaps.Add(-1)
	if m.Space != nil {
		(&mapping{m.OwnFar(), uintptr(m.Geometry.ControlFileBytes)}).close()
	}
	m.heap.close()
	m.control.close()
}

// mapping is one shared mapping of a whole memory file, aligned for huge pages.
type mapping struct {
	base  unsafe.Pointer
	bytes uintptr
}

// CreateFile makes a memory file that is sealed at its size.
func CreateFile(name string, flags int, bytes uint64) (int, error) {
	fd, err := unix.MemfdCreate(name, flags|unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err == nil {
		if err = unix.Ftruncate(fd, int64(bytes)); err == nil {
			_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK|unix.F_SEAL_GROW|unix.F_SEAL_SEAL)
		}
		if err == nil {
			return fd, nil
		}
		_ = unix.Close(fd)
	}
	return -1, refusal("a memory file", err)
}

func (f *mapping) mapAligned(fd int) error {
	const slack = native.PageBytes
	reserved, err := unix.MmapPtr(-1, 0, nil, f.bytes+slack, unix.PROT_NONE,
		unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	if err != nil {
		return err
	}
	skip := -uintptr(reserved) % slack
	f.base, err = unix.MmapPtr(fd, 0, unsafe.Add(reserved, skip), f.bytes, unix.PROT_NONE,
		unix.MAP_SHARED|unix.MAP_FIXED|unix.MAP_NORESERVE)
	if err != nil {
		f.base = nil
		return errors.Join(err, unix.MunmapPtr(reserved, f.bytes+slack))
	}
	if skip > 0 {
		_ = unix.MunmapPtr(reserved, skip)
	}
	_ = unix.MunmapPtr(unsafe.Add(f.base, f.bytes), slack-skip)
	return native.PrepareMapping(f.base, f.bytes)
}

func (f *mapping) close() {
	if f.base != nil {
		_ = unix.MunmapPtr(f.base, f.bytes)
	}
}

func refusal(what string, err error) error {
	code := native.CodeSystem
	if errors.Is(err, unix.ENOMEM) || errors.Is(err, unix.ENOSPC) {
		code = native.CodeOutOfMemory
	}
	return native.Errorf(code, "the kernel refused %s: %v", what, err)
}
