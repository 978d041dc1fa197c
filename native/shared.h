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

/* Raised whenever a client library and a daemon of different releases could not work together,
 * which any change to a structure here means. */
#define GCD_PROTOCOL 1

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
    uint64_t pins;          /* pinned objects on it */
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

/* How the marker scans an object. */
#define GCD_SCAN_SIMPLE 0    /* `map` says it all */
#define GCD_SCAN_LONG 1      /* the head has a long map */
#define GCD_SCAN_SLOT_TAIL 2 /* the tail is slots, and the head may have a long map */
#define GCD_SCAN_WEAK 3      /* the first slot is weak; the layout's number says in what way */

struct gcd_shape {
    gcd_layout layout;   /* 0 until the rest is written */
    uint64_t map;        /* which of the first 64 words are slots */
    uint64_t head_bytes; /* the fixed part, without the header */
    uint32_t long_map;   /* where in the pool the whole map is, if it has more than one word */
    uint32_t name;       /* where in the pool its name is */
    uint64_t scan;
};

/* A roster is a table of slots, numbered from 1, each with a link: a state below, or the number of
 * the next on the free list or the queue. Every slot is a root, except a finalizer's while it is
 * held. */
#define GCD_ROSTER_GLOBALS 0
#define GCD_ROSTER_FINALIZERS 1
#define GCD_ROSTER_NOTICES 2 /* weak references to queue when they are cleared */
#define GCD_ROSTERS 3
#define GCD_LINK_HELD 0xffffffff
#define GCD_LINK_PINNED 0xfffffffe

struct gcd_roster {
    uint64_t made;
    uint64_t free, queue; /* lists, as in blocks.c */
};

/* A root stack. It keeps its place and size for good, and is reused only for a stack of that size.
 */
#define GCD_ROOT_CLASSES 32
struct gcd_roots {
    uint64_t base, bytes; /* in the control file */
    uint64_t depth;       /* in bytes, when its last user left it */
    uint64_t committed;
    uint32_t
        user; /* one more than the index of a mutator, or 0, or GCD_LINK_HELD while it is free */
    uint32_t next; /* on its free list */
};

/* The gate decides between strengthening a weak reference and ending a mark (models/weak_load.pml).
 */
#define GCD_GATE_OPEN 0
#define GCD_GATE_CLOSING 1 /* the collector is checking for work; a mutator may open it again */
#define GCD_GATE_CLOSED 2  /* whatever is unmarked now is dead */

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
    uint64_t slow_loads, traps;
    uint64_t copied_bytes;
    uint32_t tid;
    uint32_t first_log; /* the buffer that its self-pointing log starts in */
    uint64_t cpu;       /* where it was at its last safepoint */
    uint8_t name[16];

    /* The collector reads nothing below. */
    uint64_t phase;
    uint64_t buffer_end;   /* of the zeroed part */
    uint64_t unzeroed;     /* bytes of the buffer after that */
    uint64_t buffer_bytes; /* how much it takes next time */
    uint32_t blocks[2];
    uint64_t log_spill[2];
    uintptr_t heap;
    uintptr_t views[2];   /* by generation, the good one */
    uintptr_t one_behind; /* the colours that were good before each generation's last flip */
    uint64_t crowded;
    uintptr_t own_roots, roots;
    uint64_t hashes; /* the state of its generator */
    uint64_t spare[7];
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
    uint64_t careful_bytes; /* the part of that which only a careful compaction may */
    uint64_t max_threads, max_globals, max_blocks, pool_bytes, arena_bytes;
    uint64_t max_root_stacks, root_stack_bytes, root_area_bytes;
    uint64_t backing, stress, store_barrier, traps;

    /* Offsets in the control file. */
    uint64_t mutators, pages, taken, committed, shapes, pool, marks, blocks, logs;
    uint64_t live, summaries, root_stacks, root_area, journal;
    uint64_t roster_slots[GCD_ROSTERS], roster_links[GCD_ROSTERS];
    uint64_t arenas[2], cards[GCD_TABLES], coarse[GCD_TABLES];
};

