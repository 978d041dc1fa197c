/* What a heap takes from the machine. */
#include "suite.h"

#include <dirent.h>
#include <shared.h>
#include <sys/prctl.h>
#include <time.h>

static void churn_and_check(gcd_thread *t) {
    gcd_slot *list = MUST(gcd_push(t, 1));
    grow_list(t, list, 100000);
    make_garbage(t, 128 * MIB);
    gcd_collect(t);
    check_list(t, list, 100000);
}

uint64_t kib_in(const char *path, const char *key) {
    char line[256];
    uint64_t total = 0;
    FILE *file = MUST(fopen(path, "re"));
    while (fgets(line, sizeof line, file))
        if (!strncmp(line, key, strlen(key)))
            total += strtoul(line + strlen(key), NULL, 10);
    (void)fclose(file);
    return total;
}

CASE_ONCE(pages_are_huge_with_no_privilege) {
    gcd_thread *t = open_heap("max=32M");
    churn_and_check(t);
    /* Its pages stay committed, and mapped in this view, until the next safepoint. */
    memset(MUST(gcd_alloc_bytes(t, 12 * MIB)), 0xa5, 12 * MIB);
    COMPARE(stat_of("huge_bytes"), >=, 8 * MIB);
    COMPARE(kib_in("/proc/self/smaps_rollup", "ShmemPmdMapped:") * KIB, >=, 8 * MIB);
}

CASE(small_pages_work_and_are_reported) {
    churn_and_check(open_heap("max=32M,pages=4k"));
    COMPARE(stat_of("huge_bytes"), ==, 0);
}

CASE_ONCE(small_pages_are_the_fallback) {
    CHECK(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) == 0);
    churn_and_check(open_heap("max=32M"));
    COMPARE(stat_of("huge_bytes"), ==, 0);
}

uint64_t mappings_with(const char *permissions, const char *name) {
    char line[512];
    uint64_t count = 0;
    FILE *file = MUST(fopen("/proc/self/maps", "re"));
    while (fgets(line, sizeof line, file))
        count += strstr(line, permissions) && strstr(line, name);
    (void)fclose(file);
    return count;
}

CASE_ONCE(stale_views_are_protected_unless_that_is_turned_off_or_dear) {
    static const struct {
        const char *options;
        bool protects;
    } rows[] = {{"max=32M", true},
                {"max=32M,protect=0", false},
                {"max=32M,pages=4k", false},
                {"max=32M,pages=4k,protect=1", true}};
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++) {
        churn_and_check(open_heap(rows[i].options));
        COMPARE(mappings_with("---s", "gcd-heap") > 0, ==, rows[i].protects);
        close_heap();
    }
}

/* After a full collection every object is old, so one view is enough. */
CASE_ONCE(the_collector_adds_no_view_to_rss) {
    gcd_thread *t = open_heap("max=128M");
    const struct gcd_control *control = control_block();
    gcd_slot *list = MUST(gcd_push(t, 1));
    grow_list(t, list, 64 * MIB / 32);
    gcd_collect(t);
    while (__atomic_load_n(&control->views_open, __ATOMIC_ACQUIRE) !=
           __atomic_load_n(&control->views_wanted, __ATOMIC_ACQUIRE))
        sleep_parked(t, 0.001);
    check_list(t, list, 64 * MIB / 32);
    uint64_t resident = kib_in("/proc/self/status", "RssShmem:") * KIB;
    COMPARE(resident, >=, 64 * MIB);
    COMPARE(resident, <=, 96 * MIB);
}

CASE_ONCE(a_small_program_keeps_a_small_heap) {
    gcd_thread *t = open_heap("max=16G");
    MUST(gcd_alloc(t, cell_layout));
    COMPARE(stat_of("committed_bytes"), <=, 8 * MIB);
    make_garbage(t, 4096 * MIB);
    /* The heap may have grown just now, if this thread lost its CPU and so held up a checkpoint.
     * That memory has to go back while the program runs on. */
    for (uint64_t mib = 0; stat_of("committed_bytes") > 128 * MIB; mib++) {
        COMPARE(mib, <, 4096);
        make_garbage(t, MIB);
    }
}

/* The tables take 24 bytes for each card of 512, and forwarding 16 more for each that moves. */
CASE_ONCE(metadata_is_a_small_share) {
    gcd_thread *t = open_heap("max=256M");
    gcd_slot *lists = MUST(gcd_push(t, 8));
    for (uint64_t i = 0; i < 40; i++) {
        gcd_store(t, &lists[i % 8], NULL);
        for (int j = 0; j < 500000; j++) {
            MUST(push_cell(t, &lists[i % 8]));
            MUST(gcd_alloc_bytes(t, 32));
        }
        COMPARE(stat_of("metadata_bytes"), <=, 256 * MIB * (24 + 16) / 512);
    }
}

/* How often threads have gone to sleep. Being preempted says nothing of them, only of the machine.
 */
