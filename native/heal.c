/* The slow path of the loaded value barrier: forward, tell the marker, heal.
 * models/mark_start.pml and models/mark_end.pml check its part in marking. */
#include "host.h"

/* Queueing an object touches neither it nor its mark, so it may be queued many times. When the
 * collector has fallen this many blocks behind, a thread marks first, which bounds the queue. */
enum { CROWDED = 512 };

static bool mark_first(struct gcd_mutator *m, struct gcd_place place) {
    uint64_t *marks =
        GCD_TABLE(gcd_space_of(m), uint64_t, marks) + (place.offset >> GCD_CARD_SHIFT);
    uint64_t first = 1UL << (place.offset / 8 % 64);
    return !(LOAD(*marks) & first) &&
           !(SET_BITS(*marks, gcd_mark_bits(place.offset, gcd_header(gcd_object_at(m, place)))) &
             first);
}

void gcd_tell_marker(struct gcd_mutator *m, struct gcd_place place) {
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

/* Returns `ref` as this thread should see it, and says whether its slot may be healed.
 *
 * Colours go round, so a bad one is either one flip behind this thread's, or it is two behind or
 * one ahead, which look alike. Two behind only exists while marking, and is gone before the next
 * flip. */
static uintptr_t resolve(struct gcd_mutator *m, uintptr_t ref, bool *heal) {
    const gcd_heap *heap = gcd_heap_of(m);
    struct gcd_control *c = heap->space.control;
    unsigned gen = !(ref & m->fast.young_mask);
    bool marking = is_marking(m, gen);
    bool one_behind = ref & m->one_behind;
    bool ahead =
        !one_behind && (!marking || gcd_flips(LOAD(c->phase), gen) != gcd_flips(m->phase, gen));
    struct gcd_place place = {gcd_offset(heap, ref) - GCD_HEADER_BYTES, gen};

    *heal = !ahead;
    if (ahead) {
        /* Marking has begun without this thread. The object may be new, and so taken for scanned,
         * yet the thread could store an unmarked reference in it. */
        if (!marking)
            gcd_tell_marker(m, place);
    } else {
        if (one_behind != marking) { /* it has the colour of the last mark, so may have moved */
            uint64_t copied = 0;
            place = gcd_forward(&heap->space, m->phase, place, &copied);
            __atomic_store_n(&m->copied_bytes, m->copied_bytes + copied, __ATOMIC_RELAXED);
        }
        if (is_marking(m, place.gen) && (place.gen == gen || !LOAD(c->promoted_live)))
            gcd_tell_marker(m, place);
    }
    __atomic_store_n(&m->traps, m->traps + 1, __ATOMIC_RELAXED);
    return (uintptr_t)gcd_object_at(m, place);
}

__attribute__((flatten)) void *gcd_load_slow(gcd_thread *t, gcd_slot *slot, uintptr_t ref) {
    bool heal;
    uintptr_t good = resolve(gcd_mutator_of(t), ref, &heal);
    __builtin_prefetch((void *)good); /* the CAS would keep the caller's own load from starting */
    if (heal) /* if this fails, a later store or heal has won, and the load came before it */
        CAS(slot->bits, ref, good);
    return (void *)good;
}

bool gcd_cas(gcd_thread *t, gcd_slot *slot, void *expected, void *desired) {
    uintptr_t seen = LOAD(slot->bits);
    do {
        uintptr_t good = seen & t->bad_mask ? (uintptr_t)gcd_load_slow(t, slot, seen) : seen;
        if (good != (uintptr_t)expected)
            return false;
    } while (!CAS(slot->bits, seen, (uintptr_t)desired));
    gcd_remember(t, slot, (uintptr_t)desired);
    return true;
}
