/* The slow path of the loaded value barrier: forward, tell the marker, heal.
 * models/mark_start.pml and models/promotion.pml check its part in the flips. */
#include "host.h"

static bool is_marking(const struct gcd_mutator *m, uint64_t gen) {
    return gcd_flips(m->phase, (unsigned)gen) % 2;
}

/* What a thread finds behind a bad colour. */
struct sighting {
    struct gcd_place place;
    bool ahead; /* the colour is of a flip that the thread has yet to make, so it must not heal */
    bool unmarked; /* for all that it knows, a mark under way has not reached the object */
};

/* An object that is promoted where it is has an old address for threads that have flipped, while
 * the rest still know it by its young one. None may meet both. So for one checkpoint before such a
 * flip, threads are wary: they take this path for every old reference, and turn those back. */
static struct sighting resolve_warily(const struct gcd_mutator *m, struct gcd_place place) {
    if (gcd_is_promoted(gcd_space_of(m), place.offset))
        place.gen = GCD_YOUNG;
    return (struct sighting){place, true, false};
}

/* Colours go round, so a bad one is either one flip behind this thread's, or it is two behind or
 * one ahead, which look alike. Two behind only exists while marking, and is gone before the next
 * flip. */
static struct sighting resolve(struct gcd_mutator *m, uintptr_t ref) {
    const gcd_heap *heap = gcd_heap_of(m);
    struct gcd_control *c = heap->space.control;
    struct gcd_place place = gcd_place_of(m, ref);
    unsigned gen = (unsigned)place.gen;
    bool marking = is_marking(m, gen);
    bool one_behind = ref & m->one_behind;
    __atomic_store_n(&m->slow_loads, m->slow_loads + 1, __ATOMIC_RELAXED);
    if (GCD_UNLIKELY(m->phase & GCD_PHASE_WARY) && ref & (m->views[GCD_OLD] ^ heap->base))
        return resolve_warily(m, place);

    /* If marking has begun without this thread, the object may be new, and so taken for scanned,
     * yet the thread could store an unmarked reference in it. */
    if (!one_behind && (!marking || gcd_flips(LOAD(c->phase), gen) != gcd_flips(m->phase, gen)))
        return (struct sighting){place, true, !marking};

    if (one_behind != marking) { /* it has the colour of the last mark, so may have moved */
        const struct gcd_space own = gcd_space_through(m, gen);
        place = gcd_forward(&own, &m->copier, place);
    }
    return (struct sighting){
        place, false, is_marking(m, place.gen) && (place.gen == gen || !LOAD(c->promoted_live))};
}

static void *heal(struct gcd_mutator *m, gcd_slot *slot, uintptr_t ref, struct sighting seen,
                  bool leave) {
    uintptr_t good = (uintptr_t)gcd_object_at(m, seen.place) | (ref & ~GCD_ADDRESS_BITS);
    /* If this fails, a later store or heal has won, and the load came before it. */
    if (!seen.ahead && !leave)
        CAS(slot->bits, ref, good);
    return (void *)good;
}

/* The CAS is most of a slow load, and is wasted on a slot that is loaded only once. It also hides
 * the object from a marker that is following the same list. The collector is about to heal the
 * slots of a mark that is not in slices, and of promoted cards. So there a thread heals only those
 * that it has loaded lately, and a few others. */
static bool seems_cold(struct gcd_mutator *m, const gcd_slot *slot) {
    enum { HEAL_EVERY = 128 };
    uint32_t name = (uintptr_t)slot % GCD_PAGE_BYTES / 8; /* the same wherever the kernel maps it */
    uint32_t *lately = &m->lately[name * 0x9e3779b1 / (UINT32_MAX / GCD_LATELY + 1)];
    bool again = *lately == name;
    *lately = name;
    return !again && m->slow_loads % HEAL_EVERY;
}

/* A real trap costs far more than any CAS. */
static bool can_leave(struct gcd_mutator *m, const gcd_slot *slot, uintptr_t ref,
                      struct sighting seen) {
    bool young = ref & m->fast.young_mask;
    return (seen.unmarked ? young || m->phase & GCD_PHASE_WHOLE
                          : young && seen.place.gen == GCD_OLD) &&
           !gcd_heap_of(m)->geometry.traps && seems_cold(m, slot);
}

