/* The calls for compilers that generate C. */
#include "suite.h"

CASE(layouts_are_numbered_in_order) {
    static const size_t sizes[] = {0, 1, 8, 20, 4096, 128 * KIB};
    heap = MUST(gcd_open("max=32M"));
    gcd_thread *t = MUST(gcd_attach(heap));
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        gcd_layout layout =
            (i % 2 ? gcd_define : gcd_define_slot_tail)(heap, "", sizes[i], NULL, 0);
        COMPARE(layout, ==, GCD_NTH_LAYOUT(i, sizes[i]));
        for (size_t tail = 0; tail <= MIB; tail += MIB / 2) {
            void *object = MUST(gcd_alloc_tail(t, layout, tail));
            (void)gcd_hash(t, object);
            COMPARE(gcd_layout_index(object), ==, i);
        }
    }
    static const uint64_t outside[] = {GCD_NTH_LAYOUT(70000, 0), 0};
    COMPARE(gcd_layout_index(outside + 1), ==, 70000);
    close_heap();
}

/* The list's head is in a variable, and in a root only while the thread is at a safepoint. */
CASE(references_are_rooted_only_on_slow_paths) {
    enum { CELLS = 300000 };
    gcd_thread *t = open_heap("max=64M");
    gcd_slot *root = MUST(gcd_push(t, 1));
    struct cell *head = NULL;
    uint64_t slow = 0;
    for (uint64_t i = 1; i <= CELLS; i++) {
        struct cell *cell = gcd_try_alloc(t, cell_layout, i % 3 * 8);
        if (!cell) {
            gcd_init(t, root, head);
            cell = MUST(gcd_alloc_tail(t, cell_layout, i % 3 * 8));
            head = gcd_load(t, root);
            slow++;
        }
        COMPARE(gcd_size(cell), ==, sizeof *cell + i % 3 * 8);
        COMPARE(cell->value, ==, 0);
        gcd_init(t, &cell->next, head);
        cell->value = i;
        head = cell;
    }
    CHECK(slow > 0 && (under_stress() || slow < CELLS / 10));
    CHECK(!gcd_try_alloc(t, cell_layout, SIZE_MAX) && !gcd_try_alloc(t, 0, 8));
    COMPARE(gcd_last_error(), ==, GCD_OK);
    gcd_init(t, root, head);
    check_list(t, root, CELLS);
}

static void collect_or_poll(gcd_thread *t, unsigned id) {
    static bool collected;
    if (id) {
        gcd_collect(t);
        __atomic_store_n(&collected, true, __ATOMIC_RELAXED);
    }
    while (!__atomic_load_n(&collected, __ATOMIC_RELAXED))
        if (gcd_should_poll(t))
            gcd_poll(t);
}

CASE(a_thread_that_polls_when_it_should_holds_up_no_cycle) {
    on_threads(open_heap("max=32M"), 2, collect_or_poll);
    COMPARE(stat_of("old_cycles"), >, 0);
}
