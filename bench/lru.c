/* A hash table of `size` entries, divided among the threads, with a doubly linked recency list.
 * Each of `count` requests is for a random one of twice as many keys. A hit moves its entry to the
 * front; a miss evicts the last and makes a value of 16 to 2056 bytes. A latency is that of 16
 * requests. */
#include "workload.h"

enum { KEYS_AN_ENTRY = 2, LEAST_WORDS = 2, LENGTHS = 256, LAP_STEPS = 16 };
enum { BUCKETS, RING }; /* kept; the ring starts at an entry that holds nothing */

struct entry {
    gcd_slot chain, newer, older, value;
    uint64_t key, words;
};

static gcd_slot *bucket(struct worker *w, uint64_t key) {
    uint64_t hash = key * 0x9e3779b97f4a7c15UL >> 32;
    return (gcd_slot *)gcd_load(w->t, &w->kept[BUCKETS]) + (hash * w->part >> 32);
}

static void leave_ring(gcd_thread *t, struct entry *entry) {
    struct entry *newer = gcd_load(t, &entry->newer);
    struct entry *older = gcd_load(t, &entry->older);
    gcd_store(t, &newer->older, older);
    gcd_store(t, &older->newer, newer);
}

static void put_first(struct worker *w, struct entry *entry) {
    gcd_thread *t = w->t;
    struct entry *ring = gcd_load(t, &w->kept[RING]);
    struct entry *first = gcd_load(t, &ring->older);
    gcd_store(t, &entry->newer, ring);
    gcd_store(t, &entry->older, first);
    gcd_store(t, &first->newer, entry);
    gcd_store(t, &ring->older, entry);
}

static void insert(struct worker *w, uint64_t key) {
    gcd_thread *t = w->t;
    uint64_t words = LEAST_WORDS + random_below(w, LENGTHS);
    ROOTS(w, held, 1);
    uint64_t *value = must(w, gcd_alloc_bytes(t, words * sizeof *value));
    for (uint64_t i = 0; i < words; i++)
        value[i] = key + i;
    gcd_store(t, held, value);
    struct entry *entry = must(w, gcd_alloc(t, w->layouts[0]));
    gcd_store(t, &entry->value, gcd_load(t, held));
    UNROOT(w, 1);
    entry->key = key;
    entry->words = words;
    gcd_slot *head = bucket(w, key);
    gcd_store(t, &entry->chain, gcd_load(t, head));
    gcd_store(t, head, entry);
    put_first(w, entry);
}

/* The entry's links are cleared, or one dead entry would lead to all that are evicted after it. */
static void evict(struct worker *w) {
    gcd_thread *t = w->t;
    struct entry *last = gcd_load(t, &((struct entry *)gcd_load(t, &w->kept[RING]))->newer);
    gcd_slot *link = bucket(w, last->key);
    for (struct entry *entry; (entry = gcd_load(t, link)) != last;)
        link = &entry->chain;
    gcd_store(t, link, gcd_load(t, &last->chain));
    leave_ring(t, last);
    gcd_store(t, &last->chain, NULL);
    gcd_store(t, &last->newer, NULL);
    gcd_store(t, &last->older, NULL);
}

static struct entry *find(struct worker *w, uint64_t key) {
    struct entry *entry = gcd_load(w->t, bucket(w, key));
    while (entry && entry->key != key)
        entry = gcd_load(w->t, &entry->chain);
    return entry;
}

static void read_value(struct worker *w, struct entry *entry) {
    const uint64_t *value = gcd_load(w->t, &entry->value);
    if (value[0] != entry->key || value[entry->words - 1] != entry->key + entry->words - 1)
        bench_fail(w, "an entry has the wrong value");
    w->checksum += entry->key + entry->words;
}

static void prepare(struct worker *w) {
    gcd_thread *t = w->t;
    w->layouts[0] = bench_define(w, "entry", sizeof(struct entry), 4);
    gcd_store(t, &w->kept[BUCKETS], must(w, gcd_alloc_slots(t, w->part)));
    struct entry *ring = must(w, gcd_alloc(t, w->layouts[0]));
    gcd_store(t, &ring->newer, ring);
    gcd_store(t, &ring->older, ring);
    gcd_store(t, &w->kept[RING], ring);
    for (uint64_t i = 0; i < w->part; i++)
        insert(w, i * KEYS_AN_ENTRY);
}

static void request(struct worker *w, uint64_t step) {
    (void)step;
    uint64_t key = random_below(w, w->part * KEYS_AN_ENTRY);
    struct entry *entry = find(w, key);
    if (entry) {
        read_value(w, entry);
        leave_ring(w->t, entry);
        put_first(w, entry);
    } else {
        evict(w);
        insert(w, key);
    }
}

static void run(struct worker *w, uint64_t count) { run_steps(w, count, LAP_STEPS, request); }

static void check(struct worker *w) {
    struct entry *ring = gcd_load(w->t, &w->kept[RING]);
    if (!ring)
        bench_fail(w, "the recency list is gone");
    struct entry *entry = gcd_load(w->t, &ring->older);
    uint64_t count = 0;
    for (; entry != ring && find(w, entry->key) == entry; count++) {
        read_value(w, entry);
        entry = gcd_load(w->t, &entry->older);
    }
    if (entry != ring || count != w->part)
        bench_fail(w, "the table and the recency list disagree");
}

const struct workload bench_lru = {"lru", prepare, run, check};
