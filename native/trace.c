/* The marker's inner loop. It is C for the sake of prefetching, so that it can share the load
 * barrier's forwarding, and so that mutators can run it. It takes the usual objects, and sets the
 * rest aside for phases/marker.go.
 *
 * Objects that were made together mostly lie together, and a depth-first walk then reads memory in
 * order. So an object near the last is scanned at once, and any other waits its turn in a short
 * queue while it is fetched.
 *
 * The marks of one card are gathered, and set together. So two threads may both scan an object,
 * which does no harm: each queues what it heals, and whoever comes second finds little left to
 * heal.
 */
#include "space.h"

enum { AHEAD = 16, NEAR = 1024, REACH = 768, MOST_HALVES = 64 - GCD_GREY_PIECE_SHIFT };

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
    if (ref & t->stale)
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

/* The slot was found to hold a reference with a bad colour. */
ALWAYS_INLINE uint64_t *visit(const struct gcd_space *s, struct gcd_tracer *t,
                              const struct colours *c, uint64_t *top, uint64_t *slot,
                              uint64_t ref) {
    struct step step = follow(s, t, c, top, ref);
    gcd_heal_slot(slot, ref, step.healed);
    return step.top;
}

ALWAYS_INLINE uint64_t *visit_pair(const struct gcd_space *s, struct gcd_tracer *t,
                                   const struct colours *c, uint64_t *top, uint64_t *slot,
                                   uint64_t ref) {
    uint64_t refs[2] = {ref, gcd_read_slot(slot + 1)};
    if (!((refs[0] | refs[1]) & c->bad))
        return top;
    struct step first = {refs[0], top};
    if (refs[0] & c->bad)
        first = follow(s, t, c, top, refs[0]);
    struct step second = {refs[1] == refs[0] ? first.healed : refs[1], first.top};
    if (second.healed & c->bad)
        second = follow(s, t, c, first.top, refs[1]);
    gcd_heal_pair(slot, refs[0], refs[1], first.healed, second.healed);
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
            if (ref & stale && !(ref & t->immediates))
                gcd_fetch_forwarding(s, place);
        }
        for (; slot < stop; slot++) {
            uint64_t ref = gcd_read_slot(slot);
            if ((uintptr_t)slot % 16 == 0 && slot + 1 < end)
                top = visit_pair(s, t, &c, top, slot++, ref);
            else if (ref & c.bad)
                top = visit(s, t, &c, top, slot, ref);
        }
    }
    return top;
}

/* The caller leaves room for `count` greys, on the stack and aside. */
void gcd_trace_slots(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack,
                     uint64_t *slots, uint64_t count) {
    t->depth = (uint64_t)(visit_run(s, t, stack + t->depth, slots, slots + count) - stack);
}

/* Visits the first piece of a range of slots. The rest goes on the stack in halves, so that other
 * threads can take some. It returns how many slots it has visited. */
APART uint64_t visit_range(const struct gcd_space *s, struct gcd_tracer *t, uint64_t **top,
                           uint64_t offset, uint64_t count) {
    while (count > GCD_PIECE_WORDS) {
        uint64_t half = gcd_round_up(offset / 8 + count / 2, 8) - offset / 8;
        *(*top)++ = (offset + half * 8) | GCD_GREY_RANGE | (count - half) << GCD_GREY_PIECE_SHIFT;
        count = half;
    }
    uint64_t *slots = (uint64_t *)(s->memory + offset);
    *top = visit_run(s, t, *top, slots, slots + count);
    return count;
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
               : shape->scan == GCD_SCAN_SLOT_TAIL && !shape->long_map && words <= GCD_PIECE_WORDS;
}

/* A call of the tracer. Each grey that it takes and each slot that it follows is a step. */
struct walk {
    const struct gcd_space *s;
    struct gcd_tracer *t;
    const struct gcd_shape *shapes;
    char *memory;
    uint64_t span;
    uint64_t *marks, *stack, *top;
    int64_t steps; /* that are left */
    struct colours c;
};

