/* What the workloads use of gcd.h, on Boehm's collector. */
#ifndef BOEHM_GCD_H
#define BOEHM_GCD_H

#include "../plain.h"

#define GC_THREADS
#include <gc/gc.h>
#include <gc/gc_mark.h>
#include <sys/mman.h>

/* The heap starts at its full size, in huge pages, which gives Boehm its fewest collections.
 * Without interior pointers it does not pad every object with a byte. */
static inline gcd_heap *gcd_open(const char *options) {
    size_t bytes = strtoul(options + strlen("max="), NULL, 10);
    GC_set_all_interior_pointers(0);
    GC_INIT();
    GC_set_max_heap_size(bytes);
    GC_set_max_retries(2);
    GC_expand_hp(bytes - GC_get_heap_size());
    uintptr_t start = (uintptr_t)GC_least_plausible_heap_addr & ~4095UL;
    madvise((void *)start, (uintptr_t)GC_greatest_plausible_heap_addr - start, MADV_HUGEPAGE);
    return GC_MALLOC_UNCOLLECTABLE(1);
}

static inline void gcd_close(gcd_heap *heap) { GC_FREE(heap); }

#define gcd_collect(t) GC_gcollect()
#define gcd_alloc(t, layout) ((void)(t), GC_MALLOC(layout))
#define gcd_alloc_slots(t, count) GC_MALLOC((count) * sizeof(gcd_slot))
#define gcd_alloc_bytes(t, size) GC_MALLOC_ATOMIC(size)
#define gcd_push(t, count) GC_MALLOC_UNCOLLECTABLE((count) * sizeof(gcd_slot))
#define gcd_stat(heap, name, value) (*(value) = strcmp(name, "cycles") ? 0 : GC_get_gc_no())

#endif
