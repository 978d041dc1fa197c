/* The collector's load barrier, on one slot or on many. A forwarding is seldom in the cache, and a
 * CAS waits for every miss before it. So those of many slots are fetched first. */
#include "trace.h"

enum { SLOTS_AHEAD = 256, SLOTS_AT_ONCE = 128 };

/* What following keeps in registers. */
struct follower {
    struct gcd_tracer *t;
    struct gcd_colours c;
    uint64_t *top;
    uint64_t last, healed; /* the latest reference, and what became of it */
};

GCD_HELPER struct gcd_place place_of(const struct gcd_colours *c, uint64_t ref) {
    return (struct gcd_place){(ref & c->offsets) - GCD_HEADER_BYTES, !!(ref & c->old)};
}

/* Where the object of a bad reference is now. */
GCD_HELPER struct gcd_place locate(const struct gcd_space *s, const struct follower *f,
                                   uint64_t ref) {
    struct gcd_place place = place_of(&f->c, ref);
    return ref & f->t->stale ? gcd_forward(s, &f->t->copier, place) : place;
}

/* Queues the object that a reference has led to, and returns what its slot should hold. */
GCD_HELPER uint64_t follow(struct follower *f, uint64_t ref, struct gcd_place place) {
    struct gcd_tracer *t = f->t;
    /* Else it was promoted since the old mark began. */
    uint64_t wanted = (place.gen == !!(ref & f->c.old)) | t->rooting;
    uint64_t traced = t->traced >> place.gen & 1;
    *f->top = place.offset | place.gen;
    f->top += wanted & traced;
    if (GCD_UNLIKELY(wanted & ~traced))
        t->aside[t->asides++] = place.offset | place.gen;
    return (ref & ~(f->c.all | f->c.offsets)) | t->good[place.gen] |
           (place.offset + GCD_HEADER_BYTES);
}

uint64_t *gcd_visit(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *top, uint64_t *slot,
                    uint64_t ref, const struct gcd_colours *c) {
    if (ref & t->immediates)
        return top;
    struct follower f = {t, *c, top, 0, 0};
    uint64_t healed = follow(&f, ref, locate(s, &f, ref));
    if (!(ref & c->left))
        gcd_heal_slot(slot, ref, healed);
    return f.top;
}

/* Whether one CAS can heal a slot and the next. */
GCD_HELPER bool is_paired(const uint64_t *slot) { return (uintptr_t)slot % 16 == 0; }

/* Follows one of the finds. Unless they are all plain, it has a lead. */
GCD_HELPER uint64_t follow_find(const struct gcd_space *s, struct follower *f, uint64_t i,
                                bool plain) {
    const struct gcd_finds *finds = &f->t->finds;
    uint64_t ref = finds->refs[i];
    if (plain)
        return gcd_queue_plainly(f->t, &f->c, f->top++, ref);
    return follow(f, ref, gcd_arrive(s, &f->t->copier, place_of(&f->c, ref), finds->leads[i]));
}

GCD_HELPER uint64_t *follow_finds(const struct gcd_space *s, struct follower f, uint64_t count,
                                  bool plain) {
    const struct gcd_finds *finds = &f.t->finds;
    for (uint64_t i = 0; i < count; i++) {
        uint64_t *slot = (uint64_t *)finds->slots[i];
        uint64_t ref = finds->refs[i];
        uint64_t healed = follow_find(s, &f, i, plain);
        if (ref & f.c.left)
            continue;
        if (i + 1 < count && is_paired(slot) && finds->slots[i + 1] == (uintptr_t)(slot + 1)) {
            i++;
            gcd_heal_pair(slot, ref, finds->refs[i], healed, follow_find(s, &f, i, plain));
        } else {
            gcd_heal_slot(slot, ref, healed);
        }
    }
    return f.top;
}

