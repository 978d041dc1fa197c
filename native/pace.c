/* Slowing a program that outruns the collector, evenly and in short waits.
 *
 * The collector says how much may be allocated before some work ends, and how long that work should
 * take. Room is priced at the rate that would make it last a fifth longer. The price rises as
 * the room falls, and keeps rising once the work is overdue, so the heap does not fill however late
 * the collector is. Threads need nothing more from it meanwhile, which matters when it has no CPU.
 *
 * Short waits must not add up to a long one, and the estimate may be too high. So a thread that has
 * waited runs for three quarters as long before it waits again, as long as it pays a least price:
 * the one that would hold if half as much work were left, and the heap could grow a little past its
 * budget.
 *
 * A thread that runs out of committed memory commits a page itself, and in a virtual machine that
 * one call can take many milliseconds. So that memory has a price too, while the driver adds to it.
 */
#include "host.h"

enum {
    /* A buffer is cut to what lasts one turn, and a wait to two. Waking from a nap takes time, so
     * turns are longer unless threads may spin. */
    SPINNING_TURN_NS = 50000,
    TURN_NS = 125000,
    LONGEST_NS = 2 * TURN_NS,
    BYTES_A_NAP = 80 << 10,
    CREDIT_NS = 2000000, /* how much of a lull a thread may make up for */
    /* A large object's price is paid off in many turns. Any debt beyond these is forgiven. */
    MOST_DEBT_NS = 20000000,
    MOST_URGENT_DEBT_NS = 10000000
};

static uint64_t turn_ns(struct gcd_control *c) {
    return LOAD(c->spins) ? SPINNING_TURN_NS : TURN_NS;
}

/* A shorter wait is carried over to the next. */
static uint64_t shortest_ns(struct gcd_control *c) { return turn_ns(c) * 3 / 5; }

/* Waits get longer only when there are so many that waking from them would take up the CPUs. */
static uint64_t crowding(struct gcd_control *c) {
    return 1 + LOAD(c->napping) / gcd_max(c->most_napping, 1);
}

static void raise_price(double *price, double ns, uint64_t limit, uint64_t allocated) {
    double ns_a_byte = ns / (double)(limit - gcd_min(allocated, limit) + GCD_CARD_BYTES);
    if (ns_a_byte > *price)
        *price = ns_a_byte;
}

/* Raises a turn's prices to those of a pace. */
static void price(struct gcd_turn *turn, struct gcd_pace *pace, uint64_t allocated) {
    if (allocated < LOAD(pace->from))
        return;
    uint64_t expected = LOAD(pace->expected_ns);
    uint64_t start = LOAD(pace->start_ns);
    if (!start && CAS(pace->start_ns, start, turn->now))
        start = turn->now;
    uint64_t elapsed = turn->now - gcd_min(start, turn->now);
    double left = (double)(gcd_max(elapsed, expected) - gcd_min(elapsed, expected));
    double margin = (double)gcd_max(elapsed, expected) / 5;
    uint64_t limit = LOAD(pace->limit);
    raise_price(&turn->price, left + margin, limit, allocated);
    raise_price(&turn->least_price, left / 2 + margin, limit + LOAD(pace->spare), allocated);
}

/* Raises them to those that would make the committed room last for a few more commits. A page
 * counts as committed before it is ready. The price has a bound, in case the driver has stopped. */
