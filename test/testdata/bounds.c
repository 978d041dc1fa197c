/* The bounds of shared memory that a host never hears about, or seldom. Each is reached, and
 * nothing is lost. limits.c has those of docs/reference.md. */
#include "suite.h"

#include <setjmp.h>
#include <shared.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/resource.h>

#define TABLE(type, name) ((type *)((char *)control_block() + control_block()->geometry.name))

static gcd_slot *numbers;
static atomic_bool done;

static gcd_slot *number_slot(gcd_thread *t, uint64_t i) {
    return (gcd_slot *)gcd_load(t, numbers) + i;
}

/* An old array, with no objects in it yet. */
static void make_array(gcd_thread *t, uint64_t count) {
    numbers = MUST(gcd_global_new(t));
    gcd_store(t, numbers, MUST(gcd_alloc_slots(t, count)));
    gcd_collect(t);
}

static void fill_numbers(gcd_thread *t, uint64_t count) {
    for (uint64_t i = 0; i < count; i++) {
        uint64_t *number = MUST(gcd_alloc_bytes(t, sizeof i));
        *number = i;
        gcd_store(t, number_slot(t, i), number);
    }
}

static void check_numbers(gcd_thread *t, uint64_t count) {
    for (uint64_t i = 0; i < count; i++)
        COMPARE(*(uint64_t *)gcd_load(t, number_slot(t, i)), ==, i);
}

/* In trap mode no thread runs while another holds up a flip. */
#ifndef GCD_TRAP_BARRIER
enum { GREYS = 1000000 };

static bool holds_up_old_mark(const struct gcd_mutator *m) {
    return PEEK(m->status) == GCD_ASKED &&
           PEEK(control_block()->phase) >> GCD_PHASE_OLD_SHIFT & 1 &&
           !(m->phase >> GCD_PHASE_OLD_SHIFT & 1);
}

/* The loads heal every slot, so the marker learns of the objects from the loader alone. */
static void collect_or_load(gcd_thread *t, unsigned id) {
    if (id == 0) {
        while (!done)
            gcd_collect(t);
        return;
    }
    gcd_thread *straggler = MUST(gcd_attach(heap));
    const struct gcd_mutator *m = (struct gcd_mutator *)straggler;
    for (;; gcd_poll(straggler)) {
        for (; PEEK(m->status) != GCD_ASKED; gcd_poll(t))
            sched_yield();
        gcd_poll(t);
        if (holds_up_old_mark(m))
            break;
    }
    while (((struct gcd_mutator *)t)->phase != PEEK(control_block()->phase))
        gcd_poll(t);
    check_numbers(t, GREYS);
    done = true;
    gcd_detach(straggler);
}

CASE_ONCE(greys_are_spilt_when_the_blocks_run_out) {
    gcd_thread *t = open_heap("max=128M");
    make_array(t, GREYS);
    fill_numbers(t, GREYS);
    gcd_collect(t);
    uint64_t live = stat_of("live_bytes");
    on_threads(t, 2, collect_or_load);
    COMPARE(control_block()->blocks, ==, control_block()->geometry.max_blocks);
    COMPARE(stat_of("debug.spilt_objects"), >=,
            GREYS - control_block()->blocks * GCD_BLOCK_ENTRIES);
    COMPARE(stat_of("live_bytes"), ==, live);
    make_garbage(t, 32 * MIB);
    check_numbers(t, GREYS);
}
#endif

static _Atomic uint64_t lines, latest_cycle;

static void log_once_done(void *data, bool warning, const char *line) {
    static const char young[] = "young cycle ";
    (void)data, (void)warning;
    while (!done)
        usleep(1000);
    if (!strncmp(line, young, sizeof young - 1)) {
        uint64_t cycle = strtoul(line + sizeof young - 1, NULL, 10);
        COMPARE(cycle, >, latest_cycle);
        latest_cycle = cycle;
    }
    lines++;
}

CASE_ONCE(a_logger_that_is_stuck_loses_new_lines_and_holds_up_nothing) {
    gcd_thread *t = open_heap("max=16M");
    CHECK(gcd_on_log(heap, log_once_done, NULL));
    for (int i = 0; i < 2 * GCD_JOURNAL_LINES; i++)
        gcd_collect(t);
    uint64_t written = PEEK(control_block()->lines_written);
    CHECK(written == GCD_JOURNAL_LINES || written == GCD_JOURNAL_LINES + 1); /* it holds one */
    done = true;
    while (lines < written)
        sleep_parked(t, 0.001);
    gcd_collect(t);
    for (uint64_t cycle = stat_of("young_cycles"); latest_cycle < cycle;)
        sleep_parked(t, 0.001);
}

/* For the store barriers that log. Nothing can keep the collector from reading a log, so this
 * starts with the counts at their bounds. */
