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
#define GCD_PROTOCOL 6

#define GCD_PAGE_SHIFT 21
#define GCD_PAGE_BYTES (1L << GCD_PAGE_SHIFT)
#define GCD_SMALL_PAGE 4096
#define GCD_SMALL_MAX (1L << 18) /* a larger object's size is in the word before its header */
#define GCD_LARGE_PREFIX 8

/* Space is handed out by the card: 64 words, so one word of a bitmap of words. A group is 64 cards,
 * so one word of a bitmap of cards. */
#define GCD_CARD_BYTES (1L << GCD_CARD_SHIFT)
#define GCD_PAGE_CARDS (GCD_PAGE_BYTES >> GCD_CARD_SHIFT)
#define GCD_PAGE_GROUPS (GCD_PAGE_CARDS / 64)

/* A larger object shares no card, and only such a one may run on into the next page. */
#define GCD_LARGE (32L << 10)

/* The top bits of a header say how its object is aligned: to 8 bytes shifted left by so many, or
 * to the most if they are all ones. */
#define GCD_ALIGNMENT_SHIFT 61
#define GCD_MOST_ALIGNMENT 4096

#define GCD_YOUNG 0
#define GCD_OLD 1
#define GCD_COLOURS 3 /* for each generation; each flip moves on to the next, round and round */
#define GCD_VIEWS (2 * GCD_COLOURS)

/* The phase word. A generation is marking while its count of flips is odd. */
#define GCD_PHASE_TABLE 1 /* which of the dual card tables mutators mark */
#define GCD_PHASE_OLD_SHIFT 1
#define GCD_PHASE_OLD_MASK 15
#define GCD_PHASE_OLD_WRAP 12 /* a multiple of the colours, and of two whole cycles */
#define GCD_PHASE_WARY 32     /* the next flip promotes objects where they are; see heal.c */
#define GCD_PHASE_WHOLE 64    /* one mark covers both generations, and has the young gate */
#define GCD_PHASE_UNMOVED 128 /* the last young cycle moved and promoted nothing */
#define GCD_PHASE_YOUNG_SHIFT 8

/* Sets of cards, each a bitmap. A committed card is in one of the first six, or in none while
 * whoever took it has yet to say what it is for. The first two are the pools. */
#define GCD_SET_FREE 0
#define GCD_SET_RESERVED 1 /* for copies alone */
#define GCD_POOLS 2
#define GCD_SET_EDEN 2 /* and the next: for even and odd cycles. A mark collects the other one */
#define GCD_SET_SURVIVORS 4
#define GCD_SET_OLD 5
#define GCD_SET_PROMOTED 6 /* young at the last young mark, and their objects old since */
#define GCD_SETS 7

/* Whole cards of the heap, or what is left of some, as offsets. */
struct gcd_extent {
    uint64_t start, end;
};

/* Where one taker's next search of the free cards starts. */
struct gcd_rover {
    uint64_t card;
    uint64_t supplies; /* the count in gcd_control when the search last started from the bottom */
    uint64_t passed;   /* every run that it has passed over since is shorter than this */
};

/* Where one thread puts its copies, by their generation. It lasts until the next flip. */
struct gcd_copier {
    struct gcd_extent room[2];
    struct gcd_rover rover;
    uint64_t step;   /* how much it takes next time */
    uint64_t copied; /* bytes, in all */
};

#define GCD_ONLY_PROMOTED 1 /* for `forwarding`: nothing moves, but some cards are promoted */
struct gcd_page {
    uint32_t forwarding[2]; /* by generation: its place in that arena in 16-byte units, or 0 */
    uint32_t cover;         /* the card of a large object that ran into this page when last seen */
    uint8_t huge;           /* whether one huge page backs it */
    uint8_t can_spill[2];   /* its part of that generation's spill bitmap is committed */
    uint8_t old_ready;      /* so are its parts of the live map and the summaries */
    uint32_t pinned;        /* a pin has shown it to the host since it was committed */
};

