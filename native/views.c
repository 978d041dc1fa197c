/* The host's colour views: mapping them, and opening and protecting them as the collector asks. */
#include "host.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif

/* AddressSanitizer owns most addresses below the first; stacks and libraries lie above the second.
 */
#define PREFERRED_BASE 0x200000000000UL
#define ADDRESS_END 0x7f0000000000UL

static uint64_t span_of(const gcd_heap *heap) { return heap->geometry.span; }

static void unmap_views(const gcd_heap *heap, unsigned count) {
    for (unsigned colour = 0; colour < count; colour++)
        munmap((void *)gcd_view(heap, colour), span_of(heap));
}

int gcd_map_at(uintptr_t address, uint64_t bytes, int file) {
    long flags =
        MAP_NORESERVE | MAP_FIXED_NOREPLACE | (file < 0 ? MAP_PRIVATE | MAP_ANONYMOUS : MAP_SHARED);
    /* ThreadSanitizer's mmap would drop an address that is taken, and keep the flag. */
    long got = syscall(SYS_mmap, address, bytes, (long)PROT_NONE, flags, (long)file, 0L);
    if (got == -1)
        return errno;
    if ((uintptr_t)got == address)
        return 0;
    munmap((void *)got, bytes);
    return EEXIST;
}

static int map_views_at(gcd_heap *heap, int file, uintptr_t base) {
    heap->base = base;
    for (unsigned colour = 0; colour < GCD_VIEWS; colour++) {
        uintptr_t view = gcd_view(heap, colour);
        bool open = heap->space.control->views_open >> colour & 1;
        int error = gcd_map_at(view, span_of(heap), file);
        bool mapped = !error;
        if (mapped)
            error = gcd_prepare_mapping((void *)view, span_of(heap), open);
        if (error) {
            unmap_views(heap, colour + mapped);
            return error;
        }
    }
    return 0;
}

/* A search starts where the last ended, or else at the lowest place that has been freed since. */
static uintptr_t search_from = PREFERRED_BASE;

bool gcd_views_map(gcd_heap *heap, int heap_file) {
    uintptr_t from = LOAD(search_from);
    heap->geometry = heap->space.control->geometry;
    heap->shift = (unsigned)heap->geometry.shift;
    uintptr_t step = 1UL << (heap->shift + GCD_VIEWS);
    uintptr_t places = (ADDRESS_END - step / 2 - span_of(heap)) / step;
    int error = EEXIST;
    for (uintptr_t i = 0; i < places && error == EEXIST; i++)
        error = map_views_at(heap, heap_file, ((from / step + places - 1 + i) % places + 1) * step);
    if (!error)
        STORE(search_from, gcd_max(heap->base, PREFERRED_BASE));
    if (error == EEXIST)
        gcd_fail(GCD_LIMIT, "no address range is left for another heap of this size; close one, or "
                            "give each a smaller max");
    else if (error)
        gcd_fail_system(error,
                        "to map the heap's views (see ulimit -v, vm.max_map_count and mlockall)");
    return !error;
}

static void populate_run(const gcd_heap *heap, unsigned colour, uint64_t first, uint64_t end) {
    if (first < end)
        madvise((void *)(gcd_view(heap, colour) + (first << GCD_PAGE_SHIFT)),
                (end - first) << GCD_PAGE_SHIFT, MADV_POPULATE_WRITE);
}

typedef bool page_test(const struct gcd_space *s, uint64_t page);

static bool has_old(const struct gcd_space *s, uint64_t page) {
    return gcd_has_bit(GCD_TABLE(s, uint64_t, holding[GCD_OLD]), page);
}

static bool has_young(const struct gcd_space *s, uint64_t page) {
    return gcd_has_bit(GCD_TABLE(s, uint64_t, holding[GCD_YOUNG]), page);
}

static bool has_promoted(const struct gcd_space *s, uint64_t page) {
    return LOAD(GCD_TABLE(s, struct gcd_page, pages)[page].forwarding[GCD_YOUNG]) &&
           has_old(s, page);
}

