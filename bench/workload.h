/* What a workload is, and what the harness gives it. */
#ifndef BENCH_WORKLOAD_H
#define BENCH_WORKLOAD_H

#include "harness.h"
#include "readings.h"

#include <gcd.h>
#include <setjmp.h>
#include <stdlib.h>

/* A function's roots. A conservative collector's gcd.h makes them plain local variables. */
#ifndef ROOTS
#define ROOTS(w, name, count) gcd_slot *name = must(w, gcd_push((w)->t, count))
#define UNROOT(w, count) gcd_pop((w)->t, count)
#endif

/* Whether garbage has to be freed, as it does with no collector. */
#ifndef FREES
#define FREES 0
#endif

enum { WORKER_LAYOUTS = 2, WORKER_ROOTS = 2 };

struct worker {
    gcd_thread *t;
    gcd_layout layouts[WORKER_LAYOUTS];
    gcd_slot *kept; /* roots that last from prepare to check */
    uint64_t id, random, done, checksum, operations;
    uint64_t part; /* this thread's share of the size */
    uint64_t lap_start, next_due, interval;
    uint64_t lap_end, hiccup; /* when the last operation ended, and how long one may take unnoted */
    const struct bench_config *config;
    struct run *run;
    gcd_heap *heap;
    jmp_buf failure;
    uint64_t latencies[BENCH_BUCKETS];
};

/* Every thread prepares, runs half the count to warm up, runs the count against the clock, and
 * checks what it has not checked on the way. */
struct workload {
    const char *name;
    void (*prepare)(struct worker *w);
    void (*run)(struct worker *w, uint64_t count);
    void (*check)(struct worker *w);
};

extern const struct workload bench_trees, bench_cache, bench_gcold, bench_gcbench, bench_splay,
    bench_lru, bench_fragger, bench_buffers, bench_vector, bench_queue, bench_persistent,
    bench_server;
extern const struct workload bench_control; /* only without a collector */

_Noreturn void bench_fail(struct worker *w, const char *why) __attribute__((cold));
gcd_layout bench_define(struct worker *w, const char *name, size_t size, size_t leading_slots);
void bench_hiccup(struct worker *w, uint64_t now) __attribute__((cold));
void bench_progress(struct worker *w, uint64_t done, uint64_t end);

static inline void *must(struct worker *w, void *allocated) {
    if (!allocated)
        bench_fail(w, gcd_last_message());
    return allocated;
}

/* This thread's part of something that all threads divide. */
static inline uint64_t share(const struct worker *w, uint64_t total) {
    return (total + w->config->threads - 1 - w->id) / w->config->threads;
}

static inline uint64_t random_below(struct worker *w, uint64_t bound) {
    w->random = w->random * 6364136223846793005UL + 1442695040888963407UL;
    return (w->random >> 32) * bound >> 32;
}

/* At a fixed rate, waits until the next operation is due. Its latency counts from then, so a hiccup
 * is charged to every operation that it delays. */
static inline void await_turn(struct worker *w) {
    if (!w->interval)
        return;
    w->lap_start = w->next_due;
    w->next_due += w->interval;
    while (now_ns() < w->lap_start)
        gcd_poll(w->t);
}

/* Ends an operation. */
static inline void lap(struct worker *w) {
    uint64_t now = now_ns();
    uint64_t ns = now - w->lap_start;
    uint64_t shift = ns < 64 ? 0 : 58 - (uint64_t)__builtin_clzl(ns);
    uint64_t bucket = shift * 32 + (ns >> shift);
    w->latencies[bucket < BENCH_BUCKETS ? bucket : BENCH_BUCKETS - 1]++;
    if (ns > w->hiccup)
        bench_hiccup(w, now);
    w->lap_start = w->lap_end = now;
}

/* Runs this thread's share of some steps, with a lap after every so many. */
static inline __attribute__((always_inline)) void
run_steps(struct worker *w, uint64_t count, uint64_t in_a_lap,
          void (*step)(struct worker *, uint64_t)) {
    enum { LAPS_A_REPORT = 256 };
    count = share(w, count);
    for (uint64_t i = 1; i <= count; i++) {
        step(w, i);
        if (i % in_a_lap == 0)
            lap(w);
        if (i % (in_a_lap * LAPS_A_REPORT) == 0)
            bench_progress(w, i, count);
    }
    w->operations += count;
}

#endif
