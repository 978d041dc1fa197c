/* The slow path of the loaded value barrier: forward, tell the marker, heal.
 * models/mark_start.pml and models/mark_end.pml check its part in marking. */
#include "host.h"

/* The mark bit admits each object to the queue once. The marker scans whatever is queued. */
static void tell_marker(struct gcd_mutator *m, struct gcd_place place) {
    const struct gcd_space *s = gcd_space_of(m);
    uint64_t *marks = GCD_TABLE(s, uint64_t, marks) + (place.offset >> GCD_CARD_SHIFT);
    uint64_t first = 1UL << (place.offset / 8 % 64);
    if (LOAD(*marks) & first)
        return;
    uint64_t header = gcd_header((void *)gcd_address(m, place.gen, place.offset + GCD_HEADER_BYTES));
    if (SET_BITS(*marks, gcd_mark_bits(place.offset, header)) & first)
        return;
    uint32_t *number = &m->blocks[place.gen];
    if (!*number)
        *number = gcd_block_new(s);
    struct gcd_block *block = gcd_block(s, *number);
    block->entries[block->count++] = place.offset;
    if (block->count == GCD_BLOCK_ENTRIES) {
        gcd_block_push(s, (unsigned)place.gen, *number);
        *number = 0;
    }
}

static bool is_marking(const struct gcd_mutator *m, uint64_t gen) {
    return gcd_flips(m->phase, (unsigned)gen) % 2;
}

/* Returns `ref` as this thread should see it, and says whether its slot may be healed.
 *
 * Colours go round, so a bad one is either one flip behind this thread's, or it is two behind or one
 * ahead, which look alike. Two behind only exists while marking, and is gone before the next flip. */
static uintptr_t resolve(struct gcd_mutator *m, uintptr_t ref, bool *heal) {
    const gcd_heap *heap = gcd_heap_of(m);
    struct gcd_control *c = heap->space.control;
    unsigned colour = (unsigned)__builtin_ctzl(ref >> heap->shift);
    unsigned gen = colour / GCD_COLOURS;
    uint64_t flips = gcd_flips(m->phase, gen);
    bool marking = flips % 2;
    bool one_behind = (colour + 1) % GCD_COLOURS == flips % GCD_COLOURS;
    bool ahead = !one_behind && (!marking || gcd_flips(LOAD(c->phase), gen) != flips);
    struct gcd_place place = {gcd_offset(heap, ref) - GCD_HEADER_BYTES, gen};

    *heal = !ahead;
    if (ahead) {
        /* Marking has begun without this thread. The object may be new, and so taken for scanned,
         * yet the thread could store an unmarked reference in it. */
        if (!marking)
            tell_marker(m, place);
    } else {
        if (one_behind != marking) { /* it has the colour of the last mark, so may have moved */
            uint64_t copied = 0;
            place = gcd_forward(&heap->space, m->phase, place, &copied);
            __atomic_store_n(&m->copied_bytes, m->copied_bytes + copied, __ATOMIC_RELAXED);
        }
        if (is_marking(m, place.gen) && (place.gen == gen || !LOAD(c->promoted_live)))
            tell_marker(m, place);
    }
    __atomic_store_n(&m->traps, m->traps + 1, __ATOMIC_RELAXED);
    return gcd_address(m, (unsigned)place.gen, place.offset + GCD_HEADER_BYTES);
}

void *gcd_load_slow(gcd_thread *t, gcd_slot *slot, uintptr_t ref) {
    bool heal;
    uintptr_t good = resolve(gcd_mutator_of(t), ref, &heal);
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