uint64_t *gcd_visit_finds(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *top,
                          uint64_t count, uint64_t left) {
    const struct follower f = {t, gcd_colours_of(s, t, left), top, 0, 0};
    const uint64_t stale = t->stale;
    struct gcd_finds *finds = &t->finds;
    uint64_t usual = 0;
    while (usual < count && !(finds->refs[usual] & f.c.unusual))
        usual++;
    if (usual == count)
        return follow_finds(s, f, count, true);
    for (uint64_t i = 0; i < count; i++) {
        finds->leads[i] = gcd_lead_of(s, place_of(&f.c, finds->refs[i]), finds->refs[i] & stale);
        gcd_fetch_lead(finds->leads[i]);
    }
    return follow_finds(s, f, count, false);
}

/* Whether a word is better left to a batch: it is an immediate, or its object may have moved. */
GCD_HELPER bool needs_batch(const struct gcd_space *s, const struct follower *f, uint64_t ref) {
    return ref & f->t->immediates ||
           (ref & f->t->stale && gcd_forwarding_in(s, place_of(&f->c, ref)) > GCD_ONLY_PROMOTED);
}

/* For a word that is no immediate, and if `plain` is not unusual at all. It returns what the slot
 * should hold. */
GCD_HELPER uint64_t follow_word(const struct gcd_space *s, struct follower *f, uint64_t ref,
                                bool plain) {
    if (!(ref & f->c.bad))
        return ref;
    if (ref == f->last)
        return f->healed;
    f->last = ref;
    if (plain)
        return f->healed = gcd_queue_plainly(f->t, &f->c, f->top++, ref);
    return f->healed = follow(f, ref, locate(s, f, ref));
}

/* Visits pairs of slots for as long as they are plain, or else need no batch. It returns the first
 * slot that is left. */
GCD_HELPER uint64_t *visit_pairs(const struct gcd_space *s, struct follower *f, uint64_t *slot,
                                 const uint64_t *end, bool plain) {
    for (; slot + 1 < end; slot += 2) {
        uint64_t first = gcd_read_slot(slot);
        uint64_t second = gcd_read_slot(slot + 1);
        gcd_fetch(slot + SLOTS_AHEAD);
        if (!((first | second) & f->c.bad))
            continue;
        if (plain ? (first | second) & f->c.unusual
                  : needs_batch(s, f, first) || needs_batch(s, f, second))
            break;
        uint64_t healed = follow_word(s, f, first, plain);
        uint64_t next = follow_word(s, f, second, plain);
        if ((first | second) & f->c.bad & ~f->c.left)
            gcd_heal_pair(slot, first, second, healed, next);
    }
    return slot;
}

uint64_t *gcd_visit_run(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *top,
                        uint64_t *slot, uint64_t count, uint64_t left) {
    struct follower f = {t, gcd_colours_of(s, t, left), top, 0, 0};
    const uint64_t immediates = t->immediates;
    for (const uint64_t *end = slot + count; slot < end;) {
        if (is_paired(slot)) {
            slot = visit_pairs(s, &f, slot, end, true);
            slot = visit_pairs(s, &f, slot, end, false);
        }
        if (slot == end)
            break;
        uint64_t ref = gcd_read_slot(slot);
        if ((!is_paired(slot) || slot + 1 == end) && !(ref & f.c.unusual)) {
            uint64_t healed = follow_word(s, &f, ref, true);
            if (!(ref & left))
                gcd_heal_slot(slot, ref, healed);
            slot++;
            continue;
        }
        uint64_t found = 0;
        for (uint64_t rest = gcd_min((uint64_t)(end - slot), SLOTS_AT_ONCE); rest > 0; rest--)
            found = gcd_find(&t->finds, found, slot++, f.c.bad, immediates);
        f.top = gcd_visit_finds(s, t, f.top, found, left);
    }
    return f.top;
}

/* For roots and the like, which even a lazy mark heals. The caller leaves room for `count` greys,
 * on the stack and aside. */
void gcd_trace_slots(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack,
                     uint64_t *slots, uint64_t count) {
    t->depth = (uint64_t)(gcd_visit_run(s, t, stack + t->depth, slots, count, 0) - stack);
}
