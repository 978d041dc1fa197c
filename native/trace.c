/* The marker's inner loop. It is C for the sake of prefetching, and so that it can share the load
 * barrier's forwarding. It takes the usual objects, and sets the rest aside for phases/marker.go.
 *
 * Objects that were made together mostly lie together, and a depth-first walk then reads memory in
 * order. So an object near the last is scanned at once, and any other waits its turn in a short
 * queue while it is fetched.
 */
#include "space.h"

enum { AHEAD = 16, NEAR = 1024, REACH = 384, MOST_SLOTS = GCD_PIECE_WORDS };

#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define APART static __attribute__((noinline))

/* What a loop keeps in registers. */
struct colours {
    uint64_t bad, unusual, old, all, offsets, good[2];
};

ALWAYS_INLINE struct colours colours_of(const struct gcd_space *s, const struct gcd_tracer *t) {
    uint64_t shift = s->control->geometry.shift;
    uint64_t three = ((1UL << GCD_COLOURS) - 1) << shift;
    uint64_t old = three << gcd_first_colour(GCD_OLD);
    return (struct colours){.bad = t->bad,
                            .unusual =
                                t->stale | t->immediates | (t->traced >> GCD_OLD & 1 ? 0 : old),
                            .old = old,
                            .all = old | three << gcd_first_colour(GCD_YOUNG),
                            .offsets = (1UL << shift) - 8,
                            .good = {t->good[GCD_YOUNG], t->good[GCD_OLD]}};
}

/* What a slot should hold, and the top of the stack once its object is queued. */
struct step {
    uint64_t healed, *top;
};

/* The collector's load barrier in full: remaps a reference, and queues its object. */
APART struct step follow_any(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *top,
                             uint64_t ref) {
    if (ref & t->immediates)
        return (struct step){ref, top};
    struct colours c = colours_of(s, t);
    uint64_t gen = !!(ref & c.old);
    struct gcd_place place = {(ref & c.offsets) - GCD_HEADER_BYTES, gen};
    if (ref & t->stale && place.offset < s->control->geometry.span)
        place = gcd_forward(s, &t->copier, place);
    if (place.gen == gen || t->rooting) { /* else it was promoted since the old mark began */
        if (t->traced >> place.gen & 1)
            *top++ = place.offset | place.gen;
        else
            t->aside[t->asides++] = place.offset | place.gen;
    }
    uint64_t address = t->good[place.gen] | (place.offset + GCD_HEADER_BYTES);
    return (struct step){(ref & ~(c.all | c.offsets)) | address, top};
}

ALWAYS_INLINE struct step follow(const struct gcd_space *s, struct gcd_tracer *t,
                                 const struct colours *c, uint64_t *top, uint64_t ref) {
    if (GCD_UNLIKELY(ref & c->unusual))
        return follow_any(s, t, top, ref);
    bool old = ref & c->old;
    *top = ((ref & c->offsets) - GCD_HEADER_BYTES) | old;
    return (struct step){(ref & ~c->all) | (old ? c->good[GCD_OLD] : c->good[GCD_YOUNG]), top + 1};
}

/* If this fails, a store or a mutator's heal has won. */
ALWAYS_INLINE void heal(uint64_t *slot, uint64_t ref, uint64_t healed) {
    if (healed != ref)
        CAS(*slot, ref, healed);
}

/* Acquire pairs with gcd_store, so the object's header is there to read. */
ALWAYS_INLINE uint64_t read_slot(const uint64_t *slot) {
    return __atomic_load_n(slot, __ATOMIC_ACQUIRE);
}

ALWAYS_INLINE uint64_t *visit(const struct gcd_space *s, struct gcd_tracer *t,
                              const struct colours *c, uint64_t *top, uint64_t *slot) {
    uint64_t ref = read_slot(slot);
    if (!(ref & c->bad))
        return top;
    struct step step = follow(s, t, c, top, ref);
    heal(slot, ref, step.healed);
    return step.top;
}