/* The live objects that start on one card are a chunk. They move together and keep their order, so
 * one entry forwards them all: an object lies as far after `to` as there are `words` before it. */
struct gcd_chunk {
    uint64_t words;
    uint64_t to; /* the offset of the copy with GCD_CHUNK_MOVED set, or else the bits below */
};
#define GCD_CHUNK_MOVED 1
#define GCD_CHUNK_PINNED 2 /* these three say why it stays */
#define GCD_CHUNK_IN_USE 4 /* loaded when it could not be copied */
#define GCD_CHUNK_NO_ROOM 6
#define GCD_CHUNK_STAYS 6
#define GCD_CHUNK_DECIDED 7
#define GCD_CHUNK_LARGE 8
#define GCD_CHUNK_ALIGNMENT_SHIFT 8 /* a byte: the copy keeps so many low bits of its address */
#define GCD_CHUNK_BYTES_SHIFT 16

/* Where a page's objects of one generation went. One gcd_chunk follows for each bit of `present`.
 */
struct gcd_forwarding {
    uint32_t page;
    uint32_t touched; /* a mutator may have copied from it */
    uint64_t covered; /* the reserve has room for all of it, so mutators may copy into that */
    uint64_t present[GCD_PAGE_GROUPS];
    uint16_t rank[GCD_PAGE_GROUPS]; /* how many bits of `present` lie in earlier words */
};

/* The first half of a look-up, for callers that overlap the misses of many; see space.h. */
struct gcd_lead {
    uintptr_t chunk;
    uint64_t gen;
};

/* A generation's relocation. */
#define GCD_UNCHOSEN 0
#define GCD_CHOSEN 1 /* its tables are complete, but some thread may not have flipped */
#define GCD_MOVING 2

/* The marker leaves a byte for each card that a marked object runs into from an earlier one: how
 * many of its words that covers, plus one of these. */
#define GCD_TAIL_SLOTS 0
#define GCD_TAIL_DATA 64
#define GCD_TAIL_LARGE 128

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
#define GCD_ROSTER_PINS 3
#define GCD_ROSTERS 4
#define GCD_LINK_HELD 0xffffffff

/* Each stretch of so many entries has a word that is set if any may be young. The globals' say
 * nothing, since a store into a root has no barrier. */
#define GCD_STRETCH 256

struct gcd_roster {
    uint64_t made;
    uint64_t free, queue; /* lists, as in blocks.c */
};

/* A root stack. It keeps its place and size for good, and is reused only for a stack of that size.
 */
#define GCD_ROOT_CLASSES 32
#define GCD_STACK_GAP 64 /* after each, so that a thread's root_top is inside only one */
struct gcd_roots {
    uint64_t base, bytes; /* in the control file */
    uint64_t address;     /* in the host */
    uint64_t depth;       /* in bytes, when its last user left it */
    uint64_t committed;
    uint32_t
        user; /* one more than the index of a mutator, or 0, or GCD_LINK_HELD while it is free */
    uint32_t next; /* on its free list */
};

/* A patch is so many root stacks or globals, on small pages of their own. Young marks skip a quiet
 * one; see phases/patches.go. There is a table of patches for each of the two kinds. */
#define GCD_PATCH_STACKS 64
#define GCD_PATCH_GLOBALS 2048
#define GCD_OF_STACKS 0
#define GCD_OF_GLOBALS 1
#define GCD_PATCH_KINDS 2

#define GCD_PATCH_OPEN 0
#define GCD_PATCH_WANTED 1  /* the agent is to write-protect it */
#define GCD_PATCH_TRACKED 2 /* it has, and the collector has yet to look at the roots again */
#define GCD_PATCH_QUIET 3   /* none was young then, and none has been written since */
#define GCD_PATCH_WRITTEN 4 /* one may have been */
struct gcd_patch {
    uint64_t start, end; /* in the host */
    uint64_t state;
};

