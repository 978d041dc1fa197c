/* Starts a workload's threads, and measures the part of their run that counts. */
#include "workload.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *const bench_stat_names[] = {
    "committed_bytes",  "huge_bytes",
    "live_bytes",       "metadata_bytes",
    "longest_stall_ns", "debug.longest_hold_ns", /* the levels */
    "cycles",           "young_cycles",
    "relocated_bytes",  "promoted_bytes",
    "allocated_bytes",  "stalls",
    "stall_ns",         "traps",
    "slow_loads",       "debug.holds",
    "debug.hold_ns",    "young_ns",
    "old_ns",           "debug.remembered_ns",
    "debug.refine_ns",  "debug.shared_ns",
    "debug.lazy_marks", NULL};
enum { LEVELS = 6, WARM_UP_SHARE = 2 };

static const struct workload *const workloads[] = {
    &bench_trees,   &bench_cache,   &bench_gcold,  &bench_gcbench, &bench_splay,      &bench_lru,
    &bench_fragger, &bench_buffers, &bench_vector, &bench_queue,   &bench_persistent, &bench_server,
#if FREES
    &bench_control,
#endif
};

struct run {
    const struct workload *workload;
    struct bench_result *result;
    pthread_mutex_t mutex; /* also holds the threads back until all exist */
    pthread_barrier_t barrier;
    bool timing;
};

static void report(struct run *run, const char *why) {
    pthread_mutex_lock(&run->mutex);
    if (!run->result->error[0])
        (void)snprintf(run->result->error, sizeof run->result->error, "%s", why);
    pthread_mutex_unlock(&run->mutex);
}

static bool has_failed(struct run *run) {
    pthread_mutex_lock(&run->mutex);
    bool failed = run->result->error[0];
    pthread_mutex_unlock(&run->mutex);
    return failed;
}

void bench_fail(struct worker *w, const char *why) {
    report(w->run, why);
    longjmp(w->failure, 1);
}

gcd_layout bench_define(struct worker *w, const char *name, size_t size, size_t leading_slots) {
    static const size_t offsets[] = {0, 8, 16, 24};
    gcd_layout layout = gcd_define(w->heap, name, size, offsets, leading_slots);
    if (!layout)
        bench_fail(w, gcd_last_message());
    return layout;
}

void bench_progress(struct worker *w, uint64_t done, uint64_t end) {
    if (w->id == 0 && w->run->timing) {
        __atomic_store_n(&w->run->result->progress_end, end, __ATOMIC_RELAXED);
        __atomic_store_n(&w->run->result->progress, done, __ATOMIC_RELAXED);
    }
}

void bench_hiccup(struct worker *w, uint64_t now) {
    struct bench_result *r = w->run->result;
    uint64_t start = w->lap_start > w->lap_end ? w->lap_start : w->lap_end;
    if (now - start > w->hiccup && r->hiccup_count < BENCH_MOST_HICCUPS)
        r->hiccups[r->hiccup_count++] = (struct bench_hiccup){start - r->start, now - start};
}

static uint64_t median_latency(const struct worker *w) {
    uint64_t total = 0;
    uint64_t bucket = 0;
    for (int i = 0; i < BENCH_BUCKETS; i++)
        total += w->latencies[i];
    for (uint64_t seen = w->latencies[0]; seen < total / 2;)
        seen += w->latencies[++bucket];
    return bucket < 64 ? bucket : (bucket % 32 + 32) << (bucket / 32 - 1);
}

/* The first call leaves the starting values in the result, and the second their differences. */
static void take_readings(struct worker *w) {
    struct bench_result *r = w->run->result;
    r->start = w->run->timing ? r->start : now_ns();
    r->nanoseconds = now_ns() - r->start;
    r->cpu_nanoseconds = cpu_ns() - r->cpu_nanoseconds;
    for (int i = 0; bench_stat_names[i]; i++) {
        uint64_t value = 0;
        gcd_stat(w->heap, bench_stat_names[i], &value);
        r->stats[i] = value - (i < LEVELS ? 0 : r->stats[i]);
    }
    if (w->run->timing)
        r->pss_bytes = pss_bytes();
    w->run->timing = !w->run->timing;
}

