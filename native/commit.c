/* Getting memory from the kernel and giving it back. Memory is always committed by a call that can
 * return an error, because touching a hole that cannot be backed raises SIGBUS. All of it works
 * through the mappings: a descriptor is the host's to close and reuse.
 *
 * This is C, not part of mmu/, because a mutator that outruns the collector does it for itself. */
#include "space.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif
#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL 102
#endif

enum { COLLAPSE_TRIES = 3 };

/* Follows the PROT_NONE mapping of one of the heap's files. Every hole would be filled by
 * mlockall(MCL_FUTURE) or by a core dump, and a forked child would share its parent's objects. */
int gcd_prepare_mapping(void *start, uint64_t bytes, bool open) {
    munlock(start, bytes);
    madvise(start, bytes, MADV_DONTDUMP);
    madvise(start, bytes, MADV_DONTFORK);
    return open && mprotect(start, bytes, PROT_READ | PROT_WRITE) != 0 ? errno : 0;
}

/* Before Linux 6.15 each guard costs two mappings, and a process that has none left goes without.
 */
static void guard(char *page) {
    if (madvise(page, GCD_GUARD_BYTES, MADV_GUARD_INSTALL) != 0)
        mprotect(page, GCD_GUARD_BYTES, PROT_NONE);
}

/* Most of the control file is room for the root stacks of thousands of threads, and is left out of
 * its mapping. A heap that gets that far has a second mapping, of the whole file. */
char *gcd_map_far(struct gcd_space *s, uint64_t file_bytes) {
    char *far = LOAD(s->far);
    if (far)
        return far;
    char *mapped = mremap(s->control, 0, file_bytes, MREMAP_MAYMOVE); /* 0 makes it a copy */
    if (mapped == MAP_FAILED)
        return NULL;
    gcd_prepare_mapping(mapped, file_bytes, false);
    guard(mapped + file_bytes - GCD_GUARD_BYTES);
    if (CAS(s->far, far, mapped))
        return mapped;
    munmap(mapped, file_bytes);
    return far;
}

void gcd_guard_tables(char *control, const struct gcd_geometry *geometry) {
    for (int i = 0; i < GCD_MOST_GUARDS && geometry->guards[i]; i++)
        guard(control + geometry->guards[i]);
}

/* Before Linux 5.14. Looking up a shared futex faults its page in, or returns an error. */
static int populate_by_futex(char *start, uint64_t bytes) {
    enum { FUTEX_WAKE = 1 };
    for (uint64_t at = 0; at < bytes; at += GCD_SMALL_PAGE)
        if (syscall(SYS_futex, start + at, FUTEX_WAKE, 0, NULL, NULL, 0) < 0)
            return ENOMEM;
    return 0;
}

static int populate(char *start, uint64_t bytes) {
    while (madvise(start, bytes, MADV_POPULATE_WRITE) != 0) {
        if (errno == EINVAL)
            return populate_by_futex(start, bytes);
        if (errno != EINTR)
            return errno == EFAULT ? ENOMEM : errno; /* EFAULT stands for the SIGBUS */
    }
    return 0;
}

/* A host may have locked all its mappings since, and the kernel then punches no hole. */
static void punch(char *start, uint64_t bytes) {
    if (madvise(start, bytes, MADV_REMOVE) != 0 && munlock(start, bytes) == 0)
        madvise(start, bytes, MADV_REMOVE);
}

static uint64_t resident(char *start, uint64_t bytes) {
    unsigned char pages[256];
    uint64_t total = 0;
    for (uint64_t at = 0, step; at < bytes; at += step) {
        step = gcd_min(bytes - at, sizeof pages * GCD_SMALL_PAGE);
        for (uint64_t i = 0, known = mincore(start + at, step, pages) == 0;
             known && i < step / GCD_SMALL_PAGE; i++)
            total += (pages[i] & 1UL) * GCD_SMALL_PAGE;
    }
    return total;
}

int gcd_commit_control(const struct gcd_space *s, const void *address, uint64_t bytes) {
    char *start = (char *)((uintptr_t)address & -(uintptr_t)GCD_SMALL_PAGE);
    uint64_t whole = gcd_round_up((uintptr_t)address + bytes, GCD_SMALL_PAGE) - (uintptr_t)start;
    uint64_t missing = bytes ? whole - resident(start, whole) : 0;
    int error = missing ? populate(start, whole) : 0;
    if (!error)
        __atomic_add_fetch(&s->control->control_committed, missing, __ATOMIC_RELAXED);
    return error;
}

/* Only the whole pages of the range go. */
void gcd_release_control(const struct gcd_space *s, const void *address, uint64_t bytes) {
    uintptr_t start = gcd_round_up((uintptr_t)address, GCD_SMALL_PAGE);
    uintptr_t end = ((uintptr_t)address + bytes) & -(uintptr_t)GCD_SMALL_PAGE;
    uint64_t held = start < end ? resident((char *)start, end - start) : 0;
    if (!held)
        return;
    punch((char *)start, end - start);
    uint64_t *total = &s->control->control_committed;
    for (uint64_t seen = __atomic_load_n(total, __ATOMIC_RELAXED); !__atomic_compare_exchange_n(
             total, &seen, seen - gcd_min(held, seen), true, __ATOMIC_RELAXED, __ATOMIC_RELAXED);) {
    }
}

