/* Weak references, ephemerons and finalizers. */
#include "suite.h"

#include <sched.h>
#include <stdatomic.h>

static struct cell *new_cell(gcd_thread *t, uint64_t value) {
    struct cell *cell = MUST(gcd_alloc(t, cell_layout));
    cell->value = value;
    return cell;
}

static void refer(gcd_thread *t, gcd_slot *to, gcd_layout kind, gcd_slot *target) {
    gcd_store(t, to, MUST(gcd_weak_new(t, kind, gcd_load(t, target))));
}

static bool cleared(gcd_thread *t, gcd_slot *weak) {
    return gcd_weak_cleared(t, gcd_load(t, weak));
}

static uint64_t value_through(gcd_thread *t, gcd_slot *weak) {
    return ((struct cell *)MUST(gcd_weak_get(t, gcd_load(t, weak))))->value;
}

CASE(each_strength_is_cleared_in_its_turn) {
    enum { TARGET, SOFT, WEAK, PHANTOM, ROOTS };
    gcd_thread *t = open_heap("max=16M");
    gcd_slot *r = MUST(gcd_push(t, ROOTS));
    gcd_store(t, &r[TARGET], new_cell(t, 7));
    refer(t, &r[SOFT], GCD_SOFT, &r[TARGET]);
    refer(t, &r[WEAK], GCD_WEAK, &r[TARGET]);
    refer(t, &r[PHANTOM], GCD_PHANTOM, &r[TARGET]);
    CHECK(gcd_finalize_later(t, gcd_load(t, &r[TARGET])) &&
          gcd_weak_notify(t, gcd_load(t, &r[PHANTOM])));
    CHECK(!gcd_weak_get(t, gcd_load(t, &r[PHANTOM])) &&
          gcd_layout_of(t, gcd_load(t, &r[SOFT])) == GCD_SOFT);
    gcd_store(t, &r[TARGET], NULL);
    gcd_collect(t);
    COMPARE(value_through(t, &r[SOFT]) + value_through(t, &r[WEAK]), ==, 14);

    gcd_store(t, &r[SOFT], NULL);
    gcd_collect(t);
    CHECK(cleared(t, &r[WEAK]) && !gcd_weak_get(t, gcd_load(t, &r[WEAK])));
    gcd_collect(t); /* the queue keeps it alive */
    CHECK(!cleared(t, &r[PHANTOM]) && !gcd_next_cleared(t));
    COMPARE(((struct cell *)MUST(gcd_next_finalizable(t)))->value, ==, 7);
    gcd_collect(t);
    CHECK(!gcd_next_finalizable(t) && cleared(t, &r[PHANTOM]));
    CHECK(gcd_next_cleared(t) == gcd_load(t, &r[PHANTOM]) && !gcd_next_cleared(t));
}

CASE(weak_references_are_cleared_across_generations_too) {
    gcd_thread *t = open_heap("max=16M");
    gcd_slot *r = MUST(gcd_push(t, 3));
    gcd_store(t, &r[0], new_cell(t, 1));
    refer(t, &r[1], GCD_WEAK, &r[0]);
    gcd_collect(t);
    refer(t, &r[2], GCD_WEAK, &r[0]);
    pass_young_cycles(t, 3);
    COMPARE(value_through(t, &r[1]) + value_through(t, &r[2]), ==, 2);
    refer(t, &r[2], GCD_WEAK, &r[0]);
    gcd_store(t, &r[0], NULL);
    gcd_collect(t);
    CHECK(cleared(t, &r[1]) && cleared(t, &r[2]));
}

CASE_ONCE(young_cycles_alone_clear_and_finalize) {
    gcd_thread *t = open_heap("max=256M,verify=1");
    gcd_slot *r = MUST(gcd_push(t, 2));
    gcd_store(t, &r[0], new_cell(t, 5));
    refer(t, &r[1], GCD_WEAK, &r[0]);
    CHECK(gcd_finalize_later(t, gcd_load(t, &r[0])));
    gcd_store(t, &r[0], NULL);
    pass_young_cycles(t, 2);
    CHECK(cleared(t, &r[1]));
    COMPARE(((struct cell *)MUST(gcd_next_finalizable(t)))->value, ==, 5);
    COMPARE(stat_of("old_cycles"), ==, 0);
}

CASE(soft_references_go_before_memory_runs_out) {
    enum { ENTRIES = 2000 };
    gcd_thread *t = open_heap("max=32M");
    gcd_slot *softs = MUST(gcd_push(t, ENTRIES));
    uint64_t gone = 0;
    for (uint64_t i = 0; i < ENTRIES; i++) {
        unsigned char *bytes = MUST(gcd_alloc_bytes(t, 100 * KIB));
        fill_pattern(bytes, i);
        gcd_store(t, &softs[i], MUST(gcd_weak_new(t, GCD_SOFT, bytes)));
    }
    for (uint64_t i = 0; i < ENTRIES; i++) {
        unsigned char *bytes = gcd_weak_get(t, gcd_load(t, &softs[i]));
        gone += !bytes;
        if (bytes)
            check_pattern(bytes, i);
    }
    COMPARE(gone, >, ENTRIES / 2);
}

