/* Included before each file of a program, this has each allocation and each poll in the generated
 * code collect the heap, the first time that it runs. */
#include <gcd.h>

__attribute__((weak)) bool collection_is_due;

#define FIRST_TIME()                                                                               \
    ({                                                                                             \
        static bool passed;                                                                        \
        !passed && (passed = collection_is_due = true);                                            \
    })
#define COLLECT_IF_DUE(t) (collection_is_due ? gcd_collect(t) : (void)0, collection_is_due = false)

#define gcd_try_alloc(...) (FIRST_TIME() ? NULL : gcd_try_alloc(__VA_ARGS__))
#define gcd_should_poll(t) (FIRST_TIME() || gcd_should_poll(t))
#define gcd_alloc_tail(t, layout, tail) (COLLECT_IF_DUE(t), gcd_alloc_tail(t, layout, tail))
#define gcd_poll(t) (COLLECT_IF_DUE(t), gcd_poll(t))
