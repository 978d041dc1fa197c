/* gcd_snapshot, and heaps for the Go tests of what it writes. */
#include "suite.h"

#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

static const char *path(void) { return MUST(getenv("GCD_TEST_SNAPSHOT")); }

static void *named(gcd_thread *t, const char *name) {
    return MUST(gcd_alloc(t, gcd_define(heap, name, 8, (size_t[]){0}, 1)));
}

static void refer_weakly(gcd_thread *t, gcd_slot *from, gcd_layout kind, void *target) {
    gcd_store(t, from, MUST(gcd_weak_new(t, kind, target)));
}

/* An object for each kind of root and reference. snapshot_test.go has the paths to them. */
CASE_SPECIAL(snapshot_of_everything) {
    prctl(PR_SET_NAME, "painter");
    heap = MUST(gcd_open("max=64M"));
    CHECK(gcd_define_values(heap, 1, 0));
    gcd_thread *t = MUST(gcd_attach(heap));
    gcd_slot *own = MUST(gcd_push(t, 8));
    gcd_store(t, own, named(t, "on the stack"));
    gcd_store(t, MUST(gcd_global_new(t)), named(t, "global \"\\\n\xc3\xa9\xff"));
    uint64_t pin;
    MUST(gcd_pin(t, named(t, "pinned"), &pin));
    CHECK(gcd_finalize_later(t, named(t, "finalizable")));
    named(t, "garbage");

    gcd_layout wide = gcd_define_slot_tail(heap, "wide", 1024, (size_t[]){8, 1000}, 2);
    gcd_store(t, own + 1, MUST(gcd_alloc_tail(t, wide, 8UL * 100000)));
    const char *const parts[] = {"near", "far", "last"};
    for (int i = 0; i < 3; i++) {
        void *part = named(t, parts[i]);
        gcd_store(t, (gcd_slot *)gcd_load(t, own + 1) + (int[]){1, 125, 128 + 99999}[i], part);
    }
    gcd_slot *words = gcd_load(t, own + 1);
    gcd_store_value(t, words + 128, (uintptr_t)words | 1); /* an integer, as is the next */
    words[0].bits = (uintptr_t)words;

    refer_weakly(t, own + 2, GCD_WEAK, gcd_load(t, own));
    CHECK(gcd_weak_notify(t, gcd_load(t, own + 2)));
    refer_weakly(t, own + 3, GCD_SOFT, named(t, "cached"));
    refer_weakly(t, own + 4, GCD_EPHEMERON, gcd_load(t, own));
    void *value = named(t, "");
    gcd_store(t, MUST(gcd_ephemeron_value(t, gcd_load(t, own + 4))), value);

    for (int i = 0; i < 2; i++) {
        CHECK(gcd_roots_switch(t, MUST(gcd_roots_new(t, 4))));
        gcd_slot *root = MUST(gcd_push(t, 1));
        gcd_store(t, root, named(t, i ? "running" : "asleep"));
    }
    CHECK(gcd_snapshot(t, path()));
    printf("%lu\n", stat_of("live_bytes"));
}

enum { SHELVES = 512, CELLS = 200, SNAPSHOTS = 2 };
static gcd_slot *shelves;
static atomic_bool finished;

/* One thread takes snapshots. One swaps lists about, behind the walk's back, and one fills the heap
 * with garbage. The last takes a snapshot too, so that two calls meet. */
static void snapshot_or_meddle(gcd_thread *t, unsigned id) {
    uint64_t random = seed();
    for (int i = 0; id == 0 && i < SNAPSHOTS; i++) {
        char numbered[4096];
        (void)snprintf(numbered, sizeof numbered, "%s%d", path(), i);
        CHECK(gcd_snapshot(t, numbered));
    }
    if (id == 0)
        finished = true;
    for (; id == 1 && !finished; gcd_poll(t)) {
        struct cell *a =
            gcd_load(t, (gcd_slot *)gcd_load(t, shelves) + random_below(&random, SHELVES));
        struct cell *b =
            gcd_load(t, (gcd_slot *)gcd_load(t, shelves) + random_below(&random, SHELVES));
        void *list = gcd_load(t, &a->next);
        gcd_store(t, &a->next, gcd_load(t, &b->next));
        gcd_store(t, &b->next, list);
    }
    while (id == 2 && !finished)
        make_garbage(t, MIB);
    if (id == 3)
        CHECK(gcd_snapshot(t, "/dev/null"));
}

CASE_SPECIAL(snapshots_beside_other_threads) {
    gcd_thread *t = open_heap("max=16M");
    gcd_slot *list = MUST(gcd_push(t, 1));
    shelves = MUST(gcd_global_new(t));
    gcd_store(t, shelves, MUST(gcd_alloc_slots(t, SHELVES)));
    for (int i = 0; i < SHELVES; i++) {
        grow_list(t, list, CELLS);
        gcd_store(t, (gcd_slot *)gcd_load(t, shelves) + i, gcd_load(t, list));
        gcd_store(t, list, NULL);
    }
    on_threads(t, 4, snapshot_or_meddle);
    for (int i = 0; i < SHELVES; i++)
        check_list(t, (gcd_slot *)gcd_load(t, shelves) + i, CELLS);
}