/* Each value is the next ephemeron's target, in the order that is worst for a marker. */
CASE(a_chain_of_ephemerons_lives_and_dies_with_its_first_target) {
    const uint64_t links = under_stress() ? 3000 : 200000;
    gcd_thread *t = open_heap("max=128M");
    gcd_slot *r = MUST(gcd_push(t, 2 + links));
    gcd_store(t, &r[0], new_cell(t, links));
    for (uint64_t i = links; i-- > 0;) {
        gcd_store(t, &r[1], new_cell(t, i));
        refer(t, &r[2 + i], GCD_EPHEMERON, &r[1]);
        struct cell *value = gcd_load(t, &r[0]);
        gcd_store(t, MUST(gcd_ephemeron_value(t, gcd_load(t, &r[2 + i]))), value);
        gcd_store(t, &r[0], gcd_load(t, &r[1]));
    }
    gcd_store(t, &r[1], NULL);
    gcd_collect(t);
    for (uint64_t i = 0; i < links; i++)
        COMPARE(((struct cell *)gcd_load(t, MUST(gcd_ephemeron_value(t, gcd_load(t, &r[2 + i])))))
                    ->value,
                ==, i + 1);
    gcd_store(t, &r[0], gcd_weak_get(t, gcd_load(t, &r[2 + links / 2])));
    gcd_collect(t);
    for (uint64_t i = 0; i < links; i++)
        COMPARE(cleared(t, &r[2 + i]), ==, i < links / 2);
}

CASE(an_ephemeron_s_value_does_not_keep_its_own_target) {
    gcd_thread *t = open_heap("max=16M");
    gcd_slot *r = MUST(gcd_push(t, 2));
    grow_list(t, &r[0], 1);
    refer(t, &r[1], GCD_EPHEMERON, &r[0]);
    grow_list(t, &r[0], 1000);
    gcd_store(t, MUST(gcd_ephemeron_value(t, gcd_load(t, &r[1]))), gcd_load(t, &r[0]));
    gcd_store(t, &r[0], NULL);
    gcd_collect(t);
    CHECK(!gcd_ephemeron_value(t, gcd_load(t, &r[1])));
    COMPARE(stat_of("live_bytes"), ==, 24);
}

CASE(a_cycle_of_finalizers_runs_once_and_may_allocate_and_resurrect) {
    enum { RING = 1000 };
    gcd_thread *t = open_heap("max=32M");
    gcd_slot *r = MUST(gcd_push(t, 3));
    for (uint64_t i = 0; i < RING; i++) {
        CHECK(gcd_finalize_later(t, MUST(push_cell(t, &r[0]))));
        if (i == 0)
            gcd_store(t, &r[1], gcd_load(t, &r[0]));
    }
    gcd_store(t, &((struct cell *)gcd_load(t, &r[1]))->next, gcd_load(t, &r[0]));
    gcd_fill(t, r, 2, NULL);
    gcd_collect(t);
    uint64_t sum = 0;
    for (struct cell *cell; (cell = gcd_next_finalizable(t));) {
        sum += cell->value;
        COMPARE(((struct cell *)gcd_load(t, &cell->next))->value, ==,
                cell->value == 1 ? RING : cell->value - 1);
        gcd_store(t, &r[2], cell);
        make_garbage(t, 32 * KIB);
    }
    COMPARE(sum, ==, RING * (RING + 1) / 2);
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, RING * 32);
    CHECK(gcd_finalize_later(t, gcd_load(t, &r[2])));
    gcd_store(t, &r[2], NULL);
    gcd_collect(t);
    CHECK(gcd_next_finalizable(t) && !gcd_next_finalizable(t));
    COMPARE(stat_of("finalizable"), ==, RING + 1);
}

/* A list of ephemerons stands for a table. Only the latest keys are kept, and it never collects. */
CASE(a_weak_table_under_churn_levels_off) {
    enum { KEPT = 1000, TABLE = KEPT, NEW };
    const uint64_t entries = under_stress() ? 1000000 : 10000000;
    gcd_thread *t = open_heap("max=48M");
    gcd_slot *r = MUST(gcd_push(t, KEPT + 2));
    uint64_t size = 0;
    uint64_t sweep_at = KEPT;
    for (uint64_t i = 0; i < entries; i++) {
        gcd_store(t, &r[i % KEPT], new_cell(t, i));
        refer(t, &r[NEW], GCD_EPHEMERON, &r[i % KEPT]);
        struct cell *value = new_cell(t, i);
        gcd_store(t, &value->item, gcd_load(t, &r[i % KEPT]));
        gcd_store(t, MUST(gcd_ephemeron_value(t, gcd_load(t, &r[NEW]))), value);
        struct cell *entry = MUST(push_cell(t, &r[TABLE]));
        gcd_store(t, &entry->item, gcd_load(t, &r[NEW]));
        if (++size < sweep_at)
            continue;
        for (gcd_slot *link = &r[TABLE]; (entry = gcd_load(t, link));) {
            bool gone = cleared(t, &entry->item);
            size -= gone;
            if (gone)
                gcd_store(t, link, gcd_load(t, &entry->next));
            else
                link = &entry->next;
        }
        COMPARE(size, >=, KEPT);
        sweep_at = size + 20000;
    }
    COMPARE(size, <, 48 * MIB / 120);
    COMPARE(stat_of("weak_cleared"), >, entries / 2);
}

