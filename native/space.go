package native

// #cgo CFLAGS: -std=gnu11 -march=x86-64-v2 -D_GNU_SOURCE -DGCD_STORE_BARRIER=GCD_STORE_ANY
// #cgo gcd_scheduled CFLAGS: -DGCD_SCHEDULED
// #cgo LDFLAGS: -pthread
// #cgo noescape gcd_forward
// #cgo nocallback gcd_forward
// #cgo noescape gcd_evacuate
// #cgo nocallback gcd_evacuate
// #cgo noescape gcd_trace
// #cgo nocallback gcd_trace
// #cgo noescape gcd_trace_slots
// #cgo nocallback gcd_trace_slots
// #cgo noescape gcd_read_cards
// #cgo nocallback gcd_read_cards
// #cgo noescape gcd_sift_stacks
// #cgo nocallback gcd_sift_stacks
// #cgo noescape gcd_take
// #cgo nocallback gcd_take
// #cgo noescape gcd_take_of_page
// #cgo nocallback gcd_take_of_page
// #cgo noescape gcd_supply_to_page
// #cgo nocallback gcd_supply_to_page
// #include "space.h"
import "C"

import (
	"cmp"
	"embed"
	"sync/atomic"
	"syscall"
	"unsafe"
)

// Headers makes the headers part of this package's output. Go rebuilds the packages that include
// them only when that output changes.
//
//go:embed *.h
var Headers embed.FS

// Version is the release of gcd.
const Version = C.GCD_VERSION

// Space gives the collector the operations of space.h.
type Space struct {
	c        C.struct_gcd_space
	affinity C.struct_gcd_affinity
	host     atomic.Pointer[C.struct_gcd_space] // if it is in this process
}

// NewSpace describes a heap whose two files are mapped at control and memory.
func NewSpace(control *Control, memory unsafe.Pointer) *Space {
	return &Space{c: C.struct_gcd_space{
		control: (*C.struct_gcd_control)(unsafe.Pointer(control)),
		memory:  (*C.char)(memory),
	}}
}

// PrepareMapping opens a new PROT_NONE mapping of one of a heap's files.
func PrepareMapping(start unsafe.Pointer, bytes uintptr) error {
	return errorOf(C.gcd_prepare_mapping(start, C.uint64_t(bytes), true))
}

// GuardTables makes an overrun of any table fault, in this process.
func (s *Space) GuardTables() {
	C.gcd_guard_tables((*C.char)(unsafe.Pointer(s.c.control)), &s.c.control.geometry)
}

func errorOf(errno C.int) error {
	if errno != 0 {
		return syscall.Errno(errno)
	}
	return nil
}

// CopyTo fills in a C struct gcd_space, for a host that shares this process's mappings.
func (s *Space) CopyTo(space unsafe.Pointer) {
	*(*C.struct_gcd_space)(space) = s.c
	s.host.Store((*C.struct_gcd_space)(space))
}

// MapFar returns a mapping of the whole control file. A host in this process shares its own.
func (s *Space) MapFar(bytes uint64) (unsafe.Pointer, error) {
	far, err := C.gcd_map_far(cmp.Or(s.host.Load(), &s.c), C.uint64_t(bytes))
	if far == nil {
		return nil, err
	}
	return unsafe.Pointer(far), nil
}

// OwnFar returns the mapping that MapFar has made for this side alone, or nil.
func (s *Space) OwnFar() unsafe.Pointer { return unsafe.Pointer(s.c.far) }

// StandInForAgent changes the views as wanted, if the host is in this process and has no agent.
func (s *Space) StandInForAgent() {
	if host := s.host.Load(); host != nil {
		C.gcd_stand_in_for_agent(host)
	}
}

// HostView returns the host's view of a colour, or nil if that is not in this process.
func (s *Space) HostView(colour int) unsafe.Pointer {
	if host := s.host.Load(); host != nil {
		return unsafe.Pointer(C.gcd_host_view(host, C.uint(colour)))
	}
	return nil
}

// UseView has the other methods reach objects through a view.
func (s *Space) UseView(view unsafe.Pointer) { s.c.memory = (*C.char)(view) }

// Dormitory returns the event that is signalled along with any on which somebody dozes.
func Dormitory() *Event { return (*Event)(unsafe.Pointer(C.gcd_dormitory())) }

