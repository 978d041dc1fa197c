/* Random programs of several threads, whose habits are legal but awkward. habits_run.c draws and
 * runs them; the other habits_*.c have the habits. */
#ifndef HABITS_H
#define HABITS_H

#include "hoard.h"

enum { WATCHED = 8, WARDS = 8, HOT = 4 };

/* A target of one player's, and a weak reference to it. */
struct watch {
    gcd_layout kind; /* 0 while there is no weak reference */
    uint64_t key;
    bool dropped, seen_cleared;
};

struct player {
    gcd_thread *t;
    uint64_t random;
    struct hoard hoard;
    struct watch watches[WATCHED];
    gcd_slot *targets, *weaks, *wards;
    int64_t outside;              /* its part of the external memory */
    uint64_t cycles, checkpoints; /* where its window on the collector's progress begins */
};

static inline uint64_t draw(struct player *p, uint64_t bound) {
    return random_below(&p->random, bound);
}

/* Live from the program's start to its end. */
extern uint64_t ballast_bytes;

/* gcd_walk gets the target of each ephemeron that it meets, and so keeps it for that cycle. */
extern _Atomic uint64_t walks_begun, walks_ended;

/* Each begin returns the most live bytes that its habits hold, beside the hoards. Each end checks
 * what is left and drops it, when no player is running. */
uint64_t begin_strong_habits(gcd_thread *t, uint64_t *random, unsigned players);
uint64_t begin_weak_habits(gcd_thread *t, uint64_t *random, unsigned players, uint64_t entries);
uint64_t begin_host_habits(gcd_thread *t, unsigned players);
void end_host_habits(gcd_thread *t);
void end_strong_habits(gcd_thread *t);
void end_weak_habits(gcd_thread *t);

void check_constants(struct player *p);
void publish_hot(struct player *p);
void give_up_wards(struct player *p);

/* The habits. Each is one short step, and its caller polls. */
void churn(struct player *p);
void read_hot(struct player *p);
void run_fiber(struct player *p);
void fill_fiber(struct player *p);
void have_a_guest(struct player *p);
void dawdle(struct player *p);
void ask_too_much(struct player *p);
void look_around(struct player *p);
void take_snapshot(struct player *p);
void sweep_table(struct player *p);
void renew_table(struct player *p);
void watch_target(struct player *p);
void collect_and_mourn(struct player *p);
void finalize(struct player *p);
void unload_class(struct player *p);
void own_outside(struct player *p);
void prompt(struct player *p);

#endif
