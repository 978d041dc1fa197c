/* The C API's test suite: one program that lists its cases, or runs the one that it is given. */
#ifndef SUITE_H
#define SUITE_H

#include "scheduled.h"

#include <gcd.h>

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef GCD_TRAP_BARRIER
#define TRAPPING true
#else
#define TRAPPING false
#endif

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define KIB (1UL << 10)
#define MIB (1UL << 20)

/* How the Go test runs a case: as it is, also under stress=1,verify=1, or from a test of its own.
 */
#define CASE_ONCE(name) REGISTER(name, "once")
#define CASE(name) REGISTER(name, "stress")
#define CASE_SPECIAL(name) REGISTER(name, "special")
#define REGISTER(name, mode)                                                                       \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void register_##name(void) {                               \
        add_case(#name, mode, name);                                                               \
    }                                                                                              \
    static void name(void)
void add_case(const char *name, const char *mode, void (*run)(void));

_Noreturn void fail_at(const char *file, int line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
void compare_at(const char *file, int line, const char *text, uint64_t a, const char *relation,
                uint64_t b);
void check_error_at(const char *file, int line, gcd_error error, const char *words);

#define CHECK(condition) ((condition) ? (void)0 : fail_at(__FILE__, __LINE__, "%s", #condition))
#define COMPARE(a, relation, b)                                                                    \
    compare_at(__FILE__, __LINE__, #a " " #relation " " #b, (uint64_t)(a), #relation, (uint64_t)(b))
#define CHECK_ERROR(error, words) check_error_at(__FILE__, __LINE__, error, words)
#define REFUSED(call, error, words) (CHECK(!(call)), CHECK_ERROR(error, words))
#define MUST(call) must_at(__FILE__, __LINE__, call)

static inline void *must_at(const char *file, int line, void *result) {
    if (!result)
        fail_at(file, line, "an unexpected failure");
    return result;
}

struct cell {
    gcd_slot next, item;
    uint64_t value;
};

/* What open_heap sets up. The suite closes the heap after the case, and checks that it is sound. */
extern gcd_heap *heap;
extern gcd_layout cell_layout;
gcd_thread *open_heap(const char *options);
void close_heap(void);

/* For the few cases that look behind the API. shared.h defines it. */
static inline struct gcd_control *control_block(void) { return *(struct gcd_control **)heap; }
#define PEEK(word) __atomic_load_n(&(word), __ATOMIC_ACQUIRE)

uint64_t mappings_with(const char *permissions, const char *name);
uint64_t kib_in(const char *path, const char *key); /* the sum of a file's lines that start so */
uint64_t entries_in(const char *folder);
uint64_t stat_of(const char *name);
bool under_stress(void);
uint64_t from_environment(const char *name, uint64_t otherwise);
uint64_t seed(void); /* prints it */
uint64_t random_below(uint64_t *state, uint64_t bound);
double seconds_now(void);
void sleep_parked(gcd_thread *t, double seconds);

/* Lists of cells whose values count down to 1. */
struct cell *push_cell(gcd_thread *t, gcd_slot *list);
void grow_list(gcd_thread *t, gcd_slot *list, uint64_t cells);
void check_list(gcd_thread *t, gcd_slot *list, uint64_t cells);
void make_garbage(gcd_thread *t, uint64_t bytes);
void pass_young_cycles(gcd_thread *t, uint64_t count);

/* A thread may be paced at each turn. Under stress=1 it takes one step of any work on offer. */
void pass_turns(gcd_thread *t, int count);

/* Makes a change, and then another through a second attachment. That takes whichever record is
 * free, with the greys that were left in it. */
void change_twice(gcd_thread *t, unsigned id, uint64_t *state,
                  void (*change)(gcd_thread *, unsigned, uint64_t *));

/* In so many cycles stress=1 marks in every way. */
static inline bool has_cycled_enough(void) { return stat_of("young_cycles") >= 20; }

/* For a loop that waits under stress=1 for something that should happen within a few cycles. */
#define STILL_HOPING(wish) (!(wish) && (COMPARE(stat_of("young_cycles"), <, 20000), true))

void fill_pattern(unsigned char *bytes, uint64_t key);
void check_pattern(const unsigned char *bytes, uint64_t key);

/* Runs `body` on several attached threads, while the caller is parked. */
void on_threads(gcd_thread *caller, unsigned count, void (*body)(gcd_thread *t, unsigned id));

#endif
