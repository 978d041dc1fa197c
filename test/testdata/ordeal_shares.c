/* Marking by mutators, objects that are scanned in pieces, and slots that are copied in groups. */
#include "suite.h"

#include <stdatomic.h>

enum { PIECE = 1024 }; /* the most words that the marker visits at once */

static struct cell *new_number(gcd_thread *t, uint64_t number) {
    struct cell *cell = MUST(gcd_alloc(t, cell_layout));
    cell->value = number;
    return cell;
}

static void check_number(const struct cell *cell, uint64_t number) {
    CHECK(cell);
    COMPARE(cell->value, ==, number);
}

/* ---- Objects of any form, with a numbered cell in every slot ---- */

struct form {
    gcd_layout layout;
    size_t head_bytes;
    bool slot_tail;
};

/* A head's slots come in runs that cross the words of its map, and its last whole word is one. */
static bool is_slot(const struct form *form, size_t word) {
    if (word >= form->head_bytes / 8)
        return form->slot_tail && word * 8 >= form->head_bytes;
    return word % 7 < 4 || word + 1 == form->head_bytes / 8;
}

static struct form define_form(size_t head_bytes, bool slot_tail) {
    struct form form = {0, head_bytes, slot_tail};
    size_t *offsets = MUST(calloc(head_bytes / 8 + 1, sizeof *offsets));
    size_t count = 0;
    for (size_t word = 0; word < head_bytes / 8; word++)
        if (is_slot(&form, word))
            offsets[count++] = word * 8;
    form.layout =
        (slot_tail ? gcd_define_slot_tail : gcd_define)(heap, "form", head_bytes, offsets, count);
    CHECK(form.layout);
    free(offsets);
    return form;
}

/* Plain words hold a former reference, which a marker would heal if it took one for a slot. */
static uintptr_t decoy;

static void make_object(gcd_thread *t, gcd_slot *root, const struct form *form, size_t tail_words,
                        uint64_t key) {
    gcd_store(t, root, MUST(gcd_alloc_tail(t, form->layout, tail_words * 8)));
    for (size_t word = 0, words = gcd_size(gcd_load(t, root)) / 8; word < words; word++) {
        if (is_slot(form, word)) {
            struct cell *cell = new_number(t, key << 20 | word);
            gcd_store(t, (gcd_slot *)gcd_load(t, root) + word, cell);
        } else {
            ((uintptr_t *)gcd_load(t, root))[word] = decoy;
        }
    }
}

static void check_object(gcd_thread *t, void *object, const struct form *form, size_t tail_words,
                         uint64_t key) {
    size_t words = (form->head_bytes + 7) / 8 + tail_words;
    COMPARE(gcd_size(MUST(object)), ==, words * 8);
    for (size_t word = 0; word < words; word++) {
        if (is_slot(form, word))
            check_number(gcd_load(t, (gcd_slot *)object + word), key << 20 | word);
        else
            COMPARE(((uintptr_t *)object)[word], ==, decoy);
    }
}

/* With so long a chain of ephemerons, the marker looks at each object itself from its end on. */
enum { LINKS = 10 };

/* Moves a root's object to the end of a chain, and leaves the first key in the root. */
static void hide(gcd_thread *t, gcd_slot *root, gcd_slot *links) {
    for (size_t i = 0; i < LINKS; i++) {
        gcd_store(t, &links[i], new_number(t, i));
        gcd_weak *link = MUST(gcd_weak_new(t, GCD_EPHEMERON, gcd_load(t, &links[i])));
        gcd_store(t, MUST(gcd_ephemeron_value(t, link)), gcd_load(t, root));
        gcd_store(t, root, gcd_load(t, &links[i]));
        gcd_store(t, &links[i], link);
    }
}

static void unhide(gcd_thread *t, gcd_slot *root, gcd_slot *links) {
    gcd_store(t, root, gcd_load(t, MUST(gcd_ephemeron_value(t, gcd_load(t, &links[0])))));
    gcd_fill(t, links, LINKS, NULL);
}

