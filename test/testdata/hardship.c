/* Hard conditions, and large sizes. */
#include "suite.h"

#include <sys/mman.h>

static pthread_barrier_t all_attached;

static void live_among_many(gcd_thread *t, unsigned id) {
    gcd_slot *list = MUST(gcd_push(t, 1));
    grow_list(t, list, id);
    gcd_park(t);
    pthread_barrier_wait(&all_attached);
    gcd_unpark(t);
    for (int round = 0; round < 4; round++) {
        make_garbage(t, 256 * KIB);
        grow_list(t, list, 100);
    }
    check_list(t, list, id + 400);
}

CASE(five_hundred_threads) {
    gcd_thread *t = open_heap("max=64M");
    pthread_barrier_init(&all_attached, NULL, 500);
    on_threads(t, 500, live_among_many);
}

/* Gives a right result or a clear error, whatever the kernel refuses. */
CASE_SPECIAL(work_or_say_why) {
    heap = gcd_open("max=24M,protect=1,verify=1");
    gcd_thread *t = heap ? gcd_attach(heap) : NULL;
    cell_layout = t ? gcd_define(heap, "cell", sizeof(struct cell), (size_t[]){0, 8}, 2) : 0;
    gcd_slot *list = cell_layout ? gcd_global_new(t) : NULL;
    uint64_t cells = 0;
    bool fine = list && gcd_push(t, 1000);
    while (fine && cells < 60000) {
        fine = gcd_alloc_bytes(t, cells % 20000 ? 400 : 3 * MIB) && push_cell(t, list);
        cells += fine;
    }
    if (list) {
        gcd_collect(t);
        check_list(t, list, cells);
    }
    printf("%s\n", fine ? "worked" : gcd_last_message());
    gcd_close(heap);
    heap = NULL;
}

/* The Go test says how many mappings to leave. */
CASE_SPECIAL(few_mappings_left) {
    enum { MOST = 1 << 21 };
    uint64_t left = from_environment("MAPPINGS_LEFT", 0);
    char *area =
        mmap(NULL, MOST * 4096UL, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    uint64_t made = 1;
    while (made < MOST && mprotect(area + made * 4096, 4096, PROT_READ) == 0)
        made += 2;
    CHECK(made < MOST && munmap(area, left * 4096) == 0);
    work_or_say_why();
}

static void grow_ballast(gcd_thread *t, gcd_slot *root, uint64_t bytes) {
    gcd_store(t, root, MUST(gcd_alloc_slots(t, bytes / 1024)));
    for (uint64_t i = 0; i < bytes / 1024; i++) {
        uint64_t *object = MUST(gcd_alloc_bytes(t, 1008));
        *object = i;
        gcd_store(t, (gcd_slot *)gcd_load(t, root) + i, object);
    }
}

static void check_ballast(gcd_thread *t, gcd_slot *root, uint64_t bytes) {
    for (uint64_t i = 0; i < bytes / 1024; i++)
        COMPARE(*(uint64_t *)gcd_load(t, (gcd_slot *)gcd_load(t, root) + i), ==, i);
}

static void grow_array(gcd_thread *t, gcd_slot *root, uint64_t slots) {
    uint64_t random = 1;
    gcd_store(t, root, MUST(gcd_alloc_slots(t, slots)));
    for (uint64_t turn = 0; turn < slots + slots / 4; turn++) { /* fills it, and then mutates it */
        uint64_t i = turn < slots ? turn : random_below(&random, slots);
        uint64_t *object = MUST(gcd_alloc_bytes(t, 8));
        *object = i;
        gcd_store(t, (gcd_slot *)gcd_load(t, root) + i, object);
    }
}

static void check_array(gcd_thread *t, gcd_slot *root, uint64_t slots) {
    check_ballast(t, root, slots * 1024);
}

static void grow_roots(gcd_thread *t, gcd_slot *root, uint64_t count) {
    for (uint64_t i = 1; i <= count; i++) {
        CHECK(gcd_push(t, 1) == root + i);
        grow_list(t, root + i, 1);
    }
}

static void check_roots(gcd_thread *t, gcd_slot *root, uint64_t count) {
    for (uint64_t i = 1; i <= count; i++)
        check_list(t, root + i, 1);
}

static bool collected;

static void *collect_once(void *unused) {
    gcd_thread *t = MUST(gcd_attach(heap));
    gcd_collect(t);
    gcd_detach(t);
    __atomic_store_n(&collected, true, __ATOMIC_RELEASE);
    return unused;
}

/* Prints a row for one full collection, during which this thread only answers checkpoints. */
static void time_collection(gcd_thread *t, const char *name, uint64_t size) {
    pthread_t other;
    double polls[256];
    size_t count = 0;
    double start = seconds_now();
    collected = false;
    CHECK(pthread_create(&other, NULL, collect_once, NULL) == 0);
    while (!__atomic_load_n(&collected, __ATOMIC_ACQUIRE)) {
        if (__atomic_load_n(&t->limit, __ATOMIC_RELAXED))
            continue;
        double before = seconds_now();
        gcd_poll(t);
        polls[count % 256] = seconds_now() - before;
        count += count < 255;
    }
    double total = 0;
    for (size_t i = 0; i < count; i++)
        total += polls[i];
    pthread_join(other, NULL);
    printf("| %s | %lu | %lu | %.2f | %lu | %.1f |\n", name, size, stat_of("live_bytes") / MIB,
           seconds_now() - start, stat_of("metadata_bytes") / MIB,
           total / (double)(count + !count) * 1e6);
}

CASE_SPECIAL(scale) {
    static const struct {
        const char *name;
        uint64_t size;
        void (*grow)(gcd_thread *, gcd_slot *, uint64_t);
        void (*check)(gcd_thread *, gcd_slot *, uint64_t);
    } shapes[] = {{"bytes live", 10240 * MIB, grow_ballast, check_ballast},
                  {"cells in a list", 100000000, grow_list, check_list},
                  {"slots in a mutated array", 100000000, grow_array, check_array},
                  {"roots", 10000000, grow_roots, check_roots}};
    printf("| data | size | live, MiB | a full collection, s | metadata, MiB | a checkpoint, µs |\n"
           "| --- | --- | --- | --- | --- | --- |\n");
    for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++) {
        for (uint64_t size = shapes[i].size / 10; size <= shapes[i].size; size *= 10) {
            gcd_thread *t = open_heap(size == shapes[i].size ? "max=16G" : "max=1.6G");
            gcd_slot *root = MUST(gcd_push(t, 1));
            shapes[i].grow(t, root, size);
            gcd_collect(t);
            time_collection(t, shapes[i].name, size);
            shapes[i].check(t, root, size);
            close_heap();
        }
    }
}