/* The collector asks the agent to go over the patches, and leaves them alone until it has. */
struct gcd_tracking {
    uint64_t patches[GCD_PATCH_KINDS]; /* how many there are */
    uint64_t budget_ns, spent_ns;      /* on protecting wanted ones; each call is a shoot-down */
    uint32_t asked;
    uint32_t refused; /* for good; no patch is quiet any more */
};

/* The gate decides between a thread's finding an unmarked object and the end of a mark; see
 * greys.c.
 */
#define GCD_GATE_OPEN 0
#define GCD_GATE_WATCHED 1 /* a thread hands over each such object at once */
#define GCD_GATE_CLOSING 2 /* and sets the gate back to watched */
#define GCD_GATE_CLOSED 3  /* whatever is unmarked now is dead */

/* A batch of offsets on its way to the collector. Blocks are numbered from 1. */
#define GCD_BLOCK_ENTRIES 255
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

/* A thread's request for room. One that waits has its place in the queue here, from the last on. */
#define GCD_NO_REQUEST 0
#define GCD_TAKING 1 /* it may hold cards that are in no set, or be committing pages */
#define GCD_REFUSED 2
#define GCD_FIRST_TICKET 3

struct gcd_request {
    uint64_t state;
    uint64_t least, most; /* bytes */
    uint64_t large;       /* it is for one large object */
    struct gcd_extent got;
    uint64_t fresh; /* from this offset on, what it got is straight from the kernel, and so zero */
};

#define GCD_LATELY 64

struct gcd_mutator {
    struct gcd_thread fast;
    uint64_t status;
    uint64_t slow_loads, traps;
    uint64_t held; /* a root for the library's own use */
    struct gcd_request request;
    struct gcd_copier copier;
    uint32_t tid;
    uint32_t first_log; /* the buffer that its self-pointing log starts in */
    uint64_t cpu;       /* where it was at its last safepoint */
    uint8_t name[16];
    uint32_t napping;   /* it is parked, but about to want its CPU back */
    uint32_t assisting; /* it holds a share of a mark */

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
    uintptr_t stale;      /* those of marks after which objects moved, unless they are ahead */
    /* Bad colours whose objects are where they say, unless those trap. */
    uintptr_t merely_unmarked;  /* the young mark may have yet to reach them */
    uintptr_t merely_unhealed;  /* a lazy mark has left them */
    uintptr_t offsets;          /* the bits of a reference that are its offset */
    uintptr_t batches[2];       /* its blocks, if it has seen the gate open since it got them */
    struct gcd_rover rovers[2]; /* for buffers, and for large objects */
    uintptr_t own_roots, roots;
    uint64_t hashes;             /* the state of its generator */
    uint32_t lately[GCD_LATELY]; /* slots that it has loaded and left unhealed */
    uint64_t debt_ns;            /* to wait at its next safepoint; see debt.c */
    uint64_t unpaced_until_ns;   /* it has waited enough until then; see pace.c */
    uint64_t returned;           /* bytes that were counted as allocated, and given back unused */
};

#define GCD_BACKING_HUGE 0
#define GCD_BACKING_HUGETLB 1
#define GCD_BACKING_SMALL 2

#define GCD_MOST_GUARDS 64
#define GCD_GUARD_BYTES 4096

/* Fixed when the heap is created. */
struct gcd_geometry {
    uint64_t control_bytes; /* that are mapped at first; see gcd_map_far */
    uint64_t control_file_bytes;
    uint64_t span;  /* of each view, and of the heap file: several times max_bytes, and sparse */
    uint64_t shift; /* the lowest colour bit */
    uint64_t max_bytes;
    uint64_t max_threads, max_globals, max_blocks, pool_bytes, arena_bytes;
    uint64_t max_root_stacks, root_stack_bytes, root_area_bytes;
    uint64_t backing, stress, store_barrier, traps;

