/* The page allocator: two bitmaps and two budgets, all changed by CAS (models/pages.pml).
 *
 * Whoever sets a page's `taken` bit owns it, and alone may change its `committed` bit. A spare page
 * is committed and not taken. used_bytes is charged before pages are taken, and committed_bytes
 * before they are committed; neither passes `capacity`.
 *
 * Single pages come from the bottom of the span and runs from the top. The span is several times
 * the heap, so there is a free run even when the spare pages are scattered: those are released, and
 * the run is committed in their place.
 */
#include "space.h"

#include <string.h>

/* A charge guarantees a page, but another thread may hold it for the length of a system call. */
enum { PATIENCE = 1000 };

enum which { SPARE, UNCOMMITTED, UNTAKEN };

static uint64_t page_count(const struct gcd_space *s) {
    return s->control->geometry.span >> GCD_PAGE_SHIFT;
}

static uint64_t bit_of(uint64_t page) { return 1UL << page % 64; }

static uint64_t *taken_word(const struct gcd_space *s, uint64_t page) {
    return GCD_TABLE(s, uint64_t, taken) + page / 64;
}

static uint64_t *committed_word(const struct gcd_space *s, uint64_t page) {
    return GCD_TABLE(s, uint64_t, committed) + page / 64;
}

static bool is_committed(const struct gcd_space *s, uint64_t page) {
    return LOAD(*committed_word(s, page)) & bit_of(page);
}

static bool seize(const struct gcd_space *s, uint64_t page) {
    return !(SET_BITS(*taken_word(s, page), bit_of(page)) & bit_of(page));
}

static void let_go(const struct gcd_space *s, uint64_t first, uint64_t count) {
    for (uint64_t page = first; page < first + count; page++)
        CLEAR_BITS(*taken_word(s, page), bit_of(page));
}

static uint64_t candidates(const struct gcd_space *s, uint64_t page, enum which which) {
    uint64_t untaken = ~LOAD(*taken_word(s, page));
    uint64_t committed = LOAD(*committed_word(s, page));
    return which == UNTAKEN ? untaken : untaken & (which == SPARE ? committed : ~committed);
}

static uint64_t seize_lowest(const struct gcd_space *s, enum which which) {
    for (uint64_t base = 0; base < page_count(s); base += 64) {
        for (uint64_t bits; (bits = candidates(s, base, which)) != 0;) {
            uint64_t page = base + (uint64_t)__builtin_ctzl(bits);
            if (!seize(s, page))
                continue;
            if (is_committed(s, page) == (which == SPARE))
                return page;
            let_go(s, page, 1);
        }
    }
    return GCD_NONE;
}

static uint64_t seize_highest_run(const struct gcd_space *s, uint64_t count, enum which which) {
    uint64_t found = 0;
    for (uint64_t page = page_count(s); page-- > 0;) {
        uint64_t bits = candidates(s, page, which);
        found = bits & bit_of(page) ? found + 1 : 0;
        if (!bits)
            page -= page % 64;
        if (found < count)
            continue;
        uint64_t held = 0;
        while (held < count && seize(s, page + held))
            held++;
        if (held == count)
            return page;
        let_go(s, page, held);
        found = held;
    }
    return GCD_NONE;
}

static bool add_within(uint64_t *total, uint64_t bytes, uint64_t limit) {
    for (uint64_t seen = LOAD(*total); seen + bytes <= limit;)
        if (CAS(*total, seen, seen + bytes))
            return true;
    return false;
}

static bool charge(struct gcd_control *c, uint64_t bytes, enum gcd_taker taker) {
    uint64_t capacity = LOAD(c->capacity);
    uint64_t withheld = c->geometry.reserve_bytes;
    /* A refusal may have left relocation only one page. */
    bool refused = LOAD(c->refused) && capacity < c->geometry.max_bytes;
    if (taker == GCD_FOR_MUTATOR)
        withheld += LOAD(c->promised);
    else if (taker == GCD_FOR_COLLECTOR)
        withheld = LOAD(c->careful) || refused ? 0 : c->geometry.careful_bytes;
    return withheld <= capacity && add_within(&c->counters.used_bytes, bytes, capacity - withheld);
}

/* Commits a page that the caller owns. If the kernel refuses, the heap shrinks to what it has, so
 * that the collector makes room as it would in any full heap. */
static bool commit(const struct gcd_space *s, uint64_t page) {
    struct gcd_control *c = s->control;
    if (!add_within(&c->counters.committed_bytes, GCD_PAGE_BYTES, LOAD(c->capacity)))
        return false;
    int error = gcd_commit_page(s, page);
    if (error) {
        STORE(c->refused, (uint32_t)error);
        STORE(c->capacity, SUB(c->counters.committed_bytes, GCD_PAGE_BYTES));
        return false;
    }
    SET_BITS(*committed_word(s, page), bit_of(page));
    return true;
}

static void release(const struct gcd_space *s, uint64_t page, uint64_t bytes) {
    gcd_release_page(s, page);
    CLEAR_BITS(*committed_word(s, page), bit_of(page));
    SUB(s->control->counters.committed_bytes, bytes);
}

