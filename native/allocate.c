/* The slow path of allocation: new buffers, objects too big for one, and large objects. */
#include "host.h"

#include <string.h>

/* A buffer doubles at each refill, so that a thread which allocates little holds little. In a small
 * heap it stops at a share of that. */
enum { FIRST_BUFFER = 2 << 10, LAST_BUFFER = 256 << 10, HEAP_SHARE = 1024, UNBUFFERED = 4 << 10 };

struct request {
    uint64_t bytes; /* with the header, rounded up to words */
    uintptr_t address;
};

static bool take_unbuffered(struct gcd_mutator *m, enum gcd_taker taker, struct request *r) {
    struct gcd_extent got;
    if (!gcd_claim(gcd_space_of(m), m->phase, 0, r->bytes, r->bytes, taker, &got))
        return false;
    r->address = gcd_address(m, GCD_YOUNG, got.start);
    memset((void *)r->address, 0, r->bytes);
    return true;
}

static bool refill(struct gcd_mutator *m, enum gcd_taker taker, uint64_t least) {
    uint64_t most = gcd_min(gcd_heap_of(m)->geometry.max_bytes / HEAP_SHARE, LAST_BUFFER);
    struct gcd_extent got;
    m->buffer_bytes = gcd_min(gcd_max(2 * gcd_round_up(m->buffer_bytes, 8), FIRST_BUFFER), most);
    if (!gcd_claim(gcd_space_of(m), m->phase, 0, least, gcd_max(m->buffer_bytes, least), taker,
                   &got))
        return false;
    m->fast.top = m->buffer_end = gcd_address(m, GCD_YOUNG, got.start);
    m->unzeroed = got.end - got.start;
    return true;
}

/* Zeroing in steps finds each in the cache, and leaves it there for the objects. */
static void zero_more(struct gcd_mutator *m, uint64_t least) {
    uint64_t bytes = gcd_min(gcd_max(least, GCD_ZEROING_STEP), m->unzeroed);
    memset((void *)m->buffer_end, 0, bytes);
    m->buffer_end += bytes;
    m->unzeroed -= bytes;
    /* This is past the safepoint, so a request that is overwritten here must be put back. */
    STORE(m->fast.limit, m->buffer_end);
    if (LOAD(m->status) == GCD_ASKED)
        STORE(m->fast.limit, 0);
}

static bool take_small(struct gcd_mutator *m, enum gcd_taker taker, void *request) {
    struct request *r = request;
    gcd_thread *t = &m->fast;
    if (t->top + r->bytes > m->buffer_end + m->unzeroed) {
        if (r->bytes > UNBUFFERED)
            return take_unbuffered(m, taker, r);
        if (!refill(m, taker, r->bytes))
            return false;
    }
    if (t->top + r->bytes > m->buffer_end)
        zero_more(m, t->top + r->bytes - m->buffer_end);
    r->address = t->top;
    t->top += r->bytes;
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
