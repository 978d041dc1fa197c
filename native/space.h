/* What both sides do to shared memory, written once: events, pages, blocks and copying.
 * The collector reaches these through space.go. None of them takes a lock. */
#ifndef GCD_SPACE_H
#define GCD_SPACE_H

#include "yield.h"

#include "shared.h"
#include "usdt.h"

#include <sched.h>

#pragma GCC visibility push(hidden)

/* One process's mapping of a heap's two files. */
struct gcd_space {
    struct gcd_control *control;
    char *memory; /* the GC view, which is never protected */
    int heap_fd, control_fd;
};

#define GCD_TABLE(space, type, name)                                                               \
    ((type *)((char *)(space)->control + (space)->control->geometry.name))

/* Unless a comment says otherwise, shared words are sequentially consistent, as in the models. */
#define ATOMIC(name, operation, ...) (GCD_YIELD(name), operation(__VA_ARGS__, __ATOMIC_SEQ_CST))
#define LOAD(word) ATOMIC("LOAD " #word, __atomic_load_n, &(word))
#define STORE(word, value) ATOMIC("STORE " #word, __atomic_store_n, &(word), value)
#define SWAP(word, value) ATOMIC("SWAP " #word, __atomic_exchange_n, &(word), value)
#define ADD(word, delta) ATOMIC("ADD " #word, __atomic_add_fetch, &(word), delta)
#define SUB(word, delta) ATOMIC("SUB " #word, __atomic_sub_fetch, &(word), delta)
#define SET_BITS(word, bits) ATOMIC("SET_BITS " #word, __atomic_fetch_or, &(word), bits)
#define CLEAR_BITS(word, bits) ATOMIC("CLEAR_BITS " #word, __atomic_fetch_and, &(word), ~(bits))
#define CAS(word, seen, value)                                                                     \
    ATOMIC("CAS " #word, __atomic_compare_exchange_n, &(word), &(seen), value, false,              \
           __ATOMIC_SEQ_CST)

#define GCD_NONE UINT64_MAX

static inline uint64_t gcd_min(uint64_t a, uint64_t b) { return a < b ? a : b; }
static inline uint64_t gcd_max(uint64_t a, uint64_t b) { return a > b ? a : b; }
static inline uint64_t gcd_round_up(uint64_t n, uint64_t to) { return (n + to - 1) & ~(to - 1); }

static inline void gcd_raise(uint64_t *word, uint64_t value) {
    for (uint64_t seen = LOAD(*word); seen < value && !CAS(*word, seen, value);) {
    }
}

static inline uint64_t gcd_flips(uint64_t phase, unsigned gen) {
    return gen == GCD_YOUNG ? phase >> GCD_PHASE_YOUNG_SHIFT
                            : phase >> GCD_PHASE_OLD_SHIFT & GCD_PHASE_OLD_MASK;
}

/* The number of the cycle that a generation's latest mark began. */
static inline uint64_t gcd_cycle(uint64_t phase, unsigned gen) {
    return (gcd_flips(phase, gen) + 1) / 2;
}

/* Old views lie lowest, so that one comparison tells the store barrier of most other slots. */
static inline unsigned gcd_first_colour(unsigned gen) { return (GCD_OLD - gen) * GCD_COLOURS; }

static inline unsigned gcd_good_colour(uint64_t phase, unsigned gen) {
    return gcd_first_colour(gen) + (unsigned)(gcd_flips(phase, gen) % GCD_COLOURS);
}

static inline uint64_t gcd_page_word(uint64_t kind, uint64_t age, uint64_t phase) {
    return kind | age << GCD_PAGE_AGE_SHIFT | gcd_flips(phase, GCD_YOUNG) << GCD_PAGE_BIRTH_SHIFT;
}

/* The room that an object takes, for a small one. */
static inline uint64_t gcd_small_bytes(uint64_t header) {
    return gcd_round_up(header & GCD_SIZE_MASK, 8);
}

/* The bits that mark an object: one for each of its words in the chunk where it starts. */
static inline uint64_t gcd_mark_bits(uint64_t offset, uint64_t header) {
    uint64_t words = gcd_small_bytes(header) / 8;
    return (words >= 64 ? ~0UL : (1UL << words) - 1) << (offset / 8 % 64);
}

