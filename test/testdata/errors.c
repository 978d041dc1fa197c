/* Bad input gets a clear error, and the heap goes on working. */
#include "suite.h"

#include <sys/mman.h>
#include <sys/resource.h>

CASE_ONCE(bad_options_are_named) {
    REFUSED(gcd_open("mxa=1G"), GCD_BAD_ARGUMENT, "mxa");
    REFUSED(gcd_open("max=lots"), GCD_BAD_ARGUMENT, "\"lots\" for option max");
    REFUSED(gcd_open("max=1"), GCD_BAD_ARGUMENT, "at least 8M");
    setenv("GCD_OPTIONS", "workers=0", 1);
    REFUSED(gcd_open("max=16M"), GCD_BAD_ARGUMENT, "GCD_OPTIONS");
    setenv("GCD_OPTIONS", "max=1.5 GB", 1);
    open_heap("max=16M");
    COMPARE(stat_of("max_bytes"), ==, 1536 * MIB);
}

CASE_ONCE(a_host_built_for_something_else_is_refused) {
    REFUSED(gcd_open_abi("", GCD_ABI + 1, GCD_STORE_BARRIER), GCD_MISMATCH, "ABI");
    REFUSED(gcd_open("debug.store=two-level"), GCD_MISMATCH, "compiled for");
    REFUSED(gcd_open("barrier=trap"), GCD_MISMATCH, "-DGCD_TRAP_BARRIER");
    open_heap("max=16M");
    REFUSED(gcd_attach_abi(heap, GCD_ABI, GCD_TRAPS), GCD_MISMATCH, "GCD_TRAP_BARRIER");
    REFUSED(gcd_attach_abi(heap, GCD_ABI, GCD_STORE_FENCED), GCD_MISMATCH, "GCD_STORE_BARRIER");
}

CASE(bad_layouts_are_refused) {
    gcd_thread *t = open_heap("max=16M");
    REFUSED(gcd_define(heap, "a", 16, (size_t[]){4}, 1), GCD_BAD_ARGUMENT, "multiple of 8");
    REFUSED(gcd_define(heap, "b", 20, (size_t[]){16}, 1), GCD_BAD_ARGUMENT, "does not fit");
    REFUSED(gcd_define(heap, "c", 16, (size_t[]){SIZE_MAX - 7}, 1), GCD_BAD_ARGUMENT,
            "does not fit");
    REFUSED(gcd_define(heap, "d", 16, ((size_t[]){8, 8}), 2), GCD_BAD_ARGUMENT, "twice");
    REFUSED(gcd_define(heap, "e", 16, NULL, 1), GCD_BAD_ARGUMENT, "no offsets");
    REFUSED(gcd_define(heap, "f", SIZE_MAX, NULL, 0), GCD_BAD_ARGUMENT, "\"f\"");
    REFUSED(gcd_define(NULL, "g", 8, NULL, 0), GCD_BAD_ARGUMENT, "no heap");
    MUST(gcd_alloc(t, cell_layout));
    REFUSED(gcd_alloc(t, 0), GCD_BAD_ARGUMENT, "not a layout");
}

CASE(sizes_that_overflow_are_refused) {
    static const size_t sizes[] = {SIZE_MAX,     SIZE_MAX - 7, SIZE_MAX / 8 + 1,
                                   SIZE_MAX / 8, 1UL << 32,    17 * MIB};
    gcd_thread *t = open_heap("max=16M");
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        MUST(gcd_alloc(t, cell_layout));
        REFUSED(gcd_alloc_bytes(t, sizes[i]), GCD_OUT_OF_MEMORY, "can never fit");
        CHECK(!gcd_alloc_slots(t, sizes[i]) && gcd_last_error() == GCD_OUT_OF_MEMORY);
    }
}

CASE(a_root_stack_stops_at_its_limit) {
    gcd_thread *t = open_heap("max=16M");
    gcd_slot *list = MUST(gcd_push(t, 1));
    grow_list(t, list, 10);
    REFUSED(gcd_push(t, SIZE_MAX), GCD_LIMIT, "root stack holds");
    REFUSED(gcd_push(t, 16 * MIB), GCD_LIMIT, "16777216");
    MUST(gcd_push(t, 16 * MIB - 1));
    REFUSED(gcd_push(t, 1), GCD_LIMIT, "root stack holds");
    gcd_pop(t, 16 * MIB - 1);
    gcd_pop(t, 2);
    CHECK_ERROR(GCD_BAD_ARGUMENT, "cannot pop 2");
    gcd_collect(t);
    check_list(t, list, 10);
}

CASE(calls_out_of_turn_are_refused) {
    gcd_thread *t = open_heap("max=16M");
    uint64_t value;
    REFUSED(gcd_stat(heap, "cylces", &value), GCD_BAD_ARGUMENT, "cylces");
    REFUSED(gcd_attach(NULL), GCD_BAD_ARGUMENT, "no heap");
    gcd_unpark(t);
    CHECK_ERROR(GCD_BAD_ARGUMENT, "not parked");
    MUST(gcd_alloc(t, cell_layout));
    gcd_park(t);
    REFUSED(gcd_alloc(t, cell_layout), GCD_BAD_ARGUMENT, "parked");
    gcd_unpark(t);
    gcd_slot *global = MUST(gcd_global_new(t));
    gcd_global_free(t, global);
    gcd_global_free(t, global);
    CHECK_ERROR(GCD_BAD_ARGUMENT, "freed already");
    CHECK(gcd_global_new(t) != gcd_global_new(t));
}