static void try_form(gcd_thread *t, const struct form *form) {
    size_t head = (form->head_bytes + 7) / 8;
    size_t rest = PIECE - head % PIECE; /* of the piece that the head ends in */
    const size_t tails[] = {0,         1,     rest - 1,  rest,          rest + 1,
                            PIECE - 1, PIECE, PIECE + 1, 2 * PIECE + 1, 4 * PIECE + 9};
    gcd_slot *roots = MUST(gcd_push(t, 2 + LINKS));
    gcd_store(t, &roots[0], MUST(gcd_alloc_slots(t, COUNT(tails))));
    for (size_t i = 0; i < COUNT(tails); i++) {
        make_object(t, &roots[1], form, tails[i], i);
        gcd_store(t, (gcd_slot *)gcd_load(t, &roots[0]) + i, gcd_load(t, &roots[1]));
    }
    gcd_store(t, &roots[1], NULL);
    gcd_collect(t);
    hide(t, &roots[0], &roots[2]);
    gcd_collect(t);
    unhide(t, &roots[0], &roots[2]);
    gcd_slot *objects = gcd_load(t, &roots[0]);
    for (size_t i = 0; i < COUNT(tails); i++)
        check_object(t, gcd_load(t, &objects[i]), form, tails[i], i);
    gcd_pop(t, 2 + LINKS);
}

CASE(heads_and_tails_that_end_near_a_piece_are_scanned_exactly) {
    static const size_t heads[] = {0, 12, 512, 516, 520, 8184, 8192, 8196, 8200, 16384, 16392};
    gcd_thread *t = open_heap("max=32M,verify=1");
    decoy = (uintptr_t)new_number(t, 0);
    for (size_t i = 0; i < 2 * COUNT(heads); i++) {
        struct form form = define_form(heads[i / 2], i % 2);
        try_form(t, &form);
    }
}

/* ---- A graph that threads change while they help to mark it ---- */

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
    for (int turn = 0; turn < 4; turn++)
        MUST(gcd_alloc_bytes(t, 33 * KIB)); /* too large for a buffer, so it takes a turn */
}

/* In so many cycles stress=1 marks in every way. */
static bool has_cycled_enough(void) { return stat_of("young_cycles") >= 20; }

/* On one CPU a thread finds a share only if the driver loses the CPU in the middle of a mark. Young
 * lists make that likely, and give the thread much to mark when it happens. */
enum { LISTS = 16, LIST = SCHEDULED ? 100 : 1500, ASSISTED = 10000 };