CASE_SPECIAL(stores_mark_their_cards_when_the_logs_are_full) {
    enum { STORES = 16 * GCD_LOG_WORDS };
    gcd_thread *t = open_heap("max=64M,verify=1");
    make_array(t, STORES);
    uint64_t queue = PEEK(control_block()->stacks[GCD_STACK_LOGGED]);
    __atomic_add_fetch(&control_block()->waiting[GCD_STACK_LOGGED], 512, __ATOMIC_SEQ_CST);
    __atomic_store_n(&control_block()->logs, GCD_LOG_BUFFERS - 1, __ATOMIC_SEQ_CST);
    fill_numbers(t, STORES);
    pass_young_cycles(t, 3);
    check_numbers(t, STORES);
    COMPARE(PEEK(control_block()->stacks[GCD_STACK_LOGGED]), ==, queue);
    COMPARE(PEEK(control_block()->logs), ==, GCD_LOG_BUFFERS - 1);
    if (t->store_barrier == GCD_STORE_SELF_LOG) {
        CHECK(((struct gcd_mutator *)t)->log_spill[1]);
        REFUSED(gcd_attach(heap), GCD_LIMIT, "self-pointing log");
    }
}

/* A limit on the size of files brings the tables down to their least, and the span to the heap. */
static gcd_thread *open_in_small_files(const char *options) {
    CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){700 * MIB, 700 * MIB}) == 0);
    return open_heap(options);
}

CASE_SPECIAL(cramped_layout_pool) {
    gcd_thread *t = open_in_small_files("max=32M");
    char name[256] = {0};
    memset(name, 'n', sizeof name - 1);
    gcd_layout last = 0;
    for (gcd_layout layout; (layout = gcd_define(heap, name, 1024, (size_t[]){1016}, 1));)
        last = layout;
    CHECK_ERROR(GCD_LIMIT, "names and slot maps");
    COMPARE(control_block()->geometry.pool_bytes - control_block()->pool_used, <, sizeof name);
    CHECK(!strcmp(gcd_layout_name(heap, last), name));
    gcd_slot *roots = MUST(gcd_push(t, 2));
    gcd_store(t, roots, MUST(gcd_alloc(t, last)));
    grow_list(t, roots + 1, 100);
    gcd_store(t, (gcd_slot *)gcd_load(t, roots) + 1016 / 8, gcd_load(t, roots + 1));
    gcd_pop(t, 1);
    gcd_collect(t);
    make_garbage(t, 16 * MIB);
    check_list(t, (gcd_slot *)gcd_load(t, roots) + 1016 / 8, 100);
}

static struct {
    unsigned char *address;
    uint64_t pin;
} pinned[80];

/* Leaves a pinned object in each of so many MiB, and nothing else. */
static void strew_pins(gcd_thread *t, int count) {
    for (int i = 0; i < count; i++) {
        gcd_store(t, MUST(gcd_push(t, 1)), MUST(gcd_alloc_bytes(t, 960 * KIB)));
        pinned[i].address = MUST(gcd_pin(t, MUST(gcd_alloc_bytes(t, 64 * KIB)), &pinned[i].pin));
        fill_pattern(pinned[i].address, i);
    }
    gcd_unwind(t, 0);
}

static void check_and_unpin(gcd_thread *t, int count) {
    for (int i = 0; i < count; i++) {
        check_pattern(pinned[i].address, i);
        gcd_unpin(t, pinned[i].pin);
    }
}

CASE_ONCE(the_memory_between_pins_serves_a_large_object) {
    gcd_thread *t = open_heap("max=64M");
    strew_pins(t, 48);
    memset(MUST(gcd_alloc_bytes(t, 48 * MIB)), 0xa5, 48 * MIB);
    check_and_unpin(t, 48);
}

/* The pins leave no run of pages. Once they are gone, the pages that were trimmed round them must
 * not be in the way. */
CASE_SPECIAL(cramped_span) {
    gcd_thread *t = open_in_small_files("max=128M");
    COMPARE(control_block()->geometry.span, ==, 128 * MIB);
    strew_pins(t, 80);
    REFUSED(gcd_alloc_bytes(t, 96 * MIB), GCD_OUT_OF_MEMORY, "no room");
    check_and_unpin(t, 80);
    MUST(gcd_alloc_bytes(t, 96 * MIB));
}

/* The first request cannot be served before a collection, and this thread holds that up. */
static void ask_first(gcd_thread *t, unsigned id) {
    if (id == 0) {
        while (!done)
            sleep_parked(t, 0.001);
        MUST(gcd_alloc_bytes(t, 40 * MIB));
        return;
    }
    gcd_store(t, MUST(gcd_push(t, 1)), MUST(gcd_alloc_bytes(t, 40 * MIB)));
    gcd_collect(t);
    gcd_pop(t, 1);
    done = true;
    while (!PEEK(control_block()->queued))
        sched_yield();
    uint64_t tickets = PEEK(control_block()->tickets);
    MUST(gcd_alloc_bytes(t, 64 * KIB));
    CHECK(PEEK(control_block()->tickets) > tickets || !PEEK(control_block()->queued));
}

CASE_ONCE(no_thread_takes_room_while_another_waits_for_some) {
    on_threads(open_heap("max=64M"), 2, ask_first);
}

