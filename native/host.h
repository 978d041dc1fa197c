/* State and functions that exist only in the host's process. */
#ifndef GCD_HOST_H
#define GCD_HOST_H

#include "space.h"

#include <pthread.h>
#include <semaphore.h>

#pragma GCC visibility push(hidden)

/* Where the collector runs. `open` creates a heap and its collector and maps the views, or sets the
 * error. `close` undoes all that. `has_died` is for a collector that can end apart from the host.
 */
struct gcd_placement {
    bool (*open)(gcd_heap *heap, const char *options, int barriers);
    void (*close)(gcd_heap *heap);
    bool (*has_died)(const gcd_heap *heap);
};

struct gcd_journal {
    pthread_mutex_t mutex; /* held while `log` runs */
    pthread_t thread;
    bool started;
    gcd_logger *log;
    void *data;
    const char *warning; /* of the host's own, until it has been delivered */
    struct gcd_event warned;
};

/* What shapes.c knows of a heap's layouts. */
struct gcd_shapes {
    bool locked;
    struct gcd_event unlocked;
    uint32_t spare, pieces[320]; /* free lists: of numbers, and of the pool by size */
    uint64_t spare_numbers, spare_bytes;
    uint64_t taken_back;
    uint32_t word; /* of the table `freed`, where the last were found */
    uint64_t collection, recent_numbers, recent_bytes; /* its last request, and taken since */
};

struct gcd_heap {
    struct gcd_space space;
    uintptr_t base; /* a view's address is this with one colour bit set */
    unsigned shift;
    const struct gcd_placement *placement;
    uintptr_t collector; /* the placement's handle */
    uint64_t checked_ns; /* when a thread last asked whether the collector has died */
    pthread_t agent;
    bool agentless; /* the collector is in this process, and is to change the views itself */
    bool views_ready;
    pthread_mutex_t views_mutex; /* held while it does */
    uintptr_t named_handler;     /* see gcd_faults_check */
    struct {
        bool mapped, full, refused;
    } shelf; /* see tables.c */
    struct gcd_journal journal;
    struct gcd_shapes shapes;
    pthread_mutex_t outlet; /* held by the thread in gcd_snapshot */

