/* Rosters, and the roots that live in the first of them: globals and pins (models/pins.pml). */
#include "host.h"

enum { BATCH = 1024 };

static uint32_t grow(const struct gcd_space *s, unsigned roster) {
    static const char *const names[] = {"globals and pins", "finalizers",
                                        "notifying weak references"};
    struct gcd_roster *r = &s->control->rosters[roster];
    uint64_t made = LOAD(r->made);
    do {
        if (made == s->control->geometry.max_globals) {
            gcd_fail(GCD_LIMIT, "a heap holds at most %lu %s", made, names[roster]);
            return 0;
        }
        if (made % BATCH)
            continue;
        int error =
            gcd_commit_control(s, gcd_roster_slot(s, roster, made + 1), BATCH * sizeof(gcd_slot));
        if (!error)
            error = gcd_commit_control(s, gcd_roster_link(s, roster, made + 1),
                                       BATCH * sizeof(uint32_t));
        if (error) {
            gcd_fail_system(error, "memory for more roots");
            return 0;
        }
    } while (!CAS(r->made, made, made + 1));
    return (uint32_t)made + 1;
}

uint32_t gcd_roster_add(struct gcd_mutator *m, unsigned roster, void *ref, uint32_t state,
                        const char *call) {
    if (!gcd_is_running(m, call))
        return 0;
    const struct gcd_space *s = gcd_space_of(m);
    uint32_t number = gcd_list_pop(&s->control->rosters[roster].free, gcd_roster_link(s, roster, 1),
                                   sizeof(uint32_t));
    if (!number)
        number = grow(s, roster);
    if (number) {
        gcd_store(&m->fast, gcd_roster_slot(s, roster, number), ref);
        STORE(*gcd_roster_link(s, roster, number), state);
    }
    return number;
}

void gcd_roster_free(const struct gcd_space *s, unsigned roster, uint32_t number) {
    STORE(gcd_roster_slot(s, roster, number)->bits, 0);
    gcd_list_push(&s->control->rosters[roster].free, gcd_roster_link(s, roster, number), number);
}

/* Takes a global out of the given state, so that only one of two frees succeeds. */
static bool claim(const struct gcd_space *s, uint64_t number, uint32_t state) {
    return number - 1 < LOAD(s->control->rosters[GCD_ROSTER_GLOBALS].made) &&
           CAS(*gcd_roster_link(s, GCD_ROSTER_GLOBALS, number), state, 0);
}

gcd_slot *gcd_global_new(gcd_thread *t) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    uint32_t number = gcd_roster_add(m, GCD_ROSTER_GLOBALS, NULL, GCD_LINK_HELD, "gcd_global_new");
    return number ? gcd_roster_slot(gcd_space_of(m), GCD_ROSTER_GLOBALS, number) : NULL;
}

void gcd_global_free(gcd_thread *t, gcd_slot *root) {
    if (!root || !gcd_is_running(gcd_mutator_of(t), "gcd_global_free"))
        return;
    const struct gcd_space *s = gcd_space_of(gcd_mutator_of(t));
    uint64_t number =
        ((uintptr_t)root - (uintptr_t)gcd_roster_slot(s, GCD_ROSTER_GLOBALS, 1)) / sizeof *root + 1;
    if (claim(s, number, GCD_LINK_HELD))
        gcd_roster_free(s, GCD_ROSTER_GLOBALS, (uint32_t)number);
    else
        gcd_fail(GCD_BAD_ARGUMENT, "%p is not a global of this heap, or was freed already",
                 (void *)root);
}

static uint64_t *pins_of(const gcd_heap *heap, const void *object) {
    return &gcd_page_at(heap, gcd_offset(heap, (uintptr_t)object) - GCD_HEADER_BYTES)->pins;
}

/* A raw pointer's page is either settled for this round, or cannot be before this thread has
 * flipped; whoever settles it then sees the pin. The address is in the GC view, which is never
 * protected. */
void *gcd_pin(gcd_thread *t, void *object, uint64_t *pin) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (!object || !pin)
        return gcd_fail(GCD_BAD_ARGUMENT, "gcd_pin needs an object, and a place for the pin");
    *pin = gcd_roster_add(m, GCD_ROSTER_GLOBALS, object, GCD_LINK_PINNED, "gcd_pin");
    if (!*pin)
        return NULL;
    ADD(*pins_of(gcd_heap_of(m), object), 1);
    return gcd_space_of(m)->memory + gcd_offset(gcd_heap_of(m), (uintptr_t)object);
}

void gcd_unpin(gcd_thread *t, uint64_t pin) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (!gcd_is_running(m, "gcd_unpin"))
        return;
    const struct gcd_space *s = gcd_space_of(m);
    if (!claim(s, pin, GCD_LINK_PINNED)) {
        gcd_fail(GCD_BAD_ARGUMENT, "%lu is not a pin of this heap, or was unpinned already", pin);
        return;
    }
    SUB(*pins_of(gcd_heap_of(m), gcd_load(t, gcd_roster_slot(s, GCD_ROSTER_GLOBALS, pin))), 1);
    gcd_roster_free(s, GCD_ROSTER_GLOBALS, (uint32_t)pin);
}
