/* Keeping a young view's page tables for the next, so that threads need not fault eden in after
 * every flip.
 *
 * When threads have left a view, its tables move to a shelf: one more mapping of the heap, at which
 * no reference points. From there they move to the next view that is opened. No thread uses either
 * end of a move. If one did, it would sleep on the kernel's lock, and could meet the hole that a
 * failed move leaves. */
#include "host.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef MREMAP_DONTUNMAP
#define MREMAP_DONTUNMAP 4
#endif

/* It has two colour bits. */
static uintptr_t shelf_of(const gcd_heap *heap) { return gcd_view(heap, 0) | gcd_view(heap, 1); }

/* The kernel moves a gibibyte's page table as one entry, but less than that with a shoot-down for
 * each page. Under a limit on address space it may unmap the target, and then refuse the rest. */
static bool can_move(const gcd_heap *heap) {
    struct rlimit limit;
    return !heap->shelf.refused && heap->geometry.span >= 1UL << 30 &&
           heap->geometry.backing != GCD_BACKING_HUGETLB && getrlimit(RLIMIT_AS, &limit) == 0 &&
           limit.rlim_cur == RLIM_INFINITY;
}

/* Replaces a mapping with a copy of another, which stays mapped. */
static bool copy(const gcd_heap *heap, uintptr_t from, uintptr_t to, bool with_tables) {
    uint64_t span = heap->geometry.span;
    long flags = MREMAP_MAYMOVE | MREMAP_FIXED | (with_tables ? MREMAP_DONTUNMAP : 0);
    munlock((void *)from, span); /* or each move would add to the host's count of locked memory */
    return syscall(SYS_mremap, from, with_tables ? span : 0, span, flags, to) != -1;
}

static bool reserve_shelf(gcd_heap *heap) {
    if (!heap->shelf.mapped)
        heap->shelf.mapped = !gcd_map_at(shelf_of(heap), heap->geometry.span, -1);
    return heap->shelf.mapped;
}

void gcd_shelf_unmap(gcd_heap *heap) {
    if (heap->shelf.mapped)
        munmap((void *)shelf_of(heap), heap->geometry.span);
    heap->shelf.mapped = heap->shelf.full = false;
}

static void give_up(gcd_heap *heap) {
    gcd_shelf_unmap(heap);
    heap->shelf.refused = true;
}

void gcd_shelve_tables(gcd_heap *heap, unsigned colour) {
    if (!can_move(heap))
        return;
    heap->shelf.full =
        reserve_shelf(heap) && copy(heap, gcd_view(heap, colour), shelf_of(heap), true);
    if (!heap->shelf.full)
        give_up(heap);
}

void gcd_unshelve_tables(gcd_heap *heap, unsigned colour) {
    uintptr_t view = gcd_view(heap, colour);
    if (!heap->shelf.full)
        return;
    heap->shelf.full = false;
    if (can_move(heap) && copy(heap, shelf_of(heap), view, true))
        return;
    if (msync((void *)view, heap->geometry.span, MS_ASYNC) != 0) /* it is no longer mapped */
        copy(heap, shelf_of(heap), view, false);
    give_up(heap);
}