    /* Offsets in the control file. */
    uint64_t mutators, pages, shapes, pool, blocks, logs, root_stacks, root_area, journal;
    uint64_t outlet, shares, patches[GCD_PATCH_KINDS];
    uint64_t roster_slots[GCD_ROSTERS], roster_links[GCD_ROSTERS], roster_young[GCD_ROSTERS];
    uint64_t arenas[2];
    uint64_t undefined, freed; /* a bit for each layout */
    /* A bit for each page: it is committed, or about to be; has a generation's cards; has spills.
     */
    uint64_t taken, holding[2], spilt[2];
    uint64_t pooled[GCD_POOLS]; /* for each page, at least as many as it has cards in that pool */
    uint64_t sets[GCD_SETS];
    uint64_t touched[2]; /* a byte for each group, by generation: whether it has marks or tails */
    uint64_t marks, tails, live, summaries, spills[2], cards[GCD_TABLES], coarse[GCD_TABLES];
    uint64_t guards[GCD_MOST_GUARDS]; /* a page that faults follows each table; 0 ends the list */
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
    X(external_bytes)                                                                              \
    X(weak_cleared)                                                                                \
    X(finalizable)                                                                                 \
    X(stalls)                                                                                      \
    X(stall_ns)                                                                                    \
    X(longest_stall_ns)

/* These depend on how the collector works, so their names start with "debug." and are not API. */
#define GCD_DEBUG_COUNTERS(X)                                                                      \
    X(young_cycles_during_old)                                                                     \
    X(overlapped_cycles)                                                                           \
    X(lazy_marks)                                                                                  \
    X(checkpoints)                                                                                 \
    X(remembered_ns)                                                                               \
    X(refine_ns)                                                                                   \
    X(shared_ns)                                                                                   \
    X(kept_pages)                                                                                  \
    X(holds)                                                                                       \
    X(skipped_roots)                                                                               \
    X(spilt_objects)                                                                               \
    X(assisted_objects)                                                                            \
    X(assisted_groups)                                                                             \
    X(assisted_cards)                                                                              \
    X(assist_ns)                                                                                   \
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
#define GCD_DOZING 0x80000000 /* among the sleepers: one has no thread; see mmu/doze.go */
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

/* Mutators are to reach a total of allocation no sooner than some work ends; see pace.c. */
struct gcd_pace {
    uint64_t from;        /* the total at which the work is due, or all ones if there is none */
    uint64_t expected_ns; /* how long it should take */
    uint64_t limit;
    uint64_t spare;    /* how far past that they may go, sooner than come to a halt */
    uint64_t start_ns; /* by the host's clock, so the first thread that needs it sets it */
};

/* Memory outside the heap; see external.c. The two marks are values of `added`. */
#define GCD_MOST_EXTERNAL_STEP (1L << 61) /* a larger addition counts as this much */
struct gcd_external {
    uint64_t added; /* in all */
    uint64_t ring_at, slow_at;
    uint32_t rung, slowing;
};

/* The host sets a layout's bit in the table `undefined`. The collector moves it to the table
 * `freed`, where the host clears it. */
#define GCD_LAYOUT_WORDS ((GCD_LAYOUT_MASK + 1) / 64)
struct gcd_layout_counts {
    uint64_t undefined; /* at present */
    uint64_t freed;     /* in all */
};

/* An outlet hands a reader the answer to a request, a piece at a time, through a buffer beside it.
 * The reader stores a new word in `asked`; the piece is there once `answered` has the same word. */
#define GCD_OUTLET_BYTES (256L << 10)
#define GCD_ASK_MORE 1 /* the low byte of the word */
#define GCD_ASK_NO_MORE 2
#define GCD_ASK_SNAPSHOT 3
#define GCD_ASK_SERIAL_SHIFT 40 /* above this, a count that makes each word new */
struct gcd_outlet {
    uint64_t asked, answered;
    uint32_t length; /* 0 at the end */
    uint32_t error;  /* a gcd_error; the piece is then its message */
    struct gcd_event changed;
};

#define GCD_SHARES 8

/* An offer of a page, for threads to evacuate while they are being slowed; see assist.c. */
#define GCD_OFFER_GROUPS 127 /* how many of its first groups nobody has taken */
#define GCD_OFFER_OLD 128

#define GCD_MAGIC 0x676364206865

struct gcd_control {
    uint64_t magic, activity; /* ebpf/kernel/probes.c reads these two */
    struct gcd_geometry geometry;
    uint64_t host_address; /* of this file in the host, for the links of self-pointing logs */
    uint64_t value_mask, value_match;