/* Scans an object, and returns the marks of its card with its own. */
ALWAYS_INLINE uint64_t scan(struct walk *w, uint64_t grey, uint64_t offset, uint64_t marks) {
    uint64_t *object = (uint64_t *)(w->memory + offset);
    uint64_t header = __atomic_load_n(object, __ATOMIC_RELAXED);
    const struct gcd_shape *shape = &w->shapes[header >> GCD_SIZE_BITS & GCD_LAYOUT_MASK];
    uint64_t words = gcd_small_bytes(header) / 8;
    uint64_t bit = offset / 8 % 64;
    if (GCD_LIKELY(shape->scan == GCD_SCAN_SIMPLE && bit + words < 64 && marks)) {
        marks |= ((1UL << words) - 1) << bit;
    } else if (is_usual(shape, words)) {
        marks |= gcd_mark_bits(offset, header);
        note_cards(w->s, grey, words, shape->map || shape->scan ? GCD_TAIL_SLOTS : GCD_TAIL_DATA);
        if (shape->scan == GCD_SCAN_SLOT_TAIL) {
            w->top =
                visit_run(w->s, w->t, w->top, object + 1 + shape->head_bytes / 8, object + words);
            w->steps -= (int64_t)(words - gcd_min(shape->head_bytes / 8, words));
        }
    } else {
        w->t->aside[w->t->asides++] = grey;
        return marks;
    }
    w->t->marked++;
    for (uint64_t map = shape->map; map; map &= map - 1) {
        uint64_t *slot = object + 1 + __builtin_ctzl(map);
        uint64_t ref = gcd_read_slot(slot);
        if (ref & w->c.bad) {
            w->top = visit(w->s, w->t, &w->c, w->top, slot, ref);
            w->steps--;
        }
    }
    return marks;
}

/* Whether a grey is an object within the heap that has yet to be looked at. */
ALWAYS_INLINE bool is_plain(const struct walk *w, uint64_t grey) {
    return !(grey & GCD_GREY_AGAIN) && grey < w->span;
}

/* A walk through neighbours may be going either way. */
ALWAYS_INLINE void fetch_around(const struct walk *w, uint64_t offset) {
    gcd_fetch_to_write(w->memory + offset - REACH);
    gcd_fetch_to_write(w->memory + offset + REACH);
}

/* Scans from one grey on, for as long as the next is on the same card. Returns the last. */
ALWAYS_INLINE uint64_t scan_card(struct walk *w, uint64_t grey) {
    uint64_t *word = &w->marks[grey >> GCD_CARD_SHIFT];
    const uint64_t before = __atomic_load_n(word, __ATOMIC_RELAXED);
    uint64_t marks = before;
    for (;; grey = *--w->top) {
        uint64_t offset = grey & ~(uint64_t)GCD_GREY_OLD;
        if (!(marks >> offset / 8 % 64 & 1))
            marks = scan(w, grey, offset, marks);
        if (--w->steps <= 0 || w->top == w->stack ||
            (w->top[-1] ^ offset) & (-(uint64_t)GCD_CARD_BYTES | GCD_GREY_AGAIN))
            break;
        fetch_around(w, offset);
    }
    if (marks != before)
        SET_BITS(*word, marks);
    return grey;
}

ALWAYS_INLINE void scan_near(struct walk *w, uint64_t grey) {
    for (;; grey = *--w->top) {
        grey = scan_card(w, grey);
        if (w->steps <= 0 || w->top == w->stack || w->top[-1] - grey + NEAR >= 2 * NEAR ||
            !is_plain(w, w->top[-1]))
            return;
        fetch_around(w, grey);
    }
}

ALWAYS_INLINE void take_unusual(struct walk *w, uint64_t grey) {
    uint64_t offset = grey & ((1UL << GCD_GREY_PIECE_SHIFT) - 8);
    uint64_t count = grey >> GCD_GREY_PIECE_SHIFT;
    uint64_t *top = w->top;
    if ((grey & GCD_GREY_RANGE) == GCD_GREY_RANGE && offset + count * 8 <= w->span)
        w->steps -= (int64_t)visit_range(w->s, w->t, &top, offset, count) + MOST_HALVES;
    else
        w->t->aside[w->t->asides++] = grey;
    w->top = top;
    w->steps--;
}

ALWAYS_INLINE void trace(struct walk w) {
    uint64_t ahead[AHEAD];
    unsigned first = 0;
    unsigned end = 0;
    while (w.steps > 0) {
        while (end - first < AHEAD && w.top > w.stack && w.steps > 0) {
            uint64_t grey = *--w.top;
            if (GCD_UNLIKELY(!is_plain(&w, grey))) {
                take_unusual(&w, grey);
                continue;
            }
            ahead[end++ % AHEAD] = grey;
            gcd_fetch_to_write(w.memory + grey);
            gcd_fetch_to_write(w.memory + grey + 24);
            gcd_fetch_to_write(&w.marks[grey >> GCD_CARD_SHIFT]);
        }
        if (first == end || w.steps <= 0)
            break;
        scan_near(&w, ahead[first++ % AHEAD]);
    }
    while (end != first)
        *w.top++ = ahead[--end % AHEAD];
    w.t->depth = (uint64_t)(w.top - w.stack);
}

/* Scans until the stack is empty, or for about so many steps. The caller leaves room for those and
 * GCD_TRACE_SLACK more, on the stack and aside. */
void gcd_trace(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack, uint64_t steps) {
    trace((struct walk){s, t, GCD_TABLE(s, struct gcd_shape, shapes), s->memory,
                        s->control->geometry.span, GCD_TABLE(s, uint64_t, marks), stack,
                        stack + t->depth, (int64_t)steps, colours_of(s, t)});
}
