/* Attaching, parking, and a mutator's half of the checkpoint (models/checkpoint.pml).
 *
 * The collector publishes a phase, turns each running thread's status to asked, and zeroes its
 * allocation limit. The thread answers at its next safepoint, in constant time. A parked thread is
 * not asked: it reads the phase after it has said that it runs again.
 */
#include "host.h"

#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define EMPTY_BUFFER 8 /* top and end of a buffer with no room; a limit of 0 would mean "poll" */

void gcd_drop_buffer(struct gcd_mutator *m) {
    m->fast.top = m->buffer_end = EMPTY_BUFFER;
    m->unzeroed = 0;
}

/* The bit of the colour that was good for a generation so many flips ago. */
static uintptr_t colour_bit(const struct gcd_mutator *m, unsigned gen, unsigned ago) {
    uint64_t colour = (gcd_flips(m->phase, gen) + GCD_COLOURS - ago) % GCD_COLOURS;
    return 1UL << (gcd_heap_of(m)->shift + gcd_first_colour(gen) + colour);
}

/* Works out what the load barrier's slow path needs to know of the thread's phase. */
static void sort_colours(struct gcd_mutator *m) {
    m->one_behind = m->stale = m->merely_unmarked = m->merely_unhealed = 0;
    for (unsigned gen = GCD_YOUNG; gen <= GCD_OLD; gen++) {
        bool marking = gcd_flips(m->phase, gen) % 2;
        uintptr_t behind = colour_bit(m, gen, 1);
        uintptr_t last_mark = colour_bit(m, gen, 1 + marking);
        m->one_behind |= behind;
        if (marking && (gen == GCD_YOUNG || m->phase & GCD_PHASE_WHOLE))
            m->merely_unmarked |= behind;
        if (gen == GCD_OLD || !(m->phase & GCD_PHASE_UNMOVED))
            m->stale |= last_mark;
        else
            *(marking ? &m->merely_unmarked : &m->merely_unhealed) |= last_mark;
    }
    if (gcd_heap_of(m)->geometry.traps)
        m->merely_unmarked = m->merely_unhealed = 0;
}

static void adopt(struct gcd_mutator *m, uint64_t phase) {
    const gcd_heap *heap = gcd_heap_of(m);
    gcd_thread *t = &m->fast;
    bool new_cycle = gcd_cycle(phase, GCD_YOUNG) != gcd_cycle(m->phase, GCD_YOUNG);
    uint64_t room = m->buffer_end - t->top;
    for (unsigned gen = GCD_YOUNG; gen <= GCD_OLD; gen++) {
        m->copier.room[gen] = (struct gcd_extent){0, 0};
        m->views[gen] = gcd_view(heap, gcd_good_colour(phase, gen));
    }
    m->copier.step = 0;
    m->phase = phase;
    sort_colours(m);
    if (new_cycle || !(room + m->unzeroed)) { /* the buffer's cards are being collected */
        gcd_drop_buffer(m);
        m->buffer_bytes /= 2;
    } else {
        t->top = gcd_address(m, GCD_YOUNG, gcd_offset(heap, t->top));
        m->buffer_end = t->top + room;
    }
    uint64_t good = 1UL << gcd_good_colour(phase, GCD_YOUNG);
    if (!(phase & GCD_PHASE_WARY))
        good |= 1UL << gcd_good_colour(phase, GCD_OLD);
    t->bad_mask = (((1UL << GCD_VIEWS) - 1) ^ good) << heap->shift;
    t->old_view = gcd_address(m, GCD_OLD, 0);
    t->old_end = t->old_view + t->span;
    unsigned table = t->store_barrier == GCD_STORE_DUAL     ? phase & GCD_PHASE_TABLE
                     : t->store_barrier == GCD_STORE_FENCED ? 0
                                                            : GCD_TABLE_STATE;
    t->cards = (uintptr_t)GCD_TABLE(&heap->space, uint8_t, cards[table]);
    t->coarse = (uintptr_t)GCD_TABLE(&heap->space, uint8_t, coarse[table]);
}

static void count_answer(struct gcd_control *c) {
    if (SUB(c->pending, 1) == 0)
        gcd_signal(&c->bell);
}

/* Adopts the collector's phase, and tells it so if it asked.
 * The limit is stored before the status is read, and the collector does the reverse, so a request
 * is either seen here or zeroes the limit afterwards. */
