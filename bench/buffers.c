/* `size` buffers of 64 KiB to 1 MiB, divided among the threads. Each of `count` operations replaces
 * a random one with a new one of a random length, which it fills. */
#include "workload.h"

enum { LEAST_BYTES = 64 << 10, MOST_BYTES = 1 << 20 };

struct buffer {
    gcd_slot bytes;
    uint64_t length, filler;
};

static struct buffer *buffer_at(struct worker *w, uint64_t place) {
    return gcd_load(w->t, (gcd_slot *)gcd_load(w->t, &w->kept[0]) + place);
}

static void refill(struct worker *w, uint64_t place) {
    uint64_t length = LEAST_BYTES + random_below(w, MOST_BYTES - LEAST_BYTES + 1);
    uint8_t *bytes = must(w, gcd_alloc_bytes(w->t, length));
    struct buffer *buffer = buffer_at(w, place);
    buffer->length = length;
    buffer->filler = w->done++ % 255 + 1;
    memset(bytes, (int)buffer->filler, length);
    gcd_store(w->t, &buffer->bytes, bytes);
}

static void read_buffer(struct worker *w, uint64_t place) {
    struct buffer *b = buffer_at(w, place);
    const uint8_t *bytes = gcd_load(w->t, &b->bytes);
    if (bytes[0] != b->filler || bytes[b->length / 2] != b->filler ||
        bytes[b->length - 1] != b->filler)
        bench_fail(w, "a buffer has changed");
    w->checksum += b->length + b->filler;
}

static void prepare(struct worker *w) {
    w->layouts[0] = bench_define(w, "buffer", sizeof(struct buffer), 1);
    gcd_store(w->t, &w->kept[0], must(w, gcd_alloc_slots(w->t, w->part)));
    for (uint64_t place = 0; place < w->part; place++) {
        struct buffer *buffer = must(w, gcd_alloc(w->t, w->layouts[0]));
        gcd_store(w->t, (gcd_slot *)gcd_load(w->t, &w->kept[0]) + place, buffer);
        refill(w, place);
    }
}

static void run(struct worker *w, uint64_t count) {
    count = share(w, count);
    for (uint64_t i = 0; i < count; i++) {
        uint64_t place = random_below(w, w->part);
        await_turn(w);
        read_buffer(w, place);
        refill(w, place);
        lap(w);
        bench_progress(w, i, count);
    }
    w->operations += count;
}

static void check(struct worker *w) {
    for (uint64_t place = 0; place < w->part; place++)
        read_buffer(w, place);
}

const struct workload bench_buffers = {"buffers", prepare, run, check};