ALWAYS_INLINE bool swap_pair(uint64_t *slot, uint64_t first, uint64_t second, uint64_t new_first,
                             uint64_t new_second) {
    bool swapped;
    GCD_YIELD("healing two slots");
    __asm__ volatile("lock cmpxchg16b %1"
                     : "=@ccz"(swapped), "+m"(*(unsigned __int128 *)slot), "+a"(first), "+d"(second)
                     : "b"(new_first), "c"(new_second)
                     : "memory");
    return swapped;
}

/* The CAS is most of an array's cost, so one heals both of two slots in 16 aligned bytes. */
ALWAYS_INLINE uint64_t *visit_pair(const struct gcd_space *s, struct gcd_tracer *t,
                                   const struct colours *c, uint64_t *top, uint64_t *slot) {
    uint64_t refs[2] = {read_slot(slot), read_slot(slot + 1)};
    if (!((refs[0] | refs[1]) & c->bad))
        return top;
    struct step first = {refs[0], top};
    if (refs[0] & c->bad)
        first = follow(s, t, c, top, refs[0]);
    struct step second = {refs[1] == refs[0] ? first.healed : refs[1], first.top};
    if (second.healed & c->bad)
        second = follow(s, t, c, first.top, refs[1]);
    if ((first.healed != refs[0] || second.healed != refs[1]) &&
        GCD_UNLIKELY(!swap_pair(slot, refs[0], refs[1], first.healed, second.healed))) {
        heal(slot, refs[0], first.healed);
        heal(slot + 1, refs[1], second.healed);
    }
    return second.top;
}

/* A CAS waits for every cache miss before it, so the forwardings of a run are fetched first. */
APART uint64_t *visit_run(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *top,
                          uint64_t *slot, uint64_t *end) {
    enum { STEP = 32 };
    const struct colours c = colours_of(s, t);
    for (const uint64_t stale = t->stale & t->bad; slot < end;) {
        uint64_t *stop = slot + gcd_min((uint64_t)(end - slot), STEP);
        for (const uint64_t *next = slot; stale && next < stop; next++) {
            uint64_t ref = __atomic_load_n(next, __ATOMIC_RELAXED);
            struct gcd_place place = {(ref & c.offsets) - GCD_HEADER_BYTES, !!(ref & c.old)};
            if (ref & stale && !(ref & t->immediates) && place.offset < s->control->geometry.span)
                gcd_fetch_forwarding(s, place);
        }
        for (; slot < stop; slot++) {
            if ((uintptr_t)slot % 16 == 0 && slot + 1 < end)
                top = visit_pair(s, t, &c, top, slot++);
            else
                top = visit(s, t, &c, top, slot);
        }
    }
    return top;
}

/* The caller leaves room for `count` greys, on the stack and aside. */
void gcd_trace_slots(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack,
                     uint64_t *slots, uint64_t count) {
    t->depth = (uint64_t)(visit_run(s, t, stack + t->depth, slots, slots + count) - stack);
}

/* Notes a card's first mark, and the cards after it that an object runs into, as alloc.Heap.Mark
 * does. */
APART void note_cards(const struct gcd_space *s, uint64_t grey, uint64_t words, uint8_t kind) {
    uint64_t card = grey >> GCD_CARD_SHIFT;
    uint8_t *touched = GCD_TABLE(s, uint8_t, touched[grey & GCD_GREY_OLD]);
    uint8_t *tails = GCD_TABLE(s, uint8_t, tails);
    touched[card / 64] = true;
    for (uint64_t left = words + grey / 8 % 64; left > 64;) {
        left -= 64;
        tails[++card] = (uint8_t)(kind + gcd_min(left, 64));
    }
    touched[card / 64] = true;
}

ALWAYS_INLINE bool is_usual(const struct gcd_shape *shape, uint64_t words) {
    return GCD_LIKELY(shape->scan == GCD_SCAN_SIMPLE)
               ? words <= GCD_LARGE / 8
               : shape->scan == GCD_SCAN_SLOT_TAIL && !shape->long_map && words <= MOST_SLOTS;
}

