/* What the marker's two ways of scanning share: batches in trace.c, and streaks in streak.c. */
#ifndef GCD_TRACE_WALK_H
#define GCD_TRACE_WALK_H

#include "trace.h"

#pragma GCC visibility push(hidden)

enum { LINE = 64, STREAKS_COUNTED = 8 };

/* A call of the tracer. Each grey that it takes and each slot that it may follow is a step. */
struct walk {
    const struct gcd_space *s;
    struct gcd_tracer *t;
    const struct gcd_shape *shapes;
    char *memory;
    uint64_t span;
    uint64_t *marks;
    uint8_t *tails, *touched[2];
    uint64_t *stack, *top;
    int64_t steps; /* that are left */
    struct gcd_colours c;
};

/* Whether a grey is an object within the heap that has yet to be looked at. */
GCD_HELPER bool is_plain(const struct walk *w, uint64_t grey) {
    return !(grey & GCD_GREY_AGAIN) && grey < w->span;
}

GCD_HELPER bool is_near(uint64_t grey, uint64_t other, uint64_t bytes) {
    return grey - other + bytes < 2 * bytes;
}

GCD_HELPER uint64_t offset_of(uint64_t grey) { return grey & ~(uint64_t)GCD_GREY_OLD; }

/* A lazy mark mostly reads, and leaves a mutator its copy of the line. */
GCD_HELPER void fetch(const struct walk *w, uint64_t offset) {
    if (w->c.left)
        gcd_fetch(w->memory + offset);
    else
        gcd_fetch_to_write(w->memory + offset);
}

GCD_HELPER void fetch_card(const struct walk *w, uint64_t card) {
    const char *start = w->memory + (card << GCD_CARD_SHIFT);
    if (w->c.left) {
#pragma GCC unroll 8
        for (int at = 0; at < GCD_CARD_BYTES; at += LINE)
            gcd_fetch(start + at);
    } else {
#pragma GCC unroll 8
        for (int at = 0; at < GCD_CARD_BYTES; at += LINE)
            gcd_fetch_to_write(start + at);
    }
    gcd_fetch_to_write(&w->marks[card]);
}

struct object {
    uint64_t *at; /* its header */
    uint64_t words;
    const struct gcd_shape *shape;
};

GCD_HELPER struct object object_of(const struct walk *w, uint64_t grey) {
    uint64_t *at = (uint64_t *)(w->memory + offset_of(grey));
    uint64_t header = __atomic_load_n(at, __ATOMIC_RELAXED);
    return (struct object){at, gcd_small_bytes(header) / 8,
                           &w->shapes[header >> GCD_SIZE_BITS & GCD_LAYOUT_MASK]};
}

GCD_HELPER bool is_usual(struct object o) {
    return GCD_LIKELY(o.shape->scan == GCD_SCAN_SIMPLE)
               ? o.words <= GCD_LARGE / 8
               : o.shape->scan == GCD_SCAN_SLOT_TAIL && !o.shape->long_map &&
                     o.words <= GCD_PIECE_WORDS;
}

GCD_HELPER uint64_t mark_bits(uint64_t grey, struct object o) {
    return gcd_low_bits(o.words) << grey / 8 % 64;
}

GCD_HELPER uint8_t kind_of(struct object o) {
    return o.shape->map | o.shape->scan ? GCD_TAIL_SLOTS : GCD_TAIL_DATA;
}

/* The line stays shared unless it changes. */
GCD_HELPER void touch_group(const struct walk *w, uint64_t gen, uint64_t card) {
    uint8_t *touched = &w->touched[gen][card / 64];
    if (!*touched)
        *touched = true;
}

/* Notes the cards after its first that an object runs into, as alloc.Heap.Mark does. It returns the
 * last card. */
GCD_HELPER uint64_t note_tails(const struct walk *w, uint64_t grey, uint64_t words, uint64_t kind) {
    uint64_t card = grey >> GCD_CARD_SHIFT;
    for (uint64_t left = words + grey / 8 % 64; left > 64;) {
        left -= 64;
        w->tails[++card] = (uint8_t)(kind + gcd_min(left, 64));
    }
    return card;
}

GCD_HELPER void note_cards(const struct walk *w, uint64_t grey, uint64_t words, uint64_t kind) {
    touch_group(w, grey & GCD_GREY_OLD, grey >> GCD_CARD_SHIFT);
    touch_group(w, grey & GCD_GREY_OLD, note_tails(w, grey, words, kind));
}

/* Where the slots of an object's tail start, in words from its header. */
GCD_HELPER uint64_t tail_of(struct object o) {
    return o.shape->scan == GCD_SCAN_SLOT_TAIL ? gcd_min(1 + o.shape->head_bytes / 8, o.words)
                                               : o.words;
}

void gcd_scan_streak(struct walk *w, uint64_t grey);

#pragma GCC visibility pop
#endif
