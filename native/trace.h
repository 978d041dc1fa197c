/* What the two halves of the marker share: trace.c and streak.c find slots, and visit.c follows
 * them. */
#ifndef GCD_TRACE_H
#define GCD_TRACE_H

#include "space.h"

#pragma GCC visibility push(hidden)

/* What a loop keeps in registers. */
struct gcd_colours {
    uint64_t bad, left, old, all, offsets;
    uint64_t unusual; /* those that take more than a new colour and a place on the stack */
};

GCD_HELPER struct gcd_colours gcd_colours_of(const struct gcd_space *s, const struct gcd_tracer *t,
                                             uint64_t left) {
    uint64_t shift = s->control->geometry.shift;
    uint64_t three = ((1UL << GCD_COLOURS) - 1) << shift;
    uint64_t old = three << gcd_first_colour(GCD_OLD);
    return (struct gcd_colours){.bad = t->bad,
                                .left = left,
                                .old = old,
                                .all = old | three << gcd_first_colour(GCD_YOUNG),
                                .offsets = (1UL << shift) - 8,
                                .unusual = t->stale | t->immediates |
                                           (t->traced >> GCD_OLD & 1 ? 0 : old)};
}

/* Queues the object of a bad reference that is not unusual, and returns what its slot should hold.
 */
GCD_HELPER uint64_t gcd_queue_plainly(const struct gcd_tracer *t, const struct gcd_colours *c,
                                      uint64_t *top, uint64_t ref) {
    bool old = ref & c->old;
    *top = ((ref & c->offsets) - GCD_HEADER_BYTES) | old;
    return (ref & ~c->all) | t->good[old];
}

/* Adds a slot to a tracer's finds if it is one, with no branch. It returns the new count. */
GCD_HELPER uint64_t gcd_find(struct gcd_finds *f, uint64_t count, uint64_t *slot, uint64_t bad,
                             uint64_t immediates) {
    uint64_t ref = gcd_read_slot(slot);
    f->slots[count] = (uintptr_t)slot;
    f->refs[count] = ref;
    return count + (((ref & bad) != 0) & ((ref & immediates) == 0));
}

/* The collector's load barrier. Each remaps references, heals their slots unless they have the
 * colour `left`, and queues their objects. It returns the top of the stack. */
uint64_t *gcd_visit(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *top, uint64_t *slot,
                    uint64_t ref, const struct gcd_colours *c);
uint64_t *gcd_visit_finds(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *top,
                          uint64_t count, uint64_t left);
uint64_t *gcd_visit_run(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *top,
                        uint64_t *slot, uint64_t count, uint64_t left);

#pragma GCC visibility pop
#endif
