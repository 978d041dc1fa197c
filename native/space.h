/* What both sides do to shared memory, written once: events, cards, pages, blocks, copying and
 * tracing. The collector reaches these through space.go. None of them takes a lock. */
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
    char *memory; /* the GC view, which is never protected, or a view that is open for now */
    char *far;    /* see gcd_map_far */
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

/* GCC takes a function that only calls __builtin_prefetch to have no effect, and drops its calls.
 */
static inline void gcd_fetch(const void *address) { __asm__("prefetcht0 (%0)" : : "r"(address)); }

/* A line that was only read costs a second trip when it is written. */
static inline void gcd_fetch_to_write(const void *address) {
    __asm__("prefetchw (%0)" : : "r"(address));
}

static inline void gcd_raise(uint64_t *word, uint64_t value) {
    for (uint64_t seen = LOAD(*word); seen < value && !CAS(*word, seen, value);) {
    }
}

/* Returns how many pages, from the first, may serve a request of some bytes. */
static inline uint64_t gcd_pages_for(const struct gcd_control *c, uint64_t bytes) {
    uint64_t all = c->geometry.span >> GCD_PAGE_SHIFT;
    return bytes > GCD_PAGE_BYTES ? all : gcd_min(LOAD(c->low_pages), all);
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

/* The set that a thread in this phase allocates in. */
static inline unsigned gcd_eden(uint64_t phase) {
    return GCD_SET_EDEN + (unsigned)(gcd_cycle(phase, GCD_YOUNG) % 2);
}

static inline bool gcd_has_bit(const uint64_t *bitmap, uint64_t bit) {
    return LOAD(bitmap[bit / 64]) >> bit % 64 & 1;
}

/* Spares a shared line the write if the bit is set already. */
static inline void gcd_set_bit(uint64_t *bitmap, uint64_t bit) {
    if (!gcd_has_bit(bitmap, bit))
        SET_BITS(bitmap[bit / 64], 1UL << bit % 64);
}

static inline struct gcd_page *gcd_page_at(const struct gcd_space *s, uint64_t offset) {
    return GCD_TABLE(s, struct gcd_page, pages) + (offset >> GCD_PAGE_SHIFT);
}

/* The room that an object takes, for a small one. */
static inline uint64_t gcd_small_bytes(uint64_t header) {
    return gcd_round_up(header & GCD_SIZE_MASK, 8);
}

static inline uint64_t gcd_low_bits(uint64_t count) {
    return count >= 64 ? ~0UL : (1UL << count) - 1;
}

/* The bits that mark an object: one for each of its words in the chunk where it starts. */
static inline uint64_t gcd_mark_bits(uint64_t offset, uint64_t header) {
    return gcd_low_bits(gcd_small_bytes(header) / 8) << (offset / 8 % 64);
}

/* The low bits of its address that an object's alignment fixes. */
static inline uint64_t gcd_aligned_bits(uint64_t header) {
    uint64_t code = header >> GCD_ALIGNMENT_SHIFT;
    return code == 7 ? (uint64_t)__builtin_ctzl(GCD_MOST_ALIGNMENT) : 3 + code;
}

/* event.c */
struct gcd_event *gcd_dormitory(void);
void gcd_signal(struct gcd_event *event);
/* Sleeps if the count is still `count`: for good, or until a timeout that is not NULL. */
void gcd_await(struct gcd_event *event, uint32_t count, const struct timespec *timeout);
uint64_t gcd_now_ns(void);
void gcd_announce(uint64_t activity);

/* tools.c. Under ThreadSanitizer, a thread publishes before others can get at what it has written,
 * and receives after it has got at theirs. */
extern bool gcd_sanitizing;
void gcd_sanitizer_ignore(bool ignoring); /* the calling thread's accesses */

static inline void gcd_publish(void) {
    if (GCD_UNLIKELY(gcd_sanitizing))
        gcd_sanitizer_release();
}

static inline void gcd_receive(void) {
    if (GCD_UNLIKELY(gcd_sanitizing))
        gcd_sanitizer_acquire();
}

/* agent.c and views.c, for a host in this process. The first does the agent's work, if it has none.
 * The second returns NULL until the views are mapped. */
void gcd_stand_in_for_agent(struct gcd_space *host);
char *gcd_host_view(const struct gcd_space *host, unsigned colour);

/* affinity.c. Restricts the calling thread, which must be the collector's own. */
struct gcd_affinity {
    cpu_set_t allowed, chosen;
};
void gcd_avoid_mutators(const struct gcd_space *s, struct gcd_affinity *a);

/* commit.c. Those that return an int return 0 or an errno. */
int gcd_prepare_mapping(void *start, uint64_t bytes, bool open);
char *gcd_map_far(struct gcd_space *s, uint64_t file_bytes); /* or NULL, and sets errno */
void gcd_guard_tables(char *control, const struct gcd_geometry *geometry);
int gcd_commit_control(const struct gcd_space *s, const void *address, uint64_t bytes);
void gcd_release_control(const struct gcd_space *s, const void *address, uint64_t bytes);
int gcd_commit_page(const struct gcd_space *s, uint64_t page);
/* For a part of one page, which was committed or has just failed to be. */
void gcd_release_memory(const struct gcd_space *s, struct gcd_extent part, bool committed);
void gcd_release_page(const struct gcd_space *s, uint64_t page);

/* cards.c. Whoever has taken cards owns them, until it puts them in a set. */
bool gcd_take(const struct gcd_space *s, unsigned pool, struct gcd_rover *rover,
              struct gcd_request *r);
uint64_t gcd_take_back_from(const struct gcd_space *s, uint64_t end, uint64_t most);
void gcd_supply(const struct gcd_space *s, unsigned pool, struct gcd_extent cards);
void gcd_assign(const struct gcd_space *s, unsigned set, struct gcd_extent cards);
uint64_t gcd_give_back(const struct gcd_space *s, unsigned set, struct gcd_extent rest,
                       struct gcd_rover *rover);
void gcd_take_of_page(const struct gcd_space *s, unsigned pool, uint64_t page, uint64_t *cards);
void gcd_supply_to_page(const struct gcd_space *s, unsigned pool, uint64_t page,
                        const uint64_t *cards);
void gcd_count_allocation(const struct gcd_space *s, uint64_t bytes);

/* grow.c. Commits pages for a request, or with NULL one for the free pool. */
bool gcd_grow(const struct gcd_space *s, struct gcd_request *r);

/* Takes free cards, or else new ones, and counts them as used. The second is for new objects. */
bool gcd_take_room(const struct gcd_space *s, struct gcd_rover *rover, struct gcd_request *r,
                   bool may_grow);
bool gcd_take_eden(const struct gcd_space *s, struct gcd_rover *rover, struct gcd_request *r,
                   bool may_grow);

/* blocks.c */
void gcd_list_push(uint64_t *head, uint32_t *link, uint32_t number);
uint32_t gcd_list_pop(uint64_t *head, const uint32_t *first_link, size_t stride);
uint32_t gcd_block_new(const struct gcd_space *s); /* or 0 if there is none */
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

/* forward.c */
struct gcd_place {
    uint64_t offset; /* of the object's header */
    uint64_t gen;
};

static inline bool gcd_is_promoted(const struct gcd_space *s, uint64_t offset) {
    return gcd_has_bit(GCD_TABLE(s, uint64_t, sets[GCD_SET_PROMOTED]), offset >> GCD_CARD_SHIFT);
}

static inline uint64_t gcd_count_below(uint64_t bits, uint64_t bit) {
    return (uint64_t)__builtin_popcountl(bits & ((1UL << bit) - 1));
}

static inline struct gcd_forwarding *gcd_forwarding_at(const struct gcd_space *s, uint64_t gen,
                                                       uint64_t at) {
    return (struct gcd_forwarding *)(GCD_TABLE(s, char, arenas[gen]) + at * 16);
}

static inline struct gcd_forwarding *gcd_forwarding_of(const struct gcd_space *s,
                                                       struct gcd_place place) {
    uint64_t at = gcd_page_at(s, place.offset)->forwarding[place.gen];
    return at > GCD_ONLY_PROMOTED ? gcd_forwarding_at(s, place.gen, at) : NULL;
}

static inline bool gcd_has_chunk(const struct gcd_forwarding *f, uint64_t card) {
    return f->present[card / 64 % GCD_PAGE_GROUPS] >> card % 64 & 1;
}

/* The address of a card's chunk, if it has one. */
static inline uintptr_t gcd_chunk_on(const struct gcd_forwarding *f, uint64_t card) {
    uint64_t group = card / 64 % GCD_PAGE_GROUPS;
    uint64_t rank = f->rank[group] + gcd_count_below(f->present[group], card % 64);
    return (uintptr_t)(f + 1) + rank * sizeof(struct gcd_chunk);
}

/* Returns NULL if the object was not chosen to move. */
static inline struct gcd_chunk *gcd_chunk_of(const struct gcd_forwarding *f, uint64_t offset) {
    uint64_t card = offset >> GCD_CARD_SHIFT;
    return f && gcd_has_chunk(f, card) ? (struct gcd_chunk *)gcd_chunk_on(f, card) : NULL;
}

/* A host may have put any word in a slot, and the tables end with the span. */
static inline bool gcd_is_in_span(const struct gcd_space *s, struct gcd_place place) {
    return place.offset < s->control->geometry.span;
}

uint64_t gcd_decide(const struct gcd_space *s, struct gcd_copier *copier, struct gcd_place from);

GCD_HELPER uint64_t gcd_either(bool first, uint64_t a, uint64_t b) {
    return b ^ ((a ^ b) & -(uint64_t)first);
}

/* The first half of a look-up. It has no branch, since whether an object was chosen to move is as
 * good as random. One that was not, or whose reference is not stale, gets a chunk that stays. */
GCD_HELPER struct gcd_lead gcd_lead_of(const struct gcd_space *s, struct gcd_place from,
                                       bool stale) {
    static const struct gcd_forwarding none;
    static const struct gcd_chunk stays = {0, GCD_CHUNK_STAYS};
    stale &= gcd_is_in_span(s, from);
    const struct gcd_page *page = gcd_page_at(s, gcd_either(stale, from.offset, 0));
    uint64_t at = gcd_either(stale, page->forwarding[from.gen], 0);
    uint64_t card = gcd_either(at, from.offset >> GCD_CARD_SHIFT, 0);
    const struct gcd_forwarding *f = (struct gcd_forwarding *)gcd_either(
        at > GCD_ONLY_PROMOTED, (uintptr_t)gcd_forwarding_at(s, from.gen, at), (uintptr_t)&none);
    uint64_t promoted = GCD_TABLE(s, uint64_t, sets[GCD_SET_PROMOTED])[card / 64] >> card % 64;
    return (struct gcd_lead){
        gcd_either(gcd_has_chunk(f, card), gcd_chunk_on(f, card), (uintptr_t)&stays),
        from.gen | (promoted & (at != 0))};
}

static inline void gcd_fetch_lead(struct gcd_lead lead) { gcd_fetch((void *)lead.chunk); }

/* The second half. If nobody has decided where the object goes, the caller does. */
GCD_HELPER struct gcd_place gcd_arrive(const struct gcd_space *s, struct gcd_copier *copier,
                                       struct gcd_place from, struct gcd_lead lead) {
    const struct gcd_chunk *chunk = (struct gcd_chunk *)lead.chunk;
    uint64_t to = LOAD(chunk->to);
    if (GCD_UNLIKELY(!(to & GCD_CHUNK_DECIDED)))
        to = gcd_decide(s, copier, from);
    uint64_t before = gcd_count_below(chunk->words, from.offset / 8 % 64) * 8;
    return (struct gcd_place){
        gcd_either(to & GCD_CHUNK_MOVED, to - GCD_CHUNK_MOVED + before, from.offset), lead.gen};
}

/* A page's `forwarding`: nothing moves from it unless that is over GCD_ONLY_PROMOTED. */
static inline uint32_t gcd_forwarding_in(const struct gcd_space *s, struct gcd_place from) {
    return gcd_is_in_span(s, from) ? gcd_page_at(s, from.offset)->forwarding[from.gen] : 0;
}

/* Where the object of a stale reference is now. */
static inline struct gcd_place gcd_forward(const struct gcd_space *s, struct gcd_copier *copier,
                                           struct gcd_place from) {
    uint32_t at = gcd_forwarding_in(s, from);
    if (at <= GCD_ONLY_PROMOTED)
        return (struct gcd_place){from.offset, from.gen | (at && gcd_is_promoted(s, from.offset))};
    return gcd_arrive(s, copier, from, gcd_lead_of(s, from, true));
}

void gcd_hold_in_place(const struct gcd_space *s, struct gcd_place pinned);
bool gcd_evacuate(const struct gcd_space *s, struct gcd_copier *copier, uint64_t gen,
                  struct gcd_forwarding *f, bool give_up);
bool gcd_evacuate_group(const struct gcd_space *s, struct gcd_copier *copier,
                        struct gcd_place group);
void gcd_stop_copying(const struct gcd_space *s, struct gcd_copier *copier);

/* trace.c and visit.c. Both work on a stack of greys, of which the tracer has the depth. */
void gcd_trace(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack, uint64_t steps);
void gcd_trace_slots(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack,
                     uint64_t *slots, uint64_t count);

/* Acquire pairs with gcd_store, so the object's header is there to read. */
static inline uint64_t gcd_read_slot(const uint64_t *slot) {
    return __atomic_load_n(slot, __ATOMIC_ACQUIRE);
}

/* If this fails, a store or a mutator's heal has won. */
static inline void gcd_heal_slot(uint64_t *slot, uint64_t ref, uint64_t healed) {
    if (healed != ref)
        CAS(*slot, ref, healed);
}

/* The CAS is most of an array's cost, so one heals both of two slots in 16 aligned bytes. */
static inline __attribute__((always_inline)) void gcd_heal_pair(uint64_t *slot, uint64_t first,
                                                                uint64_t second, uint64_t new_first,
                                                                uint64_t new_second) {
    if (new_first == first && new_second == second)
        return;
    bool swapped;
    uint64_t seen[2] = {first, second};
    GCD_YIELD("healing two slots");
    __asm__ volatile("lock cmpxchg16b %1"
                     : "=@ccz"(swapped), "+m"(*(unsigned __int128 *)slot), "+a"(seen[0]),
                       "+d"(seen[1])
                     : "b"(new_first), "c"(new_second)
                     : "memory");
    if (GCD_UNLIKELY(!swapped)) {
        gcd_heal_slot(slot, first, new_first);
        gcd_heal_slot(slot + 1, second, new_second);
    }
}

/* marks.c */
void gcd_fetch_marks(const struct gcd_space *s, uint64_t page, uint64_t groups);

/* remembered.c */
void gcd_read_cards(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack,
                    struct gcd_card_list *b);

/* greys.c */
uint64_t gcd_spill_greys(const struct gcd_space *s, uint64_t *greys, uint64_t count);

/* sift.c */
uint64_t gcd_sift_stacks(const struct gcd_space *s, char *far, struct gcd_tracer *t,
                         uint64_t *greys, uint64_t index, uint64_t end, uint64_t *passed);

/* roots.c */
uint64_t gcd_roots_depth(const struct gcd_space *s, const struct gcd_roots *roots);

#pragma GCC visibility pop
#endif
