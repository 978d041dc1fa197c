/* Reading the cards of awkward old objects. */
#include "forms.h"

#include <shared.h>
#include <sys/mman.h>

/* ---- Old objects that hold young references, and words that only look like them ---- */

/* What a word should hold: some bits, or a reference to the cell with those for its number. */
struct expected {
    uint64_t bits;
    bool is_reference;
};

struct holder {
    const struct form *form;
    size_t words, alignment;
    struct expected *model; /* NULL once the object has been dropped */
};

enum { HOLDERS = SCHEDULED ? 120 : 900, ROUNDS = SCHEDULED ? 2 : 6, CARD_WORDS = 64, TAG = 4 };

struct trial {
    gcd_thread *t;
    gcd_value mask, match;
    uint64_t state, serial;
    gcd_slot *roots;
    struct holder holders[HOLDERS];
};

static void *address_in(gcd_value value) { return (void *)(value & GCD_ADDRESS_BITS); }

static gcd_slot *holder_at(const struct trial *r, size_t i) {
    return address_in(gcd_load_value(r->t, &r->roots[i]));
}

static void make_holder(struct trial *r, size_t i, const struct form *form, size_t tail_words,
                        size_t alignment) {
    struct holder *h = &r->holders[i];
    *h = (struct holder){form, form->head_bytes / 8 + tail_words, alignment, NULL};
    h->model = MUST(calloc(h->words + 1, sizeof *h->model));
    for (size_t word = 0; word < h->words; word++)
        h->model[word].bits = is_slot(form, word) ? r->match : 0;
    void *object = MUST(gcd_alloc_aligned(r->t, form->layout, tail_words * 8, alignment));
    gcd_store_value(r->t, &r->roots[i], (uintptr_t)object | r->match);
}

/* Plain words and immediates get the address of a young cell, which a scan would heal. */
static void write_word(struct trial *r, size_t i, size_t word) {
    struct holder *h = &r->holders[i];
    struct cell *cell = MUST(gcd_alloc(r->t, cell_layout));
    uintptr_t address = (uintptr_t)cell;
    gcd_slot *slot = holder_at(r, i) + word;
    cell->value = ++r->serial;
    if (!is_slot(h->form, word)) {
        memcpy(slot, &address, sizeof address);
        h->model[word] = (struct expected){address, false};
    } else if (random_below(&r->state, 4) == 0) {
        h->model[word] = (struct expected){address | (r->mask & ~r->match), false};
        gcd_store_value(r->t, slot, h->model[word].bits);
    } else {
        h->model[word] = (struct expected){r->serial, true};
        gcd_store_value(r->t, slot, address | r->match | (r->serial & TAG));
    }
}

/* Lone words leave most cards clean and the rest summarised. A run overflows a summary. */
static void write_holder(struct trial *r, size_t i) {
    const struct holder *h = &r->holders[i];
    if (!h->model || !h->words || (h->words < 64 * KIB / 8 && random_below(&r->state, 2)))
        return;
    const size_t edges[] = {0, h->form->head_bytes / 8 - 1, h->form->head_bytes / 8, h->words - 1};
    for (size_t edge = 0; edge < COUNT(edges); edge++)
        if (edges[edge] < h->words && random_below(&r->state, 2))
            write_word(r, i, edges[edge]);
    for (size_t left = 1 + h->words / (32 * CARD_WORDS); left; left--)
        write_word(r, i, random_below(&r->state, h->words));
    if (random_below(&r->state, 4))
        return;
    size_t first = random_below(&r->state, h->words);
    for (size_t word = first; word < h->words && word < first + 2 * CARD_WORDS; word++)
        write_word(r, i, word);
}

static void check_holder(const struct trial *r, size_t i) {
    const struct holder *h = &r->holders[i];
    if (!h->model)
        return;
    gcd_slot *object = holder_at(r, i);
    COMPARE(gcd_size(object), ==, h->words * 8);
    COMPARE((uintptr_t)object % h->alignment, ==, 0);
    for (size_t word = 0; word < h->words; word++) {
        struct expected expected = h->model[word];
        uint64_t bits;
        if (is_slot(h->form, word))
            bits = gcd_load_value(r->t, object + word);
        else
            memcpy(&bits, object + word, sizeof bits);
        if (expected.is_reference) {
            COMPARE(bits & ~GCD_ADDRESS_BITS, ==, r->match | (expected.bits & TAG));
            bits = ((struct cell *)MUST(address_in(bits)))->value;
        }
        if (bits != expected.bits)
            fail_at(__FILE__, __LINE__, "word %zu of %zu, with a head of %zu, gives %#lx for %#lx",
                    word, h->words, h->form->head_bytes / 8, bits, expected.bits);
    }
}

static void drop_holder(struct trial *r, size_t i) {
    gcd_store_value(r->t, &r->roots[i], r->match);
    free(r->holders[i].model);
    r->holders[i].model = NULL;
}

