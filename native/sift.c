/* Marking from the root stacks of sleeping fibers, which mostly have nothing to follow. Those that
 * cannot be skipped (phases/patches.go) are read at the speed of memory. */
#include "space.h"

enum { STACKS_AHEAD = 32, MOST_FETCHED = 512, LINE = 64 };

/* Returns NULL for slots that the collector has yet to map; see gcd_map_far. */
static uint64_t *slots_at(const struct gcd_space *s, char *far, uint64_t base, uint64_t bytes) {
    const struct gcd_geometry *g = &s->control->geometry;
    if (base + bytes <= g->control_bytes - GCD_GUARD_BYTES)
        return (uint64_t *)((char *)s->control + base);
    return far && base + bytes <= g->control_file_bytes - GCD_GUARD_BYTES ? (uint64_t *)(far + base)
                                                                          : NULL;
}

static void fetch(const struct gcd_space *s, char *far, const struct gcd_roots *roots) {
    uint64_t bytes = gcd_min(__atomic_load_n(&roots->depth, __ATOMIC_RELAXED), MOST_FETCHED);
    const char *slots =
        (char *)slots_at(s, far, __atomic_load_n(&roots->base, __ATOMIC_RELAXED), bytes);
    for (uint64_t at = 0; slots && at < bytes; at += LINE)
        gcd_fetch(slots + at);
    gcd_fetch(roots + STACKS_AHEAD);
}

/* A slot that is stored to meanwhile gets a good colour, so either of its values will do. */
static uint64_t union_of(const uint64_t *slots, uint64_t count) {
    uint64_t bits = 0;
#pragma GCC unroll 8
    for (uint64_t i = 0; i < count; i++)
        bits |= __atomic_load_n(&slots[i], __ATOMIC_RELAXED);
    return bits;
}

/* Visits the stacks from `index` on, as gcd_trace_slots would. It returns the first that a thread
 * is using, or that would take it past GCD_PIECE_WORDS visits; or else `end`. It counts the roots
 * that it passes. It reads a stack's user and then its depth, as gcd_roots_depth does. */
uint64_t gcd_sift_stacks(const struct gcd_space *s, char *far, struct gcd_tracer *t,
                         uint64_t *greys, uint64_t index, uint64_t end, uint64_t *passed) {
    const struct gcd_roots *table = GCD_TABLE(s, struct gcd_roots, root_stacks);
    uint64_t made = LOAD(s->control->root_stacks);
    for (uint64_t visits = 0; index < end; index++) {
        if (index + STACKS_AHEAD < made)
            fetch(s, far, &table[index + STACKS_AHEAD]);
        uint32_t user = LOAD(table[index].user);
        uint64_t count = LOAD(table[index].depth) / 8;
        uint64_t *roots = slots_at(s, far, LOAD(table[index].base), count * 8);
        if ((user && user != GCD_LINK_HELD) || !roots)
            break;
        if (union_of(roots, count) & t->bad) {
            visits += count;
            if (visits > GCD_PIECE_WORDS)
                break;
            gcd_trace_slots(s, t, greys, roots, count);
        }
        *passed += count;
    }
    return index;
}
