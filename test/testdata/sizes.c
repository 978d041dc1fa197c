/* Threads allocate, pin and drop objects of every size, and keep the heap as full as is promised.
 * It goes from seed to seed for GCD_TEST_SECONDS. */
#include "hoard.h"

enum { MOST_THREADS = 8, ENTRIES = 2048, ROUNDS = 2, MOST_STEPS = 3000 };

static uint64_t this_seed;
static unsigned thread_count, most_bits, pinned_percent;
static pthread_barrier_t barrier;

static void meet(gcd_thread *t) {
    gcd_park(t);
    pthread_barrier_wait(&barrier);
    gcd_unpark(t);
}

static void hoard_every_size(gcd_thread *t, unsigned id) {
    struct hoard h = {.t = t,
                      .random = random_stream(this_seed, 1 + id),
                      .count = ENTRIES,
                      .stride = 1,
                      .pinned_percent = pinned_percent};
    uint64_t max = stat_of("max_bytes");
    begin_hoard(&h);
    for (int round = 0; round < ROUNDS; round++) {
        /* The sizes drift, so that each finds the heap as others have left it. */
        for (int spell = 0; spell < 6; spell++) {
            h.most_bits = most_bits - (unsigned)random_below(&h.random, 10);
            uint64_t steps = 16 + (max << 4 >> h.most_bits) / thread_count / 3;
            for (uint64_t step = 0; step < steps && step < MOST_STEPS / thread_count; step++) {
                replace_in_hoard(&h);
                inspect_hoard(&h);
            }
        }
        meet(t);
        if (id == 0) {
            uint64_t live = promised_bytes() - (uint64_t)hoard_room;
            COMPARE(live + exhaust_heap(t, &h.random, 12 + random_below(&h.random, 11)), >=,
                    promised_bytes());
        }
        meet(t);
        check_hoard(&h);
    }
    end_hoard(&h);
}

static void run_seed(void) {
    static const unsigned heaps[] = {64, 64, 66, 100, 128, 192};
    static const unsigned pins[] = {0, 2, 30, 100};
    uint64_t random = random_stream(this_seed, 0);
    char options[64];
    unsigned mib = heaps[random_below(&random, sizeof heaps / sizeof *heaps)];
    (void)snprintf(options, sizeof options, "max=%uM,workers=%lu", mib,
                   1 + random_below(&random, 4));
    thread_count = 2 + random_below(&random, MOST_THREADS - 1);
    most_bits = 22 + random_below(&random, 4);
    pinned_percent = pins[random_below(&random, sizeof pins / sizeof *pins)];
    printf("seed %lu: %s, %u threads, up to %lu MiB, %u%% pinned\n", this_seed, options,
           thread_count, (1UL << most_bits) / MIB, pinned_percent);

    gcd_thread *t = open_heap_of_things(options);
    hoard_room = (int64_t)(promised_bytes() - thread_count * cost_of(8 * ENTRIES));
    pthread_barrier_init(&barrier, NULL, thread_count);
    on_threads(t, thread_count, hoard_every_size);
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, 0);
    close_heap();
}

CASE_ONCE(no_size_or_pin_is_refused_while_the_live_objects_fit) {
    double end = seconds_now() + (double)from_environment("GCD_TEST_SECONDS", 3);
    this_seed = seed();
    do {
        run_seed();
        this_seed++;
    } while (seconds_now() < end);
}
