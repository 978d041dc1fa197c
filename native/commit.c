/* Getting memory from the kernel and giving it back. Memory is always committed by a call that can
 * return an error, because touching a hole that cannot be backed raises SIGBUS.
 *
 * This is C, not part of mmu/, because a mutator that outruns the collector does it for itself. */
#include "space.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

enum { SMALL_PAGE = 4096, COLLAPSE_TRIES = 3 };

/* Follows the PROT_NONE mapping of one of the heap's files. Every hole would be filled by
 * mlockall(MCL_FUTURE) or by a core dump, and a forked child would share its parent's objects. */
int gcd_prepare_mapping(void *start, uint64_t bytes, bool open) {
    munlock(start, bytes);
    madvise(start, bytes, MADV_DONTDUMP);
    madvise(start, bytes, MADV_DONTFORK);
    return open && mprotect(start, bytes, PROT_READ | PROT_WRITE) != 0 ? errno : 0;
}

static int allocate(int fd, uint64_t offset, uint64_t bytes) {
    while (fallocate(fd, 0, (off_t)offset, (off_t)bytes) != 0)
        if (errno != EINTR)
            return errno;
    return 0;
}

static void punch(int fd, uint64_t offset, uint64_t bytes) {
    while (fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset, (off_t)bytes) &&
           errno == EINTR) {
    }
}

static uint64_t control_offset(const struct gcd_space *s, const void *address) {
    return (uintptr_t)address - (uintptr_t)s->control;
}

int gcd_commit_control(const struct gcd_space *s, const void *address, uint64_t bytes) {
    int error = bytes ? allocate(s->control_fd, control_offset(s, address), bytes) : 0;
    uintptr_t start = (uintptr_t)address & -(uintptr_t)SMALL_PAGE;
    if (!error) /* only saves page faults, so it may fail */
        madvise((void *)start, (uintptr_t)address + bytes - start, MADV_POPULATE_WRITE);
    return error;
}

void gcd_release_control(const struct gcd_space *s, const void *address, uint64_t bytes) {
    punch(s->control_fd, control_offset(s, address), bytes);
}

static const uint64_t *page_marks(const struct gcd_space *s, uint64_t page) {
    return GCD_TABLE(s, uint64_t, marks) + page * GCD_PAGE_CHUNKS;
}

static const uint8_t *page_cards(const struct gcd_space *s, unsigned table, uint64_t page) {
    return GCD_TABLE(s, uint8_t, cards[table]) + page * GCD_PAGE_CHUNKS;
}

static int commit_tables(const struct gcd_space *s, uint64_t page) {
    const uint64_t groups = GCD_PAGE_BYTES >> GCD_COARSE_SHIFT;
    int error = gcd_commit_control(s, page_marks(s, page), GCD_PAGE_CHUNKS * 8);
    if (!error)
        error = gcd_commit_control(s, GCD_TABLE(s, struct gcd_page, pages) + page,
                                   sizeof(struct gcd_page));
    for (unsigned table = 0; table < GCD_TABLES && !error; table++) {
        error = gcd_commit_control(s, page_cards(s, table, page), GCD_PAGE_CHUNKS);
        if (!error)
            error =
                gcd_commit_control(s, GCD_TABLE(s, uint8_t, coarse[table]) + page * groups, groups);
    }
    return error;
}

/* MADV_COLLAPSE makes a huge page whatever the sysctls say, given one small page to start from. */
static bool collapse(const struct gcd_space *s, uint64_t offset) {
    if (allocate(s->heap_fd, offset, SMALL_PAGE))
        return false;
    for (int tries = 0; tries < COLLAPSE_TRIES; tries++) {
        if (madvise(s->memory + offset, GCD_PAGE_BYTES, MADV_COLLAPSE) == 0)
            return true;
        if (errno != EAGAIN)
            break;
    }
    return false;
}

int gcd_commit_page(const struct gcd_space *s, uint64_t page) {
    uint64_t offset = page << GCD_PAGE_SHIFT;
    uint64_t backing = s->control->geometry.backing;
    int error = commit_tables(s, page);
    if (error)
        return error;
    bool collapsed = backing == GCD_BACKING_HUGE && collapse(s, offset);
    error = collapsed ? 0 : allocate(s->heap_fd, offset, GCD_PAGE_BYTES);
    if (error) {
        punch(s->heap_fd, offset, GCD_PAGE_BYTES);
        return error;
    }
    /* No branch, so that a seeded schedule does not depend on whether the kernel had a huge page.
     */
    bool huge = collapsed || backing == GCD_BACKING_HUGETLB;
    GCD_TABLE(s, struct gcd_page, pages)[page].huge = huge;
    ADD(s->control->counters.huge_bytes, huge * GCD_PAGE_BYTES);
    madvise(s->memory + offset, GCD_PAGE_BYTES, MADV_POPULATE_WRITE);
    return 0;
}

void gcd_trim_page(const struct gcd_space *s, uint64_t page, uint64_t keep_bytes) {
    struct gcd_page *p = GCD_TABLE(s, struct gcd_page, pages) + page;
    punch(s->heap_fd, (page << GCD_PAGE_SHIFT) + keep_bytes, GCD_PAGE_BYTES - keep_bytes);
    uint32_t huge = SWAP(p->huge, false);
    SUB(s->control->counters.huge_bytes, huge * GCD_PAGE_BYTES);
}

void gcd_release_page(const struct gcd_space *s, uint64_t page) {
    gcd_trim_page(s, page, 0);
    gcd_release_control(s, page_marks(s, page), GCD_PAGE_CHUNKS * 8);
    gcd_release_control(s, GCD_TABLE(s, uint64_t, live) + page * GCD_PAGE_CHUNKS,
                        GCD_PAGE_CHUNKS * 8);
    gcd_release_control(s, GCD_TABLE(s, uint32_t, summaries) + page * GCD_PAGE_CHUNKS,
                        GCD_PAGE_CHUNKS * 4);
    for (unsigned table = 0; table < GCD_TABLES; table++)
        gcd_release_control(s, page_cards(s, table, page), GCD_PAGE_CHUNKS);
}
