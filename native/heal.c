/* The slow path of the loaded value barrier: forward, tell the marker, heal.
 * models/mark_start.pml and models/mark_end.pml check its part in marking. */
#include "host.h"

/* Queueing an object touches neither it nor its mark, so it may be queued many times. When the
 * collector has fallen this many blocks behind, a thread marks first, which bounds the queue. */
enum { CROWDED = 512 };

static uint64_t *marks_of(const struct gcd_mutator *m, struct gcd_place place) {
    return GCD_TABLE(gcd_space_of(m), uint64_t, marks) + (place.offset >> GCD_CARD_SHIFT);
}

static bool has_mark(uint64_t marks, struct gcd_place place) {
    return marks >> (place.offset / 8 % 64) & 1;
}

static bool is_marked(const struct gcd_mutator *m, struct gcd_place place) {
    return has_mark(LOAD(*marks_of(m, place)), place);
}

static bool mark_first(struct gcd_mutator *m, struct gcd_place place) {
    return !is_marked(m, place) &&
           !has_mark(SET_BITS(*marks_of(m, place),
                              gcd_mark_bits(place.offset, gcd_header(gcd_object_at(m, place)))),
                     place);
}

static void tell_marker(struct gcd_mutator *m, struct gcd_place place) {
    const struct gcd_space *s = gcd_space_of(m);
    uint64_t entry = place.offset;
    if (GCD_UNLIKELY(m->crowded)) {
        if (!mark_first(m, place))
            return;
        entry |= GCD_ENTRY_MARKED;
    }
    uint32_t *number = &m->blocks[place.gen];
    if (!*number)
        *number = gcd_block_new(s);
    struct gcd_block *block = gcd_block(s, *number);
    block->entries[block->count++] = entry;
    if (block->count == GCD_BLOCK_ENTRIES) {
        gcd_block_push(s, (unsigned)place.gen, *number);
        *number = 0;
        m->crowded = LOAD(s->control->waiting[place.gen]) > CROWDED;
    }
}

static bool is_marking(const struct gcd_mutator *m, uint64_t gen) {
    return gcd_flips(m->phase, (unsigned)gen) % 2;
}

/* What a thread finds behind a bad colour. */
struct sighting {
    struct gcd_place place;
    bool ahead; /* the colour is of a flip that the thread has yet to make, so it must not heal */
    bool unmarked; /* for all that it knows, a mark under way has not reached the object */
};

/* Colours go round, so a bad one is either one flip behind this thread's, or it is two behind or
 * one ahead, which look alike. Two behind only exists while marking, and is gone before the next
 * flip. */
static struct sighting resolve(struct gcd_mutator *m, uintptr_t ref) {
    const gcd_heap *heap = gcd_heap_of(m);
    struct gcd_control *c = heap->space.control;
    unsigned gen = !(ref & m->fast.young_mask);
    bool marking = is_marking(m, gen);
    bool one_behind = ref & m->one_behind;
    struct gcd_place place = {gcd_offset(heap, ref) - GCD_HEADER_BYTES, gen};
    __atomic_store_n(&m->slow_loads, m->slow_loads + 1, __ATOMIC_RELAXED);

    /* If marking has begun without this thread, the object may be new, and so taken for scanned,
     * yet the thread could store an unmarked reference in it. */
    if (!one_behind && (!marking || gcd_flips(LOAD(c->phase), gen) != gcd_flips(m->phase, gen)))
        return (struct sighting){place, true, !marking};

    if (one_behind != marking) { /* it has the colour of the last mark, so may have moved */
        uint64_t copied = 0;
        place = gcd_forward(&heap->space, m->phase, place, &copied);
        __atomic_store_n(&m->copied_bytes, m->copied_bytes + copied, __ATOMIC_RELAXED);
    }
    return (struct sighting){
        place, false, is_marking(m, place.gen) && (place.gen == gen || !LOAD(c->promoted_live))};
}

static void *heal(struct gcd_mutator *m, gcd_slot *slot, uintptr_t ref, struct sighting seen,
                  bool leave) {
    uintptr_t good = (uintptr_t)gcd_object_at(m, seen.place) | (ref & ~GCD_ADDRESS_BITS);
    if (seen.unmarked)
        tell_marker(m, seen.place);
    __builtin_prefetch((void *)good); /* the CAS would keep the caller's own load from starting */
    /* If this fails, a later store or heal has won, and the load came before it. */
    if (!seen.ahead && !leave)
        CAS(slot->bits, ref, good);
    return (void *)good;
}

/* The CAS is three quarters of a slow load, and is wasted on a slot that is loaded only once. The
 * collector is about to heal the slots of a young mark and of a promoted page, so a thread heals
 * only a few of those, which is enough for a hot one. A real trap costs far more than any CAS. */
static bool can_leave(const struct gcd_mutator *m, uintptr_t ref, struct sighting seen) {
    enum { HEAL_EVERY = 16 };
    return ref & m->fast.young_mask && (seen.unmarked || seen.place.gen == GCD_OLD) &&
           m->slow_loads % HEAL_EVERY && !gcd_heap_of(m)->geometry.traps;
}

__attribute__((flatten)) void *gcd_load_slow(gcd_thread *t, gcd_slot *slot, uintptr_t ref) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    struct sighting seen = resolve(m, ref);
    return heal(m, slot, ref, seen, can_leave(m, ref, seen));
}

/* Whether the mark will still take an object. To strengthen one, a thread first stops it ending. */
static bool passes_gate(uint32_t *gate, bool strengthen) {
    uint32_t seen = LOAD(*gate);
    if (seen == GCD_GATE_CLOSING && strengthen)
        CAS(*gate, seen, GCD_GATE_OPEN);
    return seen != GCD_GATE_CLOSED;
}

/* The object cannot be marked between the two tests and the gate then close, because that takes
 * another checkpoint. A marked one is not queued, as nobody may be left to take it. */
void *gcd_load_weakly(struct gcd_mutator *m, gcd_slot *slot, bool strengthen) {
    uintptr_t ref = LOAD(slot->bits);
    if (!(ref & m->fast.bad_mask))
        return (void *)ref;
    struct sighting seen = resolve(m, ref);
    if (seen.unmarked && !seen.ahead) {
        seen.unmarked = !is_marked(m, seen.place);
        if (seen.unmarked &&
            !passes_gate(&gcd_space_of(m)->control->gates[seen.place.gen], strengthen))
            return NULL;
    }
    return strengthen ? heal(m, slot, ref, seen, false) : (void *)ref;
}
