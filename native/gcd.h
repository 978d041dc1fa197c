/* gcd: a pauseless, compacting, generational garbage collector for x86-64 Linux.
 *
 * THE RULE. Objects move. A raw pointer to one belongs to the thread that got it, and is good until
 * that thread's next safepoint: an allocation, gcd_poll, gcd_park or gcd_collect. To keep an object
 * for longer, store it in a slot and load it again. Between two safepoints, == on raw pointers is
 * object identity. A pointer to a field or an element lives as long as the pointer to its object.
 *
 * A call that fails returns NULL, 0 or false, if it returns anything. gcd_last_error says why.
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
    GCD_BROKEN = 6         /* nothing collects the heap: after fork, a dead worker or verify=1 */
} gcd_error;

/* The calling thread's last failure. A call that succeeds leaves both as they were. */
gcd_error gcd_last_error(void);
const char *gcd_last_message(void);

/* ---- Heaps and threads ---- */

/* Opens a heap. `options` is like "max=1G,workers=2", or NULL for the defaults. The environment
 * variable GCD_OPTIONS overrides it key by key. docs/reference.md has the options and statistics.
 */
GCD_INLINE gcd_heap *gcd_open(const char *options);

/* Frees the heap and everything in it. No other thread may be using it. */
void gcd_close(gcd_heap *heap);

/* A thread attaches before it touches objects. From then on it must reach safepoints regularly or
 * be parked: until it does, nothing is freed. So a thread with several attachments, to one heap
 * or many, parks all but the one in use. A thread that exits is detached. Each attachment takes
 * one of the heap's root stacks. */
GCD_INLINE gcd_thread *gcd_attach(gcd_heap *heap);
void gcd_detach(gcd_thread *t);

/* ---- Allocation: each is a safepoint, and returns zeroed, 8-byte aligned memory ---- */

/* Describes objects of `size` bytes that have a slot at each of the byte offsets. The layout is
 * good only in this heap. */
gcd_layout gcd_define(gcd_heap *heap, const char *name, size_t size, const size_t *slot_offsets,
                      size_t slot_count);

GCD_INLINE void *gcd_alloc(gcd_thread *t, gcd_layout layout);
GCD_INLINE gcd_slot *gcd_alloc_slots(gcd_thread *t, size_t count);
GCD_INLINE void *gcd_alloc_bytes(gcd_thread *t, size_t size);

/* The count or size that an array was allocated with. */
GCD_INLINE size_t gcd_length(const void *array);

/* ---- Slots: each call is atomic, and a store publishes the writes made before it ---- */

/* A reference is NULL or the start of an object in the thread's heap: never a field's address. */
GCD_INLINE void *gcd_load(gcd_thread *t, gcd_slot *slot);
GCD_INLINE void gcd_store(gcd_thread *t, gcd_slot *slot, void *ref);

/* gcd_store with no barrier, for a root, or a slot of an object that this thread has allocated
 * since its last safepoint. Anywhere else it loses objects. */
GCD_INLINE void gcd_init(gcd_thread *t, gcd_slot *slot, void *ref);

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

/* ---- Statistics and the log. The caller need not be attached ---- */

/* Reads one statistic, such as "cycles" or "live_bytes". */
bool gcd_stat(gcd_heap *heap, const char *name, uint64_t *value);

/* Writes every statistic as one JSON object, as snprintf would, and returns its whole length. */
size_t gcd_stats_json(gcd_heap *heap, char *buffer, size_t size);

/* Has a thread of the library's call `log` with a line for each cycle and each warning. It must not
 * call gcd_on_log or gcd_close. NULL turns the log off. */
typedef void gcd_logger(void *data, bool warning, const char *line);
bool gcd_on_log(gcd_heap *heap, gcd_logger *log, void *data);

/* ==== A first program needs nothing below ==== */

/* ---- More about objects ---- */

/* Any object may have a tail, which starts at its layout's size rounded up to 8. The tail is plain
 * bytes, unless the layout is from gcd_define_slot_tail: then it is slots, at 8 bytes each. */
GCD_INLINE void *gcd_alloc_tail(gcd_thread *t, gcd_layout layout, size_t tail_bytes);
gcd_layout gcd_define_slot_tail(gcd_heap *heap, const char *name, size_t size,
                                const size_t *slot_offsets, size_t slot_count);

