//go:build gcd_scheduled

/* The seeded scheduler. Only the thread whose turn it is touches this file's state.
 *
 * Races hide in narrow windows of code that seldom runs. So the chance of a delay at a point falls
 * as that point is visited more, and a delay's length is anything from one step to whole cycles. */
#define GCD_SCHEDULED
#include "yield.h"

#include <linux/futex.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    MOST_RUNNERS = 64,
    POINTS = 1 << 14,
    LONGEST_TURN = 4000,
    DELAY_BITS = 16,
    LINGER = 20000,
    IDLE = 500,
    STEP_NS = 100,
    SWITCHES_KEPT = 40
};

static struct runner {
    uint32_t turn;
    bool gone;
    const uint32_t *word; /* which it waits to see change from `value` */
    uint32_t value;
    uint64_t delayed_until;
} runners[MOST_RUNNERS];

static struct change {
    uint64_t step;
    long runner;
    const char *name;
    size_t length;
} switches[SWITCHES_KEPT];

static __thread struct runner *self;
static bool running;
static uint32_t entered, admitted, visits[POINTS];
static uint64_t random_state, steps, turn_ends, lingering_until, digest, switch_count, points_met;
static const char *linger_at;

static uint64_t mix(uint64_t x) {
    x = (x ^ x >> 32) * 0xd6e8feb86659fd93;
    return x ^ x >> 32;
}

static uint64_t below(uint64_t bound) { return mix(mix(++random_state)) % bound; }

static uint64_t hash(const char *name, size_t length) {
    uint64_t sum = length;
    for (uint64_t word; length >= 8; length -= 8) { /* from the end, where the line number is */
        memcpy(&word, name + length - 8, 8);
        sum = mix(sum ^ word);
    }
    return sum;
}

static bool is_scheduled(void) { return self && __atomic_load_n(&running, __ATOMIC_ACQUIRE); }

static void post(uint32_t *word, uint32_t value) {
    __atomic_store_n(word, value, __ATOMIC_RELEASE);
    syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, 1, NULL, NULL, 0);
}

static void sleep_while(uint32_t *word, uint32_t value) {
    while (__atomic_load_n(word, __ATOMIC_ACQUIRE) == value)
        syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, value, NULL, NULL, 0);
}

/* Any thread that is not delayed, or else the one whose delay ends first. No timeout ever passes,
 * so a lost wake-up shows as a deadlock. */
static struct runner *choose(void) {
    struct runner *best = NULL;
    uint32_t first = (uint32_t)below(admitted);
    for (uint32_t i = 0; i < admitted; i++) {
        struct runner *r = &runners[(first + i) % admitted];
        if (r->gone || (r->word && *r->word == r->value))
            continue;
        if (r->delayed_until <= steps)
            return r;
        if (!best || r->delayed_until < best->delayed_until)
            best = r;
    }
    if (!best) {
        printf("deadlock: every thread is waiting\n");
        gcd_schedule_print(true);
        _exit(1);
    }
    best->delayed_until = 0;
    return best;
}

static void hand_over(const char *name, size_t length) {
    struct runner *next = choose();
    turn_ends = steps + 1 + below(LONGEST_TURN);
    if (next == self)
        return;
    switches[switch_count++ % SWITCHES_KEPT] = (struct change){steps, self - runners, name, length};
    bool gone = self->gone;
    self->turn = false;
    post(&next->turn, true);
    if (!gone)
        sleep_while(&self->turn, false);
}

/* The others run undelayed meanwhile, so that they do use the window. */
static void linger(void) {
    for (uint32_t i = 0; i < admitted; i++)
        runners[i].delayed_until = 0;
    self->delayed_until = lingering_until = steps + LINGER;
}

void gcd_schedule_yield(const char *name, size_t length) {
    if (!is_scheduled())
        return;
    uint64_t point = hash(name, length);
    uint32_t visit = ++visits[point % POINTS];
    points_met += visit == 1;
    digest = mix(digest ^ point) + (uint64_t)(self - runners);
    steps++;
    if (linger_at && length >= strlen(linger_at) && !memcmp(name, linger_at, strlen(linger_at)))
        linger();
    else if (steps >= lingering_until && !below(4UL << (32 - __builtin_clz(visit)) * 2 / 3))
        self->delayed_until = steps + 1 + below(2UL << below(DELAY_BITS));
    else if (steps < turn_ends)
        return;
    hand_over(name, length);
}

void gcd_yield_cpu(void) {
    if (!is_scheduled())
        return;
    uint64_t before = switch_count;
    self->delayed_until = ++steps + 1;
    hand_over("a yield", 7);
    if (switch_count == before) /* every other thread is waiting or delayed, so time passes */
        steps += IDLE;
}

bool gcd_schedule_wait(const uint32_t *word, uint32_t value) {
    if (!is_scheduled())
        return false;
    self->word = word;
    self->value = value;
    hand_over("a wait", 6);
    self->word = NULL;
    return true;
}

void gcd_schedule_enter(void) {
    if (!__atomic_load_n(&running, __ATOMIC_ACQUIRE))
        return;
    self = &runners[entered];
    post(&entered, entered + 1);
    sleep_while(&self->turn, false);
}

void gcd_schedule_admit(void) {
    if (!__atomic_load_n(&running, __ATOMIC_ACQUIRE))
        return;
    sleep_while(&entered, admitted);
    if (++admitted == MOST_RUNNERS) {
        printf("the scheduler takes fewer than %d threads\n", MOST_RUNNERS);
        _exit(1);
    }
}

void gcd_schedule_leave(void) {
    if (!is_scheduled())
        return;
    self->gone = true;
    hand_over("its end", 7);
    self = NULL;
}

void gcd_schedule_start(uint64_t seed) {
    random_state = mix(seed);
    self = runners;
    entered = admitted = 1;
    running = true;
}

void gcd_schedule_stop(void) {
    __atomic_store_n(&running, false, __ATOMIC_RELEASE);
    for (uint32_t i = 0; i < admitted; i++)
        post(&runners[i].turn, true);
}

void gcd_schedule_linger(const char *name) { linger_at = name; }

/* A reading is a step, so that a loop which only watches the clock ends. */
uint64_t gcd_schedule_now(void) {
    return __atomic_add_fetch(&steps, 1, __ATOMIC_RELAXED) * STEP_NS;
}

void gcd_schedule_print(bool with_latest_switches) {
    uint64_t first = switch_count < SWITCHES_KEPT ? 0 : switch_count - SWITCHES_KEPT;
    for (uint64_t i = first; with_latest_switches && i < switch_count; i++) {
        const struct change *c = &switches[i % SWITCHES_KEPT];
        printf("step %lu: thread %ld stopped before %.*s\n", c->step, c->runner, (int)c->length,
               c->name);
    }
    printf("schedule %016lx: %lu steps, %lu switches, %lu points, %u threads\n", digest, steps,
           switch_count, points_met, admitted);
}
