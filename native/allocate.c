/* The slow path of allocation: new buffers, and objects that are too large for one. */
#include "host.h"

/* A buffer doubles at each refill, so that a thread which allocates little holds little. In a small
 * heap it stops at a share of that. */
enum { FIRST_BUFFER = 2 << 10, LAST_BUFFER = 256 << 10, HEAP_SHARE = 512 };

static bool take_or_grow(struct gcd_mutator *m) {
    const struct gcd_space *s = gcd_space_of(m);
    struct gcd_request *r = &m->request;
    if (gcd_take_eden(s, &m->rovers[r->large], r, false))
        return true;
    STORE(s->control->commit_ns, 0); /* keeping to the driver's commits has not helped */
    gcd_park(&m->fast);              /* the kernel may take long */
    bool taken = gcd_take_eden(s, &m->rovers[r->large], r, true);
    gcd_unpark(&m->fast);
    return taken;
}

/* Gets room for the thread's request, or sets the error. Nobody passes the threads that are waiting
 * for some. */
static bool take_room(struct gcd_mutator *m) {
    const struct gcd_space *s = gcd_space_of(m);
    struct gcd_request *r = &m->request;
    struct gcd_turn turn = gcd_await_turn(m);
    uint64_t waiting_since = turn.waiting_since;
    STORE(r->state, GCD_TAKING);
    bool taken = !LOAD(s->control->queued) && take_or_grow(m);
    if (taken) {
        uint64_t bytes = r->got.end - r->got.start;
        uint64_t credit = gcd_min(m->returned, bytes - 1); /* the total must show every taking */
        m->returned -= credit;
        bytes -= credit;
        gcd_pay_for(s->control, turn, bytes);
        if (waiting_since)
            gcd_count_stall(s->control, waiting_since);
        gcd_count_allocation(s, bytes);
        return true;
    }
    waiting_since = waiting_since ? waiting_since : gcd_begin_stall(r->least);
    taken = gcd_queue_for_room(m);
    gcd_count_stall(s->control, waiting_since);
    if (!taken)
        STORE(r->state, GCD_NO_REQUEST);
    return taken;
}

/* The collector ignores the room until now, however many cycles it took the thread to get here. */
static uintptr_t settle(struct gcd_mutator *m) {
    const struct gcd_space *s = gcd_space_of(m);
    gcd_receive();
    gcd_assign(s, gcd_eden(m->phase), m->request.got);
    STORE(m->request.state, GCD_NO_REQUEST);
    if (LOAD(s->control->queued)) /* the collector may be waiting to judge the first of them */
        gcd_signal(&s->control->bell);
    return gcd_address(m, GCD_YOUNG, m->request.got.start);
}

static bool refill(struct gcd_mutator *m, uint64_t least) {
    const gcd_heap *heap = gcd_heap_of(m);
    gcd_thread *t = &m->fast;
    uint64_t left = m->buffer_end + m->unzeroed - t->top;
    uint64_t top = gcd_offset(heap, t->top);
    m->returned += gcd_give_back(&heap->space, gcd_eden(m->phase),
                                 (struct gcd_extent){top, top + left}, &m->rovers[0]);
    gcd_drop_buffer(m);
    uint64_t most = gcd_min(heap->geometry.max_bytes / HEAP_SHARE, LAST_BUFFER);
    m->buffer_bytes = gcd_min(gcd_max(2 * gcd_max(m->buffer_bytes, least), FIRST_BUFFER), most);
    m->request.least = least;
    m->request.most = gcd_max(m->buffer_bytes, least);
    m->request.large = false;
    if (!take_room(m))
        return false;
    t->top = m->buffer_end = settle(m);
    m->unzeroed = m->request.got.end - m->request.got.start;
    return true;
}

_Static_assert(GCD_ZEROING_STEP <= GCD_LARGE,
               "the inline path must find no room for a large object");

/* Zeroing in steps finds each in the cache, and leaves it there for the objects. */
static void zero_more(struct gcd_mutator *m, uint64_t least) {
    uint64_t bytes = gcd_min(gcd_max(least, GCD_ZEROING_STEP), m->unzeroed);
    gcd_zero((void *)m->buffer_end, bytes);
    m->buffer_end += bytes;
    m->unzeroed -= bytes;
    /* This is past the safepoint, so a request that is overwritten here must be put back. */
    STORE(m->fast.limit, m->buffer_end);
    if (LOAD(m->status) == GCD_ASKED)
        STORE(m->fast.limit, 0);
}

/* The first place from `start` on for the header of an object that is so aligned. */
static uintptr_t header_from(uintptr_t start, uint64_t alignment) {
    return gcd_round_up(start + GCD_HEADER_BYTES, alignment) - GCD_HEADER_BYTES;
}

