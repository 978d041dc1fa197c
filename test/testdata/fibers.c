/* Root stacks that change hands, and unwinding. */
#include "suite.h"

#include <sched.h>
#include <setjmp.h>

enum { FIBERS = SCHEDULED ? 8 : 2000, MOST_DEPTH = 20, TURNS = SCHEDULED ? 2000 : 100000 };

static struct fiber {
    gcd_roots *roots;
    gcd_slot *base;
    uint64_t depth;
} fibers[FIBERS];

/* Root i of a fiber holds a list of i + 1 cells. The switch itself keeps two threads apart. */
static void run_fibers(gcd_thread *t, unsigned id) {
    uint64_t random = seed() + id;
    for (int turn = 0; turn < TURNS; turn++) {
        struct fiber *f = &fibers[random_below(&random, FIBERS)];
        if (!gcd_roots_switch(t, f->roots)) {
            CHECK_ERROR(GCD_BAD_ARGUMENT, "another thread");
            continue;
        }
        COMPARE(gcd_root_depth(t), ==, f->depth);
        for (uint64_t i = 0; i < f->depth; i++)
            check_list(t, &f->base[i], i + 1);
        gcd_unwind(t, f->depth = random_below(&random, f->depth + 1));
        for (uint64_t goal = random_below(&random, MOST_DEPTH); f->depth < goal; f->depth++)
            grow_list(t, MUST(gcd_push(t, 1)), f->depth + 1);
        if (turn % 64 == 0)
            sched_yield();
    }
}

CASE(fibers_move_between_threads_with_their_roots) {
    gcd_thread *t = open_heap("max=128M");
    for (struct fiber *f = fibers; f < fibers + FIBERS; f++) {
        CHECK(gcd_roots_switch(t, f->roots = MUST(gcd_roots_new(t, MOST_DEPTH))));
        f->base = MUST(gcd_push(t, 0));
    }
    CHECK(gcd_roots_switch(t, NULL));
    on_threads(t, 4, run_fibers);
    for (struct fiber *f = fibers; f < fibers + FIBERS; f++)
        gcd_roots_free(t, f->roots);
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, 0);
}

CASE(a_fiber_s_stack_has_limits) {
    gcd_thread *t = open_heap("max=16M");
    REFUSED(gcd_roots_new(t, SIZE_MAX), GCD_LIMIT, "at most");
    gcd_roots *roots = MUST(gcd_roots_new(t, 64));
    CHECK(gcd_roots_switch(t, roots));
    grow_list(t, MUST(gcd_push(t, 64)), 1);
    REFUSED(gcd_push(t, 1), GCD_LIMIT, "holds 64");
    gcd_roots_free(t, roots);
    CHECK_ERROR(GCD_BAD_ARGUMENT, "is using it");
    CHECK(gcd_roots_switch(t, NULL));
    gcd_roots_free(t, roots);
    REFUSED(gcd_roots_switch(t, roots), GCD_BAD_ARGUMENT, "was freed");
    REFUSED(gcd_roots_switch(t, (gcd_roots *)fibers), GCD_BAD_ARGUMENT, "not a root stack");
    CHECK(gcd_roots_new(t, 60) == roots && gcd_roots_switch(t, roots) && gcd_root_depth(t) == 0);
}

static jmp_buf escape;

static void dive(gcd_thread *t, int depth) {
    grow_list(t, MUST(gcd_push(t, 2)), 5);
    if (depth > 0)
        dive(t, depth - 1);
    if (gcd_root_depth(t) > 0)
        longjmp(escape, 1);
}

static void attempt_dive(gcd_thread *t) {
    if (!setjmp(escape))
        dive(t, 1000);
}

CASE(roots_unwind_after_longjmp) {
    gcd_thread *t = open_heap("max=16M");
    gcd_slot *list = MUST(gcd_push(t, 1));
    grow_list(t, list, 3);
    size_t depth = gcd_root_depth(t);
    attempt_dive(t);
    gcd_unwind(t, depth);
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, 3 * 32);
    gcd_unwind(t, depth + 1);
    CHECK_ERROR(GCD_BAD_ARGUMENT, "cannot pop");
    check_list(t, list, 3);
}
