/* Rosters, and the plain roots that live in them: globals and pins (models/pins.pml). */
#include "host.h"

enum { BATCH = 4 * GCD_STRETCH };

static uint32_t *stretch_of(const struct gcd_space *s, unsigned roster, uint64_t number) {
    return GCD_TABLE(s, uint32_t, roster_young[roster]) + (number - 1) / GCD_STRETCH;
}

static uint32_t grow(const struct gcd_space *s, unsigned roster) {
    static const char *const names[] = {"globals", "finalizers", "notifying weak references",
                                        "pins"};
    struct gcd_roster *r = &s->control->rosters[roster];
    uint64_t made = LOAD(r->made);
    do {
        if (made >= s->control->geometry.max_globals) {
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
        if (!error)
            error = gcd_commit_control(s, stretch_of(s, roster, made + 1),
                                       BATCH / GCD_STRETCH * sizeof(uint32_t));
        if (error) {
            gcd_fail_system(error, "memory for more roots");
            return 0;
        }
    } while (!CAS(r->made, made, made + 1));
    return (uint32_t)made + 1;
}

uint32_t gcd_roster_add(struct gcd_mutator *m, unsigned roster, void *ref, const char *call) {
    if (!gcd_is_running(m, call))
        return 0;
    const struct gcd_space *s = gcd_space_of(m);
    uint32_t number = gcd_list_pop(&s->control->rosters[roster].free, gcd_roster_link(s, roster, 1),
                                   sizeof(uint32_t));
    if (!number)
        number = grow(s, roster);
    if (number) {
        gcd_store(&m->fast, gcd_roster_slot(s, roster, number), ref);
        STORE(*gcd_roster_link(s, roster, number), GCD_LINK_HELD);
        /* The collector clears this and then reads the entries, so one of the two sees the other.
         */
        if ((uintptr_t)ref & m->fast.young_mask && !LOAD(*stretch_of(s, roster, number)))
            STORE(*stretch_of(s, roster, number), true);
    }
    return number;
}

void gcd_roster_free(const struct gcd_space *s, unsigned roster, uint32_t number) {
    STORE(gcd_roster_slot(s, roster, number)->bits, 0);
    gcd_list_push(&s->control->rosters[roster].free, gcd_roster_link(s, roster, number), number);
}

/* Frees an entry if it is held, so that only one of two frees succeeds. */
static bool free_once(const struct gcd_space *s, unsigned roster, uint64_t number) {
    uint32_t held = GCD_LINK_HELD;
    if (number - 1 >= LOAD(s->control->rosters[roster].made) ||
        !CAS(*gcd_roster_link(s, roster, number), held, 0))
        return false;
    gcd_roster_free(s, roster, (uint32_t)number);
    return true;
}

gcd_slot *gcd_global_new(gcd_thread *t) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    uint32_t number = gcd_roster_add(m, GCD_ROSTER_GLOBALS, NULL, "gcd_global_new");
    return number ? gcd_roster_slot(gcd_space_of(m), GCD_ROSTER_GLOBALS, number) : NULL;
}

void gcd_global_free(gcd_thread *t, gcd_slot *root) {
    if (!root || !gcd_is_running(gcd_mutator_of(t), "gcd_global_free"))
        return;
    const struct gcd_space *s = gcd_space_of(gcd_mutator_of(t));
    uint64_t number =
        ((uintptr_t)root - (uintptr_t)gcd_roster_slot(s, GCD_ROSTER_GLOBALS, 1)) / sizeof *root + 1;
    if (!free_once(s, GCD_ROSTER_GLOBALS, number))
        gcd_fail(GCD_BAD_ARGUMENT, "%p is not a global of this heap, or was freed already",
                 (void *)root);
}

/* RSS counts the pages that the host reaches through the GC view once more. */
static void count_pages(const struct gcd_space *s, uint64_t offset, uint64_t bytes) {
    for (uint64_t at = offset & -(uint64_t)GCD_PAGE_BYTES; at < offset + bytes;
         at += GCD_PAGE_BYTES) {
        uint32_t *pinned = &gcd_page_at(s, at)->pinned;
        if (!LOAD(*pinned) && !SWAP(*pinned, true))
            ADD(s->control->pinned_pages, 1);
    }
}

/* A thread that has made the relocate flip has only pointers whose chunks are decided, and none is
 * copied before it has. The collector says that it has chosen and then reads the pins; this does
 * the reverse. The address is in the GC view, which is never protected. */
void *gcd_pin(gcd_thread *t, void *object, uint64_t *pin) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (!object || !pin)
        return gcd_fail(GCD_BAD_ARGUMENT, "gcd_pin needs an object, and a place for the pin");
    *pin = gcd_roster_add(m, GCD_ROSTER_PINS, object, "gcd_pin");
    if (!*pin)
        return NULL;
    const struct gcd_space *s = gcd_space_of(m);
    struct gcd_place place = gcd_place_of(m, (uintptr_t)object);
    if (gcd_flips(m->phase, (unsigned)place.gen) % 2 &&
        LOAD(s->control->relocation[place.gen]) == GCD_CHOSEN)
        gcd_hold_in_place(s, place);
    count_pages(s, place.offset, GCD_HEADER_BYTES + gcd_size(gcd_object_at(m, place)));
    return s->memory + place.offset + GCD_HEADER_BYTES;
}

void gcd_unpin(gcd_thread *t, uint64_t pin) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (gcd_is_running(m, "gcd_unpin") && !free_once(gcd_space_of(m), GCD_ROSTER_PINS, pin))
        gcd_fail(GCD_BAD_ARGUMENT, "%lu is not a pin of this heap, or was unpinned already", pin);
}
