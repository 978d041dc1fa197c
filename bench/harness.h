/* Running a workload. The same sources are built for gcd and, through a stand-in gcd.h, for Boehm.
 */
#ifndef BENCH_HARNESS_H
#define BENCH_HARNESS_H

#include <stdint.h>

/* Latencies in nanoseconds are counted in 32 buckets for each power of two. */
enum { BENCH_BUCKETS = 32 * 40, BENCH_MOST_STATS = 32 };

/* A hiccup takes over 10 µs, so this is enough for 20 s of nothing else. */
enum { BENCH_MOST_HICCUPS = 1 << 21 };

struct bench_config {
    const char *workload;
    const char *options; /* for gcd_open, after max */
    uint64_t heap_bytes; /* 0 leaves max at its default */
    uint64_t threads, size, count, rate, mutations;
};

/* An operation of the first thread that took several times as long as usual, apart from any time
 * that it spent behind earlier ones. Its start counts from the start of the timed part. */
struct bench_hiccup {
    uint64_t start, nanoseconds;
};

struct bench_result {
    struct bench_hiccup *hiccups; /* for the caller to free */
    uint64_t hiccup_count, usual_nanoseconds, start;
    uint64_t progress, progress_end; /* may be read during the run */
    uint64_t nanoseconds, cpu_nanoseconds, pss_bytes, operations, checksum;
    uint64_t latencies[BENCH_BUCKETS];
    uint64_t stats[BENCH_MOST_STATS]; /* in the order of bench_stat_names */
    char error[640];                  /* empty if the run succeeded and checked out */
};

/* Ends with NULL. Totals cover the timed part of a run, and levels are as at its end. */
extern const char *const bench_stat_names[];

void bench_run(const struct bench_config *config, struct bench_result *result);

#endif
