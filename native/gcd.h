/* gcd: a pauseless, compacting, generational garbage collector for x86-64 Linux.
 *
 * THE RULE. Objects move. A raw pointer to one belongs to the thread that got it, and is good until
 * that thread's next safepoint: an allocation, gcd_poll, gcd_park or gcd_collect. To keep an object
 * for longer, store it in a slot and load it again. Between two safepoints, == on raw pointers is
 * object identity. A pointer to a field or an element lives as long as the pointer to its object.
 *
 * A call that fails returns NULL, 0 or false, and gcd_last_error says why.
 * Every inline function here is also a symbol in the library.
 */
#ifndef GCD_H
#define GCD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define GCD_VERSION "0.1.0"

#ifndef GCD_INLINE
#define GCD_INLINE static inline __attribute__((always_inline, unused))
#endif

typedef struct gcd_heap gcd_heap;
typedef struct gcd_thread gcd_thread; /* one thread's attachment to one heap */
typedef uint64_t gcd_layout;          /* the shape of an object; 0 is no layout */

/* A place that holds a reference or null: a field, an element or a root. Only the functions below
 * may read or write it. */
typedef struct {
    uintptr_t bits;
} gcd_slot;

/* ---- Errors ---- */

typedef enum {
    GCD_OK = 0,
    GCD_OUT_OF_MEMORY = 1, /* even compaction made no room; the heap is still usable */
    GCD_BAD_ARGUMENT = 2,  /* a bad option, layout, size or call */
    GCD_LIMIT = 3,         /* too many threads, roots or layouts */
    GCD_SYSTEM = 4,        /* the kernel refused something */
    GCD_MISMATCH = 5,      /* the program was compiled for another library or barrier */
    GCD_BROKEN = 6         /* the heap is no longer collected, as after a failed verify=1 check */
} gcd_error;

/* The calling thread's last failure. A call that succeeds leaves both as they were. */
gcd_error gcd_last_error(void);
const char *gcd_last_message(void);

/* ---- Heaps and threads ---- */

/* Opens a heap. `options` is like "max=1G,workers=2", or NULL for the defaults. The environment
 * variable GCD_OPTIONS overrides it key by key. */
GCD_INLINE gcd_heap *gcd_open(const char *options);

/* Frees the heap and everything in it. No other thread may be using it. */
void gcd_close(gcd_heap *heap);

/* A thread attaches before it touches objects. From then on it must reach safepoints regularly or
 * be parked: until it does, nothing is freed. */
GCD_INLINE gcd_thread *gcd_attach(gcd_heap *heap);
void gcd_detach(gcd_thread *t);

/* ---- Allocation: each is a safepoint, and returns zeroed, 8-byte aligned memory ---- */

/* Describes objects of `size` bytes that have a slot at each of the byte offsets. */
gcd_layout gcd_define(gcd_heap *heap, const char *name, size_t size, const size_t *slot_offsets,
                      size_t slot_count);

GCD_INLINE void *gcd_alloc(gcd_thread *t, gcd_layout layout);
GCD_INLINE gcd_slot *gcd_alloc_slots(gcd_thread *t, size_t count);
GCD_INLINE void *gcd_alloc_bytes(gcd_thread *t, size_t size);

/* The count or size that an array was allocated with. */
GCD_INLINE size_t gcd_length(const void *array);

/* ---- Slots: each call is atomic, and a store publishes the writes made before it ---- */

GCD_INLINE void *gcd_load(gcd_thread *t, gcd_slot *slot);
GCD_INLINE void gcd_store(gcd_thread *t, gcd_slot *slot, void *ref);

/* Stores `desired` if the slot refers to `expected`, and says whether it did. */
bool gcd_cas(gcd_thread *t, gcd_slot *slot, void *expected, void *desired);

/* ---- Roots: slots that keep objects alive. None of these calls is a safepoint ---- */

/* Puts `count` null roots on the thread's root stack, where they stay until popped. The stack holds
 * 16 Mi roots. */
GCD_INLINE gcd_slot *gcd_push(gcd_thread *t, size_t count);
GCD_INLINE void gcd_pop(gcd_thread *t, size_t count);

/* A null root that any attached thread may use or free. */
gcd_slot *gcd_global_new(gcd_thread *t);
void gcd_global_free(gcd_thread *t, gcd_slot *root);

/* ---- Safepoints ---- */

/* Call this in loops that run for long without allocating. */
GCD_INLINE void gcd_poll(gcd_thread *t);

/* Park around anything that may block. A parked thread touches no object and no slot. */
void gcd_park(gcd_thread *t);
void gcd_unpark(gcd_thread *t);

/* Waits for a new collection of the whole heap. Other threads run on. */
void gcd_collect(gcd_thread *t);

/* ---- Statistics ---- */

/* Reads one statistic, such as "cycles" or "live_bytes". The caller need not be attached. */
bool gcd_stat(gcd_heap *heap, const char *name, uint64_t *value);

#include "gcd_inline.h"

#ifdef __cplusplus
}
#endif
#endif
