/* A graph that threads change while they help to mark it. */
#include "forms.h"

#include <stdatomic.h>

enum { THREADS = 3, ENTRIES = THREADS * (SCHEDULED ? 360 : 1400) };
enum kind { PLAIN, WEAK, EPHEMERON, DOOMED, BIG };

static gcd_slot *table;           /* a root; each thread stores to every THREADS-th entry */
static uint64_t serials[ENTRIES]; /* of the entries */
static struct form big_forms[3];
static atomic_uint_fast64_t last_serial;

static enum kind kind_of(uint64_t serial) { return serial % 307 ? serial % BIG : BIG; }
static const struct form *form_of(uint64_t serial) { return &big_forms[serial % COUNT(big_forms)]; }
static size_t tail_of(uint64_t serial) { return serial % (3 * PIECE); }

static gcd_slot *entry_at(gcd_thread *t, size_t i) { return (gcd_slot *)gcd_load(t, table) + i; }

/* An entry is a cell that never changes. Its `next` is a key, and its `item` is of some kind. */
static void replace_entry(gcd_thread *t, size_t i) {
    uint64_t serial = ++last_serial;
    enum kind kind = kind_of(serial);
    gcd_slot *key = MUST(gcd_push(t, 2));
    gcd_slot *item = key + 1;
    gcd_store(t, key, new_number(t, ~serial));
    gcd_store(t, item, new_number(t, serial));
    if (kind == BIG) {
        make_object(t, item, form_of(serial), tail_of(serial), serial);
    } else if (kind != PLAIN) {
        gcd_weak *weak = MUST(gcd_weak_new(t, kind == EPHEMERON ? GCD_EPHEMERON : GCD_WEAK,
                                           gcd_load(t, kind == DOOMED ? item : key)));
        if (kind == EPHEMERON)
            gcd_store(t, MUST(gcd_ephemeron_value(t, weak)), gcd_load(t, item));
        gcd_store(t, item, weak);
    }
    struct cell *entry = new_number(t, serial);
    gcd_init(t, &entry->next, gcd_load(t, key));
    gcd_init(t, &entry->item, gcd_load(t, item));
    gcd_store(t, entry_at(t, i), entry);
    serials[i] = serial;
    gcd_pop(t, 2);
}

/* Returns its serial. */
static uint64_t check_entry(gcd_thread *t, size_t i, bool collected) {
    struct cell *entry = MUST(gcd_load(t, entry_at(t, i)));
    uint64_t serial = entry->value;
    void *item = MUST(gcd_load(t, &entry->item));
    enum kind kind = kind_of(serial);
    if (kind == PLAIN) {
        check_number(item, serial);
    } else if (kind == BIG) {
        check_object(t, item, form_of(serial), tail_of(serial), serial);
    } else if (kind == DOOMED) {
        const struct cell *target = gcd_weak_get(t, item);
        CHECK(!target || (!collected && target->value == serial));
    } else {
        CHECK(gcd_weak_get(t, item) == gcd_load(t, &entry->next));
        if (kind == EPHEMERON)
            check_number(gcd_load(t, MUST(gcd_ephemeron_value(t, item))), serial);
    }
    check_number(gcd_load(t, &entry->next), ~serial);
    return serial;
}

/* This takes an entry from ahead of the marker to behind it, as often as not. */
static void swap_entries(gcd_thread *t, size_t i, size_t j) {
    void *entry = gcd_load(t, entry_at(t, i));
    uint64_t serial = serials[i];
    gcd_copy(t, entry_at(t, i), entry_at(t, j), 1);
    gcd_store(t, entry_at(t, j), entry);
    serials[i] = serials[j];
    serials[j] = serial;
}

static void change_graph(gcd_thread *t, unsigned id, uint64_t *state) {
    for (int step = 0; step < 16; step++) {
        size_t own[2];
        for (size_t i = 0; i < COUNT(own); i++)
            own[i] = random_below(state, ENTRIES / THREADS) * THREADS + id;
        swap_entries(t, own[0], own[1]);
        check_entry(t, random_below(state, ENTRIES), false);
        if (step % 4 == 0) {
            COMPARE(check_entry(t, own[0], false), ==, serials[own[0]]);
            replace_entry(t, own[0]);
        }
    }
    pass_turns(t, 4);
}

/* On one CPU a thread finds a share only if the driver loses the CPU in the middle of a mark. Young
 * lists make that likely, and give the thread much to mark when it happens. */
enum { LISTS = 16, LIST = SCHEDULED ? 100 : 1500, ASSISTED = 10000 };

static void change_and_assist(gcd_thread *t, unsigned id) {
    uint64_t state = seed() + id;
    gcd_slot *lists = MUST(gcd_push(t, LISTS));
    for (size_t i = 0; i < LISTS; i++)
        grow_list(t, &lists[i], LIST);
    while (STILL_HOPING(has_cycled_enough() && stat_of("debug.assisted_objects") >= ASSISTED)) {
        gcd_slot *list = &lists[random_below(&state, LISTS)];
        check_list(t, list, LIST);
        gcd_store(t, list, NULL);
        grow_list(t, list, LIST);
        change_twice(t, id, &state, change_graph);
    }
    for (size_t i = 0; i < LISTS; i++)
        check_list(t, &lists[i], LIST);
}

CASE_ONCE(threads_that_help_to_mark_lose_nothing) {
    gcd_thread *t = open_heap("max=64M,stress=1,verify=1");
    decoy = (uintptr_t)new_number(t, 0);
    big_forms[0] = define_form(0, true);
    big_forms[1] = define_form(PIECE * 8 + 12, true);
    big_forms[2] = define_form(PIECE * 8 + 8, false);
    table = MUST(gcd_push(t, 1));
    gcd_store(t, table, MUST(gcd_alloc_slots(t, ENTRIES)));
    for (size_t i = 0; i < ENTRIES; i++)
        replace_entry(t, i);
    on_threads(t, THREADS, change_and_assist);
    gcd_collect(t);
    for (size_t i = 0; i < ENTRIES; i++)
        COMPARE(check_entry(t, i, true), ==, serials[i]);
}
