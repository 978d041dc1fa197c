/* Opening and closing a heap. */
#include "host.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

static bool place(gcd_heap *heap, const char *options, int barriers) {
    char *all;
    if (!gcd_tools_allow_heaps())
        return false;
    if (!gcd_sanitizing)
        return heap->placement->open(heap, options, barriers);
    if (asprintf(&all, GCD_SANITIZED_OPTIONS ",%s", options) < 0)
        return gcd_fail_system(errno, "memory for a heap");
    bool opened = heap->placement->open(heap, all, barriers);
    free(all);
    if (!opened)
        gcd_blame_sanitizer();
    return opened;
}

gcd_heap *gcd_open_placed(const struct gcd_placement *placement, const char *options, int abi,
                          int barriers) {
    if (abi != GCD_ABI)
        return gcd_fail(GCD_MISMATCH,
                        "the program was compiled with a gcd.h of ABI %d, but this library has ABI "
                        "%d; rebuild it against the library's own header",
                        abi, GCD_ABI);
    gcd_heap *heap = calloc(1, sizeof *heap);
    if (!heap)
        return gcd_fail_system(errno, "memory for a heap");
    heap->placement = placement;
    pthread_mutex_init(&heap->views_mutex, NULL);
    pthread_mutex_init(&heap->outlet, NULL);
    if (place(heap, options ? options : "", barriers)) {
        STORE(heap->space.control->host_address, (uintptr_t)heap->space.control);
        madvise(heap->space.control, 0,
                MADV_NORMAL); /* does nothing, but tells gcd probe where this is */
        if (gcd_agent_start(heap)) {
            gcd_guest_add(heap);
            if (gcd_journal_open(heap) && gcd_faults_open(heap))
                return heap;
            gcd_close(heap);
            return NULL;
        }
        heap->placement->close(heap);
    }
    free(heap);
    return NULL;
}

void gcd_close(gcd_heap *heap) {
    if (!heap || heap->forked) /* a child's threads may still point to it */
        return;
    gcd_guest_remove(heap);
    struct gcd_control *c = heap->space.control;
    STORE(c->closing, true);
    for (uint32_t i = 0; i < LOAD(c->threads); i++) {
        struct gcd_mutator *m = GCD_TABLE(&heap->space, struct gcd_mutator, mutators) + i;
        if ((LOAD(m->status) & GCD_STATUS_MASK) != GCD_DETACHED)
            gcd_detach(&m->fast);
    }
    gcd_faults_close(heap);
    gcd_agent_stop(heap);
    gcd_journal_close(heap);
    heap->placement->close(heap);
    if (heap->space.far)
        munmap(heap->space.far, heap->geometry.control_file_bytes);
    gcd_publish(); /* the next heap may have the same addresses */
    free(heap);
}
