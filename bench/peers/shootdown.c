/* What protecting pages costs, by how many one call covers and how many other threads are running.
 * Each of those reads every page in a loop, and the time that it loses is what its clock skips. */
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum {
    PAGE = 2 << 20,
    PAGES = 256,
    ROUNDS = 40,
    MOST_THREADS = 64,
    COLLAPSE = 25,
    POPULATE = 22,
    GAP_NS = 1500
};

static volatile char *used;
static char *retired; /* two views of the same pages */
static atomic_bool counting, stopping;
static atomic_ulong lost_ns;

static uint64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static void check(int failed, const char *what) {
    if (failed) {
        perror(what);
        exit(1);
    }
}

static void run_on(long cpu) {
    cpu_set_t only;
    CPU_ZERO(&only);
    CPU_SET(cpu, &only);
    check(sched_setaffinity(0, sizeof only, &only), "a CPU of its own");
}

static void *keep_busy(void *cpu) {
    run_on((long)cpu);
    for (uint64_t last = now_ns(), page = 0; !stopping; page++) {
        (void)used[page % PAGES * PAGE];
        uint64_t now = now_ns();
        if (now - last > GAP_NS && counting)
            lost_ns += now - last;
        last = now;
    }
    return NULL;
}

static char *map_view(int fd) {
    char *area = mmap(NULL, (PAGES + 1L) * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    char *view = mmap(area + -(uintptr_t)area % PAGE, (long)PAGES * PAGE, PROT_READ | PROT_WRITE,
                      MAP_SHARED | MAP_FIXED, fd, 0);
    check(view == MAP_FAILED, "mmap");
    return view;
}

static void measure(int threads, long batch) {
    uint64_t spent = 0;
    lost_ns = 0;
    for (int round = 0; round < ROUNDS; round++) {
        check(mprotect(retired, (long)PAGES * PAGE, PROT_READ | PROT_WRITE) ||
                  madvise(retired, (long)PAGES * PAGE, POPULATE),
              "mprotect");
        usleep(500);
        counting = true;
        uint64_t start = now_ns();
        for (long page = 0; page < PAGES; page += batch)
            check(mprotect(retired + page * PAGE, batch * PAGE, PROT_NONE), "mprotect");
        spent += now_ns() - start;
        while (now_ns() - start < 200000) /* until the others have seen their last gap */
            continue;
        counting = false;
    }
    printf("| %d | %ld | %.0f | %.0f |\n", threads, batch, (double)spent / ROUNDS / 1e3,
           threads ? (double)lost_ns / threads / ROUNDS / 1e3 : 0);
}

int main(void) {
    pthread_t others[MOST_THREADS];
    long cpus = sysconf(_SC_NPROCESSORS_ONLN);
    int fd = memfd_create("shootdown", 0);
    check(fd < 0 || ftruncate(fd, (long)PAGES * PAGE), "memfd");
    used = map_view(fd);
    retired = map_view(fd);
    for (long page = 0; page < PAGES; page++)
        check(fallocate(fd, 0, page * PAGE, 4096) ||
                  madvise((char *)used + page * PAGE, PAGE, COLLAPSE),
              "a huge page");
    printf("\nprotecting 512 MiB\n\n| other threads | pages a call | caller, µs | each other "
           "thread loses, µs |\n| --- | --- | --- | --- |\n");
    int threads = 0;
    run_on(0);
    /* With more threads than CPUs, the gaps would be the scheduler's. */
    for (int wanted = 0; wanted < cpus && wanted < MOST_THREADS; wanted = 2 * wanted + 1) {
        for (; threads < wanted; threads++)
            check(pthread_create(&others[threads], NULL, keep_busy, (void *)(threads + 1L)),
                  "a thread");
        usleep(200000);
        for (long batch = 1; batch <= PAGES; batch *= 16)
            measure(threads, batch);
    }
    stopping = true;
    while (threads > 0)
        pthread_join(others[--threads], NULL);
    return 0;
}
