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

enum { SPREAD = 400, READERS = 2 };
static gcd_slot *everything;
static bool done_allocating;

static void read_or_allocate(gcd_thread *t, unsigned id) {
    uint64_t random = seed() + id;
    while (id < READERS && !__atomic_load_n(&done_allocating, __ATOMIC_RELAXED)) {
        gcd_slot *array = gcd_load(t, everything);
        uint64_t i = random_below(&random, gcd_length(array));
        const uint64_t *object = gcd_load(t, &array[i]);
        CHECK(!object || *object == i);
        gcd_poll(t);
    }
    if (id == READERS) {
        gcd_slot *list = MUST(gcd_push(t, 1));
        grow_list(t, list, 12 * MIB / 32);
        __atomic_store_n(&done_allocating, true, __ATOMIC_RELAXED);
    }
}

/* A load cannot wait for room, so in a full heap it keeps its page from moving. */
CASE(threads_that_read_everywhere_cannot_keep_a_full_heap_from_compacting) {
    gcd_thread *t = open_heap("max=64M");
    everything = MUST(gcd_global_new(t));
    gcd_store(t, everything, MUST(gcd_alloc_slots(t, 64 * MIB / SPREAD)));
    uint64_t count = 0;
    for (uint64_t *object; (object = gcd_alloc_bytes(t, SPREAD)); count++) {
        *object = count;
        gcd_store(t, (gcd_slot *)gcd_load(t, everything) + count, object);
    }
    for (uint64_t i = 0; i < count; i += 2)
        gcd_store(t, (gcd_slot *)gcd_load(t, everything) + i, NULL);
    gcd_schedule_linger("evacuating into");
    on_threads(t, READERS + 1, read_or_allocate);
}

static gcd_slot *hot, *garbage;

/* Old garbage and a young object refer to each other, and that object shares a page with a hot one.
 */
static void touch_or_allocate(gcd_thread *t, unsigned id) {
    while (id == 0 && !__atomic_load_n(&done_allocating, __ATOMIC_RELAXED)) {
        const struct cell *cell = gcd_load(t, hot);
        CHECK(!cell || cell->value == 1);
        gcd_park(t); /* so it flips before it is asked to */
        gcd_unpark(t);
    }
    if (id == 1) {
        struct cell *young = MUST(push_cell(t, garbage));
        gcd_store(t, &((struct cell *)gcd_load(t, &young->next))->item, young);
        grow_list(t, hot, 1);
        gcd_store(t, garbage, NULL);
        MUST(gcd_alloc_bytes(t, 40 * MIB));
        __atomic_store_n(&done_allocating, true, __ATOMIC_RELAXED);
    }
}

CASE(a_hot_young_page_does_not_keep_old_garbage_alive) {
    gcd_thread *t = open_heap("max=64M");
    hot = MUST(gcd_global_new(t));
    garbage = MUST(gcd_global_new(t));
    for (int i = 0; i < 3000; i++) {
        MUST(push_cell(t, garbage));
        void *ballast = MUST(gcd_alloc_bytes(t, 10 * KIB));
        gcd_store(t, &((struct cell *)gcd_load(t, garbage))->item, ballast);
    }
    gcd_collect(t);
    gcd_schedule_linger("having asked every thread");
    on_threads(t, 2, touch_or_allocate);
}