static void answer(struct gcd_mutator *m) {
    struct gcd_control *c = gcd_space_of(m)->control;
    __atomic_store_n(&m->cpu, (uint64_t)sched_getcpu(), __ATOMIC_RELAXED);
    for (;;) {
        STORE(m->fast.limit, m->buffer_end);
        bool asked = LOAD(m->status) == GCD_ASKED;
        uint64_t phase = LOAD(c->phase);
        if (phase != m->phase) {
            adopt(m, phase);
            continue;
        }
        if (asked) {
            GCD_PROBE(checkpoint, phase);
            gcd_hand_over_greys(m);
            gcd_log_flush(m);
            STORE(m->status, GCD_RUNNING);
            count_answer(c);
        }
        return;
    }
}

static void leave(struct gcd_mutator *m) {
    gcd_log_flush(m);
    for (;;) {
        uint64_t running = GCD_RUNNING;
        uint64_t blocks = m->blocks[GCD_YOUNG] | (uint64_t)m->blocks[GCD_OLD]
                                                     << GCD_STATUS_BLOCK_BITS;
        if (CAS(m->status, running, GCD_PARKED | blocks << GCD_STATUS_BLOCK_SHIFT))
            return;
        answer(m);
    }
}

static void come_back(struct gcd_mutator *m) {
    uint64_t blocks = SWAP(m->status, GCD_RUNNING) >> GCD_STATUS_BLOCK_SHIFT;
    m->blocks[GCD_YOUNG] = blocks & ((1UL << GCD_STATUS_BLOCK_BITS) - 1);
    m->blocks[GCD_OLD] = (uint32_t)(blocks >> GCD_STATUS_BLOCK_BITS);
    m->batches[GCD_YOUNG] = m->batches[GCD_OLD] = 0;
}

/* The collector raises `holding` before it stores a phase, and this reads them the other way round.
 * So in trap mode no thread runs in a new phase before the old one's views are protected. The
 * phase is read again because another thread may have undone the flip (models/trap_flip.pml). */
static void catch_up(struct gcd_mutator *m) {
    struct gcd_control *c = gcd_space_of(m)->control;
    do {
        answer(m);
        while (GCD_UNLIKELY(LOAD(c->holding))) {
            leave(m);
            gcd_await_release(gcd_heap_of(m));
            come_back(m);
            answer(m);
        }
    } while (GCD_UNLIKELY(LOAD(c->phase) != m->phase));
    gcd_receive();
}

bool gcd_is_running(struct gcd_mutator *m, const char *call) {
    gcd_publish(); /* each call that lets go of anything comes here first */
    uint64_t status = LOAD(m->status) & GCD_STATUS_MASK;
    if (status < GCD_RUNNING && !gcd_is_unusable(gcd_heap_of(m), call))
        gcd_fail(GCD_BAD_ARGUMENT, "%s was called on a thread that is %s", call,
                 status == GCD_PARKED ? "parked; call gcd_unpark first" : "detached");
    return status >= GCD_RUNNING;
}

/* Whatever a thread loads between its own relocate flip and the last thread's stays where it is.
 * When that could cost another thread its allocation, it loads at a crawl meanwhile. */
static void make_way(struct gcd_mutator *m) {
    struct gcd_control *c = gcd_space_of(m)->control;
    uint64_t start = gcd_now_ns();
    leave(m);
    gcd_nap(c);
    come_back(m);
    gcd_count_hold(c, start);
    catch_up(m);
    __atomic_store_n(&m->fast.limit, 0,
                     __ATOMIC_RELAXED); /* so that the next poll comes here too */
}

bool gcd_safepoint(struct gcd_mutator *m, const char *call) {
    if (!gcd_is_running(m, call))
        return false;
    struct gcd_control *c = gcd_space_of(m)->control;
    if (LOAD(c->resting) && SWAP(c->resting, false))
        gcd_signal(&c->bell);
    if (GCD_UNLIKELY(__atomic_load_n(&m->debt_ns, __ATOMIC_RELAXED)))
        gcd_pay_debt(m);
    catch_up(m);
    if (GCD_UNLIKELY(LOAD(c->compacting)) && LOAD(c->pending) &&
        !gcd_is_orphaned(gcd_heap_of(m), gcd_now_ns()))
        make_way(m);
    return true;
}

void gcd_poll_slow(gcd_thread *t) { gcd_safepoint(gcd_mutator_of(t), "gcd_poll"); }