/* The statistics that are plain counters. docs/reference.md says what each means. */
#define GCD_COUNTERS(X)                                                                            \
    X(young_cycles)                                                                                \
    X(old_cycles)                                                                                  \
    X(young_ns)                                                                                    \
    X(old_ns)                                                                                      \
    X(relocated_bytes)                                                                             \
    X(promoted_bytes)                                                                              \
    X(allocated_bytes)                                                                             \
    X(live_bytes)                                                                                  \
    X(used_bytes)                                                                                  \
    X(committed_bytes)                                                                             \
    X(huge_bytes)                                                                                  \
    X(metadata_bytes)                                                                              \
    X(weak_cleared)                                                                                \
    X(finalizable)                                                                                 \
    X(stalls)                                                                                      \
    X(stall_ns)                                                                                    \
    X(longest_stall_ns)

/* These depend on how the collector works, so their names start with "debug." and are not API. */
#define GCD_DEBUG_COUNTERS(X)                                                                      \
    X(young_cycles_during_old)                                                                     \
    X(overlapped_cycles)                                                                           \
    X(checkpoints)                                                                                 \
    X(remembered_ns)                                                                               \
    X(refine_ns)                                                                                   \
    X(kept_pages)                                                                                  \
    X(holds)                                                                                       \
    X(hold_ns)                                                                                     \
    X(longest_hold_ns)                                                                             \
    X(verified_cycles)

struct gcd_counters {
#define GCD_FIELD(name) uint64_t name;
    GCD_COUNTERS(GCD_FIELD)
    GCD_DEBUG_COUNTERS(GCD_FIELD)
#undef GCD_FIELD
};

/* A futex word that counts events, and spares the signaller a system call when nobody sleeps. */
struct gcd_event {
    uint32_t count;
    uint32_t sleepers;
};

#define GCD_MESSAGE_BYTES 512

/* The journal is a ring of the latest lines for the host's log. */
#define GCD_JOURNAL_LINES 64
struct gcd_line {
    uint8_t warning;
    uint8_t text[255];
};

/* What the collector is doing, for those who watch it. */
#define GCD_IDLE 0
#define GCD_YOUNG_MARK 1
#define GCD_YOUNG_RELOCATE 2
#define GCD_OLD_MARK 3
#define GCD_OLD_RELOCATE 4
#define GCD_REFINE 5
#define GCD_ACTIVITIES 6

#define GCD_MAGIC 0x676364206865

struct gcd_control {
    uint64_t magic, activity; /* ebpf/kernel/probes.c reads these two */
    struct gcd_geometry geometry;
    uint64_t host_address; /* of this file in the host, for the links of self-pointing logs */
    uint64_t value_mask, value_match;

    /* Checkpoints. */
    uint64_t phase;
    uint32_t pending;   /* threads yet to answer, and one more while the collector is asking */
    uint32_t threads;   /* mutator records ever used */
    uint32_t moving[2]; /* by generation: every thread has made the relocate flip */
    uint64_t holding, held_phase; /* in trap mode: a flip is under way, and from which phase */
    uint32_t gates[2];
    uint64_t careful; /* all that is to move fits in the reserve, so mutators may copy into it */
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

    uint64_t stacks[GCD_STACKS];              /* a count of changes in the high half, against ABA */
    uint64_t waiting[GCD_STACKS];             /* at least as many as each stack holds */
    uint64_t blocks, shapes, pool_used, logs; /* how many have been handed out */
    struct gcd_event log_bell;

    struct gcd_roster rosters[GCD_ROSTERS];
    uint64_t root_stacks, root_area_used, free_roots[GCD_ROOT_CLASSES];

    uint64_t journal_wanted, lines_written, lines_read;
    struct gcd_event journal_bell;

    struct gcd_counters counters;

    uint64_t broken;
    uint8_t broken_why[GCD_MESSAGE_BYTES];
};

_Static_assert(sizeof(struct gcd_shape) == GCD_SHAPE_BYTES, "gcd_layout_of indexes shapes");
_Static_assert(sizeof(struct gcd_mutator) % 64 == 0, "threads must not share a cache line");

#endif
