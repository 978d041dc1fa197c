/* Old objects that threads store to while they help to read their cards. */
#include "forms.h"

enum { THREADS = 3, CARD_WORDS = 64, RUN = 2 * CARD_WORDS, LIST = SCHEDULED ? 300 : 3000 };
enum { LARGE = 5, HOLDERS = LARGE + (SCHEDULED ? 12 : 120), ASSISTED = SCHEDULED ? 500 : 4000 };
enum kind { NUMBER, WEAK, EPHEMERON, DOOMED, LONG_LIST };

/* A word of a holder. Threads own the sites in turn, so they all store to the same cards. */
struct site {
    size_t holder, word;
    bool is_slot;
    uint64_t expected; /* a slot's serial, or a plain word's bits */
};

static gcd_slot *holders; /* roots */
static struct site *sites;
static size_t site_count;

static enum kind kind_of(uint64_t serial) { return serial % 1009 ? serial % LONG_LIST : LONG_LIST; }

static gcd_slot *word_at(gcd_thread *t, const struct site *site) {
    return (gcd_slot *)gcd_load(t, &holders[site->holder]) + site->word;
}

/* Only the site leads to what is made. A plain word gets an address that a reader would heal. */
static void write_site(gcd_thread *t, struct site *site, uint64_t serial) {
    enum kind kind = kind_of(serial);
    if (!site->is_slot) {
        site->expected = (uintptr_t)new_number(t, serial);
        memcpy(word_at(t, site), &site->expected, sizeof site->expected);
        return;
    }
    gcd_slot *item = MUST(gcd_push(t, 1));
    if (kind == LONG_LIST)
        grow_list(t, item, LIST);
    else
        gcd_store(t, item, new_number(t, serial));
    if (kind != NUMBER && kind != LONG_LIST) {
        gcd_weak *weak = MUST(gcd_weak_new(t, kind == EPHEMERON ? GCD_EPHEMERON : GCD_WEAK,
                                           gcd_load(t, kind == DOOMED ? item : holders)));
        if (kind == EPHEMERON)
            gcd_store(t, MUST(gcd_ephemeron_value(t, weak)), gcd_load(t, item));
        gcd_store(t, item, weak);
    }
    gcd_store(t, word_at(t, site), gcd_load(t, item));
    site->expected = serial;
    gcd_pop(t, 1);
}

static void check_site(gcd_thread *t, const struct site *site, bool collected) {
    gcd_slot *word = word_at(t, site);
    enum kind kind = kind_of(site->expected);
    if (!site->is_slot) {
        CHECK(!memcmp(word, &site->expected, sizeof site->expected));
    } else if (kind == NUMBER) {
        check_number(gcd_load(t, word), site->expected);
    } else if (kind == LONG_LIST) {
        check_list(t, word, LIST);
    } else if (kind == DOOMED) {
        const struct cell *target = gcd_weak_get(t, MUST(gcd_load(t, word)));
        CHECK(!target || (!collected && target->value == site->expected));
    } else {
        gcd_weak *weak = MUST(gcd_load(t, word));
        CHECK(gcd_weak_get(t, weak) == gcd_load(t, holders));
        if (kind == EPHEMERON)
            check_number(gcd_load(t, MUST(gcd_ephemeron_value(t, weak))), site->expected);
    }
}

/* Lone sites leave their cards summarised, and runs overflow the summaries. */
static void make_holder(gcd_thread *t, size_t i, const struct form *form, size_t tail_words,
                        uint64_t *state) {
    const size_t words = form->head_bytes / 8 + tail_words;
    const size_t gap = (SCHEDULED ? 40 : 4) * CARD_WORDS;
    gcd_store(t, &holders[i], MUST(gcd_alloc_tail(t, form->layout, tail_words * 8)));
    for (size_t word = 0, run = 0; word < words; word += run ? 1 : 1 + random_below(state, gap)) {
        sites = MUST(realloc(sites, (site_count + 1) * sizeof *sites));
        sites[site_count++] = (struct site){i, word, is_slot(form, word), 0};
        run = run ? run - 1 : random_below(state, RUN) ? 0 : RUN;
    }
}

static void change_sites(gcd_thread *t, unsigned id, uint64_t *state) {
    for (int step = 0; step < 64; step++) {
        struct site *site = &sites[random_below(state, site_count / THREADS) * THREADS + id];
        check_site(t, site, false);
        write_site(t, site, random_below(state, UINT32_MAX));
    }
    pass_turns(t, 4);
}

static void change_and_assist(gcd_thread *t, unsigned id) {
    uint64_t state = seed() + id + 1;
    while (STILL_HOPING(has_cycled_enough() && stat_of("debug.assisted_cards") >= ASSISTED))
        change_twice(t, id, &state, change_sites);
}

/* The driver lends the first pages and reads the rest, so there have to be several. On one CPU a
 * thread finds cards only if the driver loses the CPU meanwhile. */
CASE_ONCE(threads_that_help_to_read_cards_lose_nothing) {
    gcd_thread *t = open_heap("max=64M,stress=1,verify=1");
    const struct form forms[] = {define_form(0, true), define_form(4300 * 8, true),
                                 define_form(65 * 8, true), define_form(199 * 8, false)};
    uint64_t state = seed();
    holders = MUST(gcd_push(t, HOLDERS));
    for (size_t i = 0; i < HOLDERS; i++) {
        size_t tail = i >= HOLDERS - LARGE ? 2100 * KIB / 8 : random_below(&state, 3 * CARD_WORDS);
        make_holder(t, i, &forms[i % COUNT(forms)], tail, &state);
    }
    gcd_collect(t);
    for (size_t i = 0; i < site_count; i++)
        write_site(t, &sites[i], random_below(&state, UINT32_MAX));
    on_threads(t, THREADS, change_and_assist);
    gcd_collect(t);
    for (size_t i = 0; i < site_count; i++)
        check_site(t, &sites[i], true);
    free(sites);
}
