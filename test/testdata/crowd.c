/* Many heaps in one process, and many threads in one heap. */
#include "suite.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

static struct actor {
    gcd_heap *heap;
    gcd_thread *t;
    gcd_layout cells;
    gcd_slot *list;
} actors[1000];

static gcd_thread *enter(const struct actor *a) {
    heap = a->heap;
    cell_layout = a->cells;
    gcd_unpark(a->t);
    return a->t;
}

static void open_actors(size_t count) {
    for (struct actor *a = actors; a < actors + count; a++) {
        a->t = open_heap("max=8M,workers=2");
        *a = (struct actor){heap, a->t, cell_layout, MUST(gcd_push(a->t, 1))};
        grow_list(a->t, a->list, 100);
        gcd_park(a->t);
    }
}

static void close_actors(size_t count, uint64_t cells) {
    for (struct actor *a = actors; a < actors + count; a++) {
        check_list(enter(a), a->list, cells);
        close_heap();
    }
}

/* Go keeps a few threads that have nothing to do. */
static void await_few_threads(void) {
    while (entries_in("/proc/self/task") > 200)
        usleep(10000);
}

CASE_SPECIAL(a_thousand_heaps_fit_in_a_process) {
    enum { COUNT = sizeof actors / sizeof *actors };
    gcd_close(MUST(gcd_open("max=8M")));
    uint64_t kib = kib_in("/proc/self/status", "VmSize:");
    double start = seconds_now();
    open_actors(COUNT);
    double seconds = seconds_now() - start;
    uint64_t bytes = 0;
    for (struct actor *a = actors; a < actors + COUNT; a++) {
        heap = a->heap;
        bytes += stat_of("committed_bytes") + stat_of("metadata_bytes");
    }
    await_few_threads();
    kib = kib_in("/proc/self/status", "VmSize:") - kib;
    uint64_t mappings = mappings_with("", "memfd:gcd-");
    printf("each took %.2f ms, %lu KiB, %lu GiB of address space and %.1f mappings; %lu threads\n",
           seconds * 1e3 / COUNT, bytes / KIB / COUNT, kib / MIB / COUNT, (double)mappings / COUNT,
           entries_in("/proc/self/task"));
    COMPARE(bytes / COUNT, <, 2 * MIB + MIB / 2);
    COMPARE(kib / MIB / COUNT, <, 16);
    COMPARE(mappings / COUNT, <, 10);
    for (struct actor *a = actors; a < actors + COUNT; a += 4) {
        gcd_collect(enter(a));
        COMPARE(stat_of("live_bytes"), ==, 100 * (sizeof(struct cell) + 8));
        gcd_park(a->t);
    }
    await_few_threads();
    close_actors(COUNT, 100);
}

/* Each collector has had time to give up its threads by its next turn. */
CASE(heaps_in_a_crowd_wake_for_every_cause) {
    enum { COUNT = 12, ROUNDS = 4 };
    open_actors(COUNT);
    for (int round = 0; round < ROUNDS; round++) {
        for (struct actor *a = actors; a < actors + COUNT; a++) {
            gcd_thread *t = enter(a);
            uint64_t cycles = stat_of("young_cycles");
            grow_list(t, a->list, 100);
            if (round == 0)
                make_garbage(t, 10 * MIB);
            else if (round == 1)
                gcd_add_external(heap, 100 * MIB);
            else if (round == 2)
                gcd_request_collect(heap);
            while (round < 3 && stat_of("young_cycles") == cycles)
                sleep_parked(t, 0.001);
            if (round == 3 || under_stress()) /* which has that heap rest */
                gcd_collect(t);
            gcd_park(t);
        }
        usleep(40000);
    }
    close_actors(COUNT, 100UL * (1 + ROUNDS));
}

static bool count_object(void *count, void *object) {
    *(uint64_t *)count += object != NULL;
    return true;
}

/* The stacks of the later threads lie in a mapping of their own. */
CASE(the_last_of_many_threads_has_a_whole_root_stack) {
    enum { THREADS = 100, ROOTS = 16 << 20 };
    gcd_slot *lists[THREADS];
    gcd_thread *t = open_heap("max=16M");
    for (int i = 0; i < THREADS; i++) {
        gcd_park(t);
        t = MUST(gcd_attach(heap));
        grow_list(t, lists[i] = MUST(gcd_push(t, 1)), 10);
    }
    gcd_slot *top = (gcd_slot *)MUST(gcd_push(t, ROOTS - 1)) + ROOTS - 2;
    grow_list(t, top, 10);
    gcd_collect(t);
    check_list(t, top, 10);
    gcd_pop(t, ROOTS - 1);
    make_garbage(t, 20 * MIB);
    uint64_t objects = 0;
    CHECK(gcd_walk(t, count_object, &objects));
    COMPARE(objects, ==, 10 * THREADS);
    for (int i = 0; i < THREADS; i++)
        check_list(t, lists[i], 10);
    int status;
    pid_t child = fork();
    if (!child)
        _exit(gcd_load(t, lists[THREADS - 1]) != NULL);
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    close_heap();
    COMPARE(mappings_with("", "memfd:gcd-"), ==, 0);
}

static struct sigaction earlier;
static atomic_int warnings;

static void chain(int signal, siginfo_t *info, void *context) {
    earlier.sa_sigaction(signal, info, context);
}

static void count_warnings(void *data, bool warning, const char *line) {
    (void)data;
    warnings += warning && strstr(line, "SIGSEGV handler");
}

CASE(a_later_handler_of_faults_is_named_in_trap_mode) {
    gcd_thread *t = open_heap("max=16M");
    gcd_slot *list = MUST(gcd_push(t, 1));
    CHECK(gcd_on_log(heap, count_warnings, NULL));
    grow_list(t, list, 100);
    gcd_collect(t);
    COMPARE(warnings, ==, 0);
    struct sigaction later = {.sa_sigaction = chain, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    CHECK(sigaction(SIGSEGV, &later, &earlier) == 0);
    for (int i = 0; i < 3; i++)
        gcd_collect(t);
    check_list(t, list, 100);
    close_heap();
    COMPARE(warnings, ==, TRAPPING);
}
