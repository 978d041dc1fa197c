/* Marking in place of waiting. A thread that is being slowed would leave its CPU idle, so it works
 * on a share of the young mark that the driver has offered (phases/shares.go, models/shares.pml).
 *
 * A share has one owner at a time, and a thread holds one only within a safepoint. The driver has
 * them all back before it judges that a mark has run dry, so the gate knows nothing of them.
 */
#include "host.h"

enum { STEPS = 256 }; /* between two looks at the clock */

static bool can_go_on(const struct gcd_tracer *t) {
    return t->depth > 0 && t->depth <= GCD_SHARE_GREYS - STEPS - GCD_TRACE_SLACK &&
           t->asides <= GCD_TRACE_STEPS - STEPS;
}

/* Returns a share's number, or GCD_SHARES if none is on offer. */
static unsigned take_share(struct gcd_control *c) {
    unsigned number = 0;
    for (; number < GCD_SHARES; number++) {
        uint32_t offered = GCD_SHARE_OFFERED;
        if (LOAD(c->shares[number]) == offered && CAS(c->shares[number], offered, GCD_SHARE_TAKEN))
            break;
    }
    return number;
}

/* Takes at least one step, and returns the time after the last. */
static uint64_t work_on(struct gcd_mutator *m, unsigned number, uint64_t until_ns) {
    const struct gcd_space own = gcd_space_through(m, GCD_OLD);
    const struct gcd_space *s = &own;
    struct gcd_share *share = GCD_TABLE(s, struct gcd_share, shares) + number;
    uint32_t *state = &s->control->shares[number];
    uint32_t taken = GCD_SHARE_TAKEN;
    uint64_t now;
    __atomic_store_n(&m->assisting, true, __ATOMIC_RELAXED);
    do {
        gcd_trace(s, &share->tracer, share->greys, STEPS);
        now = gcd_now_ns();
    } while (can_go_on(&share->tracer) && now < until_ns && LOAD(*state) == taken);
    bool offered_again = can_go_on(&share->tracer) && CAS(*state, taken, GCD_SHARE_OFFERED);
    if (!offered_again && SWAP(*state, GCD_SHARE_RETURNED) == GCD_SHARE_RECALLED)
        gcd_signal(&s->control->bell);
    __atomic_store_n(&m->assisting, false, __ATOMIC_RELAXED);
    return now;
}

uint64_t gcd_assist(struct gcd_mutator *m, uint64_t now_ns, uint64_t until_ns) {
    struct gcd_control *c = gcd_space_of(m)->control;
    uint64_t start = now_ns;
    for (unsigned number; now_ns < until_ns && (number = take_share(c)) < GCD_SHARES;)
        now_ns = work_on(m, number, until_ns);
    if (now_ns != start)
        ADD(c->counters.assist_ns, now_ns - start);
    return now_ns;
}

void gcd_assist_briefly(struct gcd_mutator *m) {
    unsigned number = take_share(gcd_space_of(m)->control);
    if (number < GCD_SHARES)
        work_on(m, number, 0);
}
