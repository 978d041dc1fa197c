/* After Tene's Fragger. Each of `count` passes makes a set of objects of one size and then drops
 * most of them; the next pass's objects are too big for the holes. The sizes come round again, and
 * a set's survivors are dropped when theirs does, so every pass peaks at `size` MiB, divided among
 * the threads. Operations are objects, and a latency is the time to make 64 KiB or to pass 256
 * cells. */
#include "workload.h"

enum { SETS = 8, KEPT_EVERY = 12, OVERHEAD_BYTES = 40, LAP_BYTES = 64 << 10, LAP_CELLS = 256 };

static const uint64_t set_words[SETS] = {16, 36, 84, 190, 430, 970, 2200, 5000};

struct cell {
    gcd_slot next, item;
    uint64_t id;
};

static gcd_slot *head(struct worker *w, uint64_t set) {
    return (gcd_slot *)gcd_load(w->t, &w->kept[0]) + set;
}

static void prepare(struct worker *w) {
    w->layouts[0] = bench_define(w, "cell", sizeof(struct cell), 2);
    gcd_store(w->t, &w->kept[0], must(w, gcd_alloc_slots(w->t, SETS)));
}

/* A full set and the survivors of all the others add up to the thread's part. */
static uint64_t cells_in(const struct worker *w, uint64_t set) {
    return (w->part << 20) * KEPT_EVERY / (KEPT_EVERY + SETS - 1) /
           (set_words[set] * sizeof(uint64_t) + OVERHEAD_BYTES);
}

static void fill(struct worker *w, uint64_t set) {
    gcd_thread *t = w->t;
    uint64_t words = set_words[set];
    uint64_t cells = cells_in(w, set);
    ROOTS(w, held, 1);
    for (uint64_t id = 0, bytes = 0; id < cells; id++) {
        uint64_t *item = must(w, gcd_alloc_bytes(t, words * sizeof *item));
        for (uint64_t i = 0; i < words; i++)
            item[i] = id + i;
        gcd_store(t, held, item);
        struct cell *cell = must(w, gcd_alloc(t, w->layouts[0]));
        cell->id = id;
        gcd_store(t, &cell->item, gcd_load(t, held));
        gcd_store(t, &cell->next, gcd_load(t, head(w, set)));
        gcd_store(t, head(w, set), cell);
        bytes += words * sizeof *item;
        if (bytes >= LAP_BYTES) {
            bytes = 0;
            lap(w);
        }
    }
    UNROOT(w, 1);
    w->operations += cells;
}

/* A long walk polls, as compiled Java and Go do. Returns where the cell is afterwards. */
static struct cell *lap_and_poll(struct worker *w, struct cell *cell) {
    lap(w);
    gcd_store(w->t, &w->kept[1], cell);
    gcd_poll(w->t);
    cell = gcd_load(w->t, &w->kept[1]);
    gcd_store(w->t, &w->kept[1], NULL);
    return cell;
}

static void prune(struct worker *w, uint64_t set) {
    gcd_thread *t = w->t;
    uint64_t kept = 0;
    for (struct cell *cell = gcd_load(t, head(w, set)); cell;) {
        struct cell *next = cell;
        for (int i = 0; next && i < KEPT_EVERY; i++)
            next = gcd_load(t, &next->next);
        gcd_store(t, &cell->next, next);
        cell = ++kept % (LAP_CELLS / KEPT_EVERY) ? next : lap_and_poll(w, next);
    }
}

static void check_and_drop(struct worker *w, uint64_t set) {
    uint64_t last = set_words[set] - 1;
    uint64_t seen = 0;
    for (struct cell *cell = gcd_load(w->t, head(w, set)); cell;) {
        const uint64_t *item = gcd_load(w->t, &cell->item);
        if (item[0] != cell->id || item[last] != cell->id + last)
            bench_fail(w, "a survivor has changed");
        w->checksum += item[last];
        cell = gcd_load(w->t, &cell->next);
        if (++seen % LAP_CELLS == 0)
            cell = lap_and_poll(w, cell);
    }
    if (seen != (set < w->done ? (cells_in(w, set) + KEPT_EVERY - 1) / KEPT_EVERY : 0))
        bench_fail(w, "a set has the wrong number of survivors");
    gcd_store(w->t, head(w, set), NULL);
}

static void run(struct worker *w, uint64_t count) {
    for (uint64_t i = 0; i < count; i++, w->done++) {
        check_and_drop(w, w->done % SETS);
        fill(w, w->done % SETS);
        prune(w, w->done % SETS);
        bench_progress(w, i + 1, count);
    }
}

static void check(struct worker *w) {
    for (uint64_t set = 0; set < SETS; set++)
        check_and_drop(w, set);
}

const struct workload bench_fragger = {"fragger", prepare, run, check};