static uint64_t *place_small(struct gcd_mutator *m, uint64_t bytes, uint64_t alignment) {
    gcd_thread *t = &m->fast;
    if (header_from(t->top, alignment) + bytes > m->buffer_end + m->unzeroed &&
        !refill(m, bytes + alignment - GCD_HEADER_BYTES))
        return NULL;
    uintptr_t header = header_from(t->top, alignment);
    if (header + bytes > m->buffer_end)
        zero_more(m, header + bytes - m->buffer_end);
    t->top = header + bytes;
    return (uint64_t *)header;
}

/* It leaves a word for the size on the header's card. The thread answers checkpoints while it
 * zeroes. */
static uint64_t *place_large(struct gcd_mutator *m, uint64_t bytes, uint64_t alignment) {
    enum { STEP = 1 << 20, MOST_CACHED = 4 << 20 };
    struct gcd_request *r = &m->request;
    alignment = gcd_max(alignment, GCD_LARGE_PREFIX + GCD_HEADER_BYTES);
    r->least = r->most = bytes + alignment - GCD_HEADER_BYTES;
    r->large = true;
    gcd_raise(&gcd_space_of(m)->control->largest, r->least);
    if (!take_room(m))
        return NULL;
    gcd_receive();
    void (*zero)(void *, uint64_t) = bytes > MOST_CACHED ? gcd_zero_past_caches : gcd_zero;
    for (uint64_t at = r->got.start; at < r->fresh; at += STEP) {
        gcd_poll(&m->fast);
        zero((void *)gcd_address(m, GCD_YOUNG, at), gcd_min(STEP, r->fresh - at));
    }
    return (uint64_t *)header_from(settle(m), alignment);
}

/* `marks` are the header's bits apart from the size. */
static void *allocate(struct gcd_mutator *m, uint64_t marks, uint64_t payload_bytes) {
    uint64_t max_bytes = gcd_heap_of(m)->geometry.max_bytes;
    uint64_t most = max_bytes - GCD_PAGE_BYTES - GCD_HEADER_BYTES - GCD_LARGE_PREFIX;
    if (payload_bytes > most)
        return gcd_fail(GCD_OUT_OF_MEMORY,
                        "an object of %lu bytes can never fit: the largest that a heap of %lu "
                        "bytes holds is %lu; raise max",
                        payload_bytes, max_bytes, most);
    uint64_t exact = payload_bytes + GCD_HEADER_BYTES;
    uint64_t bytes = gcd_round_up(exact, 8);
    uint64_t alignment = 1UL << gcd_aligned_bits(marks);
    uint64_t *header = (bytes > GCD_LARGE ? place_large : place_small)(m, bytes, alignment);
    if (!header)
        return NULL;
    if (bytes > GCD_SMALL_MAX)
        header[-1] = exact;
    *header = marks | (bytes > GCD_SMALL_MAX ? GCD_SIZE_MASK : exact);
    return header + 1;
}

static void *check_and_allocate(struct gcd_mutator *m, gcd_layout layout, size_t tail_bytes,
                                uint64_t alignment_code) {
    if (gcd_is_broken(gcd_heap_of(m)))
        return NULL;
    const struct gcd_shape *shape = gcd_shape_of(gcd_space_of(m), layout);
    if (!shape)
        return NULL;
    if (tail_bytes >= SIZE_MAX - shape->head_bytes)
        return gcd_fail(GCD_OUT_OF_MEMORY, "an object's size overflows, so it can never fit");
    return allocate(m, (layout & ~(uint64_t)GCD_SIZE_MASK) | alignment_code << GCD_ALIGNMENT_SHIFT,
                    shape->head_bytes + tail_bytes);
}

void *gcd_alloc_slow(gcd_thread *t, gcd_layout layout, size_t tail_bytes) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    return gcd_safepoint(m, "an allocation") ? check_and_allocate(m, layout, tail_bytes, 0) : NULL;
}

void *gcd_alloc_aligned(gcd_thread *t, gcd_layout layout, size_t tail_bytes, size_t alignment) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (!alignment || alignment & (alignment - 1) || alignment > GCD_MOST_ALIGNMENT)
        return gcd_fail(GCD_BAD_ARGUMENT, "an alignment must be a power of two up to %d, not %zu",
                        GCD_MOST_ALIGNMENT, alignment);
    if (alignment <= 8)
        return gcd_alloc_tail(t, layout, tail_bytes);
    if (!gcd_fits(t, 1) && !gcd_safepoint(m, "gcd_alloc_aligned"))
        return NULL;
    if (!LOAD(gcd_space_of(m)->control->any_aligned))
        STORE(gcd_space_of(m)->control->any_aligned, true);
    return check_and_allocate(m, layout, tail_bytes,
                              gcd_min((uint64_t)__builtin_ctzl(alignment) - 3, 7));
}
