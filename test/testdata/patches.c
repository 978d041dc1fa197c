/* Globals and sleeping fibers, which minor cycles skip while the kernel reports no write. */
#include "suite.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <shared.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { FIBERS = 40 * GCD_PATCH_STACKS, DEPTH = 6, GLOBALS = 16 * GCD_PATCH_GLOBALS, THREADS = 3 };
enum { ROOTS = FIBERS * DEPTH + GLOBALS };

static gcd_roots *stacks[FIBERS];
static gcd_slot *roots[ROOTS]; /* the fibers' come first */
static uint64_t values[ROOTS]; /* of the cell that each refers to */
static gcd_value tag;
static bool tracked; /* whether any root should be skipped */

static bool kernel_tracks_writes(void) {
    enum { USER_MODE_ONLY = 1, API = 0xaa, WP_ASYNC_IN_SHMEM = 1 << 15 | 1 << 12 };
    if (prctl(PR_GET_SECCOMP) != 0)
        return false;
    uint64_t handshake[3] = {API, WP_ASYNC_IN_SHMEM};
    int file = (int)syscall(SYS_userfaultfd, O_CLOEXEC | USER_MODE_ONLY);
    bool can = ioctl(file, _IOWR(API, 0x3f, handshake), handshake) == 0;
    close(file);
    return can;
}

static gcd_value new_cell(gcd_thread *t, uint64_t root) {
    struct cell *cell = MUST(gcd_alloc(t, cell_layout));
    cell->value = values[root] += ROOTS;
    return (uintptr_t)cell | tag;
}

static void check_root(gcd_thread *t, uint64_t root) {
    const struct cell *cell = (void *)(gcd_load_value(t, roots[root]) & GCD_ADDRESS_BITS);
    COMPARE(cell->value, ==, values[root]);
}

static void make_roots(gcd_thread *t) {
    if (!(tracked = kernel_tracks_writes()))
        puts("THE KERNEL TRACKS NO WRITES HERE, so this checks only that every root is read");
    for (uint64_t root = 0; root < ROOTS; root++) {
        if (root < (uint64_t)FIBERS * DEPTH && root % DEPTH == 0) {
            CHECK(gcd_roots_switch(t, stacks[root / DEPTH] = MUST(gcd_roots_new(t, DEPTH + 1))));
            /* Where values have tags, this one is a number with every colour's bit. */
            gcd_init_value(t, MUST(gcd_push(t, 1)), tag ? UINT64_MAX >> 2 : 0);
        }
        roots[root] = MUST(root < (uint64_t)FIBERS * DEPTH ? gcd_push(t, 1) : gcd_global_new(t));
        values[root] = root;
        gcd_init_value(t, roots[root], new_cell(t, root));
    }
    CHECK(gcd_roots_switch(t, NULL));
}

/* Waits until cycles skip nearly all, or under stress=1 a share, since many then mark everything.
 */
static void let_them_sleep(gcd_thread *t) {
    enum { CYCLES = 20 };
    uint64_t wanted = !tracked ? 0 : under_stress() ? ROOTS / 20 : ROOTS * 9 / 10;
    uint64_t skipped = 0;
    gcd_collect(t);
    while (STILL_HOPING(skipped >= wanted)) {
        uint64_t cycles = stat_of("young_cycles");
        uint64_t before = stat_of("debug.skipped_roots");
        pass_young_cycles(t, CYCLES);
        skipped = (stat_of("debug.skipped_roots") - before) / (stat_of("young_cycles") - cycles);
    }
}

static void check_roots(gcd_thread *t) {
    pass_young_cycles(t, 4);
    for (uint64_t root = 0; root < ROOTS; root++)
        check_root(t, root);
    COMPARE(stat_of("debug.skipped_roots") > 0, ==, tracked);
}

/* Pops a fiber's last root, and pushes another. */
static void wake(gcd_thread *t, uint64_t root, gcd_value value) {
    CHECK(gcd_roots_switch(t, stacks[root / DEPTH]));
    gcd_pop(t, 1);
    gcd_init_value(t, MUST(gcd_push(t, 1)), value);
    CHECK(gcd_roots_switch(t, NULL));
}

