/* Events: the only way in which one side waits for the other. mmu/event.go is the Go half. */
#include "space.h"

#include <limits.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { FUTEX_WAIT, FUTEX_WAKE }; /* musl comes without the kernel's headers */

static struct gcd_event dormitory;

struct gcd_event *gcd_dormitory(void) {
    return &dormitory;
}

static void wake(struct gcd_event *event) {
    syscall(SYS_futex, &event->count, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}

/* A sleeper announces itself and then the kernel reads the count; a signaller does the reverse, so
 * at least one sees the other. The futexes are not private, as the other side may be a process. */
void gcd_signal(struct gcd_event *event) {
    ADD(event->count, 1);
    uint32_t sleepers = LOAD(event->sleepers);
    if (sleepers)
        wake(event);
    if (sleepers & GCD_DOZING) {
        ADD(dormitory.count, 1);
        wake(&dormitory);
    }
}

void gcd_await(struct gcd_event *event, uint32_t count, const struct timespec *timeout) {
    ADD(event->sleepers, 1);
    if (!gcd_schedule_wait(&event->count, count))
        syscall(SYS_futex, &event->count, FUTEX_WAIT, count, timeout, NULL, 0);
    SUB(event->sleepers, 1);
}

uint64_t gcd_now_ns(void) {
#ifdef GCD_SCHEDULED
    return gcd_schedule_now();
#else
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
#endif
}

void gcd_announce(uint64_t activity) { GCD_PROBE(phase, activity); }