    /* What every slow load reads, and seldom changes. */
    uint64_t phase;
    uint32_t relocation[2], gates[2]; /* by generation */
    uint32_t promoted_live;           /* promoted objects were born after the old mark began */
    uint32_t any_aligned;             /* whether gcd_alloc_aligned has ever been needed */
    uint64_t apart[8];

    /* Checkpoints. */
    uint32_t pending; /* threads yet to answer, and one more while the collector is asking */
    uint32_t threads; /* mutator records ever used */
    uint64_t holding, held_phase; /* in trap mode: a flip is under way, and from which phase */
    uint32_t resting;    /* under stress=1: no new cycle before a mutator's next safepoint */
    uint32_t compacting; /* a flip is under way on which a thread's allocation depends */
    uint32_t spilt[2];   /* by generation: whether any page has spills */

    /* Space. */
    uint64_t capacity;       /* max_bytes, or less once the kernel has refused memory */
    uint64_t top;            /* no page from this one on has ever been committed */
    uint64_t low_pages;      /* what fits in one page gets room only in these; see grow.c */
    uint64_t reserved_bytes; /* in that pool */
    uint64_t reserve_wanted; /* the free pool stands in for what it lacks of this */
    uint64_t supplies;       /* counts the times that the collector has freed cards */
    uint64_t largest;        /* request since the collector last looked */
    uint64_t ring_at;        /* the allocated_bytes at which to wake the collector */
    uint64_t unusable_bytes; /* free, but likely to be in pieces that are too short */
    uint64_t commit_below;   /* ask for more when fewer usable bytes are free; 0 for never */
    uint64_t commit_ns;      /* the driver's time for a page, if threads are to keep to that pace */
    uint32_t refused;        /* the kernel's errno */
    uint32_t commit_wanted;
    uint64_t control_committed; /* bytes of this file */
    struct gcd_event bell;      /* wakes the collector, for whatever reason */

    /* Waiting. */
    struct gcd_pace paces[2]; /* by generation */
    /* When the room that has been handed out is paid for at those paces, and at the least price. */
    uint64_t paid_ns, least_paid_ns;
    uint32_t napping, queued; /* threads that are being slowed, and that wait for room */
    uint64_t most_napping;    /* that the CPUs can wake every turn */
    uint64_t spins;           /* how many more waits threads may spend on their CPUs */
    uint64_t tickets;
    uint64_t fulls_wanted, fulls_begun, fulls_done;
    struct gcd_event progress;   /* memory was freed, or a collection ended */
    uint32_t shares[GCD_SHARES]; /* the state of each gcd_share */
    uint64_t to_evacuate;        /* a page's offset, and the two fields of an offer */

    /* The agent. */
    uint32_t views_wanted, views_open; /* sets of colours */
    uint32_t views_keep_tables;        /* for the next young view; see tables.c */
    uint32_t main_view;                /* the generation whose view markers use for all objects */
    uint32_t pinned_pages;             /* those that the host's GC view may map */
    uint32_t views_errno, closing;
    struct gcd_event agent_bell, agent_done;

    uint64_t stacks[GCD_STACKS];              /* a count of changes in the high half, against ABA */
    uint64_t waiting[GCD_STACKS];             /* at least as many as each stack holds */
    uint64_t blocks, shapes, pool_used, logs; /* how many have been handed out */
    struct gcd_event log_bell;

    struct gcd_external external;
    struct gcd_layout_counts layouts;

    struct gcd_roster rosters[GCD_ROSTERS];
    uint64_t root_stacks, free_roots[GCD_ROOT_CLASSES];
    uint64_t carved; /* see roots.c */
    struct gcd_tracking tracking;

