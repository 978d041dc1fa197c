/* The one definition of the memory that mutators and the collector share.
 *
 * There are two files. The heap file holds only objects. The control file starts with a
 * gcd_control, whose geometry says where its other tables lie. Everything that the collector
 * follows is an offset into one of the two, so it may run in another process.
 *
 * shared_gen.go is generated from this file; run `make generate` after a change.
 */
#ifndef GCD_SHARED_H
#define GCD_SHARED_H

#include "gcd.h"

#define GCD_PAGE_SHIFT 21
#define GCD_PAGE_BYTES (1L << GCD_PAGE_SHIFT)
#define GCD_SMALL_MAX (1L << 18) /* larger objects have pages of their own, and never move */
#define GCD_LARGE_PREFIX 8       /* the size word before a large object's header */

/* A chunk is a card's worth of heap: 64 words, so one word of a bitmap. */
#define GCD_PAGE_CHUNKS (GCD_PAGE_BYTES >> GCD_CARD_SHIFT)

#define GCD_YOUNG 0
#define GCD_OLD 1
#define GCD_COLOURS 3 /* for each generation; each flip moves on to the next, round and round */
#define GCD_VIEWS (2 * GCD_COLOURS)

/* The phase word. A generation is marking while its count of flips is odd. Young flips never wrap,
 * and serve as the heap's clock. */
#define GCD_PHASE_TABLE 1 /* which of the dual card tables mutators mark */
#define GCD_PHASE_OLD_SHIFT 1
#define GCD_PHASE_OLD_MASK 15
#define GCD_PHASE_OLD_WRAP 12 /* a multiple of the colours, and of two whole cycles */
#define GCD_PHASE_YOUNG_SHIFT 5

/* A page's word: kind, age, and the young flips that its taker had made. A page born before a mark
 * began is collected by it; one born later is live throughout. */
#define GCD_PAGE_FREE 0
#define GCD_PAGE_SMALL 1
#define GCD_PAGE_LARGE 2 /* the first page of a large object */
#define GCD_PAGE_REST 3  /* a further page of one */
#define GCD_PAGE_KIND_MASK 3
#define GCD_PAGE_AGE_SHIFT 2
#define GCD_PAGE_AGE_MASK 7
#define GCD_PAGE_BIRTH_SHIFT 5
#define GCD_AGE_OLD 4 /* the age of every old page; 0 is eden */
#define GCD_AGES (GCD_AGE_OLD + 1)

struct gcd_page {
    uint64_t word;
    uint32_t first;         /* of a large object's pages */
    uint32_t count;         /* of them, on the first */
    uint32_t trimmed;       /* bytes at the page's end that were given back to the kernel */
    uint32_t huge;          /* whether one huge page backs it */
    uint32_t forwarding[2]; /* by generation: its place in that arena in 16-byte units, or 0 */
};

#define GCD_CANDIDATE 0 /* chosen; nobody has touched it since the flip */
#define GCD_KEPT 1      /* touched before every thread had flipped, so out of this round */
#define GCD_MOVING 2

/* The live objects that start in one chunk move together and keep their order, so one entry
 * forwards them all: an object lies as far after `to` as there are live words before it. */
struct gcd_chunk {
    uint64_t words;
    uint64_t to; /* 0, GCD_CHUNK_STAYS, or the offset of the copy with GCD_CHUNK_MOVED set */
};
#define GCD_CHUNK_MOVED 1
#define GCD_CHUNK_STAYS 2

/* Where a page's objects went. One gcd_chunk follows for each bit of `present`. */
struct gcd_forwarding {
    uint32_t state;
    uint32_t readers;  /* mutators that may be copying from the page */
    uint32_t stays;    /* set once any chunk has found no room */
    uint32_t in_place; /* the page is promoted where it is, and no chunks follow */
    uint32_t age;      /* of the pages that its objects move to */
    uint32_t page;
    uint64_t live_bytes;
    uint64_t present[GCD_PAGE_CHUNKS / 64];
    uint16_t rank[GCD_PAGE_CHUNKS / 64]; /* how many bits of `present` lie in earlier words */
};

#define GCD_TAIL_NONE 0
#define GCD_TAIL_BYTES 1
#define GCD_TAIL_SLOTS 2

struct gcd_shape {
    uint64_t map;        /* which of the first 64 words are slots */
    uint64_t head_bytes; /* the fixed part, without the header */
    uint32_t long_map;   /* where in the pool the whole map is, if it has more than one word */
    uint32_t name;       /* where in the pool its name is */
    uint32_t tail;
    uint32_t defined;
};

/* A batch of offsets on its way to the collector. Blocks are numbered from 1. */
#define GCD_BLOCK_ENTRIES 255
#define GCD_ENTRY_MARKED 1 /* set in the offset of an object that its sender has marked */
struct gcd_block {
    uint32_t next;
    uint32_t count;
    uint64_t entries[GCD_BLOCK_ENTRIES];
};

/* Stacks of blocks. The first two are the generations' mark queues. */
#define GCD_STACK_LOGGED 2
#define GCD_STACK_FREE 3
#define GCD_STACKS 4

/* Self-pointing log buffers are numbered from 1. The last word of each is the address of the next
 * buffer, or its own number, which faults. */
#define GCD_LOG_WORDS 8192
#define GCD_LOG_BUFFERS 4096

/* Tables 0 and 1 are the dual tables. The third holds each card's state for the collector. */
#define GCD_TABLE_STATE 2
#define GCD_TABLES 3

/* A mutator's status word. While it is not running, the word also holds its two unfinished mark
 * blocks, so that one CAS decides whether the thread or the collector takes them. */