/* Fills the heap with live cells, with garbage between them, and returns how many fitted. */
static uint64_t fill(gcd_thread *t, gcd_slot *list) {
    uint64_t cells = 0;
    while (gcd_alloc_bytes(t, 24) && push_cell(t, list))
        cells++;
    CHECK_ERROR(GCD_OUT_OF_MEMORY, "no room for");
    return cells;
}

CASE(a_full_heap_says_so_and_recovers) {
    static const uint64_t sizes[] = {8, 32};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        char options[32];
        (void)snprintf(options, sizeof options, "max=%luM", sizes[i]);
        gcd_thread *t = open_heap(options);
        gcd_slot *list = MUST(gcd_push(t, 1));
        for (int round = 0; round < 2; round++) {
            uint64_t cells = fill(t, list);
            COMPARE(cells * (8 + sizeof(struct cell)), >=, (sizes[i] - 4) * MIB * 63 / 64);
            check_list(t, list, cells);
            gcd_store(t, list, NULL);
        }
        make_garbage(t, 4 * sizes[i] * MIB);
        COMPARE(stat_of("stalls"), >, 0);
        COMPARE(stat_of("longest_stall_ns"), >, 0);
        COMPARE(stat_of("stall_ns"), >=, stat_of("longest_stall_ns"));
        COMPARE(stat_of("committed_bytes"), <=, sizes[i] * MIB);
        close_heap();
    }
}

static pthread_barrier_t all_full;

static void fill_together(gcd_thread *t, unsigned id) {
    gcd_slot *list = MUST(gcd_push(t, 1));
    uint64_t cells = fill(t, list);
    gcd_park(t);
    pthread_barrier_wait(&all_full);
    gcd_unpark(t);
    if (id == 0)
        COMPARE(stat_of("live_bytes"), >=, 54 * MIB);
    check_list(t, list, cells);
    gcd_park(t);
    pthread_barrier_wait(&all_full);
    gcd_unpark(t);
}

CASE(threads_that_fill_the_heap_all_get_the_error) {
    gcd_thread *t = open_heap("max=64M");
    pthread_barrier_init(&all_full, NULL, 4);
    on_threads(t, 4, fill_together);
    make_garbage(t, 128 * MIB);
}

/* The Go test gives this a hugetlb pool that is smaller than max. */
CASE_SPECIAL(memory_that_the_kernel_refuses_is_an_error) {
    gcd_thread *t = open_heap("max=256M,pages=hugetlb,verify=1");
    gcd_slot *list = MUST(gcd_push(t, 1));
    make_garbage(t, 512 * MIB);
    COMPARE(stat_of("huge_bytes"), >, 0);
    uint64_t cells = fill(t, list);
    CHECK_ERROR(GCD_OUT_OF_MEMORY, "vm.nr_hugepages");
    check_list(t, list, cells);
    COMPARE(cells * 32, >=, 16 * MIB);
    gcd_store(t, list, NULL);
    REFUSED(gcd_alloc_bytes(t, 200 * MIB), GCD_OUT_OF_MEMORY, "vm.nr_hugepages");
    make_garbage(t, 512 * MIB);
}

CASE_ONCE(too_little_address_space_is_named) {
    struct rlimit limit = {6UL << 30, 6UL << 30};
    CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
    REFUSED(gcd_open("max=4G"), GCD_OUT_OF_MEMORY, "ulimit -v");
    gcd_thread *t = open_heap(NULL);
    gcd_slot *list = MUST(gcd_push(t, 1));
    grow_list(t, list, 100000);
    make_garbage(t, 256 * MIB);
    check_list(t, list, 100000);
}

static void expect_verdict(gcd_thread *t, const char *invariant) {
    gcd_collect(t);
    CHECK_ERROR(GCD_BROKEN, invariant);
    REFUSED(gcd_alloc_bytes(t, MIB), GCD_BROKEN, "verify=1");
    gcd_close(heap);
    heap = NULL;
}

CASE_ONCE(verify_finds_a_store_that_missed_the_barrier) {
    gcd_thread *t = open_heap("max=32M,verify=1");
    gcd_slot *list = MUST(gcd_push(t, 1));
    grow_list(t, list, 1);
    gcd_collect(t);
    pass_young_cycles(t, 2); /* which clean the card that promotion dirtied */
    struct cell *young = MUST(gcd_alloc(t, cell_layout));
    ((struct cell *)gcd_load(t, list))->item.bits = (uintptr_t)young;
    expect_verdict(t, "REMEMBERED");
}

CASE_ONCE(verify_finds_a_reference_to_nothing) {
    gcd_thread *t = open_heap("max=32M,verify=1");
    gcd_slot *root = MUST(gcd_push(t, 1));
    gcd_store(t, root, (char *)MUST(gcd_alloc_bytes(t, 64)) + 16);
    expect_verdict(t, "WELL-FORMED");
}

/* These two must die of SIGSEGV between their two lines of output. */
static void keep_raw_pointer(gcd_thread *t, gcd_slot *root) {
    volatile struct cell *raw = gcd_load(t, root);
    gcd_collect(t);
    printf("the slot still gives %lu\n", ((struct cell *)gcd_load(t, root))->value);
    printf("the raw pointer gives %lu\n", raw->value);
}

CASE_SPECIAL(stale_young_pointer) {
    gcd_thread *t = open_heap("max=32M,stress=1");
    gcd_slot *root = MUST(gcd_push(t, 1));
    grow_list(t, root, 1);
    keep_raw_pointer(t, root);
}

CASE_SPECIAL(stale_old_pointer) {
    gcd_thread *t = open_heap("max=32M,stress=1");
    gcd_slot *root = MUST(gcd_push(t, 1));
    grow_list(t, root, 1);
    gcd_collect(t);
    keep_raw_pointer(t, root);
}
