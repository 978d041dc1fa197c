/* The slow path of allocation: new buffers, objects too big for one, and large objects. */
#include "host.h"

#include <string.h>

/* A buffer doubles at each refill, so that a thread which allocates little holds little. The
 * largest is zeroed and then used while it is in the cache. */
enum { FIRST_BUFFER = 2 << 10, LAST_BUFFER = 32 << 10, UNBUFFERED = LAST_BUFFER / 8 };

struct request {
    uint64_t bytes; /* with the header, rounded up to words */
    uintptr_t address;
};

static bool claim_zeroed(struct gcd_mutator *m, enum gcd_taker taker, struct request *r,
                         uint64_t most, uintptr_t *end) {
    struct gcd_extent got;
    if (!gcd_claim(gcd_space_of(m), m->phase, 0, r->bytes, most, taker, &got))
        return false;
    r->address = gcd_address(m, GCD_YOUNG, got.start);
    *end = r->address + (got.end - got.start);
    memset((void *)r->address, 0, got.end - got.start);
    return true;
}

static bool take_small(struct gcd_mutator *m, enum gcd_taker taker, void *request) {
    struct request *r = request;
    gcd_thread *t = &m->fast;
    uintptr_t end;
    if (t->top + r->bytes <= m->buffer_end) {
        r->address = t->top;
        t->top += r->bytes;
        return true;
    }
    if (r->bytes > UNBUFFERED)
        return claim_zeroed(m, taker, r, r->bytes, &end);
    m->buffer_bytes = gcd_min(gcd_max(2 * m->buffer_bytes, FIRST_BUFFER), LAST_BUFFER);
    if (!claim_zeroed(m, taker, r, gcd_max(m->buffer_bytes, r->bytes), &end))
        return false;
    t->top = r->address + r->bytes;
    m->buffer_end = end;
    /* This is past the safepoint, so a request that is overwritten here must be put back. */
    STORE(t->limit, end);
    if (LOAD(m->status) == GCD_ASKED)
        STORE(t->limit, 0);
    return true;
}

/* The thread is parked while it commits and zeroes, so that it holds up no checkpoint. The
 * collector ignores the pages until they have a word. */
static bool take_large(struct gcd_mutator *m, enum gcd_taker taker, void *request) {
    struct request *r = request;
    const struct gcd_space *s = gcd_space_of(m);
    uint64_t count = gcd_round_up(r->bytes + GCD_LARGE_PREFIX, GCD_PAGE_BYTES) >> GCD_PAGE_SHIFT;
    gcd_park(&m->fast);
    uint64_t first = gcd_take_zeroed_pages(s, r->bytes + GCD_LARGE_PREFIX, taker);
    gcd_unpark(&m->fast);
    if (first == GCD_NONE)
        return false;
    struct gcd_page *pages = GCD_TABLE(s, struct gcd_page, pages) + first;
    for (uint64_t i = 0; i < count; i++) {
        pages[i].first = (uint32_t)first;
        pages[i].count = (uint32_t)count;
        STORE(pages[i].word, gcd_page_word(i ? GCD_PAGE_REST : GCD_PAGE_LARGE, 0, m->phase));
    }
    gcd_count_allocation(s, count << GCD_PAGE_SHIFT);
    r->address = gcd_address(m, GCD_YOUNG, (first << GCD_PAGE_SHIFT) + GCD_LARGE_PREFIX);
    return true;
}

static void *allocate(struct gcd_mutator *m, uint64_t layout_number, uint64_t payload_bytes) {
    const struct gcd_geometry *g = &gcd_space_of(m)->control->geometry;
    uint64_t most = g->max_bytes - g->reserve_bytes - GCD_HEADER_BYTES - GCD_LARGE_PREFIX;
    if (payload_bytes > most)
        return gcd_fail(GCD_OUT_OF_MEMORY,
                        "an object of %lu bytes can never fit: the largest that a heap of %lu "
                        "bytes holds is %lu; raise max",
                        payload_bytes, g->max_bytes, most);
    uint64_t exact = payload_bytes + GCD_HEADER_BYTES;
    struct request r = {gcd_round_up(exact, 8), 0};
    bool large = r.bytes > GCD_SMALL_MAX;
    if (!gcd_with_room(m, r.bytes + (large ? GCD_LARGE_PREFIX : 0), large ? take_large : take_small,
                       &r))
        return NULL;
    uint64_t *header = (uint64_t *)r.address;
    if (large)
        header[-1] = exact;
    *header = layout_number << GCD_SIZE_BITS | (large ? GCD_SIZE_MASK : exact);
    return header + 1;
}

void *gcd_alloc_slow(gcd_thread *t, gcd_layout layout, size_t tail_bytes) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (!gcd_safepoint(m, "an allocation") || gcd_is_broken(gcd_heap_of(m)))
        return NULL;
    const struct gcd_shape *shape = gcd_shape_of(gcd_space_of(m), layout);
    if (!shape)
        return NULL;
    if (tail_bytes >= SIZE_MAX - shape->head_bytes)
        return gcd_fail(GCD_OUT_OF_MEMORY, "an object's size overflows, so it can never fit");
    return allocate(m, layout >> GCD_SIZE_BITS, shape->head_bytes + tail_bytes);
}
