/* No mutator can hold up the collector, or make it overrun a table, by what it reads. */
#include "suite.h"

#include <stdatomic.h>

enum { ENTRIES = SCHEDULED ? 8000 : 300000, SWEEPERS = 16, GUARDS = 2048 };

static gcd_slot *keys, *values, *guards[GUARDS];
static atomic_bool done;
static atomic_uint ready;
static _Atomic uint64_t next_entry;
static uint64_t first_cycle, first_checkpoint;

static gcd_slot *entry(gcd_thread *t, gcd_slot *array, uint64_t i) {
    return (gcd_slot *)gcd_load(t, array) + i;
}

static uint64_t *numbered(gcd_thread *t, uint64_t number) {
    uint64_t *object = MUST(gcd_alloc_bytes(t, sizeof number));
    *object = number;
    return object;
}

static void await_others(gcd_thread *t, unsigned others) {
    while (ready < others)
        sleep_parked(t, 0.001);
}

static void make_old_keys(gcd_thread *t) {
    keys = MUST(gcd_global_new(t));
    values = MUST(gcd_global_new(t));
    gcd_store(t, keys, MUST(gcd_alloc_slots(t, ENTRIES)));
    for (uint64_t i = 0; i < ENTRIES; i++) {
        uint64_t *key = numbered(t, i);
        gcd_store(t, entry(t, keys, i), key);
    }
    gcd_collect(t);
}

/* Young weak references to values that nothing else keeps. */
static void make_weak_values(gcd_thread *t) {
    gcd_store(t, values, MUST(gcd_alloc_slots(t, ENTRIES)));
    for (uint64_t i = 0; i < ENTRIES; i++) {
        gcd_weak *value = MUST(gcd_weak_new(t, GCD_WEAK, numbered(t, i)));
        gcd_store(t, entry(t, values, i), value);
    }
    done = false;
    ready = 0;
    first_cycle = stat_of("cycles");
    first_checkpoint = stat_of("debug.checkpoints");
}

static void check_checkpoints(void) {
    uint64_t checkpoints = stat_of("debug.checkpoints") - first_checkpoint;
    uint64_t cycles = stat_of("cycles") - first_cycle;
    COMPARE(checkpoints, <=, from_environment("GCD_TEST_CHECKPOINTS", 40) * (cycles + 2));
}

/* Gets one more weak reference between every two safepoints. */
static void read_table(gcd_thread *t) {
    for (ready++; !done; gcd_poll(t)) {
        uint64_t i = next_entry++ % ENTRIES;
        COMPARE(*(uint64_t *)gcd_load(t, entry(t, keys, i)), ==, i);
        const uint64_t *value = gcd_weak_get(t, gcd_load(t, entry(t, values, i)));
        CHECK(!value || *value == i);
        check_checkpoints();
        if (!SCHEDULED) /* so that a pass over the table outlasts a mark */
            usleep(1);
        sched_yield();
    }
}

static void read_or_collect(gcd_thread *t, unsigned id) {
    if (id > 0) {
        read_table(t);
        return;
    }
    await_others(t, 1);
    if (!SCHEDULED)
        pass_young_cycles(t, 2);
    gcd_collect(t);
    done = true;
}

CASE(a_steady_reader_of_weak_references_neither_prolongs_a_mark_nor_keeps_them_all) {
    gcd_thread *t = open_heap("max=64M");
    make_old_keys(t);
    make_weak_values(t);
    on_threads(t, 2, read_or_collect);
    check_checkpoints();
    uint64_t cleared = 0;
    for (uint64_t i = 0; i < ENTRIES; i++)
        cleared += gcd_weak_cleared(t, gcd_load(t, entry(t, values, i)));
    COMPARE(cleared + next_entry, >=, ENTRIES); /* all that it never came to */
}

static void sweep_or_allocate(gcd_thread *t, unsigned id) {
    if (id > 0) {
        read_table(t);
        return;
    }
    await_others(t, SWEEPERS);
    uint64_t cycles = stat_of("young_cycles");
    uint64_t checkpoints = stat_of("debug.checkpoints");
    while (stat_of("young_cycles") == cycles) {
        make_garbage(t, 32 * KIB);
        if (stat_of("debug.checkpoints") > checkpoints + 8) /* or the next would follow at once */
            sleep_parked(t, 0.002);
    }
    done = true;
}

