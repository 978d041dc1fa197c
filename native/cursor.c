/* Carving buffers out of the page that is being filled, for new objects and for copies
 * (models/cursor.pml).
 *
 * A cursor is that page's number plus one in the high half, and the bytes used in the low half.
 * Each age has one for even cycles and one for odd ones. So a thread that has flipped to marking
 * never allocates in a page that the mark will collect, while one that has not goes on undisturbed.
 */
#include "space.h"

static uint64_t *cursor_of(const struct gcd_space *s, uint64_t phase, unsigned age) {
    return &s->control->cursors[age][gcd_cycle(phase, age == GCD_AGE_OLD) % 2];
}

static uint64_t cursor_at(uint64_t page, uint64_t used) { return (page + 1) << 32 | used; }

void gcd_count_allocation(const struct gcd_space *s, uint64_t bytes) {
    struct gcd_control *c = s->control;
    uint64_t total = ADD(c->counters.allocated_bytes, bytes);
    uint64_t ring_at = LOAD(c->ring_at); /* the collector stores this and then reads the total */
    if (total >= ring_at && CAS(c->ring_at, ring_at, GCD_NONE))
        gcd_signal(&c->bell);
}

bool gcd_claim(const struct gcd_space *s, uint64_t phase, unsigned age, uint64_t least,
               uint64_t most, enum gcd_taker taker, struct gcd_extent *got) {
    uint64_t *cursor = cursor_of(s, phase, age);
    uint64_t seen = LOAD(*cursor);
    uint64_t fresh = GCD_NONE;
    for (;;) {
        uint64_t page = (seen >> 32) - 1;
        uint64_t used = seen ? (uint32_t)seen : GCD_PAGE_BYTES;
        if (used + least > GCD_PAGE_BYTES) {
            if (fresh == GCD_NONE)
                fresh = gcd_take_page(s, taker);
            if (fresh == GCD_NONE) {
                if (seen == LOAD(*cursor))
                    return false;
                seen = LOAD(*cursor);
                continue;
            }
            STORE(GCD_TABLE(s, struct gcd_page, pages)[fresh].word,
                  gcd_page_word(GCD_PAGE_SMALL, age, phase));
            page = fresh;
            used = 0;
        }
        uint64_t end = gcd_min(used + most, GCD_PAGE_BYTES);
        if (!CAS(*cursor, seen, cursor_at(page, end)))
            continue;
        if (fresh != GCD_NONE && fresh != page)
            gcd_free_pages(s, fresh, 1);
        else if (fresh == page && age == 0)
            gcd_count_allocation(s, GCD_PAGE_BYTES);
        if (fresh == page && taker == GCD_FOR_COLLECTOR)
            GCD_YIELD("evacuating into a fresh page");
        *got = (struct gcd_extent){(page << GCD_PAGE_SHIFT) + used, (page << GCD_PAGE_SHIFT) + end};
        return true;
    }
}

/* Gives back the unused end of a claim, if nobody has claimed since. */
void gcd_unclaim(const struct gcd_space *s, uint64_t phase, unsigned age, struct gcd_extent rest) {
    uint64_t page = rest.start >> GCD_PAGE_SHIFT;
    uint64_t seen = cursor_at(page, rest.end - (page << GCD_PAGE_SHIFT));
    if (rest.start < rest.end)
        CAS(*cursor_of(s, phase, age), seen, seen - (rest.end - rest.start));
}
