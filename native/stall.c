/* The times at which a mutator waits: when the heap has no room, when it asks to, and in trap mode
 * at a flip (models/stall.pml). */
#include "host.h"

#include <string.h>

enum { CHECK_EVERY_NS = 50000000 };

/* A collector in another process may have died. Nothing has to know before a thread would wait for
 * it: until then, mutators allocate, forward and copy for themselves. */
bool gcd_is_orphaned(gcd_heap *heap, uint64_t now_ns) {
    uint64_t checked = LOAD(heap->checked_ns);
    if (heap->placement->has_died && now_ns >= checked + CHECK_EVERY_NS &&
        CAS(heap->checked_ns, checked, now_ns) && heap->placement->has_died(heap))
        gcd_break(heap->space.control,
                  "the gcd worker that collected this heap has died, so nothing more can be "
                  "freed; its objects stay readable; see the daemon's log, and open a new heap");
    return LOAD(heap->space.control->broken);
}

static void await_progress(gcd_heap *heap, uint32_t progress) {
    static const struct timespec a_while = {0, CHECK_EVERY_NS};
    struct gcd_control *c = heap->space.control;
    gcd_await(&c->progress, progress, heap->placement->has_died ? &a_while : NULL);
    if (LOAD(c->progress.count) == progress)
        gcd_is_orphaned(heap, gcd_now_ns());
}

uint64_t gcd_begin_stall(uint64_t bytes) {
    GCD_PROBE(stall_begin, bytes);
    return gcd_now_ns();
}

void gcd_count_stall(struct gcd_control *c, uint64_t since_ns) {
    uint64_t ns = gcd_now_ns() - since_ns;
    ADD(c->counters.stalls, 1);
    ADD(c->counters.stall_ns, ns);
    gcd_raise(&c->counters.longest_stall_ns, ns);
    GCD_PROBE(stall_end, ns);
}

void gcd_count_hold(struct gcd_control *c, uint64_t since_ns) {
    uint64_t ns = gcd_now_ns() - since_ns;
    ADD(c->counters.holds, 1);
    ADD(c->counters.hold_ns, ns);
    gcd_raise(&c->counters.longest_hold_ns, ns);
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

void gcd_await_release(gcd_heap *heap) {
    struct gcd_control *c = heap->space.control;
    uint64_t start = gcd_now_ns();
    for (uint32_t progress; progress = LOAD(c->progress.count), LOAD(c->holding);) {
        if (LOAD(c->broken))
            finish_flip(c);
        else
            await_progress(heap, progress);
    }
    gcd_count_hold(c, start);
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

/* The collector serves the queue in order, and takes the room on each thread's behalf. So no thread
 * has to win a race for it, or to wait for another to wake. */
bool gcd_queue_for_room(struct gcd_mutator *m) {
    gcd_heap *heap = gcd_heap_of(m);
    struct gcd_control *c = heap->space.control;
    struct gcd_request *r = &m->request;
    uint64_t ticket = GCD_FIRST_TICKET + ADD(c->tickets, 1);
    uint64_t answer;
    ADD(c->queued, 1);
    STORE(r->state, ticket);
    gcd_park(&m->fast);
    gcd_signal(&c->bell);
    for (;;) {
        uint32_t progress = LOAD(c->progress.count);
        answer = LOAD(r->state);
        if (answer != ticket || gcd_is_broken(heap))
            break;
        await_progress(heap, progress);
    }
    gcd_unpark(&m->fast);
    if (answer == GCD_REFUSED)
        report_full(c, r->least);
    return answer == GCD_TAKING;
}

uint64_t gcd_want_full_collection(struct gcd_control *c) {
    uint64_t wanted = LOAD(c->fulls_begun) + 1;
    gcd_raise(&c->fulls_wanted, wanted);
    gcd_signal(&c->bell);
    return wanted;
}

void gcd_request_collect(gcd_heap *heap) {
    if (!gcd_is_unusable(heap, "gcd_request_collect") && !gcd_is_broken(heap))
        gcd_want_full_collection(heap->space.control);
}

static bool await_full_collection(struct gcd_mutator *m) {
    struct gcd_control *c = gcd_space_of(m)->control;
    uint64_t wanted = gcd_want_full_collection(c);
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
