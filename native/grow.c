/* Adding pages to the heap. Only the collector takes any away, in alloc/release.go
 * (models/pages.pml).
 *
 * Whoever sets a page's `taken` bit owns it, and commits it or clears the bit again.
 * committed_bytes is charged first, and never past `capacity`. The span is several times the
 * heap, so there is a run of pages for a large object however the others are scattered. Smaller
 * objects are kept to its low pages, or pinned ones would in time settle in every such run.
 */
#include "space.h"

static uint64_t *taken_word(const struct gcd_space *s, uint64_t page) {
    return GCD_TABLE(s, uint64_t, taken) + page / 64;
}

static void let_go(const struct gcd_space *s, uint64_t page, uint64_t end) {
    for (; page < end; page++)
        CLEAR_BITS(*taken_word(s, page), 1UL << page % 64);
}

static uint64_t seize_lowest(const struct gcd_space *s, uint64_t count, uint64_t end) {
    uint64_t found = 0;
    for (uint64_t page = 0; page < end; page++) {
        uint64_t word = LOAD(*taken_word(s, page));
        found = word >> page % 64 & 1 ? 0 : found + 1;
        if (!~word)
            page |= 63;
        if (found < count)
            continue;
        uint64_t first = page + 1 - count;
        uint64_t at = first;
        while (at <= page && !(SET_BITS(*taken_word(s, at), 1UL << at % 64) >> at % 64 & 1))
            at++;
        if (at > page)
            return first;
        let_go(s, first, at);
        found = page - at;
    }
    return GCD_NONE;
}

static bool charge(struct gcd_control *c, uint64_t bytes) {
    for (uint64_t seen = LOAD(c->counters.committed_bytes); seen + bytes <= LOAD(c->capacity);)
        if (CAS(c->counters.committed_bytes, seen, seen + bytes))
            return true;
    return false;
}

/* Commits pages that the caller owns, and returns where it stopped. If the kernel refuses, the heap
 * shrinks to what it has, so that the collector makes room as it would in any full heap. */
static uint64_t commit(const struct gcd_space *s, uint64_t page, uint64_t end) {
    struct gcd_control *c = s->control;
    if (!charge(c, (end - page) << GCD_PAGE_SHIFT))
        return page;
    for (; page < end; page++) {
        int error = gcd_commit_page(s, page);
        if (error) {
            uint64_t start = page << GCD_PAGE_SHIFT;
            gcd_release_memory(s, (struct gcd_extent){start, start + GCD_PAGE_BYTES}, false);
            STORE(c->refused, (uint32_t)error);
            STORE(c->capacity, SUB(c->counters.committed_bytes, (end - page) << GCD_PAGE_SHIFT));
            break;
        }
        gcd_raise(&c->top, page + 1);
    }
    return page;
}

static uint64_t pages_in(uint64_t bytes) { return (bytes + GCD_PAGE_BYTES - 1) >> GCD_PAGE_SHIFT; }

/* A large object starts in whatever is free just before the new pages, so it leaves no gap. */
bool gcd_grow(const struct gcd_space *s, struct gcd_request *r) {
    struct gcd_control *c = s->control;
    if (LOAD(c->counters.committed_bytes) + GCD_PAGE_BYTES > LOAD(c->capacity))
        return false;
    uint64_t bytes = r ? gcd_round_up(r->most, GCD_CARD_BYTES) : 0;
    uint64_t count = gcd_max(pages_in(bytes), 1);
    uint64_t first = seize_lowest(s, count, gcd_pages_for(c, r ? r->least : 0));
    if (first == GCD_NONE)
        return false;
    uint64_t fresh = first << GCD_PAGE_SHIFT;
    uint64_t start = r && r->large ? gcd_take_back_from(s, fresh, bytes - GCD_CARD_BYTES) : fresh;
    uint64_t wanted = gcd_max(pages_in(start + bytes), first + 1);
    uint64_t end = commit(s, first, wanted);
    let_go(s, end, first + count);
    bool done = end == wanted;
    if (done && r) {
        r->got = (struct gcd_extent){start, start + bytes};
        r->fresh = fresh;
        start += bytes;
    }
    gcd_supply(s, GCD_SET_FREE, (struct gcd_extent){start, end << GCD_PAGE_SHIFT});
    if (first + 1 < LOAD(c->top)) /* rovers may have passed it */
        ADD(c->supplies, 1);
    return done;
}
