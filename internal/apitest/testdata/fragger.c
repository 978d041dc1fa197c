/* A fragmenter after Tene's Fragger. Each pass fills the heap up to 85% live with objects of one
 * size, ages them, and drops most. The next pass's objects are too big for the holes. */
#include "suite.h"

enum { KEPT_EVERY = 12 };

static uint64_t payload(size_t size) { return size + sizeof(struct cell); }

static void check_set(gcd_thread *t, gcd_slot *set, size_t size) {
    for (struct cell *cell = gcd_load(t, set); cell; cell = gcd_load(t, &cell->next)) {
        COMPARE(gcd_length(gcd_load(t, &cell->item)), ==, size);
        check_pattern(gcd_load(t, &cell->item), cell->value);
    }
}

static uint64_t prune(gcd_thread *t, gcd_slot *set) {
    uint64_t kept = 0;
    for (struct cell *cell = gcd_load(t, set); cell; cell = gcd_load(t, &cell->next), kept++) {
        struct cell *next = cell;
        for (int i = 0; next && i < KEPT_EVERY; i++)
            next = gcd_load(t, &next->next);
        gcd_store(t, &cell->next, next);
    }
    return kept;
}

CASE(a_fragmented_heap_reaches_85_percent_live) {
    static const size_t sizes[] = {200,    456,    1000,   2500,   6000,    17000,   45000, 100000,
                                   180000, 262000, 270000, 700000, 1100000, 2200000, 300};
    enum { PASSES = sizeof sizes / sizeof *sizes };
    const uint64_t goal = 128 * MIB * 85 / 100;
    gcd_thread *t = open_heap("max=128M");
    gcd_slot *sets = MUST(gcd_push(t, PASSES));
    uint64_t live = 0;
    for (size_t pass = 0; pass < PASSES; pass++) {
        for (uint64_t peak = live; peak < goal; peak += payload(sizes[pass])) {
            MUST(push_cell(t, &sets[pass]));
            unsigned char *bytes = MUST(gcd_alloc_bytes(t, sizes[pass]));
            struct cell *cell = gcd_load(t, &sets[pass]);
            fill_pattern(bytes, cell->value);
            gcd_store(t, &cell->item, bytes);
        }
        make_garbage(t, 64 * MIB);
        live += prune(t, &sets[pass]) * payload(sizes[pass]);
    }
    for (size_t pass = 0; pass < PASSES; pass++)
        check_set(t, &sets[pass], sizes[pass]);
    COMPARE(stat_of("committed_bytes"), <=, 128 * MIB);
}