/* The tables that have a part for each page, and how many bytes that is. The first few are
 * committed only once they are needed. */
enum { LAZY_TABLES = 4, PAGE_TABLES = LAZY_TABLES + 5 + GCD_POOLS + GCD_SETS + 2 * GCD_TABLES };
struct part {
    uint64_t table, bytes;
};

static void list_parts(const struct gcd_geometry *g, struct part *part) {
    *part++ = (struct part){g->live, GCD_PAGE_CARDS * 8};
    *part++ = (struct part){g->summaries, GCD_PAGE_CARDS * 4};
    for (unsigned gen = GCD_YOUNG; gen <= GCD_OLD; gen++)
        *part++ = (struct part){g->spills[gen], GCD_PAGE_CARDS * 8};
    *part++ = (struct part){g->marks, GCD_PAGE_CARDS * 8};
    *part++ = (struct part){g->tails, GCD_PAGE_CARDS};
    *part++ = (struct part){g->pages, sizeof(struct gcd_page)};
    for (unsigned gen = GCD_YOUNG; gen <= GCD_OLD; gen++)
        *part++ = (struct part){g->touched[gen], GCD_PAGE_GROUPS};
    for (unsigned pool = 0; pool < GCD_POOLS; pool++)
        *part++ = (struct part){g->pooled[pool], sizeof(uint32_t)};
    for (unsigned set = 0; set < GCD_SETS; set++)
        *part++ = (struct part){g->sets[set], GCD_PAGE_GROUPS * 8};
    for (unsigned table = 0; table < GCD_TABLES; table++) {
        *part++ = (struct part){g->cards[table], GCD_PAGE_CARDS};
        *part++ = (struct part){g->coarse[table], GCD_PAGE_GROUPS};
    }
}

static int commit_tables(const struct gcd_space *s, uint64_t page) {
    struct part parts[PAGE_TABLES];
    int error = 0;
    list_parts(&s->control->geometry, parts);
    for (struct part *p = parts + LAZY_TABLES; p < parts + PAGE_TABLES && !error; p++)
        error = gcd_commit_control(s, (char *)s->control + p->table + page * p->bytes, p->bytes);
    return error;
}

/* MADV_COLLAPSE makes a huge page whatever the sysctls say, given one small page to start from. */
static bool collapse(char *start) {
    if (populate(start, GCD_SMALL_PAGE))
        return false;
    for (int tries = 0; tries < COLLAPSE_TRIES; tries++) {
        if (madvise(start, GCD_PAGE_BYTES, MADV_COLLAPSE) == 0)
            return true;
        if (errno != EAGAIN)
            break;
    }
    return false;
}

/* The page may be in use, and have holes. If this fails, some of those may have been filled. */
int gcd_commit_page(const struct gcd_space *s, uint64_t page) {
    char *start = s->memory + (page << GCD_PAGE_SHIFT);
    uint64_t backing = s->control->geometry.backing;
    int error = commit_tables(s, page);
    if (error)
        return error;
    bool collapsed = backing == GCD_BACKING_HUGE && collapse(start);
    error = populate(start, GCD_PAGE_BYTES);
    if (error)
        return error;
    if (collapsed) /* it is cheap to map again, and may never be wanted in this view */
        madvise(start, GCD_PAGE_BYTES, MADV_DONTNEED);
    /* No branch, so that a seeded schedule does not depend on whether the kernel had a huge page.
     */
    bool huge = collapsed || backing == GCD_BACKING_HUGETLB;
    STORE(gcd_page_at(s, page << GCD_PAGE_SHIFT)->huge, huge);
    ADD(s->control->counters.huge_bytes, huge * GCD_PAGE_BYTES);
    return 0;
}

void gcd_release_memory(const struct gcd_space *s, struct gcd_extent part, bool committed) {
    uint64_t huge = committed && SWAP(gcd_page_at(s, part.start)->huge, false);
    SUB(s->control->counters.huge_bytes, huge * GCD_PAGE_BYTES);
    punch(s->memory + part.start, part.end - part.start);
}

void gcd_release_page(const struct gcd_space *s, uint64_t page) {
    struct part parts[PAGE_TABLES];
    uint64_t start = page << GCD_PAGE_SHIFT;
    gcd_release_memory(s, (struct gcd_extent){start, start + GCD_PAGE_BYTES}, true);
    list_parts(&s->control->geometry, parts);
    for (struct part *p = parts; p < parts + PAGE_TABLES; p++)
        gcd_release_control(s, (char *)s->control + p->table + page * p->bytes, p->bytes);
    struct gcd_page *p = gcd_page_at(s, start);
    p->can_spill[GCD_YOUNG] = p->can_spill[GCD_OLD] = p->old_ready = false;
    SUB(s->control->pinned_pages, SWAP(p->pinned, false));
}