/* The second attachment takes whichever record is free, with the greys that were left in it. */
static void change_and_assist(gcd_thread *t, unsigned id) {
    uint64_t state = seed() + id;
    gcd_slot *lists = MUST(gcd_push(t, LISTS));
    for (size_t i = 0; i < LISTS; i++)
        grow_list(t, &lists[i], LIST);
    while (!has_cycled_enough() || stat_of("debug.assisted_objects") < ASSISTED) {
        gcd_slot *list = &lists[random_below(&state, LISTS)];
        check_list(t, list, LIST);
        gcd_store(t, list, NULL);
        grow_list(t, list, LIST);
        change_graph(t, id, &state);
        gcd_park(t);
        gcd_thread *second = MUST(gcd_attach(heap));
        change_graph(second, id, &state);
        gcd_detach(second);
        sched_yield();
        gcd_unpark(t);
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

/* ---- gcd_copy, against memmove ---- */

enum { ROWS = 4, ROW = PIECE + 77 };

#define TAGS (~GCD_ADDRESS_BITS & ~1UL)

/* The first row is of roots, and the others are arrays. In the model an odd word is an immediate.
 * Any other is null, or a reference's tags and its cell's number. */
struct rows {
    gcd_slot *roots;
    uint64_t state;
    uint64_t model[ROWS][ROW];
};

static gcd_slot *row_at(gcd_thread *t, const struct rows *r, size_t row) {
    return row ? gcd_load(t, &r->roots[ROW + row]) : r->roots;
}

static void store_anything(gcd_thread *t, struct rows *r, size_t row, size_t at) {
    uint64_t choice = random_below(&r->state, 8);
    uint64_t word = choice == 0 ? 0 : choice == 1 ? r->state | 1 : (r->state | 8) & ~1UL;
    gcd_value value = word;
    if (choice > 1)
        value = (uintptr_t)new_number(t, word & ~TAGS) | (word & TAGS);
    gcd_store_value(t, row_at(t, r, row) + at, value);
    r->model[row][at] = word;
}

static void check_row(gcd_thread *t, const struct rows *r, size_t row) {
    for (size_t at = 0; at < ROW; at++) {
        gcd_value value = gcd_load_value(t, row_at(t, r, row) + at);
        if (value && value % 2 == 0)
            value = ((struct cell *)(value & GCD_ADDRESS_BITS))->value | (value & TAGS);
        COMPARE(value, ==, r->model[row][at]);
    }
}

/* Half of the copies are within a row, by less than two groups either way. */
static void copy_anything(gcd_thread *t, struct rows *r) {
    enum { NEAR = 7 };
    size_t count = random_below(&r->state, random_below(&r->state, 8) ? 20 : ROW / 2);
    size_t from_row = random_below(&r->state, ROWS);
    size_t from = NEAR + random_below(&r->state, ROW - count - 2 * NEAR + 1);
    size_t to_row = from_row;
    size_t to = from - NEAR + random_below(&r->state, 2 * NEAR + 1);
    if (random_below(&r->state, 2)) {
        to_row = random_below(&r->state, ROWS);
        to = random_below(&r->state, ROW - count + 1);
    }
    gcd_copy(t, row_at(t, r, to_row) + to, row_at(t, r, from_row) + from, count);
    memmove(&r->model[to_row][to], &r->model[from_row][from], count * sizeof(uint64_t));
}

static void renew_last_row(gcd_thread *t, const struct rows *r) {
    gcd_slot *row = MUST(gcd_alloc_slots(t, ROW));
    gcd_copy(t, row, row_at(t, r, ROWS - 1), ROW);
    gcd_store(t, &r->roots[ROW + ROWS - 1], row);
}

/* The first array has grown old, so only the cards that this copy dirties keep the cells. */
static void copy_onto_clean_cards(gcd_thread *t, struct rows *r) {
    gcd_fill(t, row_at(t, r, 1), ROW, NULL);
    pass_young_cycles(t, 2);
    for (size_t at = 0; at < ROW; at++)
        store_anything(t, r, 0, at);
    check_row(t, r, 0);
    gcd_copy(t, row_at(t, r, 1), row_at(t, r, 0), ROW);
    gcd_fill(t, row_at(t, r, 0), ROW, NULL);
    memcpy(r->model[1], r->model[0], sizeof r->model[0]);
    memset(r->model[0], 0, sizeof r->model[0]);
    pass_young_cycles(t, 2);
    check_row(t, r, 1);
}

/* The last row is always young, and the other arrays grow old. A check heals what it loads, so
 * checks are rare, and most slots have a bad colour when they are copied. */
static void copy_rows(gcd_thread *t, unsigned id) {
    struct rows *r = MUST(calloc(1, sizeof *r));
    r->state = seed() + id;
    r->roots = MUST(gcd_push(t, ROW + ROWS));
    for (size_t row = 1; row < ROWS; row++)
        gcd_store(t, &r->roots[ROW + row], MUST(gcd_alloc_slots(t, ROW)));
    for (uint64_t round = 1; round <= (SCHEDULED ? 200 : 4000) || !has_cycled_enough(); round++) {
        size_t row = random_below(&r->state, ROWS);
        size_t first = random_below(&r->state, ROW - 64 + 1);
        for (size_t at = first; at < first + 64; at++)
            store_anything(t, r, row, at);
        for (int i = 0; i < 8; i++)
            copy_anything(t, r);
        if (round % 16 == 0) {
            renew_last_row(t, r);
            check_row(t, r, row);
        }
    }
    gcd_collect(t);
    for (size_t row = 0; row < ROWS; row++)
        check_row(t, r, row);
    for (int i = 0; i < 8; i++)
        copy_onto_clean_cards(t, r);
    free(r);
}

CASE_ONCE(copies_of_tagged_values_agree_with_memmove_during_cycles) {
    heap = MUST(gcd_open("max=32M,stress=1,verify=1"));
    CHECK(gcd_define_values(heap, 1, 0));
    cell_layout = gcd_define(heap, "number", sizeof(struct cell), NULL, 0);
    CHECK(cell_layout);
    on_threads(MUST(gcd_attach(heap)), 2, copy_rows);
}
