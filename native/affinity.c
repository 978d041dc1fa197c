/* Keeping the collector's threads off the CPUs that mutators are using.
 *
 * The scheduler tends to wake a thread on its waker's CPU, and may leave the two there, taking
 * turns of milliseconds, while another CPU idles. Those turns would be the longest hiccups that a
 * host sees.
 */
#include "space.h"

/* Takes the CPUs of mutators whose status is at least `least` out of a set, if that leaves any. */
static void avoid(const struct gcd_space *s, uint64_t threads, cpu_set_t *cpus, uint64_t least) {
    cpu_set_t rest = *cpus;
    for (uint64_t i = 0; i < threads; i++) {
        struct gcd_mutator *m = GCD_TABLE(s, struct gcd_mutator, mutators) + i;
        if ((LOAD(m->status) & GCD_STATUS_MASK) >= least)
            CPU_CLR(LOAD(m->cpu) % CPU_SETSIZE, &rest);
    }
    if (CPU_COUNT(&rest) > 0)
        *cpus = rest;
}

void gcd_avoid_mutators(const struct gcd_space *s, struct gcd_affinity *a) {
    cpu_set_t now;
    if (sched_getaffinity(0, sizeof now, &now) != 0)
        return;
    if (!CPU_EQUAL(&now, &a->chosen)) /* the first call, or an operator has set the thread's CPUs */
        a->allowed = now;
    a->chosen = a->allowed;
    uint64_t threads = gcd_min(LOAD(s->control->threads), s->control->geometry.max_threads);
    avoid(s, threads, &a->chosen, GCD_RUNNING);
    avoid(s, threads, &a->chosen, GCD_PARKED);
    if (!CPU_EQUAL(&now, &a->chosen) && sched_setaffinity(0, sizeof a->chosen, &a->chosen) != 0)
        a->chosen = now;
}