/* A thread's whole part in a checkpoint is gcd_poll, and it counts every slot that it deals with.
 */
CASE_ONCE(a_million_weak_references_add_nothing_to_a_checkpoint) {
    enum { COUNT = 1000000 };
    gcd_thread *t = open_heap("max=256M,stress=1");
    gcd_slot *weaks = MUST(gcd_push(t, 2 * COUNT));
    for (uint64_t i = 0; i < COUNT; i++) {
        gcd_store(t, &weaks[COUNT + i], new_cell(t, i));
        refer(t, &weaks[i], GCD_WEAK, &weaks[COUNT + i]);
    }
    gcd_pop(t, COUNT);
    uint64_t slow_loads = stat_of("slow_loads");
    while (stat_of("weak_cleared") < COUNT)
        gcd_poll(t);
    COMPARE(stat_of("slow_loads"), ==, slow_loads);
    COMPARE(stat_of("stalls"), ==, 0);
}

enum { PAIRS = 512, RACERS = 4, CHAIN = 3 };
static gcd_slot *pairs;
static atomic_ulong saved, lost;

/* Each pair is two weak references to one short list that nothing else leads to. */
static void renew_pair(gcd_thread *t, uint64_t i, gcd_slot *r) {
    gcd_store(t, &r[0], NULL);
    grow_list(t, &r[0], CHAIN);
    CHECK(gcd_finalize_later(t, gcd_load(t, &r[0])));
    refer(t, &r[1], GCD_WEAK, &r[0]);
    refer(t, &r[2], GCD_EPHEMERON, &r[0]);
    struct cell *pair = new_cell(t, 0);
    gcd_store(t, &pair->next, gcd_load(t, &r[1]));
    gcd_store(t, &pair->item, gcd_load(t, &r[2]));
    gcd_store(t, (gcd_slot *)gcd_load(t, pairs) + i, pair);
}

static void race(gcd_thread *t, unsigned id) {
    uint64_t random = seed() + id;
    gcd_slot *r = MUST(gcd_push(t, 3));
    while (stat_of("old_cycles") < (SCHEDULED ? 20 : 200) || saved < (SCHEDULED ? 50 : 1000) ||
           lost < (SCHEDULED ? 50 : 1000)) {
        uint64_t i = random_below(&random, PAIRS);
        struct cell *pair = gcd_load(t, (gcd_slot *)gcd_load(t, pairs) + i);
        gcd_store(t, &r[1], pair);
        gcd_store(t, &r[0], pair ? gcd_weak_get(t, gcd_load(t, &pair->next)) : NULL);
        sched_yield();
        gcd_poll(t);
        pair = gcd_load(t, &r[1]);
        CHECK(!pair || gcd_weak_get(t, gcd_load(t, &pair->item)) == gcd_load(t, &r[0]));
        if (gcd_load(t, &r[0])) {
            check_list(t, &r[0], CHAIN); /* which fails once it has been finalized */
            saved++;
        } else {
            renew_pair(t, i, r);
            lost++;
        }
        gcd_fill(t, r, 3, NULL);
        for (struct cell *dead; (dead = gcd_next_finalizable(t));)
            COMPARE(dead->value++, ==, CHAIN);
    }
}

CASE_ONCE(weak_loads_race_with_clearing_and_all_agree) {
    gcd_thread *t = open_heap("max=256M,stress=1,verify=1");
    pairs = MUST(gcd_global_new(t));
    gcd_store(t, pairs, MUST(gcd_alloc_slots(t, PAIRS)));
    on_threads(t, RACERS, race);
}

CASE_ONCE(other_objects_are_not_taken_for_weak_references) {
    gcd_thread *t = open_heap("max=16M");
    REFUSED(gcd_weak_new(t, cell_layout, NULL), GCD_BAD_ARGUMENT, "GCD_WEAK");
    REFUSED(gcd_weak_get(t, (gcd_weak *)new_cell(t, 0)), GCD_BAD_ARGUMENT, "gcd_weak_new");
    REFUSED(gcd_ephemeron_value(t, gcd_weak_new(t, GCD_WEAK, NULL)), GCD_BAD_ARGUMENT,
            "GCD_EPHEMERON");
    REFUSED(gcd_finalize_later(t, NULL), GCD_BAD_ARGUMENT, "no object");
    CHECK(gcd_weak_cleared(t, gcd_weak_new(t, GCD_WEAK, NULL)));
}