/* Every sweeper has a little work for both generations' marks at every checkpoint. The old
 * generation grows each round, so that in some round its mark begins with the young one. */
CASE_ONCE(sweeping_a_weak_table_during_both_marks_overruns_nothing) {
    gcd_thread *t = open_heap("max=128M");
    for (uint64_t i = 0; i < GUARDS; i++)
        gcd_store(t, guards[i] = MUST(gcd_global_new(t)), numbered(t, i));
    make_old_keys(t);
    uint64_t old_cycles = stat_of("old_cycles");
    for (int round = 0; round < 16 && stat_of("old_cycles") == old_cycles; round++) {
        gcd_store(t, MUST(gcd_push(t, 1)), MUST(gcd_alloc_bytes(t, 5 * MIB)));
        make_weak_values(t);
        on_threads(t, 1 + SWEEPERS, sweep_or_allocate);
        for (uint64_t i = 0; i < GUARDS; i++)
            COMPARE(*(uint64_t *)MUST(gcd_load(t, guards[i])), ==, i);
        COMPARE(stat_of("metadata_bytes"), <, 64 * MIB);
        check_checkpoints();
    }
}

enum { HOT_READERS = 3, HOT_ROUNDS = SCHEDULED ? 3 : 12 };
static gcd_slot *hot;

/* A weak reference to an old object, and a ward with a finalizer, die on a page that is read
 * throughout. */
static void die_beside_hot_object(gcd_thread *t, gcd_slot *roots, uint64_t round) {
    gcd_store(t, roots, numbered(t, round));
    gcd_collect(t);
    gcd_store(t, hot, numbered(t, round));
    gcd_store(t, roots + 1, MUST(gcd_weak_new(t, GCD_WEAK, gcd_load(t, roots))));
    struct cell *ward = MUST(gcd_alloc(t, cell_layout));
    ward->value = round;
    CHECK(gcd_finalize_later(t, ward));
    gcd_store(t, roots, NULL);
    gcd_collect(t);
    CHECK(gcd_weak_cleared(t, gcd_load(t, roots + 1)));
    COMPARE(((struct cell *)MUST(gcd_next_finalizable(t)))->value, ==, round);
}

static void read_or_mourn(gcd_thread *t, unsigned id) {
    if (id == 0) {
        gcd_slot *roots = MUST(gcd_push(t, 2));
        await_others(t, HOT_READERS);
        for (uint64_t round = 1; round <= HOT_ROUNDS; round++)
            die_beside_hot_object(t, roots, round);
        done = true;
        return;
    }
    ready++;
    for (uint64_t latest = 0; !done; gcd_poll(t)) {
        uint64_t round = *(uint64_t *)gcd_load(t, hot);
        CHECK(round >= latest && round <= HOT_ROUNDS);
        latest = round;
        sched_yield();
    }
}

CASE(one_collection_clears_what_died_beside_a_hot_object) {
    gcd_thread *t = open_heap("max=64M");
    hot = MUST(gcd_global_new(t));
    gcd_store(t, hot, numbered(t, 0));
    on_threads(t, 1 + HOT_READERS, read_or_mourn);
}

enum { HOT_CELLS = 50000 };

static void read_or_promote(gcd_thread *t, unsigned id) {
    if (id == 0) {
        await_others(t, HOT_READERS);
        gcd_collect(t);
        done = true;
        return;
    }
    for (ready++; !done; gcd_poll(t)) {
        check_list(t, hot, HOT_CELLS);
        sched_yield();
    }
}

CASE_ONCE(hot_objects_are_promoted) {
    gcd_thread *t = open_heap("max=64M");
    hot = MUST(gcd_global_new(t));
    grow_list(t, hot, HOT_CELLS);
    on_threads(t, 1 + HOT_READERS, read_or_promote);
    COMPARE(stat_of("promoted_bytes"), >=, HOT_CELLS * (8 + sizeof(struct cell)));
}