/* As gcd_alloc_tail. For its whole life the object's address is a multiple of `alignment`, a power
 * of two up to 4096. */
void *gcd_alloc_aligned(gcd_thread *t, gcd_layout layout, size_t tail_bytes, size_t alignment);

/* An object's bytes, tail included, and its layout. Arrays have these two. */
GCD_INLINE size_t gcd_size(const void *object);
GCD_INLINE gcd_layout gcd_layout_of(gcd_thread *t, const void *object);
const char *gcd_layout_name(gcd_heap *heap, gcd_layout layout);
#define GCD_BYTE_ARRAY GCD_BUILT_IN(GCD_BYTES_LAYOUT, 0)
#define GCD_SLOT_ARRAY GCD_BUILT_IN(GCD_SLOTS_LAYOUT, 0)

/* Like memmove and memset, for slots. Each slot is written atomically. Neither is a safepoint. */
void gcd_copy(gcd_thread *t, gcd_slot *to, gcd_slot *from, size_t count);
void gcd_fill(gcd_thread *t, gcd_slot *to, size_t count, void *ref);

/* The same for the object's whole life, and well mixed in at least its low 24 bits. Null gives 0.
 */
uint32_t gcd_hash(gcd_thread *t, void *object);

/* Keeps an object alive and in place until gcd_unpin, and returns an address of it that any thread
 * may use for plain data, even while parked. That address is no reference: do not store it. A pin
 * costs about its object's size. */
void *gcd_pin(gcd_thread *t, void *object, uint64_t *pin);
void gcd_unpin(gcd_thread *t, uint64_t pin);

/* Calls `visit` once for each object that the roots lead to, until it returns false. It must not
 * reach a safepoint. Other threads run on, and what they change meanwhile may be missed. */
bool gcd_walk(gcd_thread *t, bool (*visit)(void *data, void *object), void *data);

/* Collects the whole heap, and writes its objects and references to a file that Chrome's developer
 * tools load, if its name ends in .heapsnapshot. It is a safepoint. Other threads run on. */
bool gcd_snapshot(gcd_thread *t, const char *path);

/* The host will make no more objects of this layout. Those that exist keep it, and it is reused
 * once the last has gone. From then on its value and its name may be another layout's. */
void gcd_undefine(gcd_heap *heap, gcd_layout layout);

/* ---- Prompting the collector. Any thread may call these: neither waits or is a safepoint ---- */

/* Says that objects now own so many more bytes outside the heap, or fewer if negative. Cycles then
 * start as if those were in the heap. The sum cannot go below 0. */
void gcd_add_external(gcd_heap *heap, int64_t bytes);

/* Starts a collection of the whole heap. */
void gcd_request_collect(gcd_heap *heap);

/* ---- Tagged values: slots that hold a reference or an immediate ---- */

/* A value is a reference if (value & mask) == match. Its GCD_ADDRESS_BITS are then a raw pointer or
 * null, and its other bits are yours. A fresh slot reads as `match`. Call this before gcd_attach.
 *
 *     odd words are integers:  mask 1, match 0         odd words are references:  mask 1, match 1
 *     NaN boxing:              mask and match 0xfffc000000000000
 */
typedef uint64_t gcd_value;
#define GCD_ADDRESS_BITS UINT64_C(0x00007ffffffffff8)
bool gcd_define_values(gcd_heap *heap, gcd_value mask, gcd_value match);

GCD_INLINE gcd_value gcd_load_value(gcd_thread *t, gcd_slot *slot);
GCD_INLINE void gcd_store_value(gcd_thread *t, gcd_slot *slot, gcd_value value);
GCD_INLINE void gcd_init_value(gcd_thread *t, gcd_slot *slot, gcd_value value);
bool gcd_cas_value(gcd_thread *t, gcd_slot *slot, gcd_value expected, gcd_value desired);
void gcd_fill_value(gcd_thread *t, gcd_slot *to, size_t count, gcd_value value);

/* ---- Weak references and finalizers ---- */