bool gcd_commit_spare(const struct gcd_space *s) {
    uint64_t page = seize_lowest(s, UNCOMMITTED);
    if (page == GCD_NONE)
        return false;
    bool done = commit(s, page);
    let_go(s, page, 1);
    return done;
}

bool gcd_release_spare(const struct gcd_space *s) {
    uint64_t page = seize_highest_run(s, 1, SPARE);
    if (page == GCD_NONE)
        return false;
    struct gcd_page *p = GCD_TABLE(s, struct gcd_page, pages) + page;
    uint32_t huge = SWAP(p->huge, false);
    bool safe = is_committed(s, page) && !LOAD(s->control->populating); /* see agent.c */
    if (safe) {
        SUB(s->control->counters.huge_bytes, huge * GCD_PAGE_BYTES);
        release(s, page, GCD_PAGE_BYTES);
    } else {
        STORE(p->huge, huge);
    }
    let_go(s, page, 1);
    return safe;
}

/* Whether the kernel has refused so much that a charge no longer stands. */
static bool overdrawn(struct gcd_control *c, enum gcd_taker taker) {
    uint64_t kept_for_relocation = taker == GCD_FOR_COLLECTOR ? 0 : GCD_PAGE_BYTES;
    return LOAD(c->counters.used_bytes) + kept_for_relocation > LOAD(c->capacity);
}

/* Ends a taking. Relocation needs one page that the kernel can no longer refuse, so a mutator does
 * not get the last committed one. */
static uint64_t hand_over(const struct gcd_space *s, uint64_t first, uint64_t count,
                          enum gcd_taker taker) {
    struct gcd_control *c = s->control;
    int64_t ready = (int64_t)(LOAD(c->counters.committed_bytes) - LOAD(c->counters.used_bytes));
    if (ready < (int64_t)LOAD(c->commit_below) && !SWAP(c->commit_wanted, 1))
        gcd_signal(&c->bell);
    if (taker != GCD_FOR_COLLECTOR && ready < GCD_PAGE_BYTES && !gcd_commit_spare(s) &&
        overdrawn(c, taker)) {
        gcd_free_pages(s, first, count);
        return GCD_NONE;
    }
    return first;
}

uint64_t gcd_take_page(const struct gcd_space *s, enum gcd_taker taker) {
    if (!charge(s->control, GCD_PAGE_BYTES, taker))
        return GCD_NONE;
    for (int tries = 0; tries < PATIENCE && !overdrawn(s->control, taker); tries++) {
        uint64_t page = seize_lowest(s, SPARE);
        if (page != GCD_NONE)
            return hand_over(s, page, 1, taker);
        if (!gcd_commit_spare(s))
            gcd_yield_cpu();
    }
    SUB(s->control->counters.used_bytes, GCD_PAGE_BYTES);
    return GCD_NONE;
}

static bool make_zero(const struct gcd_space *s, uint64_t page, uint64_t bytes) {
    if (is_committed(s, page)) {
        memset(s->memory + (page << GCD_PAGE_SHIFT), 0, bytes);
        return true;
    }
    for (int tries = 0; tries < PATIENCE && !overdrawn(s->control, GCD_FOR_MUTATOR); tries++) {
        if (commit(s, page))
            return true;
        if (!gcd_release_spare(s))
            gcd_yield_cpu();
    }
    return false;
}

uint64_t gcd_take_zeroed_pages(const struct gcd_space *s, uint64_t bytes, enum gcd_taker taker) {
    uint64_t count = gcd_round_up(bytes, GCD_PAGE_BYTES) >> GCD_PAGE_SHIFT;
    if (count == 1) {
        uint64_t page = gcd_take_page(s, taker);
        if (page != GCD_NONE)
            make_zero(s, page, bytes);
        return page;
    }
    if (!charge(s->control, count << GCD_PAGE_SHIFT, taker))
        return GCD_NONE;
    uint64_t first = seize_highest_run(s, count, SPARE);
    if (first == GCD_NONE)
        first = seize_highest_run(s, count, UNTAKEN);
    if (first == GCD_NONE) {
        SUB(s->control->counters.used_bytes, count << GCD_PAGE_SHIFT);
        return GCD_NONE;
    }
    for (uint64_t i = 0; i < count; i++) {
        if (!make_zero(s, first + i, gcd_min(bytes - (i << GCD_PAGE_SHIFT), GCD_PAGE_BYTES))) {
            gcd_free_pages(s, first, count);
            return GCD_NONE;
        }
    }
    return hand_over(s, first, count, taker);
}

void gcd_free_pages(const struct gcd_space *s, uint64_t first, uint64_t count) {
    uint64_t bytes = 0;
    for (uint64_t page = first; page < first + count; page++) {
        struct gcd_page *p = GCD_TABLE(s, struct gcd_page, pages) + page;
        uint64_t held = GCD_PAGE_BYTES - SWAP(p->trimmed, 0);
        STORE(p->word, GCD_PAGE_FREE);
        if (held < GCD_PAGE_BYTES)
            release(s, page, held);
        bytes += held;
    }
    let_go(s, first, count);
    SUB(s->control->counters.used_bytes, bytes);
}
