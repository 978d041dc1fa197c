/* The marker's inner loop. It is C for the sake of prefetching, and so that it can share the load
 * barrier's forwarding. It takes the usual objects, and sets the rest aside for phases/mark.go. */
#include "space.h"

enum { AHEAD = 8 }; /* objects that are being fetched while one is scanned */

#define ALWAYS_INLINE static inline __attribute__((always_inline))

/* What the loop keeps in registers. */
struct loop {
    const struct gcd_space *s;
    struct gcd_tracer *t;
    uint64_t *top; /* of the stack */
    uint64_t bad, immediates, stale, old, offsets, address;
};

ALWAYS_INLINE struct loop start(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack) {
    uint64_t shift = s->control->geometry.shift;
    return (struct loop){.s = s,
                         .t = t,
                         .top = stack + t->depth,
                         .bad = t->bad,
                         .immediates = t->immediates,
                         .stale = t->stale,
                         .old = ((1UL << GCD_COLOURS) - 1) << (shift + gcd_first_colour(GCD_OLD)),
                         .offsets = (1UL << shift) - 8,
                         .address = (1UL << (shift + GCD_VIEWS)) - 8};
}

/* The collector's load barrier: remaps a reference, heals its slot, and queues its object. */
ALWAYS_INLINE void visit(struct loop *l, uint64_t *slot) {
    /* Acquire pairs with gcd_store, so the object's header is there to read. */
    uint64_t ref = __atomic_load_n(slot, __ATOMIC_ACQUIRE);
    if (!(ref & l->bad) || ref & l->immediates)
        return;
    struct gcd_place place = {(ref & l->offsets) - GCD_HEADER_BYTES, !!(ref & l->old)};
    bool unmarked = true;
    if (ref & l->stale && place.offset < l->s->control->geometry.span) {
        place = gcd_forward(l->s, &l->t->copier, place);
        unmarked = place.gen == !!(ref & l->old) || l->t->rooting;
    }
    uint64_t good = (ref & ~l->address) | l->t->good[place.gen] | (place.offset + GCD_HEADER_BYTES);
    if (unmarked && GCD_LIKELY(l->t->traced >> place.gen & 1))
        *l->top++ = place.offset | place.gen;
    else if (unmarked)
        l->t->aside[l->t->asides++] = place.offset | place.gen;
    CAS(*slot, ref, good);
}

/* The caller leaves room for `count` greys, on the stack and aside. */
void gcd_trace_slots(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack,
                     uint64_t *slots, uint64_t count) {
    struct loop l = start(s, t, stack);
    for (uint64_t i = 0; i < count; i++)
        visit(&l, &slots[i]);
    t->depth = (uint64_t)(l.top - stack);
}

/* Notes the cards after its first that a marked object runs into, as alloc.Heap.Cover does. */
static void cover(const struct gcd_space *s, uint64_t grey, uint64_t words, uint8_t kind) {
    uint64_t card = grey >> GCD_CARD_SHIFT;
    uint8_t *tails = GCD_TABLE(s, uint8_t, tails);
    for (words -= 64 - grey / 8 % 64; words > 64; words -= 64)
        tails[++card] = kind + 64;
    tails[++card] = (uint8_t)(kind + words);
    GCD_TABLE(s, uint8_t, touched[grey & GCD_GREY_OLD])[card / 64] = true;
}

/* Scans until the stack is empty, some work is done, or either it or the list aside is nearly full.
 */
void gcd_trace(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack, uint64_t room,
               uint64_t work) {
    enum { MOST_SLOTS = GCD_PIECE_WORDS };
    struct loop l = start(s, t, stack);
    const struct gcd_shape *shapes = GCD_TABLE(s, struct gcd_shape, shapes);
    uint64_t *marks = GCD_TABLE(s, uint64_t, marks);
    uint8_t *touched[] = {GCD_TABLE(s, uint8_t, touched[GCD_YOUNG]),
                          GCD_TABLE(s, uint8_t, touched[GCD_OLD])};
    char *memory = s->memory;
    const uint64_t span = s->control->geometry.span;
    const uint64_t *full = stack + room - MOST_SLOTS - AHEAD;
    uint64_t ahead[AHEAD];
    unsigned first = 0;
    unsigned end = 0;
    uint64_t marked = 0;
    for (uint64_t done = 0; done < work && l.top < full && t->asides < GCD_PIECE_WORDS; done++) {
        while (end - first < AHEAD && l.top > stack) {
            uint64_t next = ahead[end++ % AHEAD] = *--l.top;
            __builtin_prefetch(memory + next);
            __builtin_prefetch(&marks[next >> GCD_CARD_SHIFT]);
        }
        if (first == end)
            break;
        uint64_t grey = ahead[first++ % AHEAD];
        uint64_t offset = grey & ~(uint64_t)GCD_GREY_OLD;
        if (GCD_UNLIKELY(grey & GCD_GREY_AGAIN || offset >= span)) {
            t->aside[t->asides++] = grey;
            continue;
        }
        uint64_t *mark = &marks[offset >> GCD_CARD_SHIFT];
        uint64_t seen = __atomic_load_n(mark, __ATOMIC_RELAXED);
        uint64_t bit = offset / 8 % 64;
        if (seen >> bit & 1)
            continue;
        uint64_t *object = (uint64_t *)(memory + offset);
        uint64_t header = __atomic_load_n(object, __ATOMIC_RELAXED);
        const struct gcd_shape *shape = &shapes[header >> GCD_SIZE_BITS & GCD_LAYOUT_MASK];
        uint64_t words = gcd_small_bytes(header) / 8;
        bool simple = shape->scan == GCD_SCAN_SIMPLE;
        if (GCD_UNLIKELY(words > GCD_LARGE / 8 ||
                         (!simple && (shape->scan != GCD_SCAN_SLOT_TAIL || shape->long_map ||
                                      words > MOST_SLOTS)))) {
            t->aside[t->asides++] = grey;
            continue;
        }
        GCD_YIELD("storing a mark");
        uint64_t bits = gcd_mark_bits(offset, header);
        if (t->alone)
            __atomic_store_n(mark, seen | bits, __ATOMIC_RELAXED);
        else if (__atomic_fetch_or(mark, bits, __ATOMIC_RELAXED) >> bit & 1)
            continue;
        marked++;
        touched[grey & GCD_GREY_OLD][offset >> GCD_COARSE_SHIFT] = true;
        if (bit + words > 64)
            cover(s, grey, words, simple && !shape->map ? GCD_TAIL_DATA : GCD_TAIL_SLOTS);
        for (uint64_t map = shape->map; map; map &= map - 1)
            visit(&l, &object[1 + __builtin_ctzl(map)]);
        if (simple)
            continue;
        for (uint64_t word = 1 + shape->head_bytes / 8; word < words; word++)
            visit(&l, &object[word]);
        done += words / 4;
    }
    while (end != first)
        *l.top++ = ahead[--end % AHEAD];
    t->depth = (uint64_t)(l.top - stack);
    t->marked += marked;
}