static void try_encoding(gcd_value mask, gcd_value match) {
    static const size_t heads[] = {0, 1, 4, 62, 63, 64, 65, 66, 127, 128, 129, 199, 4300};
    static const size_t long_tails[] = {33 * KIB / 8, 257 * KIB / 8,
                                        SCHEDULED ? 1 : 2100 * KIB / 8};
    enum { FORMS = 2 * COUNT(heads), LONG = 2 * COUNT(long_tails) };
    heap = MUST(gcd_open("max=64M"));
    CHECK(gcd_define_values(heap, mask, match));
    cell_layout = gcd_define(heap, "number", sizeof(struct cell), NULL, 0);
    CHECK(cell_layout);
    struct form forms[FORMS];
    for (size_t i = 0; i < FORMS; i++)
        forms[i] = define_form(heads[i / 2] * 8, i % 2);
    struct trial *r = MUST(calloc(1, sizeof *r));
    r->t = MUST(gcd_attach(heap));
    r->mask = mask;
    r->match = match;
    r->state = seed() + match;
    r->roots = MUST(gcd_push(r->t, HOLDERS));
    for (size_t i = 0; i < HOLDERS; i++) {
        size_t form = random_below(&r->state, FORMS / 2) * 2 + i % 2;
        size_t tail = random_below(&r->state, random_below(&r->state, 2) ? 3 : 3 * CARD_WORDS);
        size_t alignment = random_below(&r->state, 8) ? 8 : 16UL << random_below(&r->state, 9);
        make_holder(r, i, &forms[form], i < LONG ? long_tails[i / 2] : tail, alignment);
    }
    gcd_collect(r->t);
    for (int round = 0; round < ROUNDS; round++) {
        for (int pass = 0; pass < 2; pass++) {
            for (size_t i = 0; i < HOLDERS; i++)
                write_holder(r, i);
            if (pass == 0 && round % 3 == 1) { /* the dead keep their young references */
                for (int i = 0; i < HOLDERS / 8; i++)
                    drop_holder(r, LONG + random_below(&r->state, HOLDERS - LONG));
                gcd_collect(r->t);
            }
            pass_young_cycles(r->t, 2);
        }
        for (size_t i = 0; i < HOLDERS; i++)
            check_holder(r, i);
    }
    for (size_t i = 0; i < HOLDERS; i++)
        drop_holder(r, i);
    free(r);
}

CASE(cards_are_read_exactly_where_odd_words_are_integers) { try_encoding(1, 0); }

CASE(cards_are_read_exactly_where_odd_words_are_references) { try_encoding(1, 1); }

CASE(cards_are_read_exactly_with_nan_boxing) {
    try_encoding(0xfffc000000000000, 0xfffc000000000000);
}

/* ---- Dirty cards that have been freed and trimmed ---- */

/* Every view maps the whole file, and a pin's address is in one that is never protected. */
static uint64_t bytes_in_heap_file(gcd_thread *t, void *object) {
    enum { SMALL_PAGE = 4096 };
    uint64_t pin;
    uint64_t offset = (uintptr_t)object % (1UL << PEEK(control_block()->geometry.shift));
    char *file = (char *)MUST(gcd_pin(t, object, &pin)) - offset;
    gcd_unpin(t, pin);
    uint64_t pages = PEEK(control_block()->geometry.span) / SMALL_PAGE;
    unsigned char *resident = MUST(malloc(pages));
    CHECK(mincore(file, pages * SMALL_PAGE, resident) == 0);
    uint64_t bytes = 0;
    for (uint64_t i = 0; i < pages; i++)
        bytes += (uint64_t)(resident[i] & 1) * SMALL_PAGE;
    free(resident);
    return bytes;
}

CASE_ONCE(reading_cards_fills_no_hole) {
    enum { ARRAYS = 320, SLOTS = 200 * KIB / 8 };
    gcd_thread *t = open_heap("max=64M");
    gcd_slot *arrays = MUST(gcd_push(t, ARRAYS));
    for (size_t i = 0; i < ARRAYS; i++)
        gcd_store(t, &arrays[i], MUST(gcd_alloc_slots(t, i % 2 ? SLOTS : SLOTS / 2)));
    gcd_collect(t);
    void *young = MUST(gcd_alloc(t, cell_layout));
    for (size_t i = 1; i < ARRAYS; i += 2) {
        gcd_fill(t, gcd_load(t, &arrays[i]), SLOTS, young);
        gcd_store(t, &arrays[i], NULL);
    }
    gcd_store(t, &arrays[1], MUST(gcd_alloc_bytes(t, 30 * MIB)));
    pass_young_cycles(t, 6);
    COMPARE(bytes_in_heap_file(t, gcd_load(t, &arrays[0])), <=, 64 * MIB);
}

/* ---- Cards of copies that the collector has yet to adopt ---- */

static uint64_t old_flips_of(gcd_thread *t) {
    return ((struct gcd_mutator *)t)->phase >> GCD_PHASE_OLD_SHIFT & GCD_PHASE_OLD_MASK;
}

/* The store comes just after the flip that lets old objects move, so the thread makes the copy, and
 * a young cycle is next. Nothing else gives the page a card. */
CASE_ONCE(a_young_object_is_kept_by_a_thread_s_copy_of_an_old_one) {
    enum { CELLS = 2048, PADDING = 4000, STORES = 20 };
    gcd_thread *t = open_heap("max=64M,stress=1,verify=1");
    gcd_slot *cells = MUST(gcd_push(t, CELLS));
    uint64_t state = seed();
    for (size_t i = 0; i < CELLS; i++)
        gcd_store(t, &cells[i], MUST(gcd_alloc_tail(t, cell_layout, PADDING)));
    gcd_collect(t);
    for (uint64_t number = 1; number <= STORES; number++) {
        while (old_flips_of(t) % 2 == 0)
            gcd_poll(t);
        while (old_flips_of(t) % 2 == 1)
            gcd_poll(t);
        gcd_slot *holder = &cells[random_below(&state, CELLS)];
        struct cell *item = new_number(t, number);
        gcd_store(t, &((struct cell *)gcd_load(t, holder))->item, item);
        for (uint64_t end = stat_of("young_cycles") + 3; stat_of("young_cycles") < end;)
            gcd_poll(t);
        check_number(gcd_load(t, &((struct cell *)gcd_load(t, holder))->item), number);
    }
}