static void meet_for_readings(struct worker *w) {
    if (w->t)
        gcd_park(w->t);
    pthread_barrier_wait(&w->run->barrier);
    if (w->id == 0)
        take_readings(w);
    pthread_barrier_wait(&w->run->barrier);
    if (w->t)
        gcd_unpark(w->t);
}

static void warm_up(struct worker *w) {
    w->hiccup = UINT64_MAX;
    w->part = share(w, w->config->size);
    w->t = must(w, gcd_attach(w->heap));
    w->kept = must(w, gcd_push(w->t, WORKER_ROOTS));
    w->run->workload->prepare(w);
    w->run->workload->run(w, (w->config->count + WARM_UP_SHARE - 1) / WARM_UP_SHARE);
}

static void run_timed(struct worker *w) {
    const struct bench_config *c = w->config;
    if (w->id == 0) {
        w->run->result->usual_nanoseconds = median_latency(w);
        w->hiccup = 4 * median_latency(w) + 10000;
    }
    memset(w->latencies, 0, sizeof w->latencies);
    w->operations = 0;
    w->interval = c->rate ? c->threads * 1000000000 / c->rate : 0;
    w->lap_start = w->next_due = now_ns();
    w->run->workload->run(w, c->count);
}

static void attempt(struct worker *w, void (*stage)(struct worker *)) {
    if (stage && !has_failed(w->run) && !setjmp(w->failure))
        stage(w);
}

/* This comes before the check, whose laps and operations do not count. */
static void add_timed_part(struct worker *w) {
    struct bench_result *r = w->run->result;
    pthread_mutex_lock(&w->run->mutex);
    r->operations += w->operations;
    for (int bucket = 0; bucket < BENCH_BUCKETS; bucket++)
        r->latencies[bucket] += w->latencies[bucket];
    pthread_mutex_unlock(&w->run->mutex);
    w->hiccup = UINT64_MAX;
}

static void *work(void *argument) {
    struct worker *w = argument;
    attempt(w, warm_up);
    meet_for_readings(w);
    attempt(w, run_timed);
    meet_for_readings(w);
    add_timed_part(w);
    attempt(w, w->run->workload->check);
    gcd_detach(w->t);
    return NULL;
}

static void run_threads(struct run *run, struct worker *workers, pthread_t *threads,
                        uint64_t count) {
    uint64_t started = 0;
    pthread_mutex_lock(&run->mutex);
    while (started < count && !pthread_create(&threads[started], NULL, work, &workers[started]))
        started++;
    if (started < count)
        (void)snprintf(run->result->error, sizeof run->result->error,
                       "the kernel allowed only %lu of %lu threads", started, count);
    pthread_barrier_init(&run->barrier, NULL, started ? (unsigned)started : 1);
    pthread_mutex_unlock(&run->mutex);
    for (uint64_t i = 0; i < started; i++) {
        pthread_join(threads[i], NULL);
        run->result->checksum += workers[i].checksum;
    }
    pthread_barrier_destroy(&run->barrier);
}

void bench_run(const struct bench_config *config, struct bench_result *result) {
    struct run run = {.result = result, .mutex = PTHREAD_MUTEX_INITIALIZER};
    for (size_t i = 0; i < sizeof workloads / sizeof(struct workload *); i++)
        if (!strcmp(workloads[i]->name, config->workload))
            run.workload = workloads[i];
    char options[1024];
    (void)snprintf(options, sizeof options, "max=%lu,%s", config->heap_bytes, config->options);
    gcd_heap *heap = gcd_open(config->heap_bytes ? options : config->options);
    struct worker *workers = calloc(config->threads, sizeof *workers);
    pthread_t *threads = calloc(config->threads, sizeof *threads);
    result->hiccups = calloc(BENCH_MOST_HICCUPS, sizeof *result->hiccups);
    if (!heap || !run.workload || !workers || !threads || !result->hiccups) {
        report(&run, !heap ? gcd_last_message() : run.workload ? "no memory" : "no such workload");
    } else {
        for (uint64_t i = 0; i < config->threads; i++)
            workers[i] = (struct worker){
                .id = i, .random = i + 1, .config = config, .run = &run, .heap = heap};
        run_threads(&run, workers, threads, config->threads);
    }
    free(threads);
    free(workers);
    gcd_close(heap);
}
