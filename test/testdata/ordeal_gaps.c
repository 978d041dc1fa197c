/* Heaps that are mostly the gaps before aligned objects, which no compaction closes. */
#include "suite.h"

#include <stdatomic.h>

enum { ALIGNMENT = 4096 };

static gcd_slot *array;
static atomic_bool answered;

static gcd_thread *open_with_aligned(const char *options, size_t count, size_t size) {
    gcd_thread *t = open_heap(options);
    array = MUST(gcd_global_new(t));
    gcd_store(t, array, MUST(gcd_alloc_slots(t, count)));
    for (size_t i = 0; i < count; i++) {
        uint64_t *object = MUST(gcd_alloc_aligned(t, GCD_BYTE_ARRAY, size, ALIGNMENT));
        *object = i;
        gcd_store(t, (gcd_slot *)gcd_load(t, array) + i, object);
    }
    gcd_collect(t);
    return t;
}

static void check_aligned(gcd_thread *t) {
    for (size_t i = 0; i < gcd_length(gcd_load(t, array)); i++) {
        uint64_t *object = gcd_load(t, (gcd_slot *)gcd_load(t, array) + i);
        CHECK((uintptr_t)object % ALIGNMENT == 0 && *object == i);
        gcd_poll(t);
    }
}

CASE_ONCE(small_objects_use_the_gaps_that_a_compaction_leaves) {
    const uint64_t cells = 9 * MIB / 32;
    gcd_thread *t = open_with_aligned("max=16M", 3600, 16);
    COMPARE(stat_of("used_bytes"), <, 3600 * 3 * 512); /* each lies on two cards */
    gcd_slot *list = MUST(gcd_push(t, 1));
    grow_list(t, list, cells);
    check_list(t, list, cells);
    check_aligned(t);
}

/* By the live bytes the request fits, but no 4 KiB is free in most of the heap. */
static void ask_or_read(gcd_thread *t, unsigned id) {
    if (id == 0) {
        sleep_parked(t, 0.01);
        REFUSED(gcd_alloc_bytes(t, 7 * MIB), GCD_OUT_OF_MEMORY, "after compaction");
        answered = true;
    }
    while (!answered)
        check_aligned(t);
}

CASE_ONCE(readers_cannot_keep_compactions_going_for_good) {
    gcd_thread *t = open_with_aligned("max=16M", 3000, 2000);
    on_threads(t, 3, ask_or_read);
    check_aligned(t);
}
