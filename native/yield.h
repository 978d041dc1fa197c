/* Named yield points. They are nothing unless GCD_SCHEDULED is defined, as it is in the test build
 * that internal/base/schedule describes. Include this before gcd.h, whose fast paths have some too.
 */
#ifndef GCD_YIELD_H
#define GCD_YIELD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef GCD_SCHEDULED

#define GCD_QUOTE(x) #x
#define GCD_QUOTE_VALUE(x) GCD_QUOTE(x)
#define GCD_POINT(name) name " at " __FILE__ ":" GCD_QUOTE_VALUE(__LINE__)
#define GCD_YIELD(name) gcd_schedule_yield(GCD_POINT(name), sizeof GCD_POINT(name) - 1)

void gcd_schedule_yield(const char *name, size_t length);

/* A new thread enters, and its maker admits it before doing anything else. */
void gcd_schedule_enter(void);
void gcd_schedule_admit(void);

/* Sleeps while a word has a value. It is false if the caller is not being scheduled. */
bool gcd_schedule_wait(const uint32_t *word, uint32_t value);

/* Lets another thread run, if any can. */
void gcd_yield_cpu(void);
#define gcd_schedule_nap() (gcd_yield_cpu(), true) /* since no timeout ever passes */

/* The rest is for tests. The caller of gcd_schedule_start is the first thread, and
 * gcd_schedule_stop lets them all run freely. */
void gcd_schedule_start(uint64_t seed);
void gcd_schedule_stop(void);
void gcd_schedule_leave(void);
void gcd_schedule_linger(const char *name); /* always a long delay at points that start so */
uint64_t gcd_schedule_now(void);            /* nanoseconds of a clock that counts steps */
void gcd_schedule_print(bool with_latest_switches);

#else

#define GCD_YIELD(name) ((void)0)
static inline void gcd_schedule_enter(void) {}
static inline void gcd_schedule_admit(void) {}
#define gcd_schedule_wait(word, value) false
#define gcd_yield_cpu sched_yield
#define gcd_schedule_nap() false

#endif
#endif