#define GCD_DETACHED 0
#define GCD_PARKED 1
#define GCD_RUNNING 2
#define GCD_ASKED 3
#define GCD_STATUS_MASK 3
#define GCD_STATUS_BLOCK_SHIFT 2
#define GCD_STATUS_BLOCK_BITS 31

struct gcd_mutator {
    struct gcd_thread fast;
    uint64_t status;
    uint64_t traps;
    uint64_t copied_bytes;
    uint32_t tid;
    uint32_t first_log; /* the buffer that its self-pointing log starts in */
    uint64_t cpu;       /* where it was at its last safepoint */

    /* The collector reads nothing below. */
    uint64_t phase;
    uint64_t buffer_end;
    uint64_t buffer_bytes; /* how much it takes next time */
    uint32_t blocks[2];
    uint64_t log_spill[2];
    uintptr_t heap;
    uintptr_t views[2];   /* by generation, the good one */
    uintptr_t one_behind; /* the colours that were good before each generation's last flip */
    uint64_t crowded;
    uint64_t spare[2];
};

#define GCD_BACKING_HUGE 0
#define GCD_BACKING_HUGETLB 1
#define GCD_BACKING_SMALL 2

/* Fixed when the heap is created. */
struct gcd_geometry {
    uint64_t control_bytes;
    uint64_t span;  /* of each view, and of the heap file: several times max_bytes, and sparse */
    uint64_t shift; /* the lowest colour bit */
    uint64_t max_bytes;
    uint64_t reserve_bytes; /* the part of max_bytes that only relocation may use */
    uint64_t max_threads, max_globals, max_blocks, root_stack_bytes, pool_bytes, arena_bytes;
    uint64_t backing, stress, store_barrier;

    /* Offsets in the control file. */
    uint64_t mutators, pages, taken, committed, shapes, pool, marks, blocks, logs;
    uint64_t live, summaries, globals, global_links, root_stacks;
    uint64_t arenas[2], cards[GCD_TABLES], coarse[GCD_TABLES];
};

/* The statistics that are plain counters. docs/reference.md says what each means. */
#define GCD_COUNTERS(X)                                                                            \
    X(young_cycles)                                                                                \
    X(old_cycles)                                                                                  \
    X(young_cycles_during_old)                                                                     \
    X(overlapped_cycles)                                                                           \
    X(checkpoints)                                                                                 \
    X(young_ns)                                                                                    \
    X(old_ns)                                                                                      \
    X(remembered_ns)                                                                               \
    X(refine_ns)                                                                                   \
    X(relocated_bytes)                                                                             \
    X(promoted_bytes)                                                                              \
    X(kept_pages)                                                                                  \
    X(allocated_bytes)                                                                             \
    X(live_bytes)                                                                                  \
    X(used_bytes)                                                                                  \
    X(committed_bytes)                                                                             \
    X(huge_bytes)                                                                                  \
    X(metadata_bytes)                                                                              \
    X(stalls)                                                                                      \
    X(stall_ns)                                                                                    \
    X(verified_cycles)

struct gcd_counters {
#define GCD_FIELD(name) uint64_t name;
    GCD_COUNTERS(GCD_FIELD)
#undef GCD_FIELD
};

/* A futex word that counts events, and spares the signaller a system call when nobody sleeps. */
struct gcd_event {
    uint32_t count;
    uint32_t sleepers;
};

#define GCD_MESSAGE_BYTES 512

struct gcd_control {
    struct gcd_geometry geometry;
    uint64_t host_address; /* of this file in the host, for the links of self-pointing logs */

    /* Checkpoints. */
    uint64_t phase;
    uint32_t pending;       /* threads yet to answer, and one more while the collector is asking */
    uint32_t threads;       /* mutator records ever used */
    uint32_t moving[2];     /* by generation: every thread has made the relocate flip */
    uint32_t promoted_live; /* promoted objects were born after the old mark began */
    uint32_t resting;       /* under stress=1: no new cycle before a mutator's next safepoint */

    /* Pages. */
    uint64_t capacity;             /* max_bytes, or less once the kernel has refused memory */
    uint64_t promised;             /* bytes set aside for threads that stalled and lost the race */
    uint64_t cursors[GCD_AGES][2]; /* the page being filled, by age and the parity of its cycle */
    uint64_t ring_at;              /* the allocated_bytes at which to wake the collector */
    uint64_t commit_below;         /* ask for more when fewer bytes than this are ready */
    uint32_t refused;              /* the kernel's errno */
    uint32_t commit_wanted;
    struct gcd_event bell; /* wakes the collector, for whatever reason */

    /* Stalls and requests. A full collection compacts everything and then reports the room left. */
    uint64_t need; /* the largest allocation that is stalled */
    uint64_t fulls_wanted, fulls_begun, fulls_done;
    uint64_t verdict_full, verdict_room;
    struct gcd_event progress; /* memory was freed, or a collection ended */

    /* The agent. */
    uint32_t views_wanted, views_open; /* sets of colours */
    uint32_t views_errno, populating, closing;
    struct gcd_event agent_bell, agent_done;
    uint32_t padding;

    uint64_t stacks[GCD_STACKS];  /* a count of changes in the high half, against ABA */
    uint64_t free_globals;        /* likewise */
    uint64_t waiting[GCD_STACKS]; /* at least as many as each stack holds */
    uint64_t blocks, globals, shapes, pool_used, logs; /* how many have been handed out */
    struct gcd_event log_bell;

    struct gcd_counters counters;

    uint64_t broken;
    uint8_t broken_why[GCD_MESSAGE_BYTES];
};

#endif