static uint64_t context_switches(void) {
    char path[300];
    uint64_t total = 0;
    DIR *tasks = MUST(opendir("/proc/self/task"));
    for (struct dirent *task; (task = readdir(tasks));) {
        (void)snprintf(path, sizeof path, "/proc/self/task/%s/status", task->d_name);
        if (task->d_name[0] != '.')
            total += kib_in(path, "voluntary_ctxt_switches:");
    }
    closedir(tasks);
    return total;
}

CASE_ONCE(an_idle_heap_uses_no_cpu) {
    gcd_thread *t = open_heap("max=32M");
    churn_and_check(t);
    const struct gcd_control *control = control_block();
    do /* until the collector has finished, and then Go's own threads have settled */
        sleep_parked(t, 0.01);
    while (__atomic_load_n(&control->activity, __ATOMIC_ACQUIRE) != GCD_IDLE ||
           !__atomic_load_n(&control->bell.sleepers, __ATOMIC_ACQUIRE));
    sleep_parked(t, 0.3);
    uint64_t switches = context_switches();
    clock_t used = clock();
    sleep_parked(t, 1);
    COMPARE(clock() - used, <, CLOCKS_PER_SEC / 100);
    COMPARE(context_switches() - switches, <, 20);
}

uint64_t entries_in(const char *path) {
    uint64_t count = 0;
    DIR *folder = MUST(opendir(path));
    while (readdir(folder))
        count++;
    closedir(folder);
    return count;
}

/* The large object makes the reserve grow at once, by more than is committed ahead. */
CASE_ONCE(the_collector_commits_ahead_of_a_thread_that_gives_it_time) {
    gcd_thread *t = open_heap("max=1G");
    gcd_slot *kept = MUST(gcd_push(t, 2));
    gcd_store(t, &kept[0], MUST(gcd_alloc_bytes(t, 256 * MIB)));
    gcd_collect(t);
    const struct gcd_control *c = control_block();
    for (int step = 0; step < 200; step++) {
        grow_list(t, &kept[1], 256 * KIB / 32);
        while (PEEK(c->commit_wanted))
            sleep_parked(t, 0.001);
        COMPARE(stat_of("committed_bytes"), >=,
                stat_of("used_bytes") + PEEK(c->reserved_bytes) + MIB / 2);
    }
}

/* A buffer holds two of these objects, and a third of it is given back. */
CASE_ONCE(room_that_is_given_back_counts_as_allocated_only_once) {
    enum { OBJECTS = 200, BYTES = 22 * KIB };
    gcd_thread *t = open_heap("max=32M");
    for (int i = 0; i < OBJECTS; i++)
        MUST(gcd_alloc_bytes(t, BYTES));
    COMPARE(stat_of("allocated_bytes"), >=, OBJECTS * BYTES);
    COMPARE(stat_of("allocated_bytes"), <=,
            OBJECTS * BYTES * 11 / 10 + stat_of("cycles") * 64 * KIB);
}

CASE(closing_gives_everything_back_even_in_mid_cycle) {
    open_heap("max=16M");
    close_heap();
    uint64_t descriptors = entries_in("/proc/self/fd");
    for (uint64_t i = 0; i < 50; i++) {
        gcd_thread *t = open_heap("max=16M");
        grow_list(t, MUST(gcd_push(t, 1)), i * 4000);
        close_heap();
    }
    COMPARE(entries_in("/proc/self/fd"), ==, descriptors);
    COMPARE(mappings_with("", "memfd:gcd"), ==, 0);
}

/* Whichever slot the marker takes first, one of these lists leaves a grey behind at every node. */
CASE(a_deep_graph_spills_the_marker_s_queues_and_loses_nothing) {
    enum { NODES = 1500000, SLOTS = 3 };
    gcd_thread *t = open_heap("max=256M,workers=1");
    gcd_slot *lists = MUST(gcd_push(t, SLOTS));
    gcd_slot *leaf = &lists[2];
    for (uint64_t i = 0; i < NODES; i++) {
        uint64_t *number = MUST(gcd_alloc_bytes(t, sizeof *number));
        *number = i;
        gcd_store(t, leaf, number);
        gcd_slot *node = MUST(gcd_alloc_slots(t, SLOTS));
        gcd_init(t, &node[0], gcd_load(t, i % 2 ? leaf : &lists[0]));
        gcd_init(t, &node[1], gcd_load(t, &lists[i % 2]));
        gcd_init(t, &node[2], gcd_load(t, i % 2 ? &lists[1] : leaf));
        gcd_store(t, &lists[i % 2], node);
    }
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, NODES * (16 + 32));
    COMPARE(stat_of("debug.spilt_objects"), >, 0);
    for (uint64_t side = 0; side < 2; side++) {
        uint64_t next = NODES + side;
        for (gcd_slot *node = gcd_load(t, &lists[side]); node; node = gcd_load(t, &node[1]))
            COMPARE(*(uint64_t *)gcd_load(t, &node[side ? 0 : 2]), ==, next -= 2);
        COMPARE(next, ==, side);
    }
}