struct reading {
    int file;
    uint64_t bytes, most_kib;
};

/* The graph is whole by the first piece, and is kept until the last. */
static void *read_and_measure(void *argument) {
    static char piece[64 << 10];
    struct reading *r = argument;
    for (ssize_t got; (got = read(r->file, piece, sizeof piece)) > 0; r->bytes += (uint64_t)got)
        if (!r->bytes)
            r->most_kib = kib_in("/proc/self/status", "RssAnon:");
    return NULL;
}

/* Prints what a snapshot of GCD_TEST_OBJECTS objects took: CPU seconds, bytes of memory beside the
 * heap in this process, bytes of file, and bytes of that memory that stayed. */
CASE_SPECIAL(cost_of_a_snapshot) {
    gcd_thread *t = open_heap("max=1G");
    grow_list(t, MUST(gcd_push(t, 1)), from_environment("GCD_TEST_OBJECTS", 1000000));
    gcd_collect(t);
    uint64_t before = kib_in("/proc/self/status", "RssAnon:");
    char fifo[64];
    int ends[2];
    CHECK(pipe(ends) == 0);
    (void)snprintf(fifo, sizeof fifo, "/proc/self/fd/%d", ends[1]);
    struct reading reading = {.file = ends[0]};
    pthread_t reader;
    CHECK(pthread_create(&reader, NULL, read_and_measure, &reading) == 0);
    clock_t start = clock();
    CHECK(gcd_snapshot(t, fifo));
    double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
    CHECK(close(ends[1]) == 0 && pthread_join(reader, NULL) == 0);
    printf("%.3f %ld %lu %ld\n", seconds, (int64_t)((reading.most_kib - before) * KIB),
           reading.bytes, (int64_t)((kib_in("/proc/self/status", "RssAnon:") - before) * KIB));
}

static off_t size_of(const char *file) {
    struct stat status;
    CHECK(stat(file, &status) == 0);
    return status.st_size;
}

CASE(a_snapshot_that_fails_says_why_and_loses_nothing) {
    char folder[] = "/tmp/gcd-snapshot-XXXXXX";
    char file[64];
    gcd_thread *t = open_heap("max=16M");
    (void)snprintf(file, sizeof file, "%s/a.heapsnapshot", (char *)MUST(mkdtemp(folder)));
    CHECK(gcd_snapshot(t, file));
    off_t empty = size_of(file);
    gcd_slot *list = MUST(gcd_push(t, 1));
    grow_list(t, list, 30000);

    REFUSED(gcd_snapshot(t, NULL), GCD_BAD_ARGUMENT, "no path");
    REFUSED(gcd_snapshot(t, ""), GCD_BAD_ARGUMENT, "no path");
    REFUSED(gcd_snapshot(t, folder), GCD_SYSTEM, "Is a directory");
    REFUSED(gcd_snapshot(t, "/proc/self/none/a"), GCD_SYSTEM, "/proc/self/none/a: No such file");
    REFUSED(gcd_snapshot(t, "/dev/full"), GCD_SYSTEM, "No space left");
    gcd_park(t);
    REFUSED(gcd_snapshot(t, file), GCD_BAD_ARGUMENT, "parked");
    gcd_unpark(t);

    struct rlimit usual;
    CHECK(getrlimit(RLIMIT_FSIZE, &usual) == 0);
    CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){300 * KIB, usual.rlim_max}) == 0);
    REFUSED(gcd_snapshot(t, file), GCD_SYSTEM, "File too large");
    CHECK(setrlimit(RLIMIT_FSIZE, &usual) == 0);
    COMPARE(size_of(file), ==, empty);

    CHECK(gcd_snapshot(t, file));
    COMPARE(size_of(file), >, 300 * KIB);
    CHECK(unlink(file) == 0 && rmdir(folder) == 0); /* so no part was left */
    check_list(t, list, 30000);
}

/* Keeps a list in each of two heaps, and closes the first when it reads a line. */
CASE_SPECIAL(two_heaps) {
    gcd_heap *heaps[2];
    for (int i = 0; i < 2; i++) {
        gcd_thread *t = open_heap(i ? "max=32M" : "max=16M,name=first");
        grow_list(t, MUST(gcd_push(t, 1)), 1000UL * (i + 1));
        gcd_park(t);
        heaps[i] = heap;
    }
    puts("ok");
    for (char line[32]; fgets(line, sizeof line, stdin); puts("ok")) {
        if (!strncmp(line, "hide", 4)) {
            CHECK(prctl(PR_SET_DUMPABLE, 0) == 0);
        } else if (!strncmp(line, "hold", 4)) { /* no checkpoint ends from now on */
            MUST(gcd_attach(heaps[0]));
        } else {
            gcd_close(heaps[0]);
        }
    }
}