static void replace(gcd_thread *t, uint64_t root, uint64_t way) {
    gcd_slot *own = MUST(gcd_push(t, 1));
    gcd_value value = new_cell(t, root);
    gcd_init_value(t, own, value);
    if (root < (uint64_t)FIBERS * DEPTH && root % DEPTH == DEPTH - 1)
        wake(t, root, value);
    else if (way == 0)
        gcd_init_value(t, roots[root], value);
    else if (way == 1)
        gcd_store_value(t, roots[root], value);
    else if (way == 2)
        CHECK(gcd_cas_value(t, roots[root], gcd_load_value(t, roots[root]), value));
    else if (way == 3)
        gcd_fill_value(t, roots[root], 1, value);
    else
        gcd_copy(t, roots[root], own, 1);
    gcd_pop(t, 1);
}

/* Each thread has every third fiber, and seldom writes, so that patches go quiet again. */
static void disturb(gcd_thread *t, unsigned id) {
    uint64_t random = seed() + id;
    for (uint64_t until = stat_of("young_cycles") + 200; stat_of("young_cycles") < until;) {
        uint64_t root = random_below(&random, ROOTS);
        if (root / DEPTH % THREADS != id)
            continue;
        check_root(t, root);
        replace(t, root, random_below(&random, 5));
        make_garbage(t, random_below(&random, under_stress() ? 64 * KIB : 4 * MIB));
    }
}

static void sleep_and_be_disturbed(gcd_thread *t) {
    make_roots(t);
    let_them_sleep(t);
    on_threads(t, THREADS, disturb);
    check_roots(t);
}

CASE(stores_into_quiet_roots_are_seen) { sleep_and_be_disturbed(open_heap("max=64M")); }

CASE(quiet_roots_may_hold_numbers_that_look_young) {
    heap = MUST(gcd_open("max=64M"));
    tag = 0xfffc000000000000;
    CHECK(gcd_define_values(heap, tag, tag));
    cell_layout = gcd_define(heap, "cell", sizeof(struct cell), NULL, 0);
    sleep_and_be_disturbed(MUST(gcd_attach(heap)));
}

CASE_ONCE(quiet_fibers_may_lie_beyond_the_first_mapping) {
    gcd_thread *t = open_heap("max=64M");
    for (int i = 0; i < 2 * GCD_PATCH_STACKS; i++)
        MUST(gcd_roots_new(t, 16 * MIB));
    sleep_and_be_disturbed(t);
    COMPARE((uintptr_t)roots[0] - (uintptr_t)control_block(), >,
            control_block()->geometry.control_bytes);
}

/* One write to each patch in turn, with the neighbours quiet. Dropping the page's entry is what
 * reclaim does, and leaves the kernel no record of the write. */
CASE_ONCE(a_write_is_seen_after_its_page_is_unmapped) {
    gcd_thread *t = open_heap("max=64M");
    make_roots(t);
    let_them_sleep(t);
    for (uint64_t root = 0; root < ROOTS; root += 997) {
        replace(t, root, 0);
        CHECK(madvise((void *)((uintptr_t)roots[root] & -4096UL), 4096, MADV_DONTNEED) == 0);
        pass_young_cycles(t, 3);
    }
    check_roots(t);
}

/* A store straight after a flip follows the look that found the patch idle. It has the good colour,
 * so no heal gives it away later. The other thread is late for each flip, so the agent is too. */
static void store_after_flips(gcd_thread *t, unsigned id) {
    const struct gcd_control *c = control_block();
    const struct gcd_patch *patches = (void *)((char *)c + c->geometry.patches[GCD_OF_GLOBALS]);
    while (stat_of("young_cycles") < 100) {
        if (id == 1) {
            usleep(1000);
            gcd_poll(t);
            continue;
        }
        for (uintptr_t mask = t->bad_mask; t->bad_mask == mask;)
            MUST(gcd_alloc_bytes(t, 64));
        for (uint64_t i = 0; i < PEEK(c->tracking.patches[GCD_OF_GLOBALS]); i++)
            if (PEEK(patches[i].state) == GCD_PATCH_WANTED)
                replace(t, (uint64_t)FIBERS * DEPTH + i * GCD_PATCH_GLOBALS, 0);
    }
}

