/* Under the seeded scheduler a thread must not block in the kernel, so these stand in. */
#ifndef SCHEDULED_H
#define SCHEDULED_H

#include <yield.h>

#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#ifdef GCD_SCHEDULED
#define SCHEDULED true

struct scheduled_barrier {
    uint32_t count, arrived, round;
};

static inline void scheduled_meet(struct scheduled_barrier *barrier) {
    uint32_t round = barrier->round;
    if (++barrier->arrived == barrier->count)
        *barrier = (struct scheduled_barrier){barrier->count, 0, round + 1};
    while (barrier->round == round)
        gcd_schedule_wait(&barrier->round, round);
}

#define pthread_barrier_t struct scheduled_barrier
#define pthread_barrier_init(barrier, attributes, threads) ((barrier)->count = (threads))
#define pthread_barrier_wait scheduled_meet
#define sched_yield gcd_yield_cpu
#define usleep(microseconds) ((void)(microseconds), gcd_yield_cpu())

#else
#define SCHEDULED false

#define gcd_schedule_start(seed) (void)0
#define gcd_schedule_stop() (void)0
#define gcd_schedule_leave() (void)0
#define gcd_schedule_linger(name) (void)0
#define gcd_schedule_print(with_latest_switches) (void)0
#endif

#endif
