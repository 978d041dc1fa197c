/* Page tables move from view to view, and the heap works where they cannot. */
#include "suite.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <shared.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Tables move in whole gibibytes, and a view is ten times `max`. */
#define MOVING "max=128M,protect=1"

static bool is_mapped(uintptr_t address) {
    uint64_t entry = 0;
    int file = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    COMPARE(pread(file, &entry, sizeof entry, (off_t)(address / 4096 * sizeof entry)), ==, 8);
    close(file);
    return entry >> 63;
}

static uintptr_t view_of(const void *object) {
    return (uintptr_t)object & -(1UL << control_block()->geometry.shift);
}

/* Nothing uses the middle of the dead object again, so only a move can map it in a later view. */
CASE_ONCE(a_young_view_maps_the_pages_that_an_earlier_one_did) {
    gcd_thread *t = open_heap(MOVING ",min=128M");
    char *garbage = MUST(gcd_alloc_bytes(t, 8 * MIB));
    memset(garbage, 1, 8 * MIB);
    uintptr_t view = view_of(garbage);
    uintptr_t offset = (uintptr_t)garbage + 4 * MIB - view;
    pass_young_cycles(t, 2);
    for (int flips = 0, mapped = 0; mapped < 4; flips++) {
        COMPARE(flips, <, 20); /* two sets of tables take turns */
        uintptr_t last = view;
        while (view == last)
            view = view_of(MUST(gcd_alloc(t, cell_layout)));
        mapped += is_mapped(view + offset);
    }
}

static void keep_lists(gcd_thread *t, unsigned id) {
    enum { LISTS = 8, CELLS = 10000 };
    gcd_slot *lists = MUST(gcd_push(t, LISTS));
    for (unsigned turn = 0; turn < 5 * LISTS; turn++) {
        gcd_slot *list = &lists[turn % LISTS];
        check_list(t, list, turn < LISTS ? 0 : CELLS + id);
        gcd_store(t, list, NULL);
        grow_list(t, list, CELLS + id);
        make_garbage(t, 4 * MIB);
    }
    gcd_pop(t, LISTS);
}

CASE(threads_write_while_page_tables_move) { on_threads(open_heap(MOVING), 4, keep_lists); }

CASE_ONCE(closing_a_heap_unmaps_its_shelf) {
    keep_lists(open_heap(MOVING), 0);
    close_heap();
    COMPARE(mappings_with("", "gcd-heap"), ==, 0);
}

CASE_ONCE(pages_count_as_pinned_until_they_are_given_back) {
    gcd_thread *t = open_heap(MOVING);
    uint64_t pins[2];
    void *buffer = MUST(gcd_alloc_bytes(t, 100 * MIB));
    CHECK(gcd_pin(t, buffer, &pins[0]) == gcd_pin(t, buffer, &pins[1]));
    COMPARE(PEEK(control_block()->pinned_pages), >=, 51);
    COMPARE(PEEK(control_block()->pinned_pages), <=, 52);
    gcd_unpin(t, pins[0]);
    gcd_unpin(t, pins[1]);
    while (STILL_HOPING(stat_of("committed_bytes") < 64 * MIB))
        gcd_collect(t);
    COMPARE(PEEK(control_block()->pinned_pages), <=, 32);
}

CASE_SPECIAL(moves_add_nothing_to_locked_memory) {
    gcd_thread *t = open_heap(MOVING);
    CHECK(mlockall(MCL_CURRENT | MCL_ONFAULT) == 0);
    pass_young_cycles(t, 8);
    close_heap();
    CHECK(munlockall() == 0);
    COMPARE(kib_in("/proc/self/status", "VmLck:"), ==, 0);
}

/* The Go runtime would not survive this, so the heap is served. */
CASE_SPECIAL(a_heap_outlives_a_lowered_limit_on_address_space) {
    gcd_thread *t = open_heap(MOVING);
    struct rlimit before;
    keep_lists(t, 0);
    CHECK(getrlimit(RLIMIT_AS, &before) == 0);
    CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){MIB, before.rlim_max}) == 0);
    pass_young_cycles(t, 4);
    CHECK(setrlimit(RLIMIT_AS, &before) == 0);
    keep_lists(t, 0);
}

static struct {
    int listener;
    uint64_t moves, refused;
    bool leaves_hole;
} kernel;

/* A kernel may refuse a move before it has unmapped the target, or after. */
static void *refuse_a_move(void *unused) {
    for (;;) {
        struct seccomp_notif call = {0};
        if (ioctl(kernel.listener, SECCOMP_IOCTL_NOTIF_RECV, &call) != 0)
            continue;
        struct seccomp_notif_resp answer = {.id = call.id, .error = -ENOMEM};
        if (__atomic_add_fetch(&kernel.moves, 1, __ATOMIC_ACQ_REL) != kernel.refused)
            answer = (struct seccomp_notif_resp){call.id, 0, 0, SECCOMP_USER_NOTIF_FLAG_CONTINUE};
        else if (kernel.leaves_hole)
            CHECK(munmap((void *)call.data.args[4], call.data.args[2]) == 0);
        ioctl(kernel.listener, SECCOMP_IOCTL_NOTIF_SEND, &answer);
    }
    return unused;
}

/* Odd moves are to the shelf, and even ones to a view. */
static void work_with_a_move_refused(uint64_t refused, bool leaves_hole) {
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_mremap, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[3])),
        BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, MREMAP_DONTUNMAP, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    pthread_t refuser;
    kernel.refused = refused;
    kernel.leaves_hole = leaves_hole;
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    kernel.listener =
        (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER,
                     &(struct sock_fprog){COUNT(filter), filter});
    CHECK(kernel.listener >= 0 && pthread_create(&refuser, NULL, refuse_a_move, NULL) == 0);
    gcd_thread *t = open_heap(MOVING);
    while (STILL_HOPING(PEEK(kernel.moves) >= refused))
        make_garbage(t, MIB);
    keep_lists(t, 0);
    COMPARE(PEEK(kernel.moves), ==, refused);
}

CASE_ONCE(a_move_to_the_shelf_may_fail) { work_with_a_move_refused(3, true); }

CASE_ONCE(a_move_to_a_view_may_fail) { work_with_a_move_refused(4, false); }

CASE_ONCE(a_view_that_a_failed_move_has_unmapped_comes_back) { work_with_a_move_refused(4, true); }
