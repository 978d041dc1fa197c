/* Out of memory means that the live objects do not fit: pins, sizes and other threads never cause
 * it. */
#include "hoard.h"

/* Each buffer is pinned when it is new, so they are strewn over all the memory that garbage uses.
 */
static void pin_buffers(size_t buffers, uint64_t garbage_between) {
    gcd_thread *t = open_heap("max=256M");
    struct {
        uint64_t *address, pin;
    } *pinned = MUST(calloc(buffers, sizeof *pinned));
    const size_t last_word = 4 * KIB / 8 - 1;
    for (size_t i = 0; i < buffers; i++) {
        pinned[i].address = MUST(gcd_pin(t, MUST(gcd_alloc_bytes(t, 4 * KIB)), &pinned[i].pin));
        pinned[i].address[0] = pinned[i].address[last_word] = ~i;
        make_garbage(t, garbage_between);
    }
    memset(MUST(gcd_alloc_bytes(t, 100 * MIB)), 0xa5, 100 * MIB);
    for (size_t i = 0; i < buffers; i++) {
        CHECK(pinned[i].address[0] == ~i && pinned[i].address[last_word] == ~i);
        gcd_unpin(t, pinned[i].pin);
    }
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, 0);
    free(pinned);
}

CASE_ONCE(twenty_thousand_pinned_buffers_fit_in_256_mib) { pin_buffers(20000, 48 * KIB); }
CASE_ONCE(a_pin_in_every_page_costs_only_its_object) { pin_buffers(400, 2 * MIB); }

/* What is kept settles in the room that each scratch buffer leaves. */
CASE_ONCE(a_large_request_succeeds_whatever_came_before) {
    static const size_t kept_sizes[] = {200 * KIB, 290 * KIB, 1100 * KIB};
    uint64_t random = seed();
    for (size_t k = 0; k < sizeof kept_sizes / sizeof *kept_sizes; k++) {
        gcd_thread *t = open_heap_of_things("max=128M");
        gcd_slot *kept = MUST(gcd_push(t, 0));
        const size_t scratch = 56 * MIB;
        for (uint64_t live = 0; live + scratch + 4 * MIB < promised_bytes();) {
            MUST(gcd_alloc_bytes(t, scratch - random_below(&random, MIB)));
            for (uint64_t goal = live + MIB; live < goal; live += cost_of(kept_sizes[k])) {
                for (int i = 0; i < 160; i++)
                    MUST(gcd_alloc_bytes(t, 32 * KIB));
                void *thing = MUST(new_thing(t, &random, kept_sizes[k], 0));
                gcd_store(t, MUST(gcd_push(t, 1)), thing);
            }
        }
        for (size_t i = 0; i < gcd_root_depth(t); i++)
            check_thing(t, gcd_load(t, kept + i));
        close_heap();
    }
}

enum { WAITERS = SCHEDULED ? 4 : 32, TURNS = SCHEDULED ? 10 : 30 };
static atomic_uint satisfied;

/* Nobody stops until everybody has been served often enough, so one that starves hangs the case.
 * All the requests together fit beside the ballast, though only just. */
static void ask_again_and_again(gcd_thread *t, unsigned id) {
    static const size_t sizes[] = {24, 3 * MIB, 1000, 300 * KIB, 24, 40 * KIB, 5000, 70 * KIB};
    size_t size = id == 1 ? 7 * MIB : id >= 16 ? sizes[id % 8] / 8 + 8 : sizes[id % 8];
    uint64_t random = seed() + id;
    for (uint64_t turn = 1; satisfied < WAITERS; turn++) {
        for (size_t made = 0; made < (SCHEDULED ? 1 : 64 * KIB); made += size)
            check_thing(t, MUST(new_thing(t, &random, size, 0)));
        satisfied += turn == TURNS;
        gcd_park(t);
        sched_yield();
        gcd_unpark(t);
    }
}

CASE(waiting_threads_of_very_different_sizes_are_all_served) {
    gcd_thread *t = open_heap_of_things("max=64M");
    uint64_t random = seed();
    gcd_slot *ballast = MUST(gcd_push(t, 1));
    gcd_store(t, ballast, MUST(new_thing(t, &random, 42 * MIB, 0)));
    on_threads(t, WAITERS, ask_again_and_again);
    check_thing(t, gcd_load(t, ballast));
}

/* Each thread's request would fit alone, but not beside another's. None keeps what it gets. */
static void take_turns(gcd_thread *t, unsigned id) {
    for (int turn = 0; turn < TURNS; turn++)
        if (id % 2)
            make_garbage(t, SCHEDULED ? 4 * KIB : MIB);
        else
            MUST(gcd_alloc_bytes(t, 12 * MIB));
}

