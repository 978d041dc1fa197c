/* Each limit of docs/reference.md is reached, with a clear error, and nothing is lost. */
#include "suite.h"

#include <sys/resource.h>

/* What the reference promises. */
static struct limits { uint64_t threads, stacks, roots, entries; } promised;

static gcd_slot *keepsake;

static gcd_thread *open_with_keepsake(void) {
    gcd_thread *t = open_heap("max=32M");
    keepsake = MUST(gcd_push(t, 1));
    grow_list(t, keepsake, 1000);
    return t;
}

/* A limit on the size of files brings the heap's limits down to their least. */
static gcd_thread *open_cramped(void) {
    struct rlimit limit = {700 * MIB, 700 * MIB};
    CHECK(setrlimit(RLIMIT_FSIZE, &limit) == 0);
    promised = (struct limits){32, 16384, 262144, 262144};
    return open_with_keepsake();
}

static void check_still_works(gcd_thread *t) {
    make_garbage(t, 8 * MIB);
    gcd_collect(t);
    check_list(t, keepsake, 1000);
}

/* The error gives the figure, which is what was really reached. */
static void check_limit(uint64_t reached, uint64_t least, const char *what) {
    char figure[32];
    (void)snprintf(figure, sizeof figure, "%lu", reached);
    CHECK_ERROR(GCD_LIMIT, what);
    CHECK_ERROR(GCD_LIMIT, figure);
    COMPARE(reached, >=, least);
}

static void run_out_of_threads(gcd_thread *t) {
    enum { MOST = 4096 };
    static gcd_thread *others[MOST];
    static gcd_slot *lists[MOST];
    size_t count = 0;
    gcd_park(t);
    for (; count < MOST && (others[count] = gcd_attach(heap)); count++) {
        grow_list(others[count], lists[count] = MUST(gcd_push(others[count], 1)), 1 + count % 5);
        gcd_park(others[count]);
    }
    check_limit(1 + count, promised.threads, "threads");
    gcd_unpark(t);
    check_still_works(t);
    gcd_park(t);
    for (size_t i = 0; i < count; i++) {
        gcd_unpark(others[i]);
        check_list(others[i], lists[i], 1 + i % 5);
        gcd_detach(others[i]);
        if (i == 0)
            gcd_detach(MUST(gcd_attach(heap)));
    }
    gcd_unpark(t);
}

/* The thread's own stack is one of them. */
static void run_out_of_stacks(gcd_thread *t) {
    uint64_t count = 1;
    gcd_roots *last = NULL;
    for (gcd_roots *roots; (roots = gcd_roots_new(t, 1)); count++)
        last = roots;
    check_limit(count, promised.stacks, "root stacks");
    gcd_roots_free(t, last);
    CHECK(gcd_roots_switch(t, MUST(gcd_roots_new(t, 1))));
    gcd_slot *list = MUST(gcd_push(t, 1));
    grow_list(t, list, 7);
    CHECK(gcd_roots_switch(t, NULL));
    check_still_works(t);
    check_list(t, list, 7);
}

static void run_out_of_globals(gcd_thread *t) {
    uint64_t pin;
    uint64_t count = 0;
    gcd_slot *last = NULL;
    struct cell *pinned = MUST(gcd_pin(t, gcd_load(t, keepsake), &pin));
    for (gcd_slot *global; (global = gcd_global_new(t)); count++)
        gcd_store(t, last = global, gcd_load(t, keepsake));
    check_limit(count, promised.entries, "globals");
    check_still_works(t);
    check_list(t, last, 1000);
    COMPARE(pinned->value, ==, 1000);
    gcd_unpin(t, pin);
    MUST(gcd_pin(t, gcd_load(t, keepsake), &pin));
    gcd_global_free(t, last);
    MUST(gcd_global_new(t));
}

static void run_out_of_pins(gcd_thread *t) {
    uint64_t last = 0;
    uint64_t count = 0;
    for (uint64_t pin; gcd_pin(t, gcd_load(t, keepsake), &pin); count++)
        last = pin;
    check_limit(count, promised.entries, "pins");
    check_still_works(t);
    MUST(gcd_global_new(t));
    gcd_unpin(t, last);
    MUST(gcd_pin(t, gcd_load(t, keepsake), &last));
}