static sigjmp_buf after_fault;

static void escape(int signal) { siglongjmp(after_fault, signal); }

static bool write_faults(volatile char *byte) {
    if (sigsetjmp(after_fault, true))
        return true;
    *byte = 1;
    return false;
}

CASE_ONCE(a_write_past_any_table_faults) {
    gcd_park(open_heap("max=16M"));
    const struct gcd_geometry *g = &control_block()->geometry;
    uint64_t tables[GCD_MOST_GUARDS];
    size_t bytes = offsetof(struct gcd_geometry, guards) - offsetof(struct gcd_geometry, mutators);
    COMPARE(bytes, <=, sizeof tables);
    memcpy(tables, (const char *)g + offsetof(struct gcd_geometry, mutators), bytes);
    struct sigaction before;
    struct sigaction ours = {.sa_handler = escape, .sa_flags = SA_ONSTACK};
    CHECK(sigaction(SIGSEGV, &ours, &before) == 0);
    for (size_t i = 0; i < bytes / sizeof *tables; i++) {
        uint64_t next = g->control_bytes;
        for (size_t j = 0; j < bytes / sizeof *tables; j++)
            next = tables[j] > tables[i] && tables[j] < next ? tables[j] : next;
        CHECK(!tables[i] || write_faults((char *)control_block() + next - 4 * KIB));
    }
    CHECK(sigaction(SIGSEGV, &before, NULL) == 0);
}

/* Adds up a page's cards by their sets, and returns what is wrong with them, if anything. */
static const char *audit_page(uint64_t page, uint64_t *bytes) {
    uint64_t seen[GCD_PAGE_GROUPS] = {0};
    for (int set = 0; set <= GCD_SET_OLD; set++) {
        uint64_t cards = 0;
        for (int group = 0; group < GCD_PAGE_GROUPS; group++) {
            uint64_t word = PEEK(TABLE(uint64_t, sets[set])[page * GCD_PAGE_GROUPS + group]);
            if (seen[group] & word)
                return "a card is in two sets";
            seen[group] |= word;
            cards += (uint64_t)__builtin_popcountl(word);
        }
        bytes[set] += cards * GCD_CARD_BYTES;
        if (set < GCD_POOLS && cards != PEEK(TABLE(uint32_t, pooled[set])[page]))
            return "a pool's count is wrong";
        uint64_t holding = PEEK(TABLE(uint64_t, holding[set == GCD_SET_OLD])[page / 64]);
        if (set >= GCD_POOLS && cards && !(holding >> page % 64 & 1))
            return "a page is not on its generation's list";
    }
    return NULL;
}

static const char *audit(void) {
    uint64_t bytes[GCD_SETS] = {0};
    for (uint64_t page = 0; page < PEEK(control_block()->top); page++) {
        const char *wrong = audit_page(page, bytes);
        if (wrong)
            return wrong;
    }
    uint64_t used = 0;
    for (int set = GCD_POOLS; set <= GCD_SET_OLD; set++)
        used += bytes[set];
    if (used != PEEK(control_block()->counters.used_bytes) ||
        bytes[GCD_SET_RESERVED] != PEEK(control_block()->reserved_bytes))
        return "a total is wrong";
    uint64_t all = used + bytes[GCD_SET_FREE] + bytes[GCD_SET_RESERVED];
    return all == PEEK(control_block()->counters.committed_bytes) ? NULL
                                                                  : "committed cards are lost";
}

/* Most of the sizes take several words of a bitmap. Each object says whose it is at both ends. */
static void contend_for_cards(gcd_thread *t, unsigned id) {
    enum { KEPT = 4, ROUNDS = 300 };
    uint64_t random = seed() + id;
    gcd_slot *kept = MUST(gcd_push(t, KEPT));
    for (uint64_t round = 0; round < ROUNDS; round++) {
        const uint64_t *old = gcd_load(t, kept + round % KEPT);
        uint64_t key = (uint64_t)id * ROUNDS + round;
        CHECK(!old || (old[0] == key - KEPT && old[gcd_length(old) / 8 - 1] == key - KEPT));
        uint64_t words = 1 + random_below(&random, round % 50 ? 20 * KIB : 300 * KIB);
        uint64_t *object = MUST(gcd_alloc_bytes(t, words * 8));
        CHECK(!object[0] && !object[words - 1]);
        object[0] = object[words - 1] = key;
        gcd_store(t, kept + round % KEPT, object);
    }
}

/* The collector may go on committing and releasing for a moment after a collection. */
CASE(every_card_is_accounted_for_after_threads_contend) {
    gcd_thread *t = open_heap("max=48M");
    gcd_schedule_linger("SET_BITS *taken_word"); /* so that threads choose the same new page */
    on_threads(t, 4, contend_for_cards);
    gcd_collect(t);
    gcd_park(t);
    double end = seconds_now() + (SCHEDULED ? 1 : 20);
    for (const char *wrong; (wrong = audit()); usleep(1000))
        if (seconds_now() > end)
            fail_at(__FILE__, __LINE__, "%s", wrong);
}
