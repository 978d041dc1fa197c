/* Memory that objects own outside the heap. phases/external.go is the collector's half. */
#include "host.h"

/* A wait grows with how far the host has outrun the collector, so that it cannot get much further.
 */
enum { WAIT_NS = 400000, BYTES_A_WAIT = 16 << 20, MOST_WAITS = 25 };

static bool change_owned(uint64_t *owned, int64_t bytes) {
    for (uint64_t seen = LOAD(*owned);;) {
        int64_t sum;
        if (__builtin_add_overflow((int64_t)seen, bytes, &sum) || sum < 0)
            return gcd_fail(
                GCD_BAD_ARGUMENT, "gcd_add_external cannot add %ld bytes to %lu: the sum would %s",
                bytes, seen, bytes < 0 ? "be negative; take off only what was added" : "overflow");
        if (CAS(*owned, seen, (uint64_t)sum))
            return true;
    }
}

void gcd_add_external(gcd_heap *heap, int64_t bytes) {
    if (gcd_is_unusable(heap, "gcd_add_external"))
        return;
    struct gcd_control *c = heap->space.control;
    if (!change_owned(&c->counters.external_bytes, bytes) || bytes <= 0)
        return;
    /* The total wraps round, and is compared by its distance from the two marks. */
    uint64_t total = ADD(c->external.added, gcd_min((uint64_t)bytes, GCD_MOST_EXTERNAL_STEP));
    /* The collector stores the mark, clears `rung`, and then reads the total. */
    if (!LOAD(c->external.rung) && (int64_t)(total - LOAD(c->external.ring_at)) >= 0 &&
        !SWAP(c->external.rung, true))
        gcd_signal(&c->bell);
    /* A host that takes off what it adds has outrun nobody, however late the collector looks. */
    uint64_t slow_at = LOAD(c->external.slow_at);
    int64_t excess = (int64_t)(total - slow_at);
    if (excess > 0 && LOAD(c->external.slowing) &&
        LOAD(c->counters.external_bytes) > slow_at - LOAD(c->external.ring_at))
        gcd_slow_caller(heap, WAIT_NS * gcd_min(1 + (uint64_t)excess / BYTES_A_WAIT, MOST_WAITS));
}
