/* A cache of `size` entries of 400 bytes, divided among the threads. Each of `count` transactions
 * builds and sums a short-lived list, reads a random entry, and replaces the oldest. */
#include "workload.h"

enum { BODY_WORDS = 46, ITEMS = 16, PROGRESS_MASK = 0xfff };
enum { ENTRY, ITEM }; /* layouts */

struct entry {
    gcd_slot body;
    uint64_t id, created, hits;
};

struct item {
    gcd_slot next;
    uint64_t price, quantity, spare[3];
};

static uint64_t entries(const struct worker *w) { return share(w, w->config->size); }

/* The entry made by transaction `done` goes to place `done % entries`, over the oldest. */
static void insert(struct worker *w, uint64_t place) {
    gcd_thread *t = w->t;
    uint64_t id = w->done++;
    ROOTS(w, held, 1);
    uint64_t *body = must(w, gcd_alloc_bytes(t, BODY_WORDS * sizeof *body));
    for (uint64_t i = 0; i < BODY_WORDS; i++)
        body[i] = id + i;
    gcd_store(t, held, body);
    struct entry *entry = must(w, gcd_alloc(t, w->layouts[ENTRY]));
    gcd_store(t, &entry->body, gcd_load(t, held));
    entry->id = id;
    entry->created = w->lap_start;
    gcd_slot *slot = (gcd_slot *)gcd_load(t, &w->kept[0]) + place;
    struct entry *oldest = FREES ? gcd_load(t, slot) : NULL;
    if (oldest) {
        free(gcd_load(t, &oldest->body));
        free(oldest);
    }
    gcd_store(t, slot, entry);
    UNROOT(w, 1);
}

static void prepare(struct worker *w) {
    w->layouts[ENTRY] = bench_define(w, "entry", sizeof(struct entry), 1);
    w->layouts[ITEM] = bench_define(w, "item", sizeof(struct item), 1);
    gcd_store(w->t, &w->kept[0], must(w, gcd_alloc_slots(w->t, entries(w))));
    for (uint64_t place = 0; place < entries(w); place++)
        insert(w, place);
}

static uint64_t order_total(struct worker *w) {
    gcd_thread *t = w->t;
    ROOTS(w, list, 1);
    for (uint64_t i = 0; i < ITEMS; i++) {
        struct item *item = must(w, gcd_alloc(t, w->layouts[ITEM]));
        item->price = w->done % 128;
        item->quantity = i;
        gcd_store(t, &item->next, gcd_load(t, list));
        gcd_store(t, list, item);
    }
    uint64_t total = 0;
    for (struct item *item = gcd_load(t, list), *next; item; item = next) {
        total += item->price * item->quantity;
        next = gcd_load(t, &item->next);
        if (FREES)
            free(item);
    }
    UNROOT(w, 1);
    return total;
}

static void read_entry(struct worker *w, uint64_t place, uint64_t oldest, uint64_t count) {
    struct entry *entry = gcd_load(w->t, (gcd_slot *)gcd_load(w->t, &w->kept[0]) + place);
    const uint64_t *body = gcd_load(w->t, &entry->body);
    uint64_t id = w->done - oldest + place - (place < oldest ? 0 : count);
    if (entry->id != id || body[0] != id || body[BODY_WORDS - 1] != id + BODY_WORDS - 1)
        bench_fail(w, "a cache entry is not the one that was put there");
    entry->hits++;
    w->checksum += id;
}

static void run(struct worker *w, uint64_t count) {
    uint64_t size = entries(w);
    uint64_t oldest = w->done % size;
    count = share(w, count);
    for (uint64_t i = 0; i < count; i++) {
        await_turn(w);
        w->checksum += order_total(w);
        read_entry(w, random_below(w, size), oldest, size);
        insert(w, oldest);
        oldest = oldest + 1 == size ? 0 : oldest + 1;
        lap(w);
        if (!(i & PROGRESS_MASK))
            bench_progress(w, i, count);
    }
    w->operations += count;
}

static void check(struct worker *w) {
    uint64_t size = entries(w);
    for (uint64_t place = 0; place < size; place++)
        read_entry(w, place, w->done % size, size);
}

const struct workload bench_cache = {"cache", prepare, run, check};
