/* The control: for `count` milliseconds, changes random words of a table of `size` MiB, and
 * allocates nothing. Its delays are the machine's own. A latency is that of 256 changes. */
#include "../workload.h"

enum { LAP_CHANGES = 256 };

static void prepare(struct worker *w) {
    void *table = must(w, gcd_alloc_bytes(w->t, w->part << 20));
    memset(table, 1, w->part << 20);
    gcd_store(w->t, &w->kept[0], table);
}

static void run(struct worker *w, uint64_t count) {
    uint64_t *table = gcd_load(w->t, &w->kept[0]);
    for (uint64_t end = now_ns() + count * 1000000; w->lap_start < end; lap(w)) {
        for (int i = 0; i < LAP_CHANGES; i++)
            table[random_below(w, (w->part << 20) / sizeof *table)]++;
        w->operations += LAP_CHANGES;
    }
}

const struct workload bench_control = {"control", prepare, run, NULL};
