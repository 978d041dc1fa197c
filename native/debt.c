/* Slowing a thread that uses up something other than room faster than the collector frees it. The
 * calls that do so are no safepoints, so the thread waits at its next one. */
#include "host.h"

#include <sys/syscall.h>
#include <unistd.h>

/* A limit of 0 that the collector has not asked for only costs a slow path. */
bool gcd_slow_caller(gcd_heap *heap, uint64_t ns) {
    struct gcd_mutator *records = GCD_TABLE(&heap->space, struct gcd_mutator, mutators);
    uint32_t tid = (uint32_t)syscall(SYS_gettid);
    bool running = false;
    for (uint32_t i = 0; i < LOAD(heap->space.control->threads); i++) {
        uint32_t owner = LOAD(records[i].tid); /* 0 for a goroutine, which may be the caller */
        if (owner == tid || !owner) {
            gcd_raise(&records[i].debt_ns, ns);
            STORE(records[i].fast.limit, 0);
            running |= (LOAD(records[i].status) & GCD_STATUS_MASK) >= GCD_RUNNING;
        }
    }
    return running;
}

/* It ends early if the collector makes progress. */
void gcd_pay_debt(struct gcd_mutator *m) {
    struct gcd_control *c = gcd_space_of(m)->control;
    uint64_t ns = SWAP(m->debt_ns, 0);
    uint32_t progress = LOAD(c->progress.count);
    if (gcd_is_orphaned(gcd_heap_of(m), gcd_now_ns()))
        return;
    uint64_t since = gcd_begin_stall(0);
    gcd_park(&m->fast);
    if (!gcd_schedule_nap())
        gcd_await(&c->progress, progress, &(struct timespec){0, (long)ns});
    gcd_unpark(&m->fast);
    gcd_count_stall(c, since);
}