/* event.c */
void gcd_signal(struct gcd_event *event);
/* Sleeps if the count is still `count`: for good, or until a timeout that is not NULL. */
void gcd_await(struct gcd_event *event, uint32_t count, const struct timespec *timeout);
uint64_t gcd_now_ns(void);
void gcd_announce(uint64_t activity);

/* affinity.c. Restricts the calling thread, which must be the collector's own. */
struct gcd_affinity {
    cpu_set_t allowed, chosen;
};
void gcd_avoid_mutators(const struct gcd_space *s, struct gcd_affinity *a);

/* commit.c. Those that return an int return 0 or an errno. */
int gcd_prepare_mapping(void *start, uint64_t bytes, bool open);
int gcd_commit_control(const struct gcd_space *s, const void *address, uint64_t bytes);
void gcd_release_control(const struct gcd_space *s, const void *address, uint64_t bytes);
int gcd_commit_page(const struct gcd_space *s, uint64_t page);
void gcd_release_page(const struct gcd_space *s, uint64_t page);
void gcd_trim_page(const struct gcd_space *s, uint64_t page, uint64_t keep_bytes);

/* pages.c */
enum gcd_taker {
    GCD_FOR_MUTATOR,
    GCD_FOR_PROMISED, /* a mutator for which room has been set aside */
    GCD_FOR_COLLECTOR /* may use the reserve */
};
uint64_t gcd_take_page(const struct gcd_space *s, enum gcd_taker taker);
uint64_t gcd_take_zeroed_pages(const struct gcd_space *s, uint64_t bytes, enum gcd_taker taker);
void gcd_free_pages(const struct gcd_space *s, uint64_t first, uint64_t count);
bool gcd_commit_spare(const struct gcd_space *s);
bool gcd_release_spare(const struct gcd_space *s);

/* cursor.c */
struct gcd_extent {
    uint64_t start, end;
};
bool gcd_claim(const struct gcd_space *s, uint64_t phase, unsigned age, uint64_t least,
               uint64_t most, enum gcd_taker taker, struct gcd_extent *got);
void gcd_unclaim(const struct gcd_space *s, uint64_t phase, unsigned age, struct gcd_extent rest);
void gcd_count_allocation(const struct gcd_space *s, uint64_t bytes);

/* blocks.c */
void gcd_list_push(uint64_t *head, uint32_t *link, uint32_t number);
uint32_t gcd_list_pop(uint64_t *head, const uint32_t *first_link, size_t stride);
uint32_t gcd_block_new(const struct gcd_space *s);
void gcd_block_push(const struct gcd_space *s, unsigned stack, uint32_t number);
uint32_t gcd_block_pop(const struct gcd_space *s, unsigned stack);

static inline struct gcd_block *gcd_block(const struct gcd_space *s, uint32_t number) {
    return GCD_TABLE(s, struct gcd_block, blocks) + number;
}

static inline gcd_slot *gcd_roster_slot(const struct gcd_space *s, unsigned roster,
                                        uint64_t number) {
    return GCD_TABLE(s, gcd_slot, roster_slots[roster]) + number - 1;
}

static inline uint32_t *gcd_roster_link(const struct gcd_space *s, unsigned roster,
                                        uint64_t number) {
    return GCD_TABLE(s, uint32_t, roster_links[roster]) + number - 1;
}

static inline struct gcd_forwarding *gcd_forwarding_of(const struct gcd_space *s,
                                                       const struct gcd_page *page, uint64_t gen) {
    uint64_t at = page->forwarding[gen];
    return at ? (struct gcd_forwarding *)(GCD_TABLE(s, char, arenas[gen]) + at * 16) : NULL;
}

/* forward.c */
struct gcd_place {
    uint64_t offset; /* of the object's header */
    uint64_t gen;
};
struct gcd_place gcd_forward(const struct gcd_space *s, uint64_t phase, struct gcd_place from,
                             uint64_t *copied_bytes);
bool gcd_evacuate(const struct gcd_space *s, uint64_t phase, struct gcd_forwarding *f, bool give_up,
                  uint64_t *copied_bytes);

#pragma GCC visibility pop
#endif
