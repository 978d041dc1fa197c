/* Slowing a program that outruns the collector, evenly and in short waits.
 *
 * The collector says how much may be allocated before some work ends, and how long that work should
 * take. Room is handed out at the rate that would make it last a fifth longer. The rate falls as
 * the room does, and keeps falling once the work is overdue, so the heap does not fill however late
 * the collector is. Threads need nothing more from it meanwhile, which matters when it has no CPU.
 */
#include "host.h"

enum {
    TURN_NS = 200000,     /* a buffer is cut to what lasts this long */
    SHORTEST_NS = 100000, /* a shorter wait is carried over to the next */
    LONGEST_NS = 400000,
    MOST_DEBT_NS = 2000000,
    CREDIT_NS = 2000000 /* how much of a lull a thread may make up for */
};

/* Waits get longer only when there are so many that waking from them would take up the CPUs. */
static uint64_t crowding(struct gcd_control *c) {
    return 1 + LOAD(c->napping) / gcd_max(c->most_napping, 1);
}

static double ns_a_byte(struct gcd_pace *pace, uint64_t allocated, uint64_t now) {
    if (allocated < LOAD(pace->from))
        return 0;
    uint64_t expected = LOAD(pace->expected_ns);
    uint64_t start = LOAD(pace->start_ns);
    if (!start && CAS(pace->start_ns, start, now))
        start = now;
    uint64_t elapsed = now - gcd_min(start, now);
    uint64_t left = expected - gcd_min(elapsed, expected) + gcd_max(elapsed, expected) / 5;
    uint64_t limit = LOAD(pace->limit);
    return (double)left / (double)(limit - gcd_min(allocated, limit) + GCD_CARD_BYTES);
}

/* It ends early if the collector makes progress. */
static void nap(struct gcd_control *c, uint64_t ns) {
    ADD(c->napping, 1);
    if (!gcd_schedule_nap())
        gcd_await(&c->progress, LOAD(c->progress.count),
                  &(struct timespec){0, (long)gcd_min(ns, 999999999)});
    SUB(c->napping, 1);
}

void gcd_nap(struct gcd_control *c) { nap(c, TURN_NS * crowding(c)); }

/* Comes before a thread takes room, and may lower how much it asks for. */
struct gcd_turn gcd_await_turn(struct gcd_mutator *m) {
    struct gcd_control *c = gcd_space_of(m)->control;
    struct gcd_request *r = &m->request;
    uint64_t allocated = LOAD(c->counters.allocated_bytes);
    if (allocated < LOAD(c->paces[GCD_YOUNG].from) && allocated < LOAD(c->paces[GCD_OLD].from))
        return (struct gcd_turn){0};
    uint64_t now = gcd_now_ns();
    double young = ns_a_byte(&c->paces[GCD_YOUNG], allocated, now);
    double old = ns_a_byte(&c->paces[GCD_OLD], allocated, now);
    struct gcd_turn turn = {young > old ? young : old, now, 0};
    double shared_price = turn.price * (double)gcd_min(LOAD(c->napping) + 1, c->most_napping);
    if (shared_price * (double)r->most > TURN_NS)
        r->most = gcd_max((uint64_t)(TURN_NS / shared_price), r->least);
    uint64_t due = LOAD(c->next_turn_ns);
    if (due < now + SHORTEST_NS || gcd_is_orphaned(gcd_heap_of(m), now))
        return turn;
    turn.waiting_since = gcd_begin_stall(r->least);
    gcd_park(&m->fast);
    nap(c, gcd_min(due - now, LONGEST_NS * crowding(c)));
    gcd_unpark(&m->fast);
    return turn;
}

/* Puts the next turn back by what some room costs. A debt is paid off in short waits, or forgiven.
 */
void gcd_pay_for(struct gcd_control *c, struct gcd_turn turn, uint64_t bytes) {
    if (turn.price == 0)
        return;
    double cost = turn.price * (double)bytes;
    uint64_t latest = turn.now + MOST_DEBT_NS * crowding(c);
    uint64_t seen = LOAD(c->next_turn_ns);
    uint64_t next;
    do {
        next = gcd_max(seen, turn.now - gcd_min(CREDIT_NS, turn.now));
        next = (double)next + cost < (double)latest ? next + (uint64_t)cost : latest;
    } while (!CAS(c->next_turn_ns, seen, next));
}
