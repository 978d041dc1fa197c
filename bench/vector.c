/* Eight vectors of references, of one to eight 36ths of `size` elements, divided among the threads.
 * Each of `count` passes reads and drops one, and builds it again by appending. A full vector is
 * copied to an array half as long again. Four elements in a row share a boxed number. Operations
 * are elements, and a latency is the time to append, copy or read 4096. */
#include "workload.h"

enum { VECTORS = 8, SHARES = 36, FIRST_CAPACITY = 8, SHARING = 4, LAP_ELEMENTS = 4096 };

static gcd_slot *vector(struct worker *w, uint64_t which) {
    return (gcd_slot *)gcd_load(w->t, &w->kept[0]) + which;
}

static gcd_slot *element(struct worker *w, gcd_slot *array, uint64_t index) {
    return (gcd_slot *)gcd_load(w->t, array) + index;
}

static uint64_t length_of(const struct worker *w, uint64_t which) {
    return w->part * (which + 1) / SHARES;
}

/* The copy goes in steps, so that its length is not taken for the collector's delay. */
static void grow(struct worker *w, gcd_slot *array, uint64_t length, uint64_t capacity) {
    gcd_thread *t = w->t;
    ROOTS(w, bigger, 1);
    gcd_store(t, bigger, must(w, gcd_alloc_slots(t, capacity)));
    for (uint64_t at = 0; at < length; at += LAP_ELEMENTS) {
        uint64_t count = length - at < LAP_ELEMENTS ? length - at : LAP_ELEMENTS;
        gcd_copy(t, element(w, bigger, at), element(w, array, at), count);
        if (count == LAP_ELEMENTS)
            lap(w);
        gcd_poll(t);
    }
    gcd_store(t, array, gcd_load(t, bigger));
    UNROOT(w, 1);
}

static void build(struct worker *w, uint64_t which) {
    gcd_thread *t = w->t;
    uint64_t length = length_of(w, which);
    ROOTS(w, array, 1);
    gcd_store(t, array, must(w, gcd_alloc_slots(t, FIRST_CAPACITY)));
    for (uint64_t i = 0, capacity = FIRST_CAPACITY; i < length; i++) {
        if (i == capacity) {
            capacity += capacity / 2;
            grow(w, array, i, capacity);
        }
        uint64_t *box = NULL;
        if (i % SHARING) {
            box = gcd_load(t, element(w, array, i - 1));
        } else {
            box = must(w, gcd_alloc_bytes(t, sizeof *box));
            *box = which + i / SHARING;
        }
        gcd_store(t, element(w, array, i), box);
        if ((i + 1) % LAP_ELEMENTS == 0)
            lap(w);
    }
    gcd_store(t, vector(w, which), gcd_load(t, array));
    UNROOT(w, 1);
    w->operations += length;
}

static void read_and_drop(struct worker *w, uint64_t which) {
    gcd_thread *t = w->t;
    uint64_t length = length_of(w, which);
    uint64_t sum = 0;
    gcd_slot *array = gcd_load(t, vector(w, which));
    for (uint64_t i = 0; i < length; i++) {
        const uint64_t *box = gcd_load(t, &array[i]);
        if (*box != which + i / SHARING)
            bench_fail(w, "a vector has the wrong element");
        sum += *box;
        if ((i + 1) % LAP_ELEMENTS == 0) {
            lap(w);
            gcd_poll(t);
            array = gcd_load(t, vector(w, which));
        }
    }
    w->checksum += sum;
    gcd_store(t, vector(w, which), NULL);
}

static void prepare(struct worker *w) {
    gcd_store(w->t, &w->kept[0], must(w, gcd_alloc_slots(w->t, VECTORS)));
    for (uint64_t which = 0; which < VECTORS; which++)
        build(w, which);
}

static void run(struct worker *w, uint64_t count) {
    for (uint64_t i = 0; i < count; i++, w->done++) {
        read_and_drop(w, w->done % VECTORS);
        build(w, w->done % VECTORS);
        bench_progress(w, i + 1, count);
    }
}

static void check(struct worker *w) {
    for (uint64_t which = 0; which < VECTORS; which++)
        read_and_drop(w, which);
}

const struct workload bench_vector = {"vector", prepare, run, check};