CASE(room_that_waits_for_a_large_request_is_not_charged_to_small_ones) {
    gcd_thread *t = open_heap("max=64M");
    gcd_store(t, MUST(gcd_push(t, 1)), MUST(gcd_alloc_bytes(t, 40 * MIB)));
    on_threads(t, SCHEDULED ? 4 : 12, take_turns);
    COMPARE(stat_of("stalls"), >, 0);
}

/* Fills three quarters of the heap for a moment, and leaves a pin in each MiB of it. */
static void scatter_pins(gcd_thread *t, uint64_t heap_mib) {
    gcd_slot *list = MUST(gcd_push(t, 1));
    for (uint64_t i = 0; i < heap_mib * 3 / 4 * 64; i++) {
        uint64_t pin;
        struct cell *cell = MUST(gcd_alloc_tail(t, cell_layout, 16000));
        gcd_init(t, &cell->next, gcd_load(t, list));
        gcd_store(t, list, cell);
        if (i % 64 == 0)
            MUST(gcd_pin(t, MUST(gcd_alloc_bytes(t, 16)), &pin));
    }
    gcd_pop(t, 1);
}

CASE_ONCE(pins_do_not_settle_in_every_run_that_a_large_object_leaves) {
    gcd_thread *t = open_heap("max=32M");
    for (int round = 0; round < 40; round++) {
        MUST(gcd_alloc_bytes(t, 19 * MIB));
        scatter_pins(t, 32);
    }
}

/* Returns where a new array lies. Large objects move only in the last resort. */
static uintptr_t place_array(gcd_thread *t, gcd_slot *root, uint64_t bytes) {
    uint64_t pin;
    gcd_store(t, root, MUST(gcd_alloc_bytes(t, bytes)));
    uintptr_t address = (uintptr_t)MUST(gcd_pin(t, gcd_load(t, root), &pin));
    gcd_unpin(t, pin);
    return address;
}

CASE_ONCE(a_large_object_takes_the_shortest_run_that_holds_it) {
    static const uint64_t holes[] = {12 * MIB, 5 * MIB, 8 * MIB};
    enum { HOLES = sizeof holes / sizeof *holes };
    gcd_thread *t = open_heap("max=128M,min=128M");
    gcd_slot *roots = MUST(gcd_push(t, 2 * HOLES));
    uintptr_t starts[HOLES];
    for (size_t i = 0; i < HOLES; i++) {
        starts[i] = place_array(t, &roots[i], holes[i]);
        place_array(t, &roots[HOLES + i], 3 * MIB);
    }
    gcd_fill(t, roots, HOLES, NULL);
    gcd_collect(t);
    for (size_t i = 1; i <= HOLES; i++) {
        size_t hole = i % HOLES;
        COMPARE(place_array(t, &roots[hole], holes[hole] - MIB) - starts[hole], <, 2 * MIB);
    }
}

/* Half of the heap is free, but all in gaps between large objects. The last resort would clear the
 * soft reference. */
CASE_ONCE(gaps_serve_a_large_object_before_the_last_resort_and_are_mended_later) {
    enum { THINGS = 44, MOST_CYCLES = 1000 };
    gcd_thread *t = open_heap("max=64M,min=64M");
    gcd_slot *things = MUST(gcd_push(t, THINGS + 1));
    gcd_slot *soft = &things[THINGS];
    for (size_t i = 0; i < THINGS; i++)
        gcd_store(t, &things[i], MUST(gcd_alloc_bytes(t, 1200 * KIB)));
    for (size_t i = 0; i < THINGS; i += 2) {
        gcd_store(t, &things[i], NULL);
        fill_pattern(gcd_load(t, &things[i + 1]), i);
    }
    gcd_collect(t);
    gcd_store(t, soft, MUST(gcd_weak_new(t, GCD_SOFT, MUST(gcd_alloc(t, cell_layout)))));
    gcd_store(t, &things[THINGS - 2], MUST(gcd_alloc_bytes(t, 16 * MIB)));
    memset(gcd_load(t, &things[THINGS - 2]), 0xa5, 16 * MIB);
    CHECK(gcd_weak_get(t, gcd_load(t, soft)));
    COMPARE(stat_of("huge_bytes"), <, stat_of("committed_bytes"));
    gcd_fill(t, things + THINGS / 2, THINGS / 2, NULL);
    gcd_collect(t);
    for (int cycles = 0; stat_of("huge_bytes") < stat_of("committed_bytes"); cycles++) {
        COMPARE(cycles, <, MOST_CYCLES);
        pass_young_cycles(t, 1);
    }
    for (size_t i = 0; i < THINGS / 2; i += 2)
        check_pattern(gcd_load(t, &things[i + 1]), i);
}