/* Each registration is of an object of its own, and the one that was refused is never queued. */
static void run_out_of_finalizers(gcd_thread *t) {
    uint64_t count = 0;
    uint64_t sum = 0;
    for (;; sum += ++count) {
        uint64_t *object = MUST(gcd_alloc_bytes(t, sizeof *object));
        *object = count + 1;
        if (!gcd_finalize_later(t, object))
            break;
    }
    check_limit(count, promised.entries, "finalizers");
    check_still_works(t);
    for (const uint64_t *object; (object = gcd_next_finalizable(t)); count--)
        sum -= *object;
    CHECK(count == 0 && sum == 0);
    CHECK(gcd_finalize_later(t, gcd_load(t, keepsake)));
}

static void run_out_of_notices(gcd_thread *t) {
    uint64_t count = 0;
    while (gcd_weak_notify(t, MUST(gcd_weak_new(t, GCD_WEAK, MUST(gcd_alloc_bytes(t, 0))))))
        count++;
    check_limit(count, promised.entries, "notif");
    check_still_works(t);
    for (gcd_weak *weak; (weak = gcd_next_cleared(t)); count--)
        CHECK(gcd_weak_cleared(t, weak));
    COMPARE(count, ==, 0);
    CHECK(gcd_weak_notify(t, MUST(gcd_weak_new(t, GCD_WEAK, gcd_load(t, keepsake)))));
}

CASE_ONCE(threads_stop_at_their_limit) {
    promised.threads = 4096;
    run_out_of_threads(open_with_keepsake());
}

/* These limits are the opening process's, and a daemon's worker is another. */
CASE_SPECIAL(cramped_threads) { run_out_of_threads(open_cramped()); }
CASE_SPECIAL(cramped_stacks) { run_out_of_stacks(open_cramped()); }
CASE_SPECIAL(cramped_globals) { run_out_of_globals(open_cramped()); }
CASE_SPECIAL(cramped_pins) { run_out_of_pins(open_cramped()); }
CASE_SPECIAL(cramped_finalizers) { run_out_of_finalizers(open_cramped()); }
CASE_SPECIAL(cramped_notices) { run_out_of_notices(open_cramped()); }

CASE_SPECIAL(cramped_roots) {
    gcd_thread *t = open_cramped();
    gcd_slot *last = NULL;
    for (gcd_slot *root; (root = gcd_push(t, 1));)
        gcd_store(t, last = root, gcd_load(t, keepsake));
    check_limit(gcd_root_depth(t), promised.roots, "root stack");
    check_still_works(t);
    check_list(t, last, 1000);
}

/* Large stacks use up the addresses that are set aside for stacks before they reach the count. */
CASE_SPECIAL(cramped_large_stacks) {
    gcd_thread *t = open_cramped();
    uint64_t count = 1;
    gcd_roots *last = NULL;
    for (gcd_roots *roots; (roots = gcd_roots_new(t, promised.roots)); count++)
        last = roots;
    CHECK_ERROR(GCD_LIMIT, "root stack");
    COMPARE(count, >=, promised.threads);
    gcd_roots_free(t, last);
    MUST(gcd_roots_new(t, promised.roots));
    check_still_works(t);
}

/* The usual limits take gigabytes to reach, so `make limits` runs these. */
static gcd_thread *open_roomy(void) {
    promised = (struct limits){.stacks = 4194304, .entries = 67108864};
    return open_with_keepsake();
}

CASE_SPECIAL(roomy_stacks) { run_out_of_stacks(open_roomy()); }
CASE_SPECIAL(roomy_globals) { run_out_of_globals(open_roomy()); }

