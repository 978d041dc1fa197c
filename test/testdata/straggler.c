/* One thread ignores a checkpoint of each kind for a second, and the others must not notice. It
 * looks at the shared phase word to tell the kinds apart. */
#include "suite.h"

#include <shared.h>
#include <stdatomic.h>
#include <unistd.h>

enum { WORKERS = 3, CELLS = 20000, BURST = 500, LEAST_BURSTS = 20 };
enum kind {
    YOUNG_MARK,
    YOUNG_MARK_END,
    YOUNG_STAY, /* the mark ends, and nothing moves */
    YOUNG_RELOCATE,
    REFINE,
    OLD_MARK,
    OLD_MARK_END,
    OLD_RELOCATE,
    KINDS
};

static atomic_ulong bursts[WORKERS];
static atomic_bool finished;
static gcd_slot *shared;

static enum kind kind_of(uint64_t from, uint64_t to) {
    uint64_t changed = from ^ to;
    bool young_marking = to >> GCD_PHASE_YOUNG_SHIFT & 1;
    if (changed >> GCD_PHASE_OLD_SHIFT & GCD_PHASE_OLD_MASK)
        return young_marking ? OLD_MARK : OLD_RELOCATE;
    if (changed >> GCD_PHASE_YOUNG_SHIFT)
        return young_marking ? YOUNG_MARK : to & GCD_PHASE_UNMOVED ? YOUNG_STAY : YOUNG_RELOCATE;
    return changed ? REFINE : young_marking ? YOUNG_MARK_END : OLD_MARK_END;
}

/* The straggler writes through a raw pointer all the while, and no write may be lost. */
static void hold_up(gcd_thread *t, gcd_slot *mine) {
    volatile struct cell *raw = gcd_load(t, mine);
    uint64_t checkpoints = stat_of("debug.checkpoints");
    uint64_t value = raw->value;
    for (int half = 0; half < 2; half++) {
        uint64_t before[WORKERS];
        for (int i = 0; i < WORKERS; i++)
            before[i] = bursts[i];
        double end = seconds_now() + 0.5;
        for (int i = 0; i < WORKERS; i++) {
            while (seconds_now() < end || bursts[i] < before[i] + LEAST_BURSTS) {
                raw->value = ++value;
                usleep(1000);
            }
        }
    }
    COMPARE(stat_of("debug.checkpoints"), ==, checkpoints);
    for (uint64_t cycles = stat_of("cycles"); stat_of("cycles") == cycles;)
        sleep_parked(t, 0.001);
    COMPARE(((struct cell *)gcd_load(t, mine))->value, ==, value);
}

static void straggle(gcd_thread *t) {
    struct gcd_mutator *m = (struct gcd_mutator *)t;
    struct gcd_control *control = control_block();
    gcd_slot *mine = MUST(gcd_push(t, 1));
    for (enum kind kind = 0; kind < KINDS; kind++) {
        gcd_store(t, mine, MUST(gcd_alloc(t, cell_layout)));
        for (;; gcd_poll(t)) {
            while (__atomic_load_n(&m->status, __ATOMIC_ACQUIRE) != GCD_ASKED)
                usleep(10);
            if (kind_of(m->phase, __atomic_load_n(&control->phase, __ATOMIC_ACQUIRE)) == kind)
                break;
        }
        hold_up(t, mine);
    }
    finished = true;
}

/* Walks the shared list, and gives each of its own cells a new item that counts on from the last.
 */
static void work(gcd_thread *t, unsigned id) {
    gcd_slot *place = MUST(gcd_push(t, 1));
    for (uint64_t lap = 0; !finished; lap++) {
        gcd_store(t, place, gcd_load(t, shared));
        for (uint64_t value = CELLS; value > 0; value--) {
            struct cell *item = MUST(gcd_alloc(t, cell_layout));
            struct cell *cell = gcd_load(t, place);
            COMPARE(cell->value, ==, value);
            if (value % WORKERS == id) {
                struct cell *last = gcd_load(t, &cell->item);
                COMPARE(last ? last->value : 0, ==, lap);
                item->value = lap + 1;
                gcd_store(t, &cell->item, item);
            }
            gcd_store(t, place, gcd_load(t, &cell->next));
            if (value % BURST == 0) {
                bursts[id]++;
                sleep_parked(t, 0.001);
            }
        }
    }
}

static void play_part(gcd_thread *t, unsigned id) { id == WORKERS ? straggle(t) : work(t, id); }

CASE_ONCE(others_run_on_while_one_thread_does_not_poll) {
    gcd_thread *t = open_heap("max=1G,stress=1,verify=1");
    shared = MUST(gcd_global_new(t));
    grow_list(t, shared, CELLS);
    on_threads(t, WORKERS + 1, play_part);
    COMPARE(stat_of("stalls"), ==, 0);
    COMPARE(stat_of("debug.kept_pages"), >, 0);
}

static gcd_slot *twins; /* two roots with one object */
static atomic_bool all_promoted;

/* One thread answers each checkpoint at once and heals the roots. Another holds a pointer, and is
 * late. */
static void promote_or_compare(gcd_thread *t, unsigned id) {
    enum { ROUNDS = 30, PROMPT_US = 50, LATE_US = 2000 };
    for (uint64_t round = 1; id == 0 && !all_promoted; round++) {
        struct cell *cell = MUST(gcd_alloc(t, cell_layout));
        cell->value = round;
        gcd_fill(t, twins, 2, cell);
        gcd_collect(t);
        all_promoted = round == ROUNDS;
    }
    while (!all_promoted) {
        const struct cell *first = gcd_load(t, &twins[0]);
        usleep(id == 1 ? PROMPT_US : LATE_US);
        const struct cell *second = gcd_load(t, &twins[1]);
        CHECK(first == second || first->value != second->value);
        gcd_poll(t);
    }
}

CASE_ONCE(a_late_thread_knows_a_promoted_object_by_one_address) {
    gcd_thread *t = open_heap("max=16M");
    twins = MUST(gcd_push(t, 2));
    gcd_fill(t, twins, 2, MUST(gcd_alloc(t, cell_layout)));
    on_threads(t, 3, promote_or_compare);
}
