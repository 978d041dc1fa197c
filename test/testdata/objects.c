/* Allocation, layouts, slots and roots, on one thread. */
#include "suite.h"

static void check_zero(const unsigned char *bytes, size_t size) {
    unsigned char any = 0;
    for (size_t i = 0; i < size; i++)
        any |= bytes[i];
    COMPARE(any, ==, 0);
    COMPARE((uintptr_t)bytes % 8, ==, 0);
}

static const size_t edges[] = {0,
                               1,
                               7,
                               8,
                               9,
                               496,
                               504,
                               512,
                               4087,
                               4089,
                               32 * KIB,
                               65535,
                               65536,
                               256 * KIB - 8,
                               256 * KIB - 7,
                               512 * KIB - 9,
                               512 * KIB,
                               2 * MIB - 16,
                               2 * MIB - 15,
                               2 * MIB,
                               5 * MIB + 3};
enum { EDGES = sizeof edges / sizeof *edges };

CASE(arrays_of_every_size_are_zeroed_and_keep_their_contents) {
    gcd_thread *t = open_heap("max=96M");
    gcd_slot *roots = MUST(gcd_push(t, EDGES));
    for (uint64_t round = 0; round < 12; round++) {
        for (size_t i = 0; i < EDGES; i++) {
            unsigned char *bytes = MUST(gcd_alloc_bytes(t, edges[i]));
            check_zero(bytes, edges[i]);
            fill_pattern(bytes, round + i);
            gcd_store(t, &roots[i], bytes);
            gcd_slot *slots = MUST(gcd_alloc_slots(t, edges[i] / 8));
            COMPARE(gcd_length(slots), ==, edges[i] / 8);
            check_zero((unsigned char *)slots, edges[i] / 8 * 8);
        }
        if (round % 3)
            gcd_collect(t);
        for (size_t i = 0; i < EDGES; i++) {
            COMPARE(gcd_length(gcd_load(t, &roots[i])), ==, edges[i]);
            check_pattern(gcd_load(t, &roots[i]), round + i);
        }
    }
}

CASE(empty_objects_are_distinct) {
    enum { COUNT = 300000 }; /* more than fill a page, so one lies at a page's very end */
    gcd_thread *t = open_heap("max=64M");
    gcd_layout empty = gcd_define(heap, "empty", 0, NULL, 0);
    gcd_slot *root = MUST(gcd_push(t, 1));
    gcd_store(t, root, MUST(gcd_alloc_slots(t, COUNT)));
    for (size_t i = 0; i < COUNT; i++) {
        void *object = MUST(gcd_alloc(t, empty));
        gcd_store(t, (gcd_slot *)gcd_load(t, root) + i, object);
    }
    gcd_collect(t);
    gcd_slot *all = gcd_load(t, root);
    for (size_t i = 1; i < COUNT; i++)
        CHECK(gcd_load(t, &all[i]) && gcd_load(t, &all[i]) != gcd_load(t, &all[i - 1]));
}

/* Every third word is a slot. The others hold what looks like a reference, and must not change. */
static void check_layout_of_words(gcd_thread *t, size_t words) {
    size_t *offsets = MUST(calloc(words, sizeof *offsets));
    size_t count = 0;
    for (size_t word = (words - 1) % 3; word < words; word += 3)
        offsets[count++] = word * 8;
    gcd_layout layout = gcd_define(heap, "wide", words * 8, offsets, count);
    gcd_slot *root = MUST(gcd_push(t, 1));
    uintptr_t *object = MUST(gcd_alloc(t, layout));
    uintptr_t decoy = (uintptr_t)object;
    gcd_store(t, root, object);
    for (size_t word = 0; word < words; word++)
        object[word] = word % 3 == (words - 1) % 3 ? 0 : decoy;
    for (uint64_t round = 0; round < 2; round++) { /* the holder is young, and then old */
        for (size_t i = 0; i < count; i++) {
            struct cell *cell = MUST(gcd_alloc(t, cell_layout));
            cell->value = i + round;
            gcd_store(t, (gcd_slot *)gcd_load(t, root) + offsets[i] / 8, cell);
        }
        gcd_collect(t);
        object = gcd_load(t, root);
        for (size_t word = 0; word < words; word++)
            if (word % 3 == (words - 1) % 3)
                COMPARE(((struct cell *)gcd_load(t, (gcd_slot *)&object[word]))->value, ==,
                        word / 3 + round);
            else
                COMPARE(object[word], ==, decoy);
    }
    gcd_pop(t, 1);
    free(offsets);
}

