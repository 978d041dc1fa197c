/* gcd_copy during cycles, against memmove. */
#include "forms.h"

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