CASE_ONCE(layouts_stop_at_their_limit) {
    gcd_thread *t = open_with_keepsake();
    uint64_t count = 1; /* the cell's */
    gcd_layout last = 0;
    for (gcd_layout layout; (layout = gcd_define(heap, "one of many", 16, (size_t[]){8}, 1));
         count++)
        last = layout;
    check_limit(count, 262136, "layouts");
    gcd_slot *root = MUST(gcd_push(t, 1));
    gcd_store(t, root, MUST(gcd_alloc(t, last)));
    gcd_store(t, (gcd_slot *)gcd_load(t, root) + 1, gcd_load(t, keepsake));
    check_still_works(t);
    CHECK(gcd_layout_of(t, gcd_load(t, root)) == last);
    CHECK(!strcmp(gcd_layout_name(heap, last), "one of many"));
    check_list(t, (gcd_slot *)gcd_load(t, root) + 1, 1000);
}

CASE_SPECIAL(heaps_stop_at_their_limit) {
    enum { MOST = 1024 };
    static gcd_heap *heaps[MOST];
    gcd_thread *t = open_with_keepsake();
    size_t count = 0;
    gcd_park(t);
    while (count < MOST && (heaps[count] = gcd_open("max=1G")))
        count++;
    CHECK_ERROR(GCD_LIMIT, "another heap");
    COMPARE(count, >=, 24);
    for (size_t i = 0; i < count; i++) {
        gcd_thread *other = MUST(gcd_attach(heaps[i]));
        MUST(gcd_alloc_bytes(other, 8));
        gcd_detach(other);
        gcd_close(heaps[i]);
    }
    gcd_close(MUST(gcd_open("max=1G")));
    gcd_unpark(t);
    check_still_works(t);
}

CASE_SPECIAL(max_is_rounded_down_and_cut) {
    open_heap("max=9.9M");
    COMPARE(stat_of("max_bytes"), ==, 8 * MIB);
    close_heap();
    gcd_thread *t = open_heap("max=1024G");
    COMPARE(stat_of("max_bytes"), <=, 256 * KIB * MIB);
    COMPARE(stat_of("max_bytes"), <=, (uint64_t)sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
    REFUSED(gcd_alloc_bytes(t, stat_of("max_bytes")), GCD_OUT_OF_MEMORY, "can never fit");
    make_garbage(t, MIB);
}

/* No call needs a root of the caller's, even when it has to wait for room. */
CASE(every_call_works_on_a_full_root_stack) {
    const gcd_layout kinds[] = {GCD_SOFT, GCD_WEAK, GCD_EPHEMERON, GCD_PHANTOM};
    gcd_thread *t = open_heap("max=16M");
    CHECK(gcd_roots_switch(t, MUST(gcd_roots_new(t, 2))));
    gcd_slot *roots = MUST(gcd_push(t, 2));
    while (gcd_push(t, 1))
        continue;
    size_t depth = gcd_root_depth(t);
    for (uint64_t i = 0, until = stat_of("cycles") + 4; i < 4 || stat_of("cycles") < until; i++) {
        struct cell *target = MUST(gcd_alloc(t, cell_layout));
        target->value = i;
        gcd_weak *weak = MUST(gcd_weak_new(t, kinds[i % 4], target)); /* which alone keeps it */
        target = gcd_weak_get(t, weak);
        CHECK(kinds[i % 4] == GCD_PHANTOM ? !target : target && target->value == i);
    }
    uint64_t pin;
    grow_list(t, roots, 3);
    MUST(gcd_alloc_bytes(t, 6 * MIB));
    uint32_t hash = gcd_hash(t, gcd_load(t, roots));
    MUST(gcd_pin(t, gcd_load(t, roots), &pin));
    gcd_unpin(t, pin);
    gcd_global_free(t, MUST(gcd_global_new(t)));
    CHECK(gcd_finalize_later(t, MUST(gcd_alloc(t, cell_layout))));
    CHECK(gcd_weak_notify(t, MUST(gcd_weak_new(t, GCD_WEAK, MUST(gcd_alloc_bytes(t, 8))))));
    gcd_collect(t);
    CHECK(gcd_next_finalizable(t) && gcd_next_cleared(t));
    COMPARE(gcd_hash(t, gcd_load(t, roots)), ==, hash);
    COMPARE(gcd_root_depth(t), ==, depth);
    check_list(t, roots, 3);
}
