/* Root stacks, for threads and fibers alike. They are slots in shared memory, which the collector
 * scans and heals while their threads run (models/root_stacks.pml). */
#include "host.h"

#include <errno.h>

enum { LEAST_CLASS = 8, GAP = GCD_STACK_GAP, KEPT = 4 << 10, MOST_GROWTH = 1 << 20 };

static struct gcd_roots *table_of(const struct gcd_space *s) {
    return GCD_TABLE(s, struct gcd_roots, root_stacks);
}

static uint64_t *free_list_of(const struct gcd_space *s, uint64_t bytes) {
    return &s->control->free_roots[__builtin_ctzl(bytes)];
}

/* Any depth that the stack has had since the last checkpoint will do for a mark: roots above it
 * were pushed since, and have good colours, and what pops left below it was a reference a moment
 * ago. A thread saves the depth before it moves its root_top away. */
uint64_t gcd_roots_depth(const struct gcd_space *s, const struct gcd_roots *roots) {
    uint32_t user = LOAD(roots->user);
    if (user && user <= s->control->geometry.max_threads) { /* so it is not GCD_LINK_HELD */
        uintptr_t top = LOAD(GCD_TABLE(s, struct gcd_mutator, mutators)[user - 1].fast.root_top);
        uint64_t depth = top - roots->address;
        if (depth <= roots->bytes)
            return depth;
    }
    return LOAD(roots->depth);
}

/* One word counts the stacks that have been carved and the gaps' worth of bytes that they take. So
 * they lie in the order of their numbers, and each patch can start on a page of its own. */
static struct gcd_roots *carve(struct gcd_space *s, uint64_t bytes) {
    enum { COUNT_BITS = 24 };
    struct gcd_control *c = s->control;
    char *mapping = (char *)c;
    uint64_t carved = LOAD(c->carved);
    uint64_t index;
    uint64_t at;
    do {
        index = carved & gcd_low_bits(COUNT_BITS);
        at = gcd_round_up((carved >> COUNT_BITS) * GAP,
                          index % GCD_PATCH_STACKS ? GAP : GCD_SMALL_PAGE);
        if (index == c->geometry.max_root_stacks)
            return gcd_fail(GCD_LIMIT, "a heap holds at most %lu root stacks; free some", index);
        if (at + bytes + GAP > c->geometry.root_area_bytes)
            return gcd_fail(GCD_LIMIT,
                            "no address space is left for a root stack of %lu roots; free some, or "
                            "ask for smaller ones",
                            bytes / 8);
        if (c->geometry.root_area + at + bytes + GAP >
                c->geometry.control_bytes - GCD_GUARD_BYTES &&
            !(mapping = gcd_map_far(s, c->geometry.control_file_bytes)))
            return gcd_fail_system(errno, "address space for more root stacks");
        int error = gcd_commit_control(s, table_of(s) + index, sizeof(struct gcd_roots));
        if (error)
            return gcd_fail_system(error, "memory for a root stack");
    } while (!CAS(c->carved, carved, (at + bytes + GAP) / GAP << COUNT_BITS | (index + 1)));
    struct gcd_roots *roots = table_of(s) + index;
    roots->base = c->geometry.root_area + at;
    roots->address = (uintptr_t)mapping + roots->base;
    STORE(roots->bytes, bytes); /* pairs with Heap.PatchPages, which reads the other two after it */
    gcd_raise(&c->root_stacks, index + 1);
    return roots;
}

static struct gcd_roots *take(struct gcd_space *s, uint64_t count) {
    uint64_t bytes = 1UL << LEAST_CLASS;
    while (bytes < count * sizeof(gcd_slot))
        bytes *= 2;
    uint32_t number =
        gcd_list_pop(free_list_of(s, bytes), &table_of(s)->next, sizeof(struct gcd_roots));
    if (!number)
        return carve(s, bytes);
    STORE(table_of(s)[number - 1].user, 0);
    return table_of(s) + number - 1;
}

static bool give_back(const struct gcd_space *s, struct gcd_roots *roots) {
    uint32_t unused = 0;
    if (!CAS(roots->user, unused, GCD_LINK_HELD))
        return false;
    STORE(roots->depth, 0);
    if (roots->committed > KEPT) {
        gcd_release_control(s, (char *)roots->address + KEPT, roots->committed - KEPT);
        roots->committed = KEPT;
    }
    gcd_list_push(free_list_of(s, roots->bytes), &roots->next, (uint32_t)(roots - table_of(s)) + 1);
    return true;
}

