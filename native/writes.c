/* Having the kernel track writes to patches of roots (phases/patches.go).
 *
 * Since Linux 6.7 a userfaultfd can write-protect pages so that the kernel itself lifts the
 * protection at the first write, and /proc/PID/pagemap says which pages still have it. That takes
 * no privilege and no signal, and the writer waits for no other thread. */
#include "host.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The kernel's interface. Its headers may be too old for this, and musl comes without them. */
enum { USER_MODE_ONLY = 1, API = 0xaa, WP_SHMEM = 1 << 12, WP_ASYNC = 1 << 15 };
enum { REGISTER_WP = 2, SET_WP = 1, CHECK_WP_ASYNC = 2 };
enum { IS_WP_ALLOWED = 1, IS_WRITTEN = 2, IS_PRESENT = 8, IS_SWAPPED = 16 };
struct handshake {
    uint64_t api, features, ioctls;
};
struct registration {
    uint64_t start, bytes, mode, ioctls;
};
struct protection {
    uint64_t start, bytes, mode;
};
struct region {
    uint64_t start, end, categories;
};
struct scan {
    uint64_t size, flags, start, end, walk_end, regions, room, most_pages;
    uint64_t inverted, all_of, any_of, returned;
};
#define HANDSHAKE _IOWR(API, 0x3f, struct handshake)
#define REGISTER _IOWR(API, 0, struct registration)
#define PROTECT _IOWR(API, 6, struct protection)
#define SCAN _IOWR('f', 16, struct scan)

/* A call holds off the host's changes of mappings, so it covers this much at most. A scan
 * goes over a gap sooner than make another. */
enum { MOST_BYTES = 8 << 20, MOST_GAP = 128 << 10, REGIONS = 128 };

static long call(int file, unsigned long request, void *argument) {
    return syscall(SYS_ioctl, file, request, argument);
}

static bool enrol(const struct gcd_tracker *t, const char *mapping, uint64_t start, uint64_t end) {
    struct registration range = {(uintptr_t)mapping + start, end - start, REGISTER_WP, 0};
    return call(t->faults, REGISTER, &range) == 0;
}

static bool open_tracker(const struct gcd_space *s, struct gcd_tracker *t) {
    const struct gcd_geometry *g = &s->control->geometry;
    const char *near = (const char *)s->control;
    uint64_t globals = g->roster_slots[GCD_ROSTER_GLOBALS];
    if (!gcd_leave_the_host_s_table(-1))
        return false;
    t->faults = (int)syscall(SYS_userfaultfd, O_CLOEXEC | USER_MODE_ONLY);
    t->pagemap = open("/proc/thread-self/pagemap", O_RDONLY | O_CLOEXEC);
    return t->pagemap >= 0 &&
           call(t->faults, HANDSHAKE, &(struct handshake){API, WP_SHMEM | WP_ASYNC, 0}) == 0 &&
           enrol(t, near, globals, globals + g->max_globals * sizeof(gcd_slot)) &&
           enrol(t, near, g->root_area, g->control_bytes - GCD_GUARD_BYTES);
}

/* A filter may answer a call that it does not expect by ending the host, and may come at any time.
 */
static bool prepare(const struct gcd_space *s, struct gcd_tracker *t) {
    const struct gcd_geometry *g = &s->control->geometry;
    if (prctl(PR_GET_SECCOMP) != 0)
        return false;
    if (!t->opened) {
        gcd_sanitizer_ignore(true); /* it would take these descriptors for the host's */
        t->opened = open_tracker(s, t);
        gcd_sanitizer_ignore(false);
    }
    const char *far = LOAD(s->far);
    if (t->opened && far && !t->has_far)
        t->has_far = enrol(t, far, g->root_area, g->control_file_bytes - GCD_GUARD_BYTES);
    return t->opened && (!far || t->has_far);
}

/* Returns the last patch that one call can cover with `first`, of those in the same state. */
static struct gcd_patch *last_with(struct gcd_patch *first, const struct gcd_patch *end,
                                   uint64_t most_gap) {
    struct gcd_patch *last = first;
    for (struct gcd_patch *p = first + 1; p < end && p - last <= MOST_GAP / GCD_SMALL_PAGE; p++) {
        if (p->state != first->state)
            continue;
        if (p->start - last->end > most_gap || p->end - first->start > MOST_BYTES)
            break;
        last = p;
    }
    return last;
}

