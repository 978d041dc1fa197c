/* A persistent map of `size` keys, divided among the threads: a trie with 16 branches, whose
 * versions share all but the paths that changed. Each of `count` updates replaces a random key's
 * record and copies the path to it. One version in 1024 is kept as a snapshot, until there are 16
 * newer. A latency is that of 16 updates and a look-up in the oldest snapshot. */
#include "workload.h"

enum { BITS = 4, BRANCHES = 1 << BITS, RECORD_WORDS = 8 };
enum { SNAPSHOTS = 16, SNAPSHOT_EVERY = 1024, LAP_MASK = 15 };
enum { NEWEST, HISTORY }; /* kept */
enum { KEY, VERSION };    /* a record's first words */

static int top_shift(const struct worker *w) {
    int shift = 0;
    while ((w->part - 1) >> shift >= BRANCHES)
        shift += BITS;
    return shift;
}

static void read_record(struct worker *w, const uint64_t *record, uint64_t key, uint64_t version) {
    if (record[KEY] != key || record[VERSION] > version)
        bench_fail(w, "a version of the map has changed");
    w->checksum += record[VERSION];
}

/* Returns a copy of what `old` refers to, with a new record for the key. */
static void *updated(struct worker *w, gcd_slot *old, int shift, uint64_t key) {
    gcd_thread *t = w->t;
    if (shift < 0) {
        if (gcd_load(t, old))
            read_record(w, gcd_load(t, old), key, w->done);
        uint64_t *record = must(w, gcd_alloc_bytes(t, RECORD_WORDS * sizeof *record));
        record[KEY] = key;
        for (int i = VERSION; i < RECORD_WORDS; i++)
            record[i] = w->done;
        return record;
    }
    uint64_t branch = key >> shift & (BRANCHES - 1);
    ROOTS(w, child, 1);
    gcd_slot *node = gcd_load(t, old);
    if (node)
        gcd_store(t, child, gcd_load(t, &node[branch]));
    gcd_store(t, child, updated(w, child, shift - BITS, key));
    gcd_slot *copy = must(w, gcd_alloc_slots(t, BRANCHES));
    if (node)
        gcd_copy(t, copy, gcd_load(t, old), BRANCHES);
    gcd_store(t, &copy[branch], gcd_load(t, child));
    UNROOT(w, 1);
    return copy;
}

static void look_up(struct worker *w, gcd_slot *map, uint64_t key, uint64_t version) {
    gcd_slot *node = gcd_load(w->t, map);
    for (int shift = top_shift(w); shift >= 0; shift -= BITS)
        node = gcd_load(w->t, &node[key >> shift & (BRANCHES - 1)]);
    read_record(w, (const uint64_t *)node, key, version);
}

static gcd_slot *snapshot(struct worker *w, uint64_t number) {
    return (gcd_slot *)gcd_load(w->t, &w->kept[HISTORY]) + number % SNAPSHOTS;
}

static void prepare(struct worker *w) {
    gcd_thread *t = w->t;
    for (uint64_t key = 0; key < w->part; key++)
        gcd_store(t, &w->kept[NEWEST], updated(w, &w->kept[NEWEST], top_shift(w), key));
    gcd_store(t, &w->kept[HISTORY], must(w, gcd_alloc_slots(t, SNAPSHOTS)));
    gcd_store(t, snapshot(w, 0), gcd_load(t, &w->kept[NEWEST]));
}

static void run(struct worker *w, uint64_t count) {
    gcd_thread *t = w->t;
    int shift = top_shift(w);
    count = share(w, count);
    for (uint64_t i = 1; i <= count; i++) {
        uint64_t key = random_below(w, w->part);
        uint64_t latest = ++w->done / SNAPSHOT_EVERY;
        gcd_store(t, &w->kept[NEWEST], updated(w, &w->kept[NEWEST], shift, key));
        if (w->done % SNAPSHOT_EVERY == 0) {
            gcd_store(t, snapshot(w, latest), gcd_load(t, &w->kept[NEWEST]));
            bench_progress(w, i, count);
        }
        if (!(i & LAP_MASK)) {
            uint64_t oldest = latest < SNAPSHOTS ? 0 : latest - SNAPSHOTS + 1;
            look_up(w, snapshot(w, oldest), key, oldest * SNAPSHOT_EVERY);
            lap(w);
        }
    }
    w->operations += count;
}

static void check(struct worker *w) {
    for (uint64_t key = 0; key < w->part; key++)
        look_up(w, &w->kept[NEWEST], key, w->done);
}

const struct workload bench_persistent = {"persistent", prepare, run, check};