// AvoidMutators moves the calling thread off the mutators' CPUs. It must be locked to its goroutine,
// and always the same one.
func (s *Space) AvoidMutators() { C.gcd_avoid_mutators(&s.c, &s.affinity) }

// Announce fires the USDT probe for a change of phase.
func (s *Space) Announce(activity uint64) { C.gcd_announce(C.uint64_t(activity)) }

// Enqueue puts an entry of a roster on that roster's queue.
func (s *Space) Enqueue(roster *Roster, link *uint32, number uint32) {
	C.gcd_list_push((*C.uint64_t)(&roster.Queue), (*C.uint32_t)(link), C.uint32_t(number))
}

// CommitControl backs a part of the control file with memory.
func (s *Space) CommitControl(address unsafe.Pointer, bytes uint64) error {
	return errorOf(C.gcd_commit_control(&s.c, address, C.uint64_t(bytes)))
}

// ReleaseControl gives a part of the control file back to the kernel. It then reads as zero.
func (s *Space) ReleaseControl(address unsafe.Pointer, bytes uint64) {
	C.gcd_release_control(&s.c, address, C.uint64_t(bytes))
}

// Grow commits one more page for the free pool, if the heap's capacity and the kernel allow.
func (s *Space) Grow() bool { return bool(C.gcd_grow(&s.c, nil)) }

// CommitPage fills the holes in a page.
func (s *Space) CommitPage(page uint32) error {
	return errorOf(C.gcd_commit_page(&s.c, C.uint64_t(page)))
}

// ReleasePage gives a page and its tables back to the kernel.
func (s *Space) ReleasePage(page uint32) { C.gcd_release_page(&s.c, C.uint64_t(page)) }

// ReleaseMemory gives a part of a page back to the kernel.
func (s *Space) ReleaseMemory(start, end uint64) {
	C.gcd_release_memory(&s.c, C.struct_gcd_extent{start: C.uint64_t(start), end: C.uint64_t(end)}, true)
}

// TakeOfPage takes all that a page has in a pool.
func (s *Space) TakeOfPage(pool int, page uint32, cards *[PageGroups]uint64) {
	C.gcd_take_of_page(&s.c, C.uint(pool), C.uint64_t(page), (*C.uint64_t)(&cards[0]))
}

// SupplyToPage puts some of a page's cards in a pool.
func (s *Space) SupplyToPage(pool int, page uint32, cards *[PageGroups]uint64) {
	C.gcd_supply_to_page(&s.c, C.uint(pool), C.uint64_t(page), (*C.uint64_t)(&cards[0]))
}

func (r *Request) c() *C.struct_gcd_request { return (*C.struct_gcd_request)(unsafe.Pointer(r)) }
func (c *Copier) c() *C.struct_gcd_copier   { return (*C.struct_gcd_copier)(unsafe.Pointer(c)) }
func (t *Tracer) c() *C.struct_gcd_tracer   { return (*C.struct_gcd_tracer)(unsafe.Pointer(t)) }

// Reserve moves the lowest run of free cards that has the least bytes to the reserve, and returns how
// much of it that took.
func (s *Space) Reserve(least, most uint64) uint64 {
	r := Request{Least: least, Most: most}
	if C.gcd_take(&s.c, SetFree, nil, r.c()) {
		C.gcd_supply(&s.c, SetReserved, r.c().got)
	}
	return r.Got.End - r.Got.Start
}

// Grant takes room for a thread's request, as the thread itself would.
func (s *Space) Grant(r *Request) bool {
	if !C.gcd_take_eden(&s.c, nil, r.c(), true) {
		return false
	}
	C.gcd_count_allocation(&s.c, C.uint64_t(r.Got.End-r.Got.Start))
	return true
}

// PopBlock takes a block off a stack, or returns 0.
func (s *Space) PopBlock(stack int) uint32 { return uint32(C.gcd_block_pop(&s.c, C.uint(stack))) }

// PushBlock puts a block on a stack.
func (s *Space) PushBlock(stack int, number uint32) {
	C.gcd_block_push(&s.c, C.uint(stack), C.uint32_t(number))
}