/* Maps the huge pages that mutators will want in a view, which is thirty times cheaper than the
 * faults that they would take. It fills no hole, because the collector, which alone makes them,
 * waits for the agent first. */
static void populate(const gcd_heap *heap, unsigned colour, page_test *is_wanted) {
    const struct gcd_space *s = &heap->space;
    uint64_t first = 0;
    uint64_t end = 0;
    for (uint64_t page = 0, top = LOAD(s->control->top); page < top; page++) {
        if (!is_wanted(s, page) || !LOAD(GCD_TABLE(s, struct gcd_page, pages)[page].huge))
            continue;
        if (page != end) {
            populate_run(heap, colour, first, end);
            first = page;
        }
        end = page + 1;
    }
    populate_run(heap, colour, first, end);
}

static int set_view(const gcd_heap *heap, unsigned colour, bool open) {
    void *view = (void *)gcd_view(heap, colour);
    /* Dropping the page tables keeps RSS from counting each page once for every colour. */
    if (!open)
        madvise(view, span_of(heap), MADV_DONTNEED);
    return mprotect(view, span_of(heap), open ? PROT_READ | PROT_WRITE : PROT_NONE) ? errno : 0;
}

/* Of the young views that are opened or closed, only the good one's neighbours are worth a move. */
static void move_tables(gcd_heap *heap, uint32_t open, uint32_t wanted) {
    const struct gcd_control *c = heap->space.control;
    unsigned first = gcd_first_colour(GCD_YOUNG);
    unsigned good = gcd_good_colour(LOAD(c->phase), GCD_YOUNG) - first;
    unsigned next = first + (good + 1) % GCD_COLOURS;
    unsigned last = first + (good + 2) % GCD_COLOURS;
    if ((wanted & ~open) >> next & 1)
        gcd_unshelve_tables(heap, next);
    if ((open & ~wanted) >> last & 1 && LOAD(c->views_keep_tables))
        gcd_shelve_tables(heap, last);
}

/* A view is filled only once the one before it has been emptied, so RSS never counts both. */
static void populate_successors(const gcd_heap *heap, uint32_t closed) {
    uint64_t phase = LOAD(heap->space.control->phase);
    if (closed >> gcd_first_colour(GCD_YOUNG) & ((1U << GCD_COLOURS) - 1))
        populate(heap, gcd_good_colour(phase, GCD_YOUNG), has_young);
    bool old_is_new = closed >> gcd_first_colour(GCD_OLD) & ((1U << GCD_COLOURS) - 1);
    if (closed)
        populate(heap, gcd_good_colour(phase, GCD_OLD), old_is_new ? has_old : has_promoted);
}

void gcd_views_change(gcd_heap *heap) {
    struct gcd_control *c = heap->space.control;
    uint32_t wanted = LOAD(c->views_wanted);
    uint32_t change = wanted ^ c->views_open;
    gcd_faults_check(heap);
    move_tables(heap, c->views_open, wanted);
    for (unsigned colour = 0; colour < GCD_VIEWS; colour++) {
        int error = change >> colour & 1 ? set_view(heap, colour, wanted >> colour & 1) : 0;
        if (error)
            STORE(c->views_errno, (uint32_t)error);
    }
    populate_successors(heap, change & ~wanted);
    STORE(c->views_open, wanted);
    gcd_signal(&c->agent_done);
}

char *gcd_host_view(const struct gcd_space *host, unsigned colour) {
    bool mapped = LOAD(host->control->host_address); /* pairs with the store in gcd_open_placed */
    return mapped ? (char *)gcd_view((const gcd_heap *)host, colour) : NULL;
}

void gcd_views_unmap(gcd_heap *heap) {
    gcd_shelf_unmap(heap);
    unmap_views(heap, GCD_VIEWS);
    if (heap->base >= PREFERRED_BASE && heap->base < LOAD(search_from))
        STORE(search_from, heap->base);
}
