/* A singly linked queue of `size` cells, divided among the threads, each with a 64-byte payload.
 * Each of `count` operations adds a cell at the back and takes one from the front. A cell that has
 * left keeps its link, as in most queues, so it leads to all later ones. A latency is that of 256
 * operations. */
#include "workload.h"

enum { PAYLOAD_WORDS = 8, LAP_STEPS = 256 };
enum { FRONT, BACK }; /* kept */

struct cell {
    gcd_slot next, payload;
};

static inline void add(struct worker *w) {
    gcd_thread *t = w->t;
    struct cell *cell = must(w, gcd_alloc(t, w->layouts[0]));
    struct cell *back = gcd_load(t, &w->kept[BACK]);
    gcd_store(t, back ? &back->next : &w->kept[FRONT], cell);
    gcd_store(t, &w->kept[BACK], cell);
    uint64_t *payload = must(w, gcd_alloc_bytes(t, PAYLOAD_WORDS * sizeof *payload));
    for (uint64_t i = 0, id = w->done++; i < PAYLOAD_WORDS; i++)
        payload[i] = id + i;
    cell = gcd_load(t, &w->kept[BACK]);
    gcd_store(t, &cell->payload, payload);
}

static inline void take(struct worker *w, uint64_t id) {
    struct cell *cell = gcd_load(w->t, &w->kept[FRONT]);
    const uint64_t *payload = gcd_load(w->t, &cell->payload);
    if (payload[0] != id || payload[PAYLOAD_WORDS - 1] != id + PAYLOAD_WORDS - 1)
        bench_fail(w, "a cell left the queue out of turn");
    w->checksum += id;
    gcd_store(w->t, &w->kept[FRONT], gcd_load(w->t, &cell->next));
}

static void prepare(struct worker *w) {
    w->layouts[0] = bench_define(w, "cell", sizeof(struct cell), 2);
    for (uint64_t i = 0; i < w->part; i++)
        add(w);
}

static inline void pass_one(struct worker *w, uint64_t step) {
    (void)step;
    add(w);
    take(w, w->done - w->part - 1);
}

static void run(struct worker *w, uint64_t count) { run_steps(w, count, LAP_STEPS, pass_one); }

static void check(struct worker *w) {
    for (uint64_t id = w->done - w->part; id < w->done; id++)
        take(w, id);
    if (gcd_load(w->t, &w->kept[FRONT]))
        bench_fail(w, "the queue has too many cells");
}

const struct workload bench_queue = {"queue", prepare, run, check};
