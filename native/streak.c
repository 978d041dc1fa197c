/* Scanning objects that lie together.
 *
 * Objects that were made together mostly do, and a depth-first walk then reads memory in order. So
 * in a streak each grey that is near the last is scanned at once, and the marks of one card are
 * gathered and set together. Few of its loads miss the cache, so its cost is its instructions. A
 * streak keeps to one generation, and whatever is not the commonest case leaves the loop.
 */
#include "trace_walk.h"

enum { NEAR = 1024, CARDS_AHEAD = 3, OBJECTS_A_CARD_AHEAD = 8, MOST_COUNTED = 2 * GCD_BATCH_GREYS };

#define APART static __attribute__((noinline))

/* What is fixed for a streak. The loop has no registers to spare for these. */
struct streak {
    struct walk *w;
    char *memory; /* less the generation, which a grey has in its lowest bit */
    const struct gcd_shape *shapes;
    uint64_t *stack;
    uint64_t bad, left;
    uint64_t unusual;          /* as for any walk, and the other generation's colours */
    uint64_t offsets, to_grey; /* a reference is masked with one, and the other is added */
    uint64_t kept, good;       /* its bits that are no colour, and the colour that heals it */
    uint64_t marked;
};

/* What changes with each object. */
struct progress {
    uint64_t *top;
    int64_t steps;
    uint64_t marks; /* of the card */
};

/* Marks an object that is not simple or does not end on its card, and visits its tail. It returns
 * the bits of its marks, or 0 if it has set the object aside. */
APART uint64_t mark_any(struct walk *w, uint64_t grey) {
    struct object o = object_of(w, grey);
    if (!is_usual(o)) {
        w->t->aside[w->t->asides++] = grey;
        return 0;
    }
    uint64_t count = o.words - tail_of(o);
    touch_group(w, grey & GCD_GREY_OLD, note_tails(w, grey, o.words, kind_of(o)));
    if (count)
        w->top = gcd_visit_run(w->s, w->t, w->top, o.at + tail_of(o), count, w->c.left);
    w->steps -= (int64_t)count;
    return mark_bits(grey, o);
}

GCD_HELPER void visit(const struct streak *k, struct progress *p, uint64_t *slot) {
    uint64_t ref = gcd_read_slot(slot);
    if (!(ref & k->bad))
        return;
    p->steps--;
    if (GCD_UNLIKELY(ref & k->unusual)) {
        p->top = gcd_visit(k->w->s, k->w->t, p->top, slot, ref, &k->w->c);
        return;
    }
    *p->top++ = (ref & k->offsets) + k->to_grey;
    if (!(ref & k->left))
        CAS(*slot, ref, (ref & k->kept) | k->good); /* or a store or a mutator's heal has won */
}

GCD_HELPER void scan(struct streak *k, struct progress *p, uint64_t grey) {
    uint64_t *at = (uint64_t *)(k->memory + grey);
    uint64_t header = __atomic_load_n(at, __ATOMIC_RELAXED);
    const struct gcd_shape *shape = &k->shapes[header >> GCD_SIZE_BITS & GCD_LAYOUT_MASK];
    uint64_t end = (grey % GCD_CARD_BYTES / 8 * 8 + (header & GCD_SIZE_MASK) + 7) / 8;
    if (GCD_LIKELY(shape->scan == GCD_SCAN_SIMPLE && end < 64)) {
        p->marks |= (1UL << end) - (1UL << grey / 8 % 64);
    } else {
        struct walk *w = k->w;
        w->top = p->top;
        w->steps = p->steps;
        uint64_t bits = mark_any(w, grey);
        *p = (struct progress){w->top, w->steps, p->marks | bits};
        if (!bits)
            return;
    }
    k->marked++;
    /* Branches choose the slots, so their loads need not wait for those of the header and shape. */
    uint64_t *slot = at + 1;
    for (uint64_t map = shape->map; map; map >>= 1, slot++)
        if (map & 1)
            visit(k, p, slot);
}

/* Scans from one grey on, for as long as the next is on the same card. Returns the last. */
APART uint64_t scan_card(struct streak *k, uint64_t grey) {
    uint64_t *word = &k->w->marks[grey >> GCD_CARD_SHIFT];
    const uint64_t before = __atomic_load_n(word, __ATOMIC_RELAXED);
    struct progress p = {k->w->top, k->w->steps, before};
    for (;; grey = *--p.top) {
        if (!(p.marks >> grey / 8 % 64 & 1))
            scan(k, &p, grey);
        if (--p.steps <= 0 || p.top == k->stack || (p.top[-1] ^ grey) & ~(GCD_CARD_BYTES - 8UL))
            break;
    }
    struct walk *w = k->w;
    w->top = p.top;
    w->steps = p.steps;
    if (p.marks != before) {
        touch_group(w, grey & GCD_GREY_OLD, grey >> GCD_CARD_SHIFT);
        SET_BITS(*word, p.marks);
    }
    return grey;
}

static struct streak streak_of(struct walk *w, uint64_t gen) {
    return (struct streak){.w = w,
                           .memory = w->memory - gen,
                           .shapes = w->shapes,
                           .stack = w->stack,
                           .bad = w->c.bad,
                           .left = w->c.left,
                           .unusual = w->c.unusual | (gen ? w->c.all ^ w->c.old : w->c.old),
                           .offsets = w->c.offsets,
                           .to_grey = gen - GCD_HEADER_BYTES,
                           .kept = ~w->c.all,
                           .good = w->t->good[gen]};
}

/* It may be going up or down, and fetches the cards that lie that way. Most streaks are short, and
 * a line that is fetched in vain costs as much as an object, so it looks further as it goes on. */
void gcd_scan_streak(struct walk *w, uint64_t grey) {
    const uint64_t gen = grey & GCD_GREY_OLD;
    struct streak k = streak_of(w, gen);
    for (uint64_t low = grey >> GCD_CARD_SHIFT, high = low;; grey = *--w->top) {
        grey = scan_card(&k, grey);
        if (w->steps <= 0 || w->top == w->stack)
            break;
        uint64_t next = w->top[-1];
        uint64_t card = next >> GCD_CARD_SHIFT;
        if (!is_near(next, grey, NEAR) || !is_plain(w, next) || (next & GCD_GREY_OLD) != gen)
            break;
        uint64_t ahead = gcd_min(k.marked / OBJECTS_A_CARD_AHEAD, CARDS_AHEAD);
        while (next > grey && high < card + ahead)
            fetch_card(w, ++high);
        while (next < grey && low + ahead > card && low > 0)
            fetch_card(w, --low);
    }
    w->t->marked += k.marked;
    w->t->streaks -= (w->t->streaks + STREAKS_COUNTED - 1) / STREAKS_COUNTED;
    w->t->streaks += gcd_min(k.marked, MOST_COUNTED);
}
