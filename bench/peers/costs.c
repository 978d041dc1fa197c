/* What gcd costs a program before it does any work, and what each checkpoint costs a thread. It
 * prints one JSON object for compare:
 *
 *     costs start          the time and the growth in PSS from gcd_open to the first object
 *     costs checkpoints    the nanoseconds of each of 20,000 checkpoints
 */
#include "../readings.h"

#include <gcd.h>
#include <pthread.h>
#include <stdatomic.h>

enum { CHECKPOINTS = 20000, KEPT = 1 << 15, KEEP_EVERY = 64, GARBAGE_BYTES = 120 };

struct pair {
    gcd_slot first, second;
};

static void *must(void *result) {
    if (!result) {
        (void)fprintf(stderr, "%s\n", gcd_last_message());
        exit(1);
    }
    return result;
}

static void time_start(void) {
    uint64_t pss = pss_bytes();
    uint64_t start = now_ns();
    gcd_heap *heap = must(gcd_open(""));
    gcd_thread *t = must(gcd_attach(heap));
    must(gcd_alloc(t, gcd_define(heap, "pair", sizeof(struct pair), (size_t[]){0, 8}, 2)));
    uint64_t nanoseconds = now_ns() - start;
    printf("{\"nanoseconds\":[%lu],\"pss_bytes\":%lu}\n", nanoseconds, pss_bytes() - pss);
    gcd_close(heap);
}

static atomic_bool finished;

/* Allocation alone would take minutes to bring about enough checkpoints in a default heap. */
static void *keep_collecting(void *heap) {
    gcd_thread *t = must(gcd_attach(heap));
    while (!finished)
        gcd_collect(t);
    gcd_detach(t);
    return NULL;
}

/* The thread keeps 4 MiB, and keeps replacing it. A checkpoint that falls due between the test and
 * the allocation is answered there, untimed. */
static void time_checkpoints(void) {
    static uint64_t times[CHECKPOINTS];
    gcd_heap *heap = must(gcd_open(""));
    gcd_thread *t = must(gcd_attach(heap));
    gcd_slot *kept = must(gcd_push(t, 1));
    gcd_store(t, kept, must(gcd_alloc_slots(t, KEPT)));
    pthread_t other;
    if (pthread_create(&other, NULL, keep_collecting, heap) != 0) {
        (void)fprintf(stderr, "cannot start a thread\n");
        exit(1);
    }
    for (uint64_t made = 0, count = 0; count < CHECKPOINTS; made++) {
        void *object = must(gcd_alloc_bytes(t, GARBAGE_BYTES));
        if (made % KEEP_EVERY == 0)
            gcd_store(t, (gcd_slot *)gcd_load(t, kept) + made / KEEP_EVERY % KEPT, object);
        if (__atomic_load_n(&t->limit, __ATOMIC_RELAXED) == 0) {
            uint64_t start = now_ns();
            gcd_poll(t);
            times[count++] = now_ns() - start;
        }
    }
    finished = true;
    gcd_detach(t);
    pthread_join(other, NULL);
    gcd_close(heap);
    for (int i = 0; i < CHECKPOINTS; i++)
        printf("%s%lu", i ? "," : "{\"nanoseconds\":[", times[i]);
    printf("]}\n");
}

int main(int argc, char **argv) {
    if (argc == 2 && !strcmp(argv[1], "start")) {
        time_start();
    } else if (argc == 2 && !strcmp(argv[1], "checkpoints")) {
        time_checkpoints();
    } else {
        (void)fprintf(stderr, "usage: %s start|checkpoints\n", argv[0]);
        return 2;
    }
    return 0;
}