CASE(layouts_of_any_size_say_exactly_where_the_slots_are) {
    static const size_t sizes[] = {1, 2, 63, 64, 65, 127, 128, 129, 4097, 32767, 32768, 400000};
    gcd_thread *t = open_heap("max=128M");
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        check_layout_of_words(t, sizes[i]);
}

CASE(an_object_can_fill_nearly_the_whole_heap_again_and_again) {
    gcd_thread *t = open_heap("max=128M,workers=2");
    gcd_slot *roots = MUST(gcd_push(t, 2));
    for (uint64_t round = 0; round < 3; round++) {
        for (int i = 0; i < 400; i++) { /* leaves a survivor on every page */
            make_garbage(t, 256 * KIB);
            MUST(push_cell(t, &roots[0]));
        }
        unsigned char *big = MUST(gcd_alloc_bytes(t, 116 * MIB));
        check_zero(big, 116 * MIB);
        memset(big, 1, 116 * MIB);
        COMPARE(stat_of("committed_bytes"), <=, 128 * MIB);
    }
    check_list(t, &roots[0], 1200);
}

CASE(a_long_list_survives_and_is_then_freed) {
    const uint64_t cells = under_stress() ? 500000 : 5000000;
    gcd_thread *t = open_heap("max=512M");
    gcd_slot *list = MUST(gcd_push(t, 1));
    grow_list(t, list, cells);
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, cells * (8 + sizeof(struct cell)));
    check_list(t, list, cells);
    gcd_store(t, list, NULL);
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, 0);
    COMPARE(stat_of("used_bytes"), ==, 0);
}

CASE(sparse_pages_are_compacted) {
    enum { CELLS = 1000000, KEPT_EVERY = 10 };
    gcd_thread *t = open_heap("max=256M");
    gcd_slot *list = MUST(gcd_push(t, 1));
    grow_list(t, list, CELLS);
    gcd_collect(t);
    for (struct cell *cell = gcd_load(t, list); cell; cell = gcd_load(t, &cell->next)) {
        struct cell *next = cell;
        for (int i = 0; i < KEPT_EVERY; i++)
            next = gcd_load(t, &next->next);
        gcd_store(t, &cell->next, next);
        cell->value /= KEPT_EVERY;
    }
    uint64_t relocated = stat_of("relocated_bytes");
    gcd_collect(t);
    check_list(t, list, CELLS / KEPT_EVERY);
    COMPARE(stat_of("relocated_bytes") - relocated, >=, 3 * MIB);
    COMPARE(stat_of("used_bytes"), <=, under_stress() ? 12 * MIB : 6 * MIB);
    COMPARE(stat_of("slow_loads"), >, 0);
}

CASE(cas_compares_objects_whatever_their_colour) {
    gcd_thread *t = open_heap("max=32M");
    gcd_slot *roots = MUST(gcd_push(t, 3));
    grow_list(t, &roots[0], 1);
    grow_list(t, &roots[1], 1);
    CHECK(gcd_cas(t, &roots[2], NULL, gcd_load(t, &roots[0])));
    gcd_collect(t);
    void *first = gcd_load(t, &roots[0]);
    void *second = gcd_load(t, &roots[1]);
    CHECK(!gcd_cas(t, &roots[2], second, NULL));
    gcd_collect(t);
    CHECK(gcd_cas(t, &roots[2], gcd_load(t, &roots[0]), gcd_load(t, &roots[1])));
    CHECK(gcd_load(t, &roots[2]) == gcd_load(t, &roots[1]));
    CHECK(first != second);
}

