/* gcd_walk: a trace by the calling thread, through its own barrier. It passes no safepoint, so each
 * object has one address throughout. */
#include "host.h"

#include <stdlib.h>

struct walk {
    gcd_thread *t;
    const gcd_heap *heap;
    uint64_t **seen; /* for each page, a bit for each word */
    void **stack;
    size_t depth, room;
    bool failed;
};

static void reach(struct walk *w, gcd_slot *slot) {
    uintptr_t word = gcd_load_word(w->t, slot);
    void *object = word & w->t->value_mask ? NULL : (void *)(word & GCD_ADDRESS_BITS);
    if (!object || w->failed)
        return;
    uint64_t offset = gcd_offset(w->heap, (uintptr_t)object) - GCD_HEADER_BYTES;
    uint64_t **bitmap = &w->seen[offset >> GCD_PAGE_SHIFT];
    if (!*bitmap)
        *bitmap = calloc(GCD_PAGE_CARDS, sizeof **bitmap);
    if (w->depth == w->room) {
        void **longer = realloc(w->stack, (2 * w->room + 1024) * sizeof *longer);
        w->stack = longer ? longer : w->stack;
        w->room = longer ? 2 * w->room + 1024 : w->room;
    }
    w->failed = !*bitmap || w->depth == w->room;
    if (w->failed)
        return;
    uint64_t *bits = *bitmap + (offset >> GCD_CARD_SHIFT) % GCD_PAGE_CARDS;
    if (!(*bits >> offset / 8 % 64 & 1))
        w->stack[w->depth++] = object;
    *bits |= 1UL << offset / 8 % 64;
}

static void reach_roots(struct walk *w) {
    const struct gcd_space *s = &w->heap->space;
    for (unsigned roster = 0; roster < GCD_ROSTERS; roster++)
        for (uint64_t number = LOAD(s->control->rosters[roster].made); number > 0; number--)
            if (roster != GCD_ROSTER_FINALIZERS ||
                LOAD(*gcd_roster_link(s, roster, number)) != GCD_LINK_HELD)
                reach(w, gcd_roster_slot(s, roster, number));
    for (uint64_t i = 0; i < LOAD(s->control->root_stacks); i++) {
        const struct gcd_roots *roots = GCD_TABLE(s, struct gcd_roots, root_stacks) + i;
        for (uint64_t at = gcd_roots_depth(s, roots); at > 0; at -= sizeof(gcd_slot))
            reach(w, (gcd_slot *)(roots->address + at) - 1);
    }
}

static void reach_fields(struct walk *w, gcd_slot *words) {
    const struct gcd_space *s = &w->heap->space;
    const struct gcd_shape *shape =
        GCD_TABLE(s, struct gcd_shape, shapes) + gcd_layout_number(words);
    if (shape->scan == GCD_SCAN_WEAK) {
        gcd_slot *value =
            shape->layout == GCD_EPHEMERON ? gcd_ephemeron_value(w->t, (gcd_weak *)words) : NULL;
        if (value)
            reach(w, value);
        return;
    }
    const uint64_t *map =
        shape->long_map ? (uint64_t *)(GCD_TABLE(s, char, pool) + shape->long_map) : &shape->map;
    uint64_t head = shape->head_bytes / 8;
    for (uint64_t i = 0; i < (shape->long_map ? head : gcd_min(head, 64)); i++)
        if (map[i / 64] >> i % 64 & 1)
            reach(w, &words[i]);
    for (uint64_t i = head; shape->scan == GCD_SCAN_SLOT_TAIL && i < gcd_size(words) / 8; i++)
        reach(w, &words[i]);
}

bool gcd_walk(gcd_thread *t, bool (*visit)(void *data, void *object), void *data) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (!gcd_is_running(m, "gcd_walk"))
        return false;
    if (!visit)
        return gcd_fail(GCD_BAD_ARGUMENT, "gcd_walk was given no function to call");
    uint64_t pages = t->span >> GCD_PAGE_SHIFT;
    uint64_t phase = m->phase;
    struct walk w = {t, gcd_heap_of(m), calloc(pages, sizeof *w.seen), NULL, 0, 0, false};
    w.failed = !w.seen;
    reach_roots(&w);
    while (w.depth > 0 && !w.failed && m->phase == phase) {
        void *object = w.stack[--w.depth];
        reach_fields(&w, object);
        gcd_receive();
        if (!visit(data, object))
            break;
    }
    for (uint64_t page = 0; w.seen && page < pages; page++)
        free(w.seen[page]);
    free(w.seen);
    free(w.stack);
    if (m->phase != phase)
        return gcd_fail(GCD_BAD_ARGUMENT,
                        "gcd_walk stopped because its callback reached a safepoint");
    return !w.failed ||
           gcd_fail(GCD_OUT_OF_MEMORY, "malloc refused gcd_walk the memory for its bitmap");
}
