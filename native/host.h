/* State and functions that exist only in the host's process. */
#ifndef GCD_HOST_H
#define GCD_HOST_H

#include "space.h"

#include <pthread.h>

#pragma GCC visibility push(hidden)

/* Where the collector runs. `open` creates a heap and its collector, or sets the error. */
struct gcd_placement {
    bool (*open)(gcd_heap *heap, const char *options, int barriers);
    void (*close)(gcd_heap *heap);
};

struct gcd_journal {
    pthread_mutex_t mutex; /* held while `log` runs */
    pthread_t thread;
    bool started;
    gcd_logger *log;
    void *data;
};

enum { GCD_TO_WORKER, GCD_FROM_WORKER };

struct gcd_heap {
    struct gcd_space space;
    uintptr_t base; /* a view's address is this with one colour bit set */
    unsigned shift;
    const struct gcd_placement *placement;
    uintptr_t collector; /* the placement's handle */
    pthread_t agent;
    struct gcd_journal journal;

    /* For guest.c, which cannot read shared memory in a forked child. */
    gcd_heap *next;
    struct gcd_geometry geometry;
    uint32_t threads_at_fork;
    bool forked;

    /* When served, descriptors that hang up as either process ends. Otherwise -1. */
    int lifelines[2];
};

/* heap.c. Each library calls this through GCD_DEFINE_OPEN. */
gcd_heap *gcd_open_placed(const struct gcd_placement *placement, const char *options, int abi,
                          int barriers);

#define GCD_DEFINE_OPEN(placement)                                                                 \
    gcd_heap *gcd_open_abi(const char *options, int abi, int barriers) {                           \
        return gcd_open_placed(&(placement), options, abi, barriers);                              \
    }                                                                                              \
    gcd_heap *gcd_open_exported(const char *options) __asm__("gcd_open");                          \
    gcd_heap *gcd_open_exported(const char *options) {                                             \
        return gcd_open_abi(options, GCD_ABI, GCD_STORE_ANY);                                      \
    }

static inline struct gcd_mutator *gcd_mutator_of(gcd_thread *t) { return (struct gcd_mutator *)t; }
static inline gcd_heap *gcd_heap_of(const struct gcd_mutator *m) { return (gcd_heap *)m->heap; }

static inline const struct gcd_space *gcd_space_of(const struct gcd_mutator *m) {
    return &gcd_heap_of(m)->space;
}

static inline uintptr_t gcd_view(const gcd_heap *heap, unsigned colour) {
    return heap->base | 1UL << (heap->shift + colour);
}

/* The address of a heap offset in the colour that is good for this thread. */
static inline uintptr_t gcd_address(const struct gcd_mutator *m, unsigned gen, uint64_t offset) {
    return m->views[gen] + offset;
}

static inline void *gcd_object_at(const struct gcd_mutator *m, struct gcd_place place) {
    return (void *)gcd_address(m, (unsigned)place.gen, place.offset + GCD_HEADER_BYTES);
}

static inline struct gcd_page *gcd_page_at(const gcd_heap *heap, uint64_t offset) {
    return GCD_TABLE(&heap->space, struct gcd_page, pages) + (offset >> GCD_PAGE_SHIFT);
}

static inline uint64_t gcd_offset(const gcd_heap *heap, uintptr_t address) {
    return address & ((1UL << heap->shift) - 8);
}

/* error.c. Each returns NULL, for the caller to return in turn. */
void *gcd_fail(gcd_error error, const char *format, ...) __attribute__((format(printf, 2, 3)));
void *gcd_fail_system(int errno_value, const char *doing);

/* Each of these sets the error if it holds. */
bool gcd_is_broken(const gcd_heap *heap);
bool gcd_is_unusable(const gcd_heap *heap,
                     const char *call); /* there is none, or it is a parent's */

/* guest.c */
void gcd_guest_add(gcd_heap *heap);
void gcd_guest_remove(gcd_heap *heap);
void gcd_detach_at_exit(void);
bool gcd_start_thread(pthread_t *thread, const char *name, void *(*body)(void *), void *argument);

/* journal.c */
bool gcd_journal_open(gcd_heap *heap);
void gcd_journal_close(gcd_heap *heap);

/* rosters.c. An entry's number is never 0. */
uint32_t gcd_roster_add(struct gcd_mutator *m, unsigned roster, void *ref, uint32_t state,
                        const char *call);
void gcd_roster_free(const struct gcd_space *s, unsigned roster, uint32_t number);

/* roots.c */
bool gcd_roots_attach(struct gcd_mutator *m);
void gcd_roots_detach(struct gcd_mutator *m);
uint64_t gcd_roots_depth(const struct gcd_space *s, const struct gcd_roots *roots);

/* agent.c */
bool gcd_views_open(gcd_heap *heap);
void gcd_views_close(gcd_heap *heap);

/* thread.c. Both set the error, naming `call`, if the thread is parked. */
bool gcd_is_running(struct gcd_mutator *m, const char *call);
bool gcd_safepoint(struct gcd_mutator *m, const char *call);

/* heal.c */
void *gcd_load_weakly(struct gcd_mutator *m, gcd_slot *slot, bool strengthen);

/* layout.c. Sets the error unless `layout` came from gcd_define. */
const struct gcd_shape *gcd_shape_of(const struct gcd_space *s, gcd_layout layout);

/* stall.c. Runs `attempt` until it succeeds or a full collection leaves less than `bytes` of room.
 */
typedef bool gcd_attempt(struct gcd_mutator *m, enum gcd_taker taker, void *request);
bool gcd_with_room(struct gcd_mutator *m, uint64_t bytes, gcd_attempt *attempt, void *request);

void gcd_await_release(const gcd_heap *heap); /* from a flip in trap mode */

/* log.c, for the store barriers that log. */
bool gcd_log_attach(struct gcd_mutator *m);
void gcd_log_detach(struct gcd_mutator *m);
void gcd_log_flush(struct gcd_mutator *m);
uintptr_t gcd_log_overflow(struct gcd_mutator *m, uint64_t offset);

/* faults.c */
bool gcd_faults_open(gcd_heap *heap);
void gcd_faults_close(gcd_heap *heap);

#pragma GCC visibility pop
#endif