/* Asks for the pages that are still protected, and not for those that were written. Kernels differ
 * on whether a page that has lost its entry, as to swap, counts as written. Whatever a failed or
 * full answer leaves out is taken to be. */
static bool check(const struct gcd_tracker *t, struct gcd_patch *first, struct gcd_patch *last,
                  uint64_t start) {
    uint64_t end = gcd_min(last->end, start + MOST_BYTES);
    struct region regions[REGIONS];
    struct scan scan = {.size = sizeof scan,
                        .flags = CHECK_WP_ASYNC,
                        .start = start,
                        .end = end,
                        .regions = (uintptr_t)regions,
                        .room = REGIONS,
                        .inverted = IS_WRITTEN,
                        .all_of = IS_WP_ALLOWED | IS_WRITTEN,
                        .any_of = IS_PRESENT | IS_SWAPPED};
    long count = call(t->pagemap, SCAN, &scan);
    long i = 0;
    for (struct gcd_patch *p = first; p <= last; p++) {
        if (p->state != GCD_PATCH_QUIET)
            continue;
        while (i < count && regions[i].end < gcd_min(p->end, end))
            i++;
        if (i >= count || regions[i].start > gcd_max(p->start, start))
            p->state = GCD_PATCH_WRITTEN;
    }
    return count >= 0;
}

static bool check_quiet(const struct gcd_space *s, const struct gcd_tracker *t, unsigned kind) {
    struct gcd_patch *p = GCD_TABLE(s, struct gcd_patch, patches[kind]);
    for (const struct gcd_patch *end = p + s->control->tracking.patches[kind]; p < end; p++) {
        if (p->state != GCD_PATCH_QUIET)
            continue;
        struct gcd_patch *last = last_with(p, end, MOST_GAP);
        for (uint64_t at = p->start; at < last->end; at += MOST_BYTES)
            if (!check(t, p, last, at))
                return false;
        p = last;
    }
    return true;
}

/* No other patch lies between these, so this hides no write to a quiet one. */
static bool protect(const struct gcd_tracker *t, struct gcd_patch *first, struct gcd_patch *last) {
    for (uint64_t at = first->start; at < last->end; at += MOST_BYTES)
        if (call(t->faults, PROTECT,
                 &(struct protection){at, gcd_min(last->end - at, MOST_BYTES), SET_WP}))
            return false;
    for (struct gcd_patch *p = first; p <= last; p++)
        p->state = GCD_PATCH_TRACKED;
    return true;
}

/* Goes on from where the budget last ran out, so that every patch has its turn. */
static bool protect_wanted(const struct gcd_space *s, struct gcd_tracker *t, unsigned kind) {
    struct gcd_tracking *tracking = &s->control->tracking;
    struct gcd_patch *table = GCD_TABLE(s, struct gcd_patch, patches[kind]);
    uint64_t count = tracking->patches[kind];
    for (uint64_t left = count; left && tracking->spent_ns < tracking->budget_ns; left--) {
        struct gcd_patch *p = table + t->next[kind];
        t->next[kind] = (t->next[kind] + 1) % count;
        if (p->state != GCD_PATCH_WANTED)
            continue;
        uint64_t start = gcd_now_ns();
        if (!protect(t, p, last_with(p, table + count, 0)))
            return false;
        tracking->spent_ns += gcd_now_ns() - start;
    }
    return true;
}

/* The load of `asked` and this store hand the tables over and back. */
void gcd_track_writes(gcd_heap *heap, struct gcd_tracker *tracker) {
    const struct gcd_space *s = &heap->space;
    bool able = prepare(s, tracker);
    for (unsigned kind = 0; kind < GCD_PATCH_KINDS; kind++)
        able = able && check_quiet(s, tracker, kind) && protect_wanted(s, tracker, kind);
    if (!able)
        STORE(s->control->tracking.refused, true);
    STORE(s->control->tracking.asked, false);
    gcd_signal(&s->control->agent_done);
}
