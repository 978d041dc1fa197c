/* Memory outside the heap, and collections that nobody waits for. */
#include "suite.h"

#include <shared.h>

static void wrap(gcd_thread *t, gcd_slot *root, uint64_t bytes) {
    uint64_t *wrapper = MUST(gcd_alloc_bytes(t, sizeof *wrapper));
    *wrapper = bytes;
    CHECK(gcd_finalize_later(t, wrapper));
    gcd_store(t, root, wrapper);
    gcd_add_external(heap, (int64_t)bytes);
}

static uint64_t finalize_wrappers(gcd_thread *t) {
    uint64_t count = 0;
    for (const uint64_t *wrapper; (wrapper = gcd_next_finalizable(t)); count++)
        gcd_add_external(heap, -(int64_t)*wrapper);
    return count;
}

/* A thread that loses its CPU holds up a checkpoint, and nobody is slowed until the collector has
 * seen that end. No bound is promised meanwhile. */
static void await_slowing(gcd_thread *t) {
    const struct gcd_control *control = control_block();
    while (!under_stress() && !__atomic_load_n(&control->external.slowing, __ATOMIC_ACQUIRE))
        sleep_parked(t, 0.001);
}

/* Each wrapper lives while so many more are made. Returns the most bytes that were held at once. */
static uint64_t drop_wrappers(gcd_thread *t, uint64_t count, uint64_t lifetime, double a_second) {
    gcd_slot *roots = MUST(gcd_push(t, lifetime));
    uint64_t most = 0;
    uint64_t finalized = 0;
    double start = seconds_now();
    for (uint64_t i = 0; i < count; i++) {
        while (seconds_now() < start + (double)i / a_second)
            gcd_poll(t);
        await_slowing(t);
        wrap(t, roots + i % lifetime, MIB);
        uint64_t held = stat_of("external_bytes");
        COMPARE(held, ==, (i + 1 - finalized) * MIB);
        most = held > most ? held : most;
        finalized += finalize_wrappers(t);
    }
    gcd_pop(t, lifetime);
    gcd_collect(t);
    COMPARE(finalized + finalize_wrappers(t), ==, count);
    COMPARE(stat_of("external_bytes"), ==, 0);
    printf("at most %lu MiB held; %lu cycles, %lu stalls\n", most / MIB, stat_of("cycles"),
           stat_of("stalls"));
    return most;
}

CASE_ONCE(ten_thousand_wrappers_a_second_hold_little) {
    COMPARE(drop_wrappers(open_heap(NULL), 10000, 1, 1e4), <=, 512 * MIB);
}

CASE_ONCE(a_host_that_outruns_the_collector_with_wrappers_is_slowed) {
    COMPARE(drop_wrappers(open_heap(NULL), 10000, 1, 1e9), <=, 512 * MIB);
}

CASE_ONCE(wrappers_that_die_old_are_found) {
    COMPARE(drop_wrappers(open_heap(NULL), 20000, 500, 1e5), <=, 2500 * MIB);
}

CASE(every_wrapper_is_finalized_once) { drop_wrappers(open_heap("max=16M"), 2000, 50, 1e4); }

static void await_stat(gcd_thread *t, const char *name, uint64_t least) {
    while (stat_of(name) < least)
        sleep_parked(t, 0.001);
}

static void *grow_from_outside(void *unused) {
    gcd_add_external(heap, 1000 * MIB);
    return unused;
}

/* The heap would be tidied after ten idle seconds, but by an old cycle. */
CASE_ONCE(external_memory_starts_a_cycle_while_nobody_allocates) {
    gcd_thread *t = open_heap("max=16M");
    wrap(t, MUST(gcd_push(t, 1)), 1);
    gcd_pop(t, 1);
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, grow_from_outside, NULL) == 0);
    pthread_join(thread, NULL);
    await_stat(t, "young_cycles", 1);
    COMPARE(stat_of("old_cycles"), ==, 0);
    COMPARE(finalize_wrappers(t), ==, 1);
    COMPARE(stat_of("external_bytes"), ==, 1000 * MIB);
}

CASE_ONCE(external_memory_that_stays_or_is_freed_by_hand_costs_few_cycles) {
    gcd_thread *t = open_heap("max=16M");
    for (int i = 0; i < 100000; i++) {
        gcd_add_external(heap, MIB);
        gcd_add_external(heap, -(int64_t)MIB);
        gcd_poll(t);
    }
    COMPARE(stat_of("cycles") + stat_of("stalls"), ==, 0);
    gcd_slot *roots = MUST(gcd_push(t, 10000));
    for (int i = 0; i < 10000; i++)
        wrap(t, roots + i, MIB);
    COMPARE(stat_of("young_cycles"), <, 80);
}

CASE(a_requested_collection_runs_while_the_caller_goes_on) {
    gcd_thread *t = open_heap("max=16M");
    gcd_slot *root = MUST(gcd_push(t, 1));
    wrap(t, root, 1);
    gcd_collect(t); /* it is old now */
    gcd_store(t, root, NULL);
    gcd_request_collect(heap); /* which could not end while this thread is inside it */
    await_stat(t, "finalizable", 1);
    CHECK(gcd_last_error() == GCD_OK);
}

CASE(external_memory_cannot_be_negative_or_overflow) {
    gcd_thread *t = open_heap("max=16M");
    gcd_add_external(heap, 5);
    gcd_add_external(heap, -6);
    CHECK_ERROR(GCD_BAD_ARGUMENT, "negative");
    gcd_add_external(heap, INT64_MAX);
    CHECK_ERROR(GCD_BAD_ARGUMENT, "overflow");
    gcd_add_external(heap, INT64_MIN);
    CHECK_ERROR(GCD_BAD_ARGUMENT, "negative");
    COMPARE(stat_of("external_bytes"), ==, 5);
    for (int i = 0; i < 20; i++) { /* the total of additions wraps round */
        gcd_add_external(heap, INT64_MAX - 5);
        gcd_poll(t);
        gcd_add_external(heap, 5 - INT64_MAX);
    }
    gcd_collect(t);
    uint64_t cycles = stat_of("young_cycles");
    gcd_add_external(heap, 1000 * MIB);
    gcd_poll(t);
    await_stat(t, "young_cycles", cycles + 1);
    gcd_add_external(NULL, 1);
    CHECK_ERROR(GCD_BAD_ARGUMENT, "gcd_add_external was given no heap");
    gcd_request_collect(NULL);
    CHECK_ERROR(GCD_BAD_ARGUMENT, "gcd_request_collect was given no heap");
}