// Spill moves some greys to the bitmap that takes what queues cannot, and returns those that must stay.
func (s *Space) Spill(greys []uint64) []uint64 {
	return greys[:C.gcd_spill_greys(&s.c, (*C.uint64_t)(unsafe.SliceData(greys)), C.uint64_t(len(greys)))]
}

// SiftStacks visits the root stacks from index on, up to PieceWords slots in all. It returns the stack of
// greys, the first root stack that it has left to the caller or else end, and how many roots it passed.
func (s *Space) SiftStacks(far *byte, t *Tracer, stack []uint64, index, end int) (greys []uint64, next, passed int) {
	var count C.uint64_t
	t.Depth = uint64(len(stack))
	next = int(C.gcd_sift_stacks(&s.c, (*C.char)(unsafe.Pointer(far)), t.c(), (*C.uint64_t)(unsafe.SliceData(stack)), C.uint64_t(index), C.uint64_t(end), &count))
	return stack[:t.Depth], next, int(count)
}

// RootsDepth returns the bytes of a root stack that are in use.
func (s *Space) RootsDepth(roots *Roots) uint64 {
	return uint64(C.gcd_roots_depth(&s.c, (*C.struct_gcd_roots)(unsafe.Pointer(roots))))
}

func place(offset, gen uint64) C.struct_gcd_place {
	return C.struct_gcd_place{offset: C.uint64_t(offset), gen: C.uint64_t(gen)}
}

// Forward finds an object as a mutator's load barrier does, copying it if nobody has yet.
func (s *Space) Forward(copier *Copier, offset, gen uint64) (to, toGen uint64) {
	found := C.gcd_forward(&s.c, copier.c(), place(offset, gen))
	return uint64(found.offset), uint64(found.gen)
}

// HoldInPlace keeps a pinned object's chunk from moving.
func (s *Space) HoldInPlace(offset, gen uint64) { C.gcd_hold_in_place(&s.c, place(offset, gen)) }

// Evacuate decides every chunk of a page. It fails for lack of room, unless giveUp allows chunks to stay.
func (s *Space) Evacuate(copier *Copier, gen uint64, f *Forwarding, giveUp bool) bool {
	table := (*C.struct_gcd_forwarding)(unsafe.Pointer(f))
	return bool(C.gcd_evacuate(&s.c, copier.c(), C.uint64_t(gen), table, C.bool(giveUp)))
}

// StopCopying frees the room that a copier has left.
func (s *Space) StopCopying(copier *Copier) {
	if copier.Room != [2]Extent{} {
		C.gcd_stop_copying(&s.c, copier.c())
	}
}

// TraceRoom is how many more greys a stack must have room for, before any of the next three.
const TraceRoom = TraceSteps + TraceSlack

// Trace works on a stack of greys for up to TraceSteps, and returns the stack.
func (s *Space) Trace(t *Tracer, stack []uint64, steps uint64) []uint64 {
	t.Depth = uint64(len(stack))
	C.gcd_trace(&s.c, t.c(), (*C.uint64_t)(unsafe.SliceData(stack)), C.uint64_t(steps))
	return stack[:t.Depth]
}

// TraceSlots visits up to PieceWords slots, and returns the stack.
func (s *Space) TraceSlots(t *Tracer, stack, slots []uint64) []uint64 {
	t.Depth = uint64(len(stack))
	C.gcd_trace_slots(&s.c, t.c(), (*C.uint64_t)(unsafe.SliceData(stack)), (*C.uint64_t)(unsafe.SliceData(slots)), C.uint64_t(len(slots)))
	return stack[:t.Depth]
}

// FetchMarks starts to bring the marks and tails of some of a page's groups into the cache.
func (s *Space) FetchMarks(page uint32, groups uint64) {
	if groups != 0 {
		C.gcd_fetch_marks(&s.c, C.uint64_t(page), C.uint64_t(groups))
	}
}

// ReadCards heals the young slots of the next batch of a list, and returns the stack.
func (s *Space) ReadCards(t *Tracer, stack []uint64, list *CardList) []uint64 {
	t.Depth = uint64(len(stack))
	C.gcd_read_cards(&s.c, t.c(), (*C.uint64_t)(unsafe.SliceData(stack)), (*C.struct_gcd_card_list)(unsafe.Pointer(list)))
	return stack[:t.Depth]
}