CASE_ONCE(a_store_just_before_a_patch_is_protected_is_seen) {
    gcd_thread *t = open_heap("max=64M");
    make_roots(t);
    gcd_collect(t);
    on_threads(t, 2, store_after_flips);
    let_them_sleep(t);
    check_roots(t);
}

/* One call covers only a part of such a patch. */
CASE_ONCE(a_write_is_seen_anywhere_in_a_patch_of_deep_fibers) {
    enum { DEEP = 64 << 10, DEEP_FIBERS = 2 * GCD_PATCH_STACKS };
    gcd_thread *t = open_heap("max=64M");
    tracked = kernel_tracks_writes();
    for (int i = 0; i < DEEP_FIBERS; i++) {
        CHECK(gcd_roots_switch(t, MUST(gcd_roots_new(t, DEEP))));
        roots[i] = (gcd_slot *)MUST(gcd_push(t, DEEP)) + i * (DEEP / DEEP_FIBERS);
    }
    CHECK(gcd_roots_switch(t, NULL));
    for (int i = GCD_PATCH_STACKS - 1; i < DEEP_FIBERS - 1; i += 21) {
        for (uint64_t before = stat_of("debug.skipped_roots");
             STILL_HOPING(!tracked || stat_of("debug.skipped_roots") > before);)
            pass_young_cycles(t, 1);
        gcd_init_value(t, roots[i], new_cell(t, i));
        pass_young_cycles(t, 2);
        check_root(t, i);
        gcd_collect(t);
    }
}

CASE_ONCE(tracking_writes_uses_none_of_the_host_s_descriptors) {
    gcd_thread *t = open_heap("max=64M");
    int ends[2];
    CHECK(pipe2(ends, O_NONBLOCK) == 0);
    uint64_t descriptors = entries_in("/proc/self/fd");
    make_roots(t);
    let_them_sleep(t);
    COMPARE(entries_in("/proc/self/fd"), ==, descriptors);
    close(ends[1]);
    COMPARE(read(ends[0], ends, 1), ==, 0);
}

static void die_on_system_call(unsigned number, unsigned flags) {
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags,
                  &(struct sock_fprog){COUNT(filter), filter}) == 0);
}

CASE_ONCE(under_a_filter_of_system_calls_every_root_is_read) {
    die_on_system_call(SYS_userfaultfd, 0);
    sleep_and_be_disturbed(open_heap("max=64M"));
}

/* A filter may also come later, on every thread, and forbid the calls that tracking has begun. */
CASE_ONCE(roots_are_read_again_once_there_is_a_filter) {
    gcd_thread *t = open_heap("max=64M");
    make_roots(t);
    let_them_sleep(t);
    gcd_collect(t); /* the agent is then between calls until more is allocated */
    die_on_system_call(SYS_ioctl, SECCOMP_FILTER_FLAG_TSYNC);
    on_threads(t, THREADS, disturb);
    check_roots(t);
    CHECK(PEEK(control_block()->tracking.refused));
}

CASE_ONCE(a_collection_leaves_many_roots_healed) {
    enum { MANY = 1 << 19 };
    gcd_thread *t = open_heap("max=64M");
    CHECK(gcd_roots_switch(t, MUST(gcd_roots_new(t, MANY))));
    gcd_slot *many = MUST(gcd_push(t, MANY));
    gcd_fill_value(t, many, MANY, new_cell(t, 0));
    gcd_collect(t);
    for (int i = 0; i < MANY; i++) {
        uint64_t raw = PEEK(*(uint64_t *)&many[i]);
        COMPARE(raw, ==, gcd_load_value(t, &many[i]));
    }
    uint64_t cycles = stat_of("young_cycles");
    gcd_collect(t); /* which promotes nothing */
    COMPARE(stat_of("young_cycles"), ==, cycles + 1);
}

CASE_ONCE(a_shallow_fiber_commits_one_small_page) {
    gcd_thread *t = open_heap("max=64M");
    uint64_t before = PEEK(control_block()->control_committed);
    for (int i = 0; i < FIBERS; i++)
        CHECK(gcd_roots_switch(t, MUST(gcd_roots_new(t, 4096))) && gcd_push(t, 1));
    COMPARE(PEEK(control_block()->control_committed) - before, <, FIBERS * 5 * KIB);
}