CASE(millions_of_roots_stay_in_place_and_keep_their_objects) {
    const size_t count = under_stress() ? 200000 : 4000000;
    gcd_thread *t = open_heap("max=512M");
    gcd_slot *first = MUST(gcd_push(t, 0));
    for (size_t i = 0; i < count; i++) {
        gcd_slot *root = MUST(gcd_push(t, 1));
        CHECK(root == first + i && !gcd_load(t, root));
        MUST(push_cell(t, root));
        ((struct cell *)gcd_load(t, root))->value = i;
    }
    gcd_collect(t);
    for (size_t i = 0; i < count; i++)
        COMPARE(((struct cell *)gcd_load(t, first + i))->value, ==, i);
    gcd_pop(t, count);
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, 0);
    CHECK(!gcd_load(t, MUST(gcd_push(t, 1))));
}

CASE(globals_outlive_their_thread_and_are_reused) {
    gcd_thread *t = open_heap("max=32M");
    gcd_slot *global = MUST(gcd_global_new(t));
    grow_list(t, global, 1000);
    gcd_detach(t);
    t = MUST(gcd_attach(heap));
    make_garbage(t, 100 * MIB);
    check_list(t, global, 1000);
    gcd_global_free(t, global);
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, 0);
    CHECK(gcd_global_new(t) == global && !gcd_load(t, global));
}

CASE(old_objects_keep_young_ones_alive) {
    enum { HOLDERS = 50000 };
    gcd_thread *t = open_heap("max=128M,verify=1");
    gcd_slot *roots = MUST(gcd_push(t, 2));
    grow_list(t, &roots[0], HOLDERS);
    gcd_collect(t);
    for (uint64_t every = 1; every < 100; every *= 4) { /* from overflowing cards to sparse ones */
        for (gcd_store(t, &roots[1], gcd_load(t, &roots[0])); gcd_load(t, &roots[1]);) {
            struct cell *young = MUST(gcd_alloc(t, cell_layout));
            struct cell *holder = gcd_load(t, &roots[1]);
            young->value = holder->value * every;
            gcd_store(t, &holder->item, holder->value % every ? NULL : young);
            gcd_store(t, &roots[1], gcd_load(t, &holder->next));
        }
        pass_young_cycles(t, 5);
        for (struct cell *holder = gcd_load(t, &roots[0]); holder;
             holder = gcd_load(t, &holder->next))
            if (holder->value % every == 0)
                COMPARE(((struct cell *)gcd_load(t, &holder->item))->value, ==,
                        holder->value * every);
    }
}

/* The old generation is mostly one list, which takes long to mark, and eden has little room. */
CASE_ONCE(young_cycles_finish_inside_one_old_cycle) {
    enum { CELLS = 6000000, INSIDE = 3 };
    gcd_thread *t = open_heap("max=256M");
    gcd_slot *roots = MUST(gcd_push(t, 2));
    grow_list(t, &roots[0], CELLS);
    gcd_collect(t);
    uint64_t first = stat_of("old_cycles");
    uint64_t old = first;
    uint64_t young = stat_of("debug.young_cycles_during_old");
    for (uint64_t round = 0;; round++) {
        if (round % 512 == 0)
            gcd_store(t, &roots[1], NULL);
        grow_list(t, &roots[1], 1000);
        make_garbage(t, MIB);
        uint64_t during = stat_of("debug.young_cycles_during_old");
        if (stat_of("old_cycles") != old) {
            old = stat_of("old_cycles");
            young = stat_of("debug.young_cycles_during_old");
        } else if (during >= young + INSIDE) {
            break;
        }
        COMPARE(old, <, first + 20);
    }
    check_list(t, &roots[0], CELLS);
}