ALWAYS_INLINE void scan(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack,
                        bool alone) {
    const struct gcd_shape *shapes = GCD_TABLE(s, struct gcd_shape, shapes);
    uint64_t *marks = GCD_TABLE(s, uint64_t, marks);
    const struct colours c = colours_of(s, t);
    const uint64_t span = s->control->geometry.span;
    char *memory = s->memory;
    uint64_t *top = stack + t->depth;
    uint64_t ahead[AHEAD];
    unsigned first = 0;
    unsigned end = 0;
    uint64_t last = 0;
    uint64_t marked = 0;
    for (int64_t work = 2 * GCD_PIECE_WORDS; work > 0; work--) {
        uint64_t grey;
        if (GCD_LIKELY(top > stack) && top[-1] - last + NEAR < 2 * NEAR) {
            grey = *--top;
        } else {
            while (end - first < AHEAD && top > stack) {
                uint64_t next = ahead[end++ % AHEAD] = *--top;
                gcd_fetch_to_write(memory + next);
                gcd_fetch_to_write(memory + next + 24);
                __builtin_prefetch(&marks[next >> GCD_CARD_SHIFT]);
            }
            if (first == end)
                break;
            grey = ahead[first++ % AHEAD];
        }
        uint64_t offset = grey & ~(uint64_t)GCD_GREY_OLD;
        if (GCD_UNLIKELY(offset & GCD_GREY_AGAIN || offset >= span)) {
            t->aside[t->asides++] = grey;
            continue;
        }
        uint64_t *word = &marks[offset >> GCD_CARD_SHIFT];
        uint64_t seen = __atomic_load_n(word, __ATOMIC_RELAXED);
        uint64_t bit = offset / 8 % 64;
        if (seen >> bit & 1)
            continue;
        uint64_t *object = (uint64_t *)(memory + offset);
        uint64_t header = __atomic_load_n(object, __ATOMIC_RELAXED);
        const struct gcd_shape *shape = &shapes[header >> GCD_SIZE_BITS & GCD_LAYOUT_MASK];
        uint64_t words = gcd_small_bytes(header) / 8;
        if (GCD_UNLIKELY(!is_usual(shape, words))) {
            t->aside[t->asides++] = grey;
            continue;
        }
        GCD_YIELD("storing a mark");
        uint64_t bits = gcd_mark_bits(offset, header);
        if (alone)
            __atomic_store_n(word, seen | bits, __ATOMIC_RELAXED);
        else if (__atomic_fetch_or(word, bits, __ATOMIC_RELAXED) >> bit & 1)
            continue;
        marked++;
        last = offset;
        if (GCD_UNLIKELY(!seen || bit + words > 64))
            note_cards(s, grey, words, shape->map || shape->scan ? GCD_TAIL_SLOTS : GCD_TAIL_DATA);
        gcd_fetch_to_write((char *)object - REACH);
        gcd_fetch_to_write((char *)object + REACH);
        const uint64_t *before = top;
        for (uint64_t map = shape->map; map; map &= map - 1)
            top = visit(s, t, &c, top, object + 1 + __builtin_ctzl(map));
        if (GCD_UNLIKELY(shape->scan))
            top = visit_run(s, t, top, object + 1 + shape->head_bytes / 8, object + words);
        work -= top - before;
        if (GCD_UNLIKELY(t->asides >= GCD_PIECE_WORDS))
            break;
    }
    while (end != first)
        *top++ = ahead[--end % AHEAD];
    t->depth = (uint64_t)(top - stack);
    t->marked += marked;
}

/* Scans until the stack is empty, the list aside is filling, or it has taken and found twice
 * GCD_PIECE_WORDS greys. The caller leaves room for three times GCD_PIECE_WORDS. */
void gcd_trace(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack) {
    if (t->alone)
        scan(s, t, stack, true);
    else
        scan(s, t, stack, false);
}