/* The mark has ended without the object since the thread read the slot, so somebody has stored over
 * it, and the load comes after that. Only gcd_walk can find the same word: in a root that was
 * popped.
 */
__attribute__((noinline)) static void *load_again(gcd_thread *t, gcd_slot *slot, uintptr_t dead) {
    uintptr_t word = LOAD(slot->bits);
    if (word == dead)
        return NULL;
    return !(word & t->value_mask) && word & t->bad_mask ? gcd_load_slow(t, slot, word)
                                                         : (void *)word;
}

/* Whoever is only copying will not look at the object, and seldom loads the slot again. */
GCD_HELPER void *load(gcd_thread *t, gcd_slot *slot, uintptr_t ref, bool copying) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    struct sighting seen = resolve(m, ref);
    if (seen.unmarked && !gcd_keep_alive(m, seen.place, false))
        return load_again(t, slot, ref);
    if (copying)
        return heal(m, slot, ref, seen, seems_cold(m, slot));
    /* The CAS would keep the caller's own load from starting. */
    gcd_fetch(gcd_object_at(m, seen.place));
    return heal(m, slot, ref, seen, can_leave(m, slot, ref, seen));
}

__attribute__((flatten, noinline)) static void *load_any(gcd_thread *t, gcd_slot *slot,
                                                         uintptr_t ref) {
    return load(t, slot, ref, false);
}

/* This is load_any for the commonest case: an object that has not moved, in a mark that is not in
 * slices, and a batch with room. */
void *gcd_load_slow(gcd_thread *t, gcd_slot *slot, uintptr_t ref) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    unsigned gen = !(ref & t->young_mask);
    struct gcd_block *batch = (struct gcd_block *)m->batches[gen];
    if (!(ref & m->merely_unmarked) || !batch)
        return load_any(t, slot, ref);
    uint64_t offset = (ref & m->offsets) - GCD_HEADER_BYTES;
    uint32_t count = batch->count;
    if (!count || batch->entries[count - 1] != offset) {
        if (count >= GCD_BLOCK_ENTRIES - 1)
            return load_any(t, slot, ref);
        batch->entries[count] = offset;
        batch->count = count + 1;
        gcd_fetch_to_write((char *)&batch->entries[count] + 256);
    }
    uintptr_t good = ref ^ m->recolourings[gen];
    __atomic_store_n(&m->slow_loads, m->slow_loads + 1, __ATOMIC_RELAXED);
    if (!seems_cold(m, slot))
        CAS(slot->bits, ref, good);
    return (void *)good;
}

__attribute__((flatten)) void *gcd_load_to_copy(gcd_thread *t, gcd_slot *slot, uintptr_t ref) {
    return ref & gcd_mutator_of(t)->merely_unmarked ? gcd_load_slow(t, slot, ref)
                                                    : load(t, slot, ref, true);
}

void *gcd_load_weakly(struct gcd_mutator *m, gcd_slot *slot, bool strengthen) {
    uintptr_t ref = LOAD(slot->bits);
    if (!(ref & m->fast.bad_mask))
        return (void *)ref;
    struct sighting seen = resolve(m, ref);
    if (!strengthen)
        return !seen.unmarked || gcd_may_live(m, seen.place) ? (void *)ref : NULL;
    return !seen.unmarked || gcd_keep_alive(m, seen.place, true) ? heal(m, slot, ref, seen, false)
                                                                 : NULL;
}

/* Starts to fetch what the slow paths of some slots will read, so that their misses overlap. */
void gcd_fetch_forwardings(const struct gcd_mutator *m, const gcd_slot *slot, size_t count,
                           ptrdiff_t step) {
    for (; count > 0; count--, slot += step) {
        uintptr_t ref = __atomic_load_n(&slot->bits, __ATOMIC_RELAXED);
        struct gcd_place place = gcd_place_of(m, ref);
        /* Only while a stale reference exists are the tables sure to be whole. */
        if (ref & m->fast.bad_mask && !(ref & m->fast.value_mask) && !(m->phase & GCD_PHASE_WARY) &&
            !(ref & m->one_behind) == is_marking(m, place.gen))
            gcd_fetch_forwarding(gcd_space_of(m), place);
    }
}