static void price_commits(struct gcd_turn *turn, struct gcd_control *c, uint64_t commit_ns) {
    uint64_t taken = LOAD(c->counters.used_bytes) + LOAD(c->reserved_bytes) + GCD_PAGE_BYTES;
    uint64_t limit = gcd_max(LOAD(c->counters.committed_bytes), taken) + GCD_PAGE_BYTES / 16;
    raise_price(&turn->price, 4 * (double)commit_ns, limit, taken);
    raise_price(&turn->least_price, 3 * (double)commit_ns, limit, taken);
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

/* One nap is no price for a large object. So one that would outrun even the spare room waits in
 * proportion to its size. Where there is none to spare, the queue in stall.c sees to that. */
static bool outruns(struct gcd_control *c, uint64_t bytes, uint64_t naps) {
    struct gcd_pace *pace = &c->paces[GCD_YOUNG];
    uint64_t allocated = LOAD(c->counters.allocated_bytes);
    uint64_t spare = LOAD(pace->spare);
    return naps < bytes / BYTES_A_NAP && bytes <= spare && allocated >= LOAD(pace->from) &&
           allocated + bytes > LOAD(pace->limit) + spare;
}

static bool take_spin(struct gcd_control *c) {
    uint64_t left = LOAD(c->spins);
    while (left && !CAS(c->spins, left, left - 1)) {
    }
    return left;
}

/* A CPU that goes idle can take milliseconds to wake, above all in a virtual machine. So a thread
 * keeps its CPU if the collector has no use for it, and takes any work that turns up. */
static void spin(struct gcd_mutator *m, uint64_t now, uint64_t until) {
    struct gcd_control *c = gcd_space_of(m)->control;
    uint32_t progress = LOAD(c->progress.count);
    ADD(c->napping, 1);
    while (now < until && LOAD(c->progress.count) == progress) {
        __builtin_ia32_pause();
        gcd_poll(&m->fast);
        now = gcd_assist(m, gcd_now_ns(), until);
    }
    SUB(c->napping, 1);
}

/* A thread collects while there is anything on offer, and spins or naps for the rest. */
static void wait_until(struct gcd_mutator *m, uint64_t now, uint64_t until) {
    struct gcd_control *c = gcd_space_of(m)->control;
    now = gcd_assist(m, now, until);
    if (now + shortest_ns(c) > until)
        return;
    if (take_spin(c)) {
        spin(m, now, until);
        return;
    }
    STORE(m->napping, true);
    gcd_park(&m->fast);
    nap(c, until - now);
    gcd_unpark(&m->fast);
    STORE(m->napping, false);
}

/* Comes before a thread takes room, and may lower how much it asks for. */
struct gcd_turn gcd_await_turn(struct gcd_mutator *m) {
    struct gcd_control *c = gcd_space_of(m)->control;
    struct gcd_request *r = &m->request;
    if (c->geometry.stress) /* there is no pace, so every turn takes one step of work */
        gcd_assist_briefly(m);
    uint64_t allocated = LOAD(c->counters.allocated_bytes);
    uint64_t commit_ns = LOAD(c->commit_wanted) ? LOAD(c->commit_ns) : 0;
    if (!commit_ns && allocated < LOAD(c->paces[GCD_YOUNG].from) &&
        allocated < LOAD(c->paces[GCD_OLD].from))
        return (struct gcd_turn){0};
    uint64_t now = gcd_now_ns();
    struct gcd_turn turn = {.now = now};
    price(&turn, &c->paces[GCD_YOUNG], allocated);
    price(&turn, &c->paces[GCD_OLD], allocated);
    price_commits(&turn, c, commit_ns);
    double shared_price =
        2 * turn.least_price * (double)gcd_min(LOAD(c->napping) + 1, c->most_napping);
    const uint64_t length = turn_ns(c);
    if (shared_price * (double)r->most > (double)length)
        r->most = gcd_max((uint64_t)((double)length / shared_price), r->least);
    uint64_t due = now < m->unpaced_until_ns ? LOAD(c->least_paid_ns) : LOAD(c->paid_ns);
    if (outruns(c, r->least, 0))
        due = now + LONGEST_NS;
    if (due < now + shortest_ns(c) || gcd_is_orphaned(gcd_heap_of(m), now))
        return turn;
    turn.waiting_since = gcd_begin_stall(r->least);
    wait_until(m, now, gcd_min(due, now + 2 * length * crowding(c)));
    uint64_t woke = gcd_now_ns();
    for (uint64_t naps = 1; outruns(c, r->least, naps); naps++, woke = gcd_now_ns())
        wait_until(m, woke, woke + LONGEST_NS);
    m->unpaced_until_ns = woke + (woke - now) * 3 / 4;
    return turn;
}

static void put_back(uint64_t *paid, uint64_t now, double cost, uint64_t most_debt) {
    uint64_t latest = now + most_debt;
    uint64_t seen = LOAD(*paid);
    uint64_t next;
    do {
        next = gcd_max(seen, now - gcd_min(CREDIT_NS, now));
        next = (double)next + cost < (double)latest ? next + (uint64_t)cost : latest;
    } while (!CAS(*paid, seen, next));
}

void gcd_pay_for(struct gcd_control *c, struct gcd_turn turn, uint64_t bytes) {
    if (turn.price == 0)
        return;
    put_back(&c->paid_ns, turn.now, turn.price * (double)bytes, MOST_DEBT_NS);
    put_back(&c->least_paid_ns, turn.now, turn.least_price * (double)bytes,
             MOST_URGENT_DEBT_NS * crowding(c));
}
