/* The marker's short cuts: many sleeping stacks in one call, and two slots in one CAS. */
#include "suite.h"

#include <stdatomic.h>

static void store_number(gcd_thread *t, gcd_slot *root, uint64_t number) {
    struct cell *cell = MUST(gcd_alloc(t, cell_layout));
    cell->value = number;
    gcd_store(t, root, cell);
}

static void check_number(gcd_thread *t, gcd_slot *slot, uint64_t number) {
    const struct cell *cell = MUST(gcd_load(t, slot));
    COMPARE(cell->value, ==, number);
}

enum { FIBERS = 96 };

/* Some fill a call of the tracer between them, some alone, and some are too deep for one. */
static size_t depth_of(size_t fiber) {
    static const size_t depths[] = {1, 1023, 1024, 0, 511, 513, 1025, 2};
    return fiber < FIBERS / 2 ? 1000 : depths[fiber % 8];
}

/* Young objects go on the marker's stack. Under stress=1, old ones also go on its list aside. */
CASE(sleeping_fibers_hold_more_than_the_marker_takes_at_once) {
    gcd_thread *t = open_heap("max=64M,verify=1");
    gcd_slot *roots[FIBERS];
    for (size_t fiber = 0; fiber < FIBERS; fiber++) {
        CHECK(gcd_roots_switch(t, MUST(gcd_roots_new(t, depth_of(fiber)))));
        roots[fiber] = gcd_push(t, depth_of(fiber));
    }
    CHECK(gcd_roots_switch(t, NULL));
    for (size_t fiber = 0; fiber < FIBERS; fiber++)
        for (size_t i = 0; i < depth_of(fiber); i++)
            store_number(t, &roots[fiber][i], fiber << 16 | i);
    gcd_collect(t);
    pass_young_cycles(t, 6);
    gcd_collect(t);
    for (size_t fiber = 0; fiber < FIBERS; fiber++)
        for (size_t i = 0; i < depth_of(fiber); i++)
            check_number(t, &roots[fiber][i], fiber << 16 | i);
}

enum { SLOTS = 64 };
static gcd_slot *pairs;
static atomic_bool collected;

/* The first of one pair, and the second of the next. */
static bool is_stored_to(size_t i) { return i % 2 == i / 2 % 2; }

static void collect_or_store(gcd_thread *t, unsigned id) {
    for (double until = seconds_now() + 0.5; id == 0 && !collected;) {
        gcd_collect(t);
        collected = seconds_now() > until;
    }
    for (uint64_t round = 0; !collected; round++) {
        void *ref = round % 2 ? gcd_load(t, &pairs[SLOTS]) : NULL;
        for (size_t i = 0; i < SLOTS; i++)
            if (is_stored_to(i))
                gcd_store(t, &pairs[i], ref);
        gcd_poll(t);
    }
}

/* Nobody loads the other slot of a pair, so only the marker can heal it. */
CASE_ONCE(a_store_does_not_keep_the_next_slot_from_being_healed) {
    gcd_thread *t = open_heap("max=16M,verify=1");
    pairs = MUST(gcd_push(t, SLOTS + 1));
    for (size_t i = 0; i <= SLOTS; i++)
        store_number(t, &pairs[i], i);
    on_threads(t, 2, collect_or_store);
    for (size_t i = 0; i < SLOTS; i++)
        if (!is_stored_to(i))
            check_number(t, &pairs[i], i);
}

/* What a finalizer gets is traced after the gate has closed, with no second look for work. Under
 * stress=1 workers leave in the middle of that. */
CASE_ONCE(a_worker_that_leaves_a_mark_leaves_no_work_undone) {
    enum { LISTS = 4, LONGEST = 60000, ROUNDS = 8 };
    gcd_thread *t = open_heap("max=64M,stress=1,verify=1,workers=3");
    gcd_slot *roots = MUST(gcd_push(t, 2));
    gcd_store(t, &roots[0], MUST(gcd_alloc_slots(t, LISTS)));
    for (uint64_t i = 0; i < LISTS; i++) {
        grow_list(t, &roots[1], LONGEST >> 2 * i);
        gcd_store(t, (gcd_slot *)gcd_load(t, &roots[0]) + i, gcd_load(t, &roots[1]));
        gcd_store(t, &roots[1], NULL);
    }
    for (int round = 0; round < ROUNDS; round++) {
        CHECK(gcd_finalize_later(t, gcd_load(t, &roots[0])));
        gcd_store(t, &roots[0], NULL);
        gcd_collect(t);
        gcd_store(t, &roots[0], MUST(gcd_next_finalizable(t)));
        for (uint64_t i = 0; i < LISTS; i++) {
            gcd_store(t, &roots[1], gcd_load(t, (gcd_slot *)gcd_load(t, &roots[0]) + i));
            check_list(t, &roots[1], LONGEST >> 2 * i);
        }
        gcd_store(t, &roots[1], NULL);
    }
}
