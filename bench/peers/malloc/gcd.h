/* No collector, for `cache` on malloc and free and for ../control.c. If the heap has a size, the
 * workload runs beside a thread that is as busy as a collector could be. */
#ifndef MALLOC_GCD_H
#define MALLOC_GCD_H

#include "../plain.h"

#include <pthread.h>
#include <sched.h>

#define FREES 1

struct busy {
    bool started, stop;
    int worker_cpu;
    pthread_t thread;
};

/* It keeps off the worker's CPU as gcd's threads do: the worker says where it is, and stays free to
 * move. */
static inline void *spin(void *argument) {
    struct busy *busy = argument;
    cpu_set_t allowed;
    CPU_ZERO(&allowed);
    sched_getaffinity(0, sizeof allowed, &allowed);
    for (int avoided = -1; !__atomic_load_n(&busy->stop, __ATOMIC_RELAXED);) {
        int cpu = __atomic_load_n(&busy->worker_cpu, __ATOMIC_RELAXED);
        if (cpu == avoided)
            continue;
        cpu_set_t rest = allowed;
        CPU_CLR(cpu, &rest);
        sched_setaffinity(0, sizeof rest, &rest); /* refused if that leaves none */
        avoided = cpu;
    }
    return NULL;
}

static inline void note_cpu(struct busy *busy) {
    int cpu = sched_getcpu();
    if (cpu != __atomic_load_n(&busy->worker_cpu, __ATOMIC_RELAXED))
        __atomic_store_n(&busy->worker_cpu, cpu, __ATOMIC_RELAXED);
}

static inline gcd_heap *gcd_open(const char *options) {
    static struct busy busy = {.worker_cpu = -1};
    busy.started = *options;
    return !busy.started || pthread_create(&busy.thread, NULL, spin, &busy) == 0 ? &busy : NULL;
}

static inline void gcd_close(gcd_heap *heap) {
    struct busy *busy = heap;
    if (busy && busy->started) {
        __atomic_store_n(&busy->stop, true, __ATOMIC_RELAXED);
        pthread_join(busy->thread, NULL);
    }
}

static inline void *zeroed(size_t bytes) {
    void *memory = malloc(bytes);
    __asm__("" : "+r"(memory)); /* or this becomes calloc, which skips malloc's thread cache */
    return memory ? memset(memory, 0, bytes) : NULL;
}

#undef gcd_poll
#define gcd_poll(t) note_cpu(t)
#define gcd_collect(t) (void)(t)
#define gcd_alloc(t, layout) ((void)(t), zeroed(layout))
#define gcd_alloc_slots(t, count) zeroed((count) * sizeof(gcd_slot))
#define gcd_alloc_bytes(t, size) malloc(size)
#define gcd_push(t, count) gcd_alloc_slots(t, count)
#define gcd_stat(heap, name, value) (*(value) = 0)

#endif
