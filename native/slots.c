/* What can be done to slots and headers beyond a load and a store. */
#include "host.h"

bool gcd_cas(gcd_thread *t, gcd_slot *slot, void *expected, void *desired) {
    gcd_publish();
    uintptr_t seen = LOAD(slot->bits);
    do {
        bool bad = !(seen & t->value_mask) && seen & t->bad_mask;
        if ((bad ? gcd_load_slow(t, slot, seen) : (void *)seen) != expected)
            return false;
    } while (!CAS(slot->bits, seen, (uintptr_t)desired));
    gcd_remember(t, slot, (uintptr_t)desired);
    gcd_receive();
    return true;
}

bool gcd_cas_value(gcd_thread *t, gcd_slot *slot, gcd_value expected, gcd_value desired) {
    return gcd_cas(t, slot, (void *)(expected ^ t->value_match),
                   (void *)(desired ^ t->value_match));
}

enum { GROUP = 4 };

/* Copies a group of slots, unless any has one of some colours. */
GCD_HELPER bool copy_group(gcd_thread *t, gcd_slot *to, const gcd_slot *from, ptrdiff_t step,
                           uintptr_t colours) {
    uintptr_t words[GROUP];
    uintptr_t all = 0;
#pragma GCC unroll 4
    for (ptrdiff_t i = 0; i < GROUP; i++)
        all |= words[i] = __atomic_load_n(&from[i * step].bits, __ATOMIC_ACQUIRE);
    if (all & colours)
        return false;
#pragma GCC unroll 4
    for (ptrdiff_t i = 0; i < GROUP; i++)
        gcd_init(t, &to[i * step], (void *)words[i]);
    return true;
}

/* Copies up to GCD_SEVERAL slots through both barriers. */
static void copy_several(gcd_thread *t, gcd_slot *to, gcd_slot *from, size_t count,
                         uintptr_t remembered) {
    uintptr_t words[GCD_SEVERAL];
    gcd_load_several(t, from, count, words);
    for (size_t i = 0; i < count; i++) {
        gcd_init(t, &to[i], (void *)words[i]);
        if (words[i] & remembered)
            gcd_remember(t, &to[i], words[i]);
    }
}

GCD_HELPER void copy(gcd_thread *t, gcd_slot *to, gcd_slot *from, size_t count, ptrdiff_t step) {
    const uintptr_t bad = t->bad_mask; /* neither changes before a safepoint */
    const uintptr_t remembered = (uintptr_t)to >= t->old_end ? 0 : t->young_mask;
    while (count > 0) {
        size_t done = GROUP;
        if (count < GROUP || !copy_group(t, to, from, step, bad | remembered)) {
            done = gcd_min(count, GCD_SEVERAL);
            size_t back = step > 0 ? 0 : done - 1;
            copy_several(t, to - back, from - back, done, remembered);
        }
        to += (ptrdiff_t)done * step;
        from += (ptrdiff_t)done * step;
        count -= done;
    }
}

void gcd_copy(gcd_thread *t, gcd_slot *to, gcd_slot *from, size_t count) {
    gcd_publish();
    if ((uintptr_t)to - (uintptr_t)from >= count * sizeof *to)
        copy(t, to, from, count, 1);
    else
        copy(t, to + count - 1, from + count - 1, count, -1);
}

void gcd_fill(gcd_thread *t, gcd_slot *to, size_t count, void *ref) {
    gcd_publish();
    for (size_t i = 0; i < count; i++)
        gcd_store(t, &to[i], ref);
}

void gcd_fill_value(gcd_thread *t, gcd_slot *to, size_t count, gcd_value value) {
    gcd_fill(t, to, count, (void *)(value ^ t->value_match));
}

/* The hash lives in the header, so it is copied with the object. 0 means none yet. */
uint32_t gcd_hash(gcd_thread *t, void *object) {
    enum { SHIFT = GCD_SIZE_BITS + GCD_LAYOUT_BITS, BITS = GCD_ALIGNMENT_SHIFT - SHIFT };
    const uint64_t mask = (1UL << BITS) - 1;
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (!object)
        return 0;
    uint64_t *word = (uint64_t *)object - 1;
    uint64_t header = LOAD(*word);
    while (!(header >> SHIFT & mask)) {
        /* A linear congruential generator, with another increment for each thread. */
        m->hashes = m->hashes * 0xd1342543de82ef95 + ((uintptr_t)m | 1);
        uint64_t hashed = header | (m->hashes * 0x9e3779b97f4a7c15) >> (64 - BITS) << SHIFT;
        if (CAS(*word, header, hashed))
            header = hashed;
    }
    return (uint32_t)(header >> SHIFT & mask);
}