void gcd_park(gcd_thread *t) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (!gcd_is_running(m, "gcd_park"))
        return;
    leave(m);
    /* Sends an allocation by a parked thread to the slow path, which refuses it. */
    __atomic_store_n(&t->limit, 0, __ATOMIC_RELAXED);
}

void gcd_unpark(gcd_thread *t) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    if ((LOAD(m->status) & GCD_STATUS_MASK) != GCD_PARKED) {
        if (!gcd_is_unusable(gcd_heap_of(m), "gcd_unpark"))
            gcd_fail(GCD_BAD_ARGUMENT, "gcd_unpark was called on a thread that is not parked");
        return;
    }
    come_back(m);
    catch_up(m);
}

/* Takes a record, as a parked thread. It inherits any blocks that the last owner left in it. */
static struct gcd_mutator *take_record(gcd_heap *heap) {
    struct gcd_control *c = heap->space.control;
    struct gcd_mutator *records = GCD_TABLE(&heap->space, struct gcd_mutator, mutators);
    for (uint32_t i = 0; i < c->geometry.max_threads; i++) {
        uint32_t threads = i;
        if (i == LOAD(c->threads)) {
            int error = gcd_commit_control(&heap->space, &records[i], sizeof *records);
            if (error)
                return gcd_fail_system(error, "memory for a thread's record");
            CAS(c->threads, threads, i + 1);
        }
        for (uint64_t seen = LOAD(records[i].status); (seen & GCD_STATUS_MASK) == GCD_DETACHED;)
            if (CAS(records[i].status, seen, seen | GCD_PARKED))
                return &records[i];
    }
    return gcd_fail(GCD_LIMIT, "%lu threads are attached already, which is this heap's limit",
                    c->geometry.max_threads);
}

static void give_up_record(struct gcd_mutator *m) {
    gcd_roots_detach(m);
    STORE(m->tid, 0);
    CLEAR_BITS(m->status, (uint64_t)GCD_STATUS_MASK);
}

gcd_thread *gcd_attach_abi(gcd_heap *heap, int abi, int barriers) {
    if (gcd_is_unusable(heap, "gcd_attach"))
        return NULL;
    const struct gcd_geometry *g = &heap->space.control->geometry;
    int wanted = (int)(g->store_barrier + g->traps * GCD_TRAPS);
    if (abi != GCD_ABI || (barriers != GCD_STORE_ANY && barriers != wanted))
        return gcd_fail(GCD_MISMATCH,
                        "this code was not compiled as the heap needs: for ABI %d, with "
                        "GCD_STORE_BARRIER=%lu, and %s "
                        "GCD_TRAP_BARRIER; compile the whole program alike",
                        GCD_ABI, g->store_barrier, g->traps ? "with" : "without");
    struct gcd_mutator *m = take_record(heap);
    if (!m)
        return NULL;
    gcd_thread *t = &m->fast;
    m->heap = (uintptr_t)heap;
    STORE(m->tid, (uint32_t)syscall(SYS_gettid));
    prctl(PR_GET_NAME, m->name);
    t->store_barrier = (int64_t)g->store_barrier;
    t->span = g->span;
    m->offsets = gcd_offset(heap, UINTPTR_MAX);
    t->young_mask = ((1UL << GCD_COLOURS) - 1) << (heap->shift + gcd_first_colour(GCD_YOUNG));
    gcd_drop_buffer(m);
    m->buffer_bytes = 0;
    STORE(m->debt_ns, 0);
    t->value_mask = LOAD(heap->space.control->value_mask);
    t->value_match = LOAD(heap->space.control->value_match);
    t->shapes = (uintptr_t)GCD_TABLE(&heap->space, struct gcd_shape, shapes);
    if (!gcd_roots_attach(m) || !gcd_log_attach(m)) {
        give_up_record(m);
        return NULL;
    }
    gcd_detach_at_exit();
    adopt(m, LOAD(heap->space.control->phase));
    gcd_unpark(t);
    return t;
}

void gcd_detach(gcd_thread *t) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (!t)
        return;
    if ((LOAD(m->status) & GCD_STATUS_MASK) != GCD_PARKED) {
        if (!gcd_is_running(m, "gcd_detach"))
            return;
        gcd_park(t);
    }
    gcd_log_detach(m);
    give_up_record(m);
}