/* A weak reference is an object like any other, with one of these layouts. All those of one kind to
 * one target are cleared at once, when no stronger path leads to it:
 *
 *     soft        only if memory is short
 *     weak        before the target is finalized
 *     ephemeron   like weak; it also has a value, which lives only as long as the target
 *     phantom     after the target is finalized and gone for good; it never gives the target
 *
 * The exception is one that only objects awaiting finalization lead to: it may outlast the others.
 */
typedef struct gcd_weak gcd_weak;
#define GCD_SOFT GCD_BUILT_IN(GCD_SOFT_LAYOUT, 8)
#define GCD_WEAK GCD_BUILT_IN(GCD_WEAK_LAYOUT, 8)
#define GCD_EPHEMERON GCD_BUILT_IN(GCD_EPHEMERON_LAYOUT, 16)
#define GCD_PHANTOM GCD_BUILT_IN(GCD_PHANTOM_LAYOUT, 8)

/* An allocation. It keeps `target` alive across its own safepoint. */
gcd_weak *gcd_weak_new(gcd_thread *t, gcd_layout kind, void *target);

void *gcd_weak_get(gcd_thread *t, gcd_weak *weak);    /* NULL once cleared */
bool gcd_weak_cleared(gcd_thread *t, gcd_weak *weak); /* does not keep the target alive */

/* The slot of an ephemeron's value, which starts as null; or NULL once it is cleared. */
gcd_slot *gcd_ephemeron_value(gcd_thread *t, gcd_weak *weak);

/* Keeps a weak reference alive until it is cleared, and then queues it for gcd_next_cleared. */
bool gcd_weak_notify(gcd_thread *t, gcd_weak *weak);
gcd_weak *gcd_next_cleared(gcd_thread *t);

/* When the object becomes unreachable, it is queued for gcd_next_finalizable, once, with all that
 * it refers to intact. Whoever takes it may do anything with it. The queues have no order, and give
 * NULL when they are empty. */
bool gcd_finalize_later(gcd_thread *t, void *object);
void *gcd_next_finalizable(gcd_thread *t);

/* ---- More about roots ---- */

/* To recover from longjmp or an exception, note the depth before, and unwind to it after. */
GCD_INLINE size_t gcd_root_depth(gcd_thread *t);
GCD_INLINE void gcd_unwind(gcd_thread *t, size_t depth);

/* A root stack for a fiber, with room for at least `count` roots. Its roots count whether or not a
 * thread is using it. gcd_roots_switch has gcd_push and gcd_pop use it, or with NULL the thread's
 * own again. One thread may leave it and another take it up. Switch away from a stack before
 * freeing it. */
typedef struct gcd_roots gcd_roots;
gcd_roots *gcd_roots_new(gcd_thread *t, size_t count);
bool gcd_roots_switch(gcd_thread *t, gcd_roots *roots);
void gcd_roots_free(gcd_thread *t, gcd_roots *roots);

/* ---- For compilers that generate C ---- */

/* gcd_alloc_tail, but no safepoint: where that would take its slow path, this gives NULL and no
 * error. So a caller may keep references in variables, and root them only before it falls back. */
GCD_INLINE void *gcd_try_alloc(gcd_thread *t, gcd_layout layout, size_t tail_bytes);

/* Whether gcd_poll has anything to do. It is no safepoint. */
GCD_INLINE bool gcd_should_poll(gcd_thread *t);

/* A heap numbers its layouts from 0 in the order of their definition, until one is undefined.
 * Define the classes of a hierarchy in preorder, and a test for a subclass is a test for a range.
 */
GCD_INLINE uint32_t gcd_layout_index(const void *object);

/* As a constant, what gcd_define returns for that index and a size of up to 128 KiB. If this word
 * is put before data outside the heap, gcd_layout_index works on that too. */
#define GCD_NTH_LAYOUT(index, size) GCD_BUILT_IN(GCD_FIRST_LAYOUT + (index), ((size) + 7) / 8 * 8)

/* ---- For JIT compilers ---- */

/* Reads an offset, a constant or the address of a slow path, such as "bad_mask_offset", for code
 * that emits its own barriers and allocation. docs/jit.md has the names and the sequences. */
bool gcd_describe(gcd_heap *heap, const char *name, uint64_t *value);

#include "gcd_inline.h"

#ifdef __cplusplus
}
#endif
#endif
