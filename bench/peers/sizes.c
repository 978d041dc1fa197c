/* What it costs to allocate an object, fill it and let it go, for sizes from 1 KiB to 64 MiB: each
 * power of two, eight bytes more, and half as much again. It prints one JSON object for compare.
 *
 *     sizes gcd|calloc KEPT_MIB
 *
 * The newest objects are kept, up to KEPT_MIB. With 0, each goes before the next is made.
 */
#include "../readings.h"

#include <gcd.h>

enum { LEAST = 1 << 10, MOST = 64 << 20, MOST_SIZES = 64, BATCH_BYTES = 1 << 20 };
enum { WARM_UP_NS = 40000000, TIMED_NS = 100000000, LEAST_BATCHES = 4 };

struct ring {
    gcd_thread *t; /* or NULL for calloc */
    gcd_slot *roots;
    void **blocks;
    size_t length, next;
};

static void *must(const struct ring *ring, void *result) {
    if (!result) {
        (void)fprintf(stderr, "%s\n", ring->t ? gcd_last_message() : "no memory");
        exit(1);
    }
    return result;
}

static void drop(struct ring *ring, size_t place) {
    if (ring->t) {
        gcd_store(ring->t, &ring->roots[place], NULL);
    } else {
        free(ring->blocks[place]);
        ring->blocks[place] = NULL;
    }
}

static void replace_oldest(struct ring *ring, size_t size) {
    gcd_thread *t = ring->t;
    drop(ring, ring->next);
    void *object = must(ring, t ? gcd_alloc_bytes(t, size) : calloc(1, size));
    __asm__ volatile("" : : "r"(object) : "memory"); /* or the compiler may skip the zeroing */
    memset(object, 1, size);
    if (t)
        gcd_store(t, &ring->roots[ring->next], object);
    else
        ring->blocks[ring->next] = object;
    ring->next = ring->next + 1 < ring->length ? ring->next + 1 : 0;
}

/* Goes on for a time, and at least round the ring. Returns the nanoseconds for each object. */
static double churn(struct ring *ring, size_t size, uint64_t nanoseconds) {
    size_t batch = (BATCH_BYTES + size - 1) / size;
    size_t made = 0;
    uint64_t start = now_ns();
    for (; made < ring->length || made < LEAST_BATCHES * batch || now_ns() - start < nanoseconds;
         made += batch)
        for (size_t i = 0; i < batch; i++)
            replace_oldest(ring, size);
    return (double)(now_ns() - start) / (double)made;
}

static double cost(gcd_thread *t, size_t size, size_t kept_bytes) {
    struct ring ring = {.t = t, .length = kept_bytes > size ? kept_bytes / size : 1};
    if (t)
        ring.roots = must(&ring, gcd_push(t, ring.length));
    else
        ring.blocks = (void **)must(&ring, calloc(ring.length, sizeof *ring.blocks));
    churn(&ring, size, WARM_UP_NS);
    double nanoseconds = churn(&ring, size, TIMED_NS);
    for (size_t place = 0; place < ring.length; place++)
        drop(&ring, place);
    if (t)
        gcd_pop(t, ring.length);
    free((void *)ring.blocks);
    return nanoseconds;
}

int main(int argc, char **argv) {
    if (argc != 3 || (strcmp(argv[1], "gcd") != 0 && strcmp(argv[1], "calloc") != 0)) {
        (void)fprintf(stderr, "usage: %s gcd|calloc KEPT_MIB\n", argv[0]);
        return 2;
    }
    gcd_thread *t = NULL;
    if (!strcmp(argv[1], "gcd")) {
        gcd_heap *heap = gcd_open("");
        t = heap ? gcd_attach(heap) : NULL;
        if (!t) {
            (void)fprintf(stderr, "%s\n", gcd_last_message());
            return 1;
        }
    }
    size_t sizes[MOST_SIZES];
    int count = 0;
    for (size_t size = LEAST; size < MOST; size *= 2) {
        sizes[count++] = size;
        sizes[count++] = size + 8;
        sizes[count++] = size + size / 2;
    }
    sizes[count++] = MOST;
    for (int i = 0; i < count; i++)
        printf("%s%zu", i ? "," : "{\"sizes\":[", sizes[i]);
    for (int i = 0; i < count; i++)
        printf("%s%.1f", i ? "," : "],\"nanoseconds\":[",
               cost(t, sizes[i], strtoul(argv[2], NULL, 10) << 20));
    printf("]}\n");
    return 0;
}
