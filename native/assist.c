/* Collecting in place of waiting. A thread that is being slowed would leave its CPU idle, so it
 * works on what the driver has offered: a share of a mark, with greys or cards (phases/shares.go,
 * models/shares.pml), or the page that is to be evacuated next (models/offers.pml).
 *
 * A share has one owner at a time, and a thread holds one only within a safepoint. The driver has
 * them all back before it judges that a mark has run dry, so the gate knows nothing of them.
 *
 * A page needs no owner, since any load may move any of its chunks. It is on offer only between
 * marks, so its table lasts until after the thread's next safepoint.
 */
#include "host.h"

enum { STEPS = 256 }; /* between two looks at the clock */

_Static_assert(GCD_BATCH_GREYS + 64 * GCD_BATCH_CARDS <= GCD_SHARE_GREYS,
               "each word may add a grey");

static bool has_cards(const struct gcd_share *share) {
    return share->cards.done < share->cards.count;
}

static bool can_go_on(const struct gcd_share *share) {
    const struct gcd_tracer *t = &share->tracer;
    return (t->depth > 0 || has_cards(share)) &&
           t->depth <= GCD_SHARE_GREYS - STEPS - GCD_TRACE_SLACK &&
           t->asides <= GCD_TRACE_STEPS - STEPS;
}

/* Cards are read only while there are too few greys to fill a batch. */
static void step(const struct gcd_space *s, struct gcd_share *share) {
    if (has_cards(share) && share->tracer.depth < GCD_BATCH_GREYS)
        gcd_read_cards(s, &share->tracer, share->greys, &share->cards);
    else
        gcd_trace(s, &share->tracer, share->greys, STEPS);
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

/* Takes at least one step. */
static void work_on(struct gcd_mutator *m, unsigned number, uint64_t until_ns) {
    const struct gcd_space own = gcd_space_through(m, LOAD(gcd_space_of(m)->control->main_view));
    const struct gcd_space *s = &own;
    struct gcd_share *share = GCD_TABLE(s, struct gcd_share, shares) + number;
    uint32_t *state = &s->control->shares[number];
    uint32_t taken = GCD_SHARE_TAKEN;
    __atomic_store_n(&m->assisting, true, __ATOMIC_RELAXED);
    do {
        step(s, share);
    } while (can_go_on(share) && gcd_now_ns() < until_ns && LOAD(*state) == taken);
    bool offered_again = can_go_on(share) && CAS(*state, taken, GCD_SHARE_OFFERED);
    if (!offered_again && SWAP(*state, GCD_SHARE_RETURNED) == GCD_SHARE_RECALLED)
        gcd_signal(&s->control->bell);
    __atomic_store_n(&m->assisting, false, __ATOMIC_RELAXED);
}

/* Returns whether there may be more to do. Threads go down the page, and the collector up. */
static bool evacuate_some(struct gcd_mutator *m) {
    struct gcd_control *c = gcd_space_of(m)->control;
    uint64_t offer = LOAD(c->to_evacuate);
    if (!(offer & GCD_OFFER_GROUPS))
        return false;
    if (!CAS(c->to_evacuate, offer, offer - 1))
        return true;
    uint64_t group = (offer & GCD_OFFER_GROUPS) - 1;
    struct gcd_place place = {(offer & -(uint64_t)GCD_PAGE_BYTES) + (group << GCD_COARSE_SHIFT),
                              !!(offer & GCD_OFFER_OLD)};
    const struct gcd_space own = gcd_space_through(m, (unsigned)place.gen);
    ADD(c->counters.assisted_groups, 1);
    return gcd_evacuate_group(&own, &m->copier, place);
}

/* Does a little work, or more until some time, and returns whether there was any. */
static bool work(struct gcd_mutator *m, uint64_t until_ns) {
    unsigned number = take_share(gcd_space_of(m)->control);
    if (number == GCD_SHARES)
        return evacuate_some(m);
    work_on(m, number, until_ns);
    return true;
}

uint64_t gcd_assist(struct gcd_mutator *m, uint64_t now_ns, uint64_t until_ns) {
    uint64_t start = now_ns;
    while (now_ns < until_ns && work(m, until_ns))
        now_ns = gcd_now_ns();
    if (now_ns != start)
        ADD(gcd_space_of(m)->control->counters.assist_ns, now_ns - start);
    return now_ns;
}

void gcd_assist_briefly(struct gcd_mutator *m) { work(m, 0); }
