/* The control: `cache` on malloc and free, beside a thread that is as busy as a collector could be.
 * It has no collector, so its latencies are the machine's own. */
#ifndef MALLOC_GCD_H
#define MALLOC_GCD_H

#include "../plain.h"

#include <pthread.h>
#include <sched.h>

#define FREES 1

static inline void *spin(void *stop) {
    while (!__atomic_load_n((bool *)stop, __ATOMIC_RELAXED))
        continue;
    return NULL;
}

struct busy {
    bool stop;
    pthread_t thread;
};

static inline gcd_heap *gcd_open(const char *options) {
    static struct busy busy;
    return options && pthread_create(&busy.thread, NULL, spin, &busy.stop) == 0 ? &busy : NULL;
}

/* Keeps the busy thread off the worker's CPU, as gcd keeps its collector's threads. The busy thread
 * cannot follow the worker about, so the worker is held where it is. */
static inline gcd_thread *attach_apart(struct busy *busy) {
    cpu_set_t own, rest;
    int cpu = sched_getcpu();
    if (cpu < 0 || pthread_getaffinity_np(busy->thread, sizeof rest, &rest) != 0)
        return busy;
    CPU_ZERO(&own);
    CPU_SET(cpu, &own);
    CPU_CLR(cpu, &rest);
    if (CPU_COUNT(&rest) > 0 && pthread_setaffinity_np(busy->thread, sizeof rest, &rest) == 0)
        sched_setaffinity(0, sizeof own, &own);
    return busy;
}

static inline void gcd_close(gcd_heap *heap) {
    struct busy *busy = heap;
    if (busy) {
        __atomic_store_n(&busy->stop, true, __ATOMIC_RELAXED);
        pthread_join(busy->thread, NULL);
    }
}

static inline void *zeroed(size_t bytes) {
    void *memory = malloc(bytes);
    __asm__("" : "+r"(memory)); /* or this becomes calloc, which skips malloc's thread cache */
    return memory ? memset(memory, 0, bytes) : NULL;
}

#undef gcd_attach
#define gcd_attach(heap) attach_apart(heap)
#define gcd_collect(t) (void)(t)
#define gcd_alloc(t, layout) ((void)(t), zeroed(layout))
#define gcd_alloc_slots(t, count) zeroed((count) * sizeof(gcd_slot))
#define gcd_alloc_bytes(t, size) malloc(size)
#define gcd_push(t, count) gcd_alloc_slots(t, count)
#define gcd_stat(heap, name, value) (*(value) = 0)

#endif
