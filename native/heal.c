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
 * flip. The caller may have begun the look-up of a stale reference. */
static struct sighting resolve(struct gcd_mutator *m, uintptr_t ref, const struct gcd_lead *lead) {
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

    if (ref & m->stale) {
        const struct gcd_space own = gcd_space_through(m, gen);
        place = lead ? gcd_arrive(&own, &m->copier, place, *lead)
                     : gcd_forward(&own, &m->copier, place);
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

/* A thread that leaves slots unhealed still heals one in so many: more if the collector is not
 * about to. */
enum { HEAL_EVERY = 128, HEAL_LEFT_EVERY = 16 };

/* The CAS is most of a slow load, and is wasted on a slot that is loaded only once. It also hides
 * the object from a marker that is following the same list. The collector is about to heal the
 * slots of a mark that is not in slices, and of promoted cards. So there a thread heals only those
 * that it has loaded lately, and a few others. */
GCD_HELPER bool seems_cold(struct gcd_mutator *m, const gcd_slot *slot, uint64_t every) {
    uint32_t name = (uintptr_t)slot % GCD_PAGE_BYTES / 8; /* the same wherever the kernel maps it */
    uint32_t *lately = &m->lately[name * 0x9e3779b1 / (UINT32_MAX / GCD_LATELY + 1)];
    bool again = *lately == name;
    *lately = name;
    return !again && m->slow_loads & (every - 1);
}

/* A real trap costs far more than any CAS. */
static bool can_leave(struct gcd_mutator *m, const gcd_slot *slot, uintptr_t ref,
                      struct sighting seen) {
    bool young = ref & m->fast.young_mask;
    return (seen.unmarked ? young || m->phase & GCD_PHASE_WHOLE
                          : young && seen.place.gen == GCD_OLD) &&
           !gcd_heap_of(m)->geometry.traps && seems_cold(m, slot, HEAL_EVERY);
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

__attribute__((flatten, noinline)) static void *load_any(gcd_thread *t, gcd_slot *slot,
                                                         uintptr_t ref) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    struct sighting seen = resolve(m, ref, NULL);
    if (seen.unmarked && !gcd_keep_alive(m, seen.place, false))
        return load_again(t, slot, ref);
    /* The CAS would keep the caller's own load from starting. */
    gcd_fetch(gcd_object_at(m, seen.place));
    return heal(m, slot, ref, seen, can_leave(m, slot, ref, seen));
}

/* Queues the object of a reference that is merely unmarked, if a batch has room. The gate is not
 * closed while a thread has a batch, so no colour is ahead of the thread's. */
GCD_HELPER bool add_to_batch(struct gcd_mutator *m, unsigned gen, uintptr_t ref) {
    struct gcd_block *batch = (struct gcd_block *)m->batches[gen];
    if (!(ref & m->merely_unmarked) || !batch)
        return false;
    uint64_t offset = (ref & m->offsets) - GCD_HEADER_BYTES;
    uint32_t count = batch->count;
    if (count && batch->entries[count - 1] == offset)
        return true;
    if (count >= GCD_BLOCK_ENTRIES - 1)
        return false;
    batch->entries[count] = offset;
    batch->count = count + 1;
    gcd_fetch_to_write((char *)&batch->entries[count] + 256);
    return true;
}

/* The commonest cases, in which the object has not moved. It returns 0 for any other. */
GCD_HELPER uintptr_t recolour(struct gcd_mutator *m, uintptr_t ref) {
    unsigned gen = !(ref & m->fast.young_mask);
    if (!(ref & m->merely_unhealed) && !add_to_batch(m, gen, ref))
        return 0;
    __atomic_store_n(&m->slow_loads, m->slow_loads + 1, __ATOMIC_RELAXED);
    return (ref & ~m->fast.bad_mask) | m->views[gen];
}

void *gcd_load_slow(gcd_thread *t, gcd_slot *slot, uintptr_t ref) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    uintptr_t good = recolour(m, ref);
    if (!good)
        return load_any(t, slot, ref);
    if (!seems_cold(m, slot, m->merely_unhealed ? HEAL_LEFT_EVERY : HEAL_EVERY))
        CAS(slot->bits, ref, good);
    return (void *)good;
}

static bool is_bad(const gcd_thread *t, uintptr_t word) {
    return word & t->bad_mask && !(word & t->value_mask);
}

/* Whoever is only copying will not look at the objects, and seldom loads the slots again. So it
 * heals all of them or none. */
__attribute__((flatten)) void gcd_load_several(gcd_thread *t, gcd_slot *slots, size_t count,
                                               uintptr_t *words) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    bool leave = seems_cold(m, slots, HEAL_EVERY);
    struct gcd_lead leads[GCD_SEVERAL];
    uintptr_t all = 0;
    for (size_t i = 0; i < count; i++) {
        GCD_YIELD("copying a slot");
        all |= words[i] = __atomic_load_n(&slots[i].bits, __ATOMIC_ACQUIRE);
    }
    /* The misses on forwardings overlap. Only while a stale word exists are those sure to be whole.
     */
    const size_t led = all & m->stale ? count : 0;
    for (size_t i = 0; i < led; i++) {
        bool stale = !!(words[i] & m->stale) & !(words[i] & t->value_mask);
        leads[i] = gcd_lead_of(gcd_space_of(m), gcd_place_of(m, words[i]), stale);
        gcd_fetch_lead(leads[i]);
    }
    for (size_t i = 0; i < count; i++) {
        uintptr_t ref = words[i];
        if (!is_bad(t, ref) || (leave && (words[i] = recolour(m, ref))))
            continue;
        struct sighting seen = resolve(m, ref, i < led ? &leads[i] : NULL);
        words[i] = (uintptr_t)(seen.unmarked && !gcd_keep_alive(m, seen.place, false)
                                   ? load_again(t, &slots[i], ref)
                                   : heal(m, &slots[i], ref, seen, leave));
    }
}

void *gcd_load_weakly(struct gcd_mutator *m, gcd_slot *slot, bool strengthen) {
    uintptr_t ref = LOAD(slot->bits);
    if (!(ref & m->fast.bad_mask))
        return (void *)ref;
    struct sighting seen = resolve(m, ref, NULL);
    if (!strengthen)
        return !seen.unmarked || gcd_may_live(m, seen.place) ? (void *)ref : NULL;
    return !seen.unmarked || gcd_keep_alive(m, seen.place, true) ? heal(m, slot, ref, seen, false)
                                                                 : NULL;
}
