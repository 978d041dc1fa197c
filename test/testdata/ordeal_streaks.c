/* A streak keeps to one generation, even where a list runs from a young card on to an old one. */
#include "suite.h"

enum { ANCHORS = 128, GAP = 3 * KIB, CELLS = ANCHORS * GAP / 32, ROUNDS = 4 };

/* The generations have different views, so only the low bits say where an object lies. */
static int by_place(const void *a, const void *b) {
    uintptr_t first = (uintptr_t) * (void *const *)a % (256 * MIB);
    uintptr_t second = (uintptr_t) * (void *const *)b % (256 * MIB);
    return (first > second) - (first < second);
}

/* Pins keep these apart while they grow old, so that new cells fill the gaps. */
static void make_anchors(gcd_thread *t, gcd_slot *roots, uint64_t *pins) {
    for (size_t i = 0; i < ANCHORS; i++) {
        gcd_store(t, &roots[i], MUST(gcd_alloc(t, cell_layout)));
        MUST(gcd_pin(t, gcd_load(t, &roots[i]), &pins[i]));
        MUST(gcd_alloc_bytes(t, GAP));
    }
    gcd_collect(t);
    gcd_collect(t);
}

static void link_by_place(gcd_thread *t, gcd_slot *list, gcd_slot *roots, bool up) {
    static void *cells[CELLS];
    for (size_t i = 0; i < CELLS; i++)
        cells[i] = gcd_load(t, &roots[i]);
    qsort((void *)cells, CELLS, sizeof *cells, by_place);
    for (size_t i = 0; i < CELLS; i++) {
        struct cell *cell = cells[up ? CELLS - 1 - i : i];
        cell->value = i + 1;
        gcd_store(t, &cell->next, gcd_load(t, list));
        gcd_store(t, list, cell);
    }
}

CASE(a_whole_mark_tells_young_neighbours_from_old_ones) {
    gcd_thread *t = open_heap("max=32M,verify=1");
    gcd_slot *list = MUST(gcd_push(t, 1));
    for (int round = 0; round < ROUNDS; round++) {
        uint64_t pins[ANCHORS];
        gcd_slot *roots = MUST(gcd_push(t, CELLS));
        make_anchors(t, roots, pins);
        for (size_t i = ANCHORS; i < CELLS; i++)
            gcd_store(t, &roots[i], MUST(gcd_alloc(t, cell_layout)));
        link_by_place(t, list, roots, round % 2);
        gcd_pop(t, CELLS);
        for (size_t i = 0; i < ANCHORS; i++)
            gcd_unpin(t, pins[i]);
        gcd_collect(t);
        make_garbage(t, MIB);
        check_list(t, list, CELLS);
        gcd_store(t, list, NULL);
        gcd_collect(t);
    }
}
