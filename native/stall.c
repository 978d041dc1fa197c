/* The times at which a mutator waits: when the heap has no room, when it asks to, and in trap mode
 * at a flip (models/stall.pml). */
#include "host.h"

#include <poll.h>
#include <string.h>

/* A collector in another process may have died. Nothing has to know before a thread would wait for
 * it: until then, mutators allocate, forward and copy for themselves. */
static void await_progress(const gcd_heap *heap, uint32_t progress) {
    static const struct timespec a_while = {0, 50000000};
    static const char why[] =
        "the gcd worker that collected this heap has died, so nothing more can be freed; "
        "its objects stay readable; see the daemon's log, and open a new heap";
    struct gcd_control *c = heap->space.control;
    struct pollfd worker = {heap->lifelines[GCD_FROM_WORKER], POLLIN, 0};
    gcd_await(&c->progress, progress, worker.fd < 0 ? NULL : &a_while);
    if (worker.fd >= 0 && LOAD(c->progress.count) == progress && poll(&worker, 1, 0) > 0 &&
        !LOAD(c->broken)) {
        memcpy(c->broken_why, why, sizeof why);
        STORE(c->broken, true);
    }
}

/* The collector has died in mid-flip. If it had asked for the old views to be protected, every
 * thread had stopped, and the flip stands. Otherwise nobody has run in the new phase, so it is
 * undone. */
static void finish_flip(struct gcd_control *c) {
    uint64_t before = LOAD(c->held_phase);
    uint32_t views =
        1U << gcd_good_colour(before, GCD_YOUNG) | 1U << gcd_good_colour(before, GCD_OLD);
    if ((LOAD(c->views_wanted) & views) == views)
        STORE(c->phase, before);
    gcd_signal(&c->agent_bell);
    for (uint32_t done;
         done = LOAD(c->agent_done.count), LOAD(c->views_open) != LOAD(c->views_wanted);)
        gcd_await(&c->agent_done, done, NULL);
    STORE(c->holding, false);
}

void gcd_await_release(const gcd_heap *heap) {
    struct gcd_control *c = heap->space.control;
    uint64_t start = gcd_now_ns();
    for (uint32_t progress; progress = LOAD(c->progress.count), LOAD(c->holding);) {
        if (LOAD(c->broken))
            finish_flip(c);
        else
            await_progress(heap, progress);
    }
    uint64_t ns = gcd_now_ns() - start;
    ADD(c->counters.holds, 1);
    ADD(c->counters.hold_ns, ns);
    gcd_raise(&c->counters.longest_hold_ns, ns);
}

static void wait_parked(struct gcd_mutator *m, uint32_t progress) {
    struct gcd_control *c = gcd_space_of(m)->control;
    gcd_park(&m->fast);
    gcd_signal(&c->bell);
    await_progress(gcd_heap_of(m), progress);
    gcd_unpark(&m->fast);
}

static void report_full(struct gcd_control *c, uint64_t bytes) {
    uint64_t capacity = LOAD(c->capacity);
    uint64_t live = LOAD(c->counters.live_bytes);
    if (capacity < c->geometry.max_bytes && !LOAD(c->refused))
        gcd_fail(GCD_OUT_OF_MEMORY,
                 "no room for %lu bytes after compaction: %lu are live, and the daemon has no more "
                 "than %lu to "
                 "give this heap; see gcd ps, and raise --budget or --user-limit of gcd serve",
                 bytes, live, capacity);
    else if (capacity < c->geometry.max_bytes)
        gcd_fail(
            GCD_OUT_OF_MEMORY,
            "no room for %lu bytes: %lu are live, and the kernel refused to grow the heap past "
            "%lu (%s); %s",
            bytes, live, capacity, strerror((int)LOAD(c->refused)),
            c->geometry.backing == GCD_BACKING_HUGETLB ? "raise vm.nr_hugepages"
                                                       : "free some memory on this machine");
    else
        gcd_fail(GCD_OUT_OF_MEMORY,
                 "no room for %lu bytes after compaction: %lu are live in a heap of %lu; raise max "
                 "or drop references",
                 bytes, live, capacity);
}

