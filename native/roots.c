/* Roots: the growth of root stacks, and globals. Both are slots in shared memory, which the
 * collector scans and heals while their threads run. */
#include "host.h"

enum { FIRST_STACK_BYTES = 4 << 10, MOST_GROWTH = 1 << 20, GLOBALS_BATCH = 1024 };
#define IN_USE UINT32_MAX

gcd_slot *gcd_push_slow(gcd_thread *t, size_t count) {
    const struct gcd_space *s = gcd_space_of(gcd_mutator_of(t));
    uint64_t most = s->control->geometry.root_stack_bytes;
    uint64_t depth = t->root_top - t->root_base;
    uint64_t have = t->root_limit - t->root_base;
    if (count > (most - depth) / sizeof(gcd_slot))
        return gcd_fail(GCD_LIMIT,
                        "cannot push %zu roots onto %lu: a root stack holds %lu; pop some, or keep "
                        "the references in an array",
                        count, depth / sizeof(gcd_slot), most / sizeof(gcd_slot));
    uint64_t want = depth + count * sizeof(gcd_slot) + gcd_min(have, MOST_GROWTH);
    want = gcd_min(gcd_round_up(want, FIRST_STACK_BYTES), most);
    int error = gcd_commit_control(s, (void *)t->root_limit, want - have);
    if (error)
        return gcd_fail_system(error, "memory for a root stack");
    t->root_limit = t->root_base + want;
    return gcd_push(t, count);
}

void gcd_pop_slow(gcd_thread *t, size_t count) {
    gcd_fail(GCD_BAD_ARGUMENT, "cannot pop %zu roots: the stack holds only %lu", count,
             (t->root_top - t->root_base) / sizeof(gcd_slot));
}

/* Globals are numbered from 1. Each has a link: IN_USE, or the next one on the free list. */
static uint32_t *link_of(const struct gcd_space *s, uint64_t number) {
    return GCD_TABLE(s, uint32_t, global_links) + number - 1;
}

static uint64_t new_global(const struct gcd_space *s) {
    struct gcd_control *c = s->control;
    uint64_t made = LOAD(c->globals);
    do {
        if (made == c->geometry.max_globals) {
            gcd_fail(GCD_LIMIT, "a heap holds at most %lu globals; free some", made);
            return 0;
        }
        if (made % GLOBALS_BATCH)
            continue;
        int error = gcd_commit_control(s, GCD_TABLE(s, gcd_slot, globals) + made,
                                       GLOBALS_BATCH * sizeof(gcd_slot));
        if (!error)
            error = gcd_commit_control(s, link_of(s, made + 1), GLOBALS_BATCH * sizeof(uint32_t));
        if (error) {
            gcd_fail_system(error, "memory for globals");
            return 0;
        }
    } while (!CAS(c->globals, made, made + 1));
    return made + 1;
}

gcd_slot *gcd_global_new(gcd_thread *t) {
    const struct gcd_space *s = gcd_space_of(gcd_mutator_of(t));
    uint64_t number = gcd_list_pop(&s->control->free_globals, link_of(s, 1), sizeof(uint32_t));
    if (!number)
        number = new_global(s);
    if (!number)
        return NULL;
    STORE(*link_of(s, number), IN_USE);
    return GCD_TABLE(s, gcd_slot, globals) + number - 1;
}

void gcd_global_free(gcd_thread *t, gcd_slot *root) {
    const struct gcd_space *s = gcd_space_of(gcd_mutator_of(t));
    uint64_t index = ((uintptr_t)root - (uintptr_t)GCD_TABLE(s, gcd_slot, globals)) / sizeof *root;
    uint32_t in_use = IN_USE;
    if (!root)
        return;
    if (index >= LOAD(s->control->globals) || !CAS(*link_of(s, index + 1), in_use, 0)) {
        gcd_fail(GCD_BAD_ARGUMENT, "%p is not a global of this heap, or was freed already",
                 (void *)root);
        return;
    }
    STORE(root->bits, 0);
    gcd_list_push(&s->control->free_globals, link_of(s, index + 1), (uint32_t)index + 1);
}