    /* For guest.c, which cannot read shared memory in a forked child. */
    gcd_heap *next;
    struct gcd_geometry geometry;
    uint32_t threads_at_fork;
    bool forked;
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

/* For copying and marking until the thread's next safepoint. One of its own views has the pages
 * mapped already, where the GC view would count them in RSS again. */
static inline struct gcd_space gcd_space_through(const struct gcd_mutator *m, unsigned gen) {
    return (struct gcd_space){gcd_space_of(m)->control, (char *)m->views[gen], NULL};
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

static inline uint64_t gcd_offset(const gcd_heap *heap, uintptr_t address) {
    return address & ((1UL << heap->shift) - 8);
}

/* Where a raw pointer's object is. */
static inline struct gcd_place gcd_place_of(const struct gcd_mutator *m, uintptr_t ref) {
    return (struct gcd_place){gcd_offset(gcd_heap_of(m), ref) - GCD_HEADER_BYTES,
                              !(ref & m->fast.young_mask)};
}

/* error.c. Each returns NULL, for the caller to return in turn. */
void *gcd_fail(gcd_error error, const char *format, ...) __attribute__((format(printf, 2, 3)));
void *gcd_fail_system(int errno_value, const char *doing);
void gcd_clear_error(void);

/* Each of these sets the error if it holds. */
bool gcd_is_broken(const gcd_heap *heap);
bool gcd_is_unusable(const gcd_heap *heap,
                     const char *call); /* there is none, or it is a parent's */

void gcd_break(struct gcd_control *c, const char *why); /* nothing will be freed any more */

/* guest.c */
void gcd_guest_add(gcd_heap *heap);
void gcd_guest_remove(gcd_heap *heap);
void gcd_detach_at_exit(void);
bool gcd_start_thread(pthread_t *thread, const char *name, void *(*body)(void *), void *argument);

/* keeper.c */
struct gcd_keeper {
    pthread_t thread;
    pthread_mutex_t mutex;
    sem_t asked, done;
    bool (*call)(void *argument);
    void *argument;
    int kept; /* the one descriptor of the host's that it has a copy of, or -1 */
    bool result;
    gcd_error error;
    const char *message;
};
bool gcd_leave_the_host_s_table(int kept);
bool gcd_keeper_start(struct gcd_keeper *k, int kept);
bool gcd_keeper_call(struct gcd_keeper *k, bool (*call)(void *argument), void *argument);
void gcd_keeper_stop(struct gcd_keeper *k);

/* journal.c */
bool gcd_journal_open(gcd_heap *heap);
void gcd_journal_warn(gcd_heap *heap, const char *warning);
void gcd_journal_close(gcd_heap *heap);

/* rosters.c. An entry's number is never 0. */
uint32_t gcd_roster_add(struct gcd_mutator *m, unsigned roster, void *ref, const char *call);
void gcd_roster_free(const struct gcd_space *s, unsigned roster, uint32_t number);

/* roots.c */
bool gcd_roots_attach(struct gcd_mutator *m);
void gcd_roots_detach(struct gcd_mutator *m);

/* writes.c, for the agent. The descriptors are in a table of its own, and end with it. */
struct gcd_tracker {
    int faults, pagemap;
    bool opened, has_far;
    uint64_t next[GCD_PATCH_KINDS]; /* the patch at which the last budget ran out */
};
void gcd_track_writes(gcd_heap *heap, struct gcd_tracker *tracker);

/* tables.c. No thread may be using the view. */
void gcd_shelve_tables(gcd_heap *heap, unsigned colour);
void gcd_unshelve_tables(gcd_heap *heap, unsigned colour);
void gcd_shelf_unmap(gcd_heap *heap);

/* views.c and agent.c. The first maps a file, or none, with no access, and returns any errno. */
int gcd_map_at(uintptr_t address, uint64_t bytes, int file);
bool gcd_views_map(gcd_heap *heap, int heap_file);
void gcd_views_unmap(gcd_heap *heap);
void gcd_views_change(gcd_heap *heap);
bool gcd_agent_start(gcd_heap *heap);
void gcd_agent_stop(gcd_heap *heap);

/* thread.c. The last two set the error, naming `call`, if the thread is parked. */
void gcd_drop_buffer(struct gcd_mutator *m);
bool gcd_is_running(struct gcd_mutator *m, const char *call);
bool gcd_safepoint(struct gcd_mutator *m, const char *call);

/* greys.c. The first two report whether the object outlives the mark under way. */
bool gcd_keep_alive(struct gcd_mutator *m, struct gcd_place place, bool weakly_held);
bool gcd_may_live(const struct gcd_mutator *m, struct gcd_place place);
void gcd_hand_over_greys(struct gcd_mutator *m);

/* heal.c */
#define GCD_SEVERAL 16 /* at most */
void gcd_load_several(gcd_thread *t, gcd_slot *slots, size_t count, uintptr_t *words);
void *gcd_load_weakly(struct gcd_mutator *m, gcd_slot *slot, bool strengthen);

/* layout.c. Sets the error unless `layout` came from gcd_define, and is not undefined. */
const struct gcd_shape *gcd_shape_of(const struct gcd_space *s, gcd_layout layout);

static inline uint64_t gcd_map_words(uint64_t head_bytes) { return (head_bytes + 511) / 512; }

/* shapes.c. A number or a place in the pool is 0 if the error is set. */
void gcd_shapes_lock(gcd_heap *heap);
void gcd_shapes_unlock(gcd_heap *heap);
uint64_t gcd_shape_number(gcd_heap *heap);
uint32_t gcd_shape_intern(gcd_heap *heap, const void *data, uint64_t bytes);
void gcd_shape_forget(gcd_heap *heap, const struct gcd_shape *shape); /* its name and long map */
void gcd_shapes_keep_pace(gcd_heap *heap);

/* debt.c. The first sends the calling thread's next allocation or poll to the slow path, there to
 * wait for so long. It says whether that thread may be running in the heap. */
bool gcd_slow_caller(gcd_heap *heap, uint64_t ns);
void gcd_pay_debt(struct gcd_mutator *m);

/* stall.c. Waits until the collector has answered the thread's request, and sets the error if that
 * is a refusal. */
bool gcd_queue_for_room(struct gcd_mutator *m);
uint64_t gcd_want_full_collection(struct gcd_control *c); /* returns its number */
bool gcd_is_orphaned(gcd_heap *heap, uint64_t now_ns);
uint64_t gcd_begin_stall(uint64_t bytes); /* returns the time */
void gcd_count_stall(struct gcd_control *c, uint64_t since_ns);
void gcd_count_hold(struct gcd_control *c, uint64_t since_ns);
void gcd_await_release(gcd_heap *heap); /* from a flip in trap mode */

/* zero.c. The second takes whole cards. */
void gcd_zero(void *start, uint64_t bytes);
void gcd_zero_past_caches(void *cards, uint64_t bytes);

/* assist.c. The first works until some time, if there is enough to do, and returns the time. */
uint64_t gcd_assist(struct gcd_mutator *m, uint64_t now_ns, uint64_t until_ns);
void gcd_assist_briefly(struct gcd_mutator *m);

/* pace.c */
struct gcd_turn {
    double price, least_price; /* in nanoseconds a byte */
    uint64_t now;              /* when those were worked out */
    uint64_t waiting_since;    /* or 0 if the thread did not wait */
};
struct gcd_turn gcd_await_turn(struct gcd_mutator *m);
void gcd_pay_for(struct gcd_control *c, struct gcd_turn turn, uint64_t bytes);
void gcd_nap(struct gcd_control *c); /* for one turn */

/* log.c, for the store barriers that log. */
bool gcd_log_attach(struct gcd_mutator *m);
void gcd_log_detach(struct gcd_mutator *m);
void gcd_log_flush(struct gcd_mutator *m);
uintptr_t gcd_log_overflow(struct gcd_mutator *m, uint64_t offset);

/* faults.c */
bool gcd_faults_open(gcd_heap *heap);
void gcd_faults_check(gcd_heap *heap);
void gcd_faults_close(gcd_heap *heap);

/* tools.c */
#define GCD_SANITIZED_OPTIONS "max=960M" /* which come before the program's */
bool gcd_tools_allow_heaps(void);        /* or sets the error */
uint64_t gcd_tool_address_space(void);   /* that a heap may take, or GCD_NONE */
void gcd_blame_sanitizer(void);          /* for the last error, if it is the cause */

#pragma GCC visibility pop
#endif