/* Only a compacting collection that began after the stall can end it with an error.
 *
 * The collector clears `need` when there is room, but other threads may take that room first. A big
 * request that loses this race has the room set aside from then on. One that keeps losing asks for
 * more than any heap has, which forces a verdict. */
static bool stall(struct gcd_mutator *m, uint64_t bytes, gcd_attempt *attempt, void *request) {
    enum { MOST_LOSSES = 64, MOST_VERDICTS = 16 };
    struct gcd_control *c = gcd_space_of(m)->control;
    uint64_t need = gcd_round_up(bytes, GCD_PAGE_BYTES);
    uint64_t begun = LOAD(c->fulls_begun);
    uint64_t promised = 0;
    bool served = false;
    for (int losses = -1, verdicts = 0;;) {
        uint32_t progress = LOAD(c->progress.count);
        bool judged = LOAD(c->verdict_full) > begun;
        served = attempt(m, promised ? GCD_FOR_PROMISED : GCD_FOR_MUTATOR, request);
        if (served || gcd_is_broken(gcd_heap_of(m)))
            break;
        if (judged && (LOAD(c->verdict_room) < need || ++verdicts == MOST_VERDICTS)) {
            report_full(c, bytes);
            break;
        }
        if (judged)
            begun = LOAD(c->fulls_begun);
        losses += losses < 0 || LOAD(c->need) < need;
        if (losses > 0 && bytes > GCD_SMALL_MAX && !promised) {
            promised = need;
            ADD(c->promised, promised);
        }
        gcd_raise(&c->need, losses < MOST_LOSSES ? need : GCD_NONE);
        wait_parked(m, progress);
    }
    if (promised) {
        SUB(c->promised, promised);
        gcd_signal(&c->progress);
    }
    return served;
}

bool gcd_with_room(struct gcd_mutator *m, uint64_t bytes, gcd_attempt *attempt, void *request) {
    if (attempt(m, GCD_FOR_MUTATOR, request))
        return true;
    struct gcd_counters *counters = &gcd_space_of(m)->control->counters;
    uint64_t start = gcd_now_ns();
    ADD(counters->stalls, 1);
    GCD_PROBE(stall_begin, bytes);
    bool served = stall(m, bytes, attempt, request);
    uint64_t ns = gcd_now_ns() - start;
    ADD(counters->stall_ns, ns);
    gcd_raise(&counters->longest_stall_ns, ns);
    GCD_PROBE(stall_end, ns);
    return served;
}

static bool await_full_collection(struct gcd_mutator *m) {
    struct gcd_control *c = gcd_space_of(m)->control;
    uint64_t wanted = LOAD(c->fulls_begun) + 1;
    gcd_raise(&c->fulls_wanted, wanted);
    gcd_signal(&c->bell);
    for (;;) {
        uint32_t progress = LOAD(c->progress.count);
        if (LOAD(c->fulls_done) >= wanted)
            return true;
        if (gcd_is_broken(gcd_heap_of(m)))
            return false;
        await_progress(gcd_heap_of(m), progress);
    }
}

static bool shares_a_colour(uint64_t phase, uint64_t other) {
    return gcd_good_colour(phase, GCD_YOUNG) == gcd_good_colour(other, GCD_YOUNG) ||
           gcd_good_colour(phase, GCD_OLD) == gcd_good_colour(other, GCD_OLD);
}

void gcd_collect(gcd_thread *t) {
    enum { ROUNDS = GCD_COLOURS };
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (!gcd_is_running(m, "gcd_collect"))
        return;
    struct gcd_control *c = gcd_space_of(m)->control;
    uint64_t before = m->phase;
    gcd_park(t);
    /* Under stress=1 every raw pointer from before the call should fault. So the call ends in other
     * colours than it began in, and the collector rests until some thread's next safepoint. */
    for (int round = 0; round < ROUNDS && await_full_collection(m); round++)
        if (!c->geometry.stress || !shares_a_colour(before, LOAD(c->phase)))
            break;
    gcd_unpark(t);
    if (c->geometry.stress)
        STORE(t->limit, 0);
}