    uint64_t journal_wanted, lines_written, lines_read;
    struct gcd_event journal_bell;

    struct gcd_outlet outlet; /* for gcd_snapshot */

    struct gcd_counters counters;

    uint64_t broken;
    uint8_t broken_why[GCD_MESSAGE_BYTES];
};

/* The marker's inner loop, as one thread drives it; see trace.c. A grey is the offset of an object
 * that is yet to be scanned, with its generation in the lowest bit. */
#define GCD_GREY_OLD 1
#define GCD_GREY_AGAIN 2        /* it is marked, and was scanned in part or set aside before */
#define GCD_GREY_PIECE_SHIFT 40 /* which piece of a big one to go on from */
#define GCD_GREY_RANGE 6        /* the offset of some slots, with their count for a piece */
#define GCD_PIECE_WORDS 1024
#define GCD_TRACE_STEPS 2048 /* the most for one call */
#define GCD_TRACE_SLACK (GCD_PIECE_WORDS + 64)

/* Slots that were found to hold references with bad colours, with those of one object in order. */
#define GCD_MOST_FINDS 512
struct gcd_finds {
    uintptr_t slots[GCD_MOST_FINDS];
    uint64_t refs[GCD_MOST_FINDS];
    struct gcd_lead leads[GCD_MOST_FINDS];
};

/* An object of a batch that has been marked, and which of its payload's words are slots. */
#define GCD_BATCH_GREYS 64
struct gcd_marked {
    uint64_t grey, slots;
    uint32_t words, tail; /* with its header; and the kind of tail that it leaves */
};

struct gcd_tracer {
    uint64_t bad, immediates; /* the colours to follow, and the bits that no reference has */
    uint64_t stale, good[2];
    uint64_t left;    /* the colour that a lazy mark leaves in objects' slots, or 0 */
    uint64_t traced;  /* a bit for each generation whose objects this mark scans */
    uint64_t rooting; /* whether an object that turns out to be promoted needs a mark */
    uint64_t marked;  /* objects, since the caller last looked */
    uint64_t streaks; /* the lengths of recent ones, each counting for less than the next */
    uint64_t depth, asides;
    struct gcd_copier copier;
    uint64_t aside[GCD_TRACE_STEPS + GCD_TRACE_SLACK]; /* greys that the caller must deal with */

    /* These last for one call. They would not fit on the C stack of a mutator's fiber. */
    struct gcd_finds finds;
    struct gcd_marked batch[GCD_BATCH_GREYS];
};

/* Cards of one old page that are to be read, in rising order; see remembered.c. */
#define GCD_BATCH_CARDS (GCD_TRACE_STEPS / 64)
struct gcd_card {
    uint64_t number;
    uint64_t slots; /* those that may be young, or 0 for any; afterwards, those that are */
};
struct gcd_card_list {
    uint64_t young;    /* that generation's colours */
    uint64_t promoted; /* the colour for a reference to an object that has become old */
    uint64_t marking;  /* whether young objects are to be queued */
    /* These start at zero for each page. */
    uint64_t unread;        /* the first card whose objects have not been looked at */
    struct gcd_extent last; /* the last live object that was */
    uint64_t count, done;
    struct gcd_card cards[GCD_PAGE_CARDS];
};

/* A share of a mark, for a thread to work on while it is being slowed; see assist.c. */
#define GCD_SHARE_GREYS 4096
#define GCD_SHARE_RETURNED 0 /* it is the collector's */
#define GCD_SHARE_OFFERED 1
#define GCD_SHARE_TAKEN 2
#define GCD_SHARE_RECALLED 3 /* it is taken, and the collector wants it back */
struct gcd_share {
    struct gcd_tracer tracer;
    uint64_t greys[GCD_SHARE_GREYS];
    struct gcd_card_list cards;
};

_Static_assert(sizeof(struct gcd_shape) == GCD_SHAPE_BYTES, "gcd_layout_of indexes shapes");
_Static_assert(sizeof(struct gcd_mutator) % 64 == 0, "threads must not share a cache line");

#endif