/* Moves a thread to a stack, or to none. */
static bool use(struct gcd_mutator *m, struct gcd_roots *to) {
    const struct gcd_space *s = gcd_space_of(m);
    struct gcd_roots *from = (struct gcd_roots *)m->roots;
    gcd_thread *t = &m->fast;
    uint32_t unused = 0;
    if (to == from)
        return true;
    if (to &&
        !CAS(to->user, unused, (uint32_t)(m - GCD_TABLE(s, struct gcd_mutator, mutators)) + 1))
        return false;
    /* Each release pairs with a load in gcd_roots_depth, which reads them in the opposite order. */
    if (from)
        __atomic_store_n(&from->depth, t->root_top - t->root_base, __ATOMIC_RELEASE);
    GCD_YIELD("leaving a root stack");
    t->root_base = to ? to->address : 0;
    t->root_limit = to ? t->root_base + to->committed : 0;
    __atomic_store_n(&t->root_top, to ? t->root_base + to->depth : 0, __ATOMIC_RELEASE);
    GCD_YIELD("giving up a root stack");
    if (from)
        __atomic_store_n(&from->user, 0, __ATOMIC_RELEASE);
    m->roots = (uintptr_t)to;
    return true;
}

bool gcd_roots_attach(struct gcd_mutator *m) {
    struct gcd_roots *own =
        take(&gcd_heap_of(m)->space, gcd_heap_of(m)->geometry.root_stack_bytes / sizeof(gcd_slot));
    m->own_roots = (uintptr_t)own;
    return own && use(m, own);
}

void gcd_roots_detach(struct gcd_mutator *m) {
    use(m, NULL);
    if (m->own_roots)
        give_back(gcd_space_of(m), (struct gcd_roots *)m->own_roots);
}

gcd_roots *gcd_roots_new(gcd_thread *t, size_t count) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    uint64_t most = gcd_heap_of(m)->geometry.root_stack_bytes / sizeof(gcd_slot);
    if (!gcd_is_running(m, "gcd_roots_new"))
        return NULL;
    if (count > most)
        return gcd_fail(GCD_LIMIT, "a root stack holds at most %lu roots, not %zu", most, count);
    return take(&gcd_heap_of(m)->space, count);
}

static bool is_stack(struct gcd_mutator *m, const gcd_roots *roots, const char *call) {
    if (!gcd_is_running(m, call))
        return false;
    uintptr_t at = (uintptr_t)roots - (uintptr_t)table_of(gcd_space_of(m));
    return (at % sizeof *roots == 0 &&
            at / sizeof *roots < LOAD(gcd_space_of(m)->control->root_stacks)) ||
           gcd_fail(GCD_BAD_ARGUMENT, "%s: %p is not a root stack of this heap", call,
                    (const void *)roots);
}

bool gcd_roots_switch(gcd_thread *t, gcd_roots *roots) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    roots = roots ? roots : (gcd_roots *)m->own_roots;
    return is_stack(m, roots, "gcd_roots_switch") &&
           (use(m, roots) ||
            gcd_fail(GCD_BAD_ARGUMENT, "that root stack was freed, or another thread is using it"));
}

void gcd_roots_free(gcd_thread *t, gcd_roots *roots) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (roots && is_stack(m, roots, "gcd_roots_free") && !give_back(gcd_space_of(m), roots))
        gcd_fail(GCD_BAD_ARGUMENT, "that root stack was freed already, or a thread is using it");
}

gcd_slot *gcd_push_slow(gcd_thread *t, size_t count) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    struct gcd_roots *roots = (struct gcd_roots *)m->roots;
    if (!gcd_is_running(m, "gcd_push"))
        return NULL;
    uint64_t depth = t->root_top - t->root_base;
    if (count > (roots->bytes - depth) / sizeof(gcd_slot))
        return gcd_fail(
            GCD_LIMIT,
            "cannot push %zu roots onto %lu: this root stack holds %lu; pop some, or keep "
            "the references in an array",
            count, depth / sizeof(gcd_slot), roots->bytes / sizeof(gcd_slot));
    uint64_t want = depth + count * sizeof(gcd_slot) + gcd_min(roots->committed, MOST_GROWTH);
    want = gcd_min(gcd_round_up(t->root_base + want, GCD_SMALL_PAGE) - t->root_base, roots->bytes);
    int error = gcd_commit_control(gcd_space_of(m), (void *)t->root_limit, want - roots->committed);
    if (error)
        return gcd_fail_system(error, "memory for a root stack");
    roots->committed = want;
    t->root_limit = t->root_base + want;
    return gcd_push(t, count);
}

void gcd_pop_slow(gcd_thread *t, size_t count) {
    if (gcd_is_running(gcd_mutator_of(t), "gcd_pop"))
        gcd_fail(GCD_BAD_ARGUMENT, "cannot pop %zd roots: the stack holds %zu", (ptrdiff_t)count,
                 gcd_root_depth(t));
}
