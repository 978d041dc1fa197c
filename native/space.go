package native

// #cgo CFLAGS: -std=gnu11 -march=x86-64-v2 -D_GNU_SOURCE -DGCD_STORE_BARRIER=GCD_STORE_ANY
// #cgo gcd_scheduled CFLAGS: -DGCD_SCHEDULED
// #cgo LDFLAGS: -pthread
// #cgo noescape gcd_forward
// #cgo nocallback gcd_forward
// #cgo noescape gcd_evacuate
// #cgo nocallback gcd_evacuate
// #include "space.h"
import "C"

import (
	"embed"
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
}

// NewSpace describes a heap whose two files are mapped at control and memory.
func NewSpace(control *Control, memory unsafe.Pointer, heapFD, controlFD int) *Space {
	return &Space{c: C.struct_gcd_space{
		control:    (*C.struct_gcd_control)(unsafe.Pointer(control)),
		memory:     (*C.char)(memory),
		heap_fd:    C.int(heapFD),
		control_fd: C.int(controlFD),
	}}
}

// PrepareMapping opens a new PROT_NONE mapping of one of a heap's files.
func PrepareMapping(start unsafe.Pointer, bytes uintptr) error {
	return errorOf(C.gcd_prepare_mapping(start, C.uint64_t(bytes), true))
}

func errorOf(errno C.int) error {
	if errno != 0 {
		return syscall.Errno(errno)
	}
	return nil
}

// CopyTo fills in a C struct gcd_space, for a host that shares this process's mappings.
func (s *Space) CopyTo(space unsafe.Pointer) { *(*C.struct_gcd_space)(space) = s.c }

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

// CommitSpare commits one more page, if the heap's capacity and the kernel allow.
func (s *Space) CommitSpare() bool { return bool(C.gcd_commit_spare(&s.c)) }

// ReleaseSpare gives one unused page back to the kernel, if there is one.
func (s *Space) ReleaseSpare() bool { return bool(C.gcd_release_spare(&s.c)) }

// TrimPage gives all but the first keep bytes of a page back to the kernel.
func (s *Space) TrimPage(page uint32, keep uint64) {
	C.gcd_trim_page(&s.c, C.uint64_t(page), C.uint64_t(keep))
}

// FreePages makes pages available to mutators at once.
func (s *Space) FreePages(first, count uint32) {
	C.gcd_free_pages(&s.c, C.uint64_t(first), C.uint64_t(count))
}

// PopBlock takes a block off a stack, or returns 0.
func (s *Space) PopBlock(stack int) uint32 { return uint32(C.gcd_block_pop(&s.c, C.uint(stack))) }

// PushBlock puts a block on a stack.
func (s *Space) PushBlock(stack int, number uint32) {
	C.gcd_block_push(&s.c, C.uint(stack), C.uint32_t(number))
}

// Forward finds an object as a mutator's load barrier does, copying it if nobody has yet.
func (s *Space) Forward(phase, offset, gen uint64) (to, toGen, copied uint64) {
	from := C.struct_gcd_place{offset: C.uint64_t(offset), gen: C.uint64_t(gen)}
	place := C.gcd_forward(&s.c, C.uint64_t(phase), from, (*C.uint64_t)(&copied))
	return uint64(place.offset), uint64(place.gen), copied
}

// Evacuate decides every chunk of a moving page. It fails for lack of room, unless giveUp allows
// chunks to stay.
func (s *Space) Evacuate(phase uint64, f *Forwarding, giveUp bool) (copied uint64, done bool) {
	table := (*C.struct_gcd_forwarding)(unsafe.Pointer(f))
	done = bool(C.gcd_evacuate(&s.c, C.uint64_t(phase), table, C.bool(giveUp), (*C.uint64_t)(&copied)))
	return copied, done
}
