/* Objects that the marker scans in pieces. */
#include "forms.h"

/* With so long a chain of ephemerons, the marker looks at each object itself from its end on. */
enum { LINKS = 10 };

/* Moves a root's object to the end of a chain, and leaves the first key in the root. */
static void hide(gcd_thread *t, gcd_slot *root, gcd_slot *links) {
    for (size_t i = 0; i < LINKS; i++) {
        gcd_store(t, &links[i], new_number(t, i));
        gcd_weak *link = MUST(gcd_weak_new(t, GCD_EPHEMERON, gcd_load(t, &links[i])));
        gcd_store(t, MUST(gcd_ephemeron_value(t, link)), gcd_load(t, root));
        gcd_store(t, root, gcd_load(t, &links[i]));
        gcd_store(t, &links[i], link);
    }
}

static void unhide(gcd_thread *t, gcd_slot *root, gcd_slot *links) {
    gcd_store(t, root, gcd_load(t, MUST(gcd_ephemeron_value(t, gcd_load(t, &links[0])))));
    gcd_fill(t, links, LINKS, NULL);
}

static void try_form(gcd_thread *t, const struct form *form) {
    size_t head = (form->head_bytes + 7) / 8;
    size_t rest = PIECE - head % PIECE; /* of the piece that the head ends in */
    const size_t tails[] = {0,         1,     rest - 1,  rest,          rest + 1,
                            PIECE - 1, PIECE, PIECE + 1, 2 * PIECE + 1, 4 * PIECE + 9};
    gcd_slot *roots = MUST(gcd_push(t, 2 + LINKS));
    gcd_store(t, &roots[0], MUST(gcd_alloc_slots(t, COUNT(tails))));
    for (size_t i = 0; i < COUNT(tails); i++) {
        make_object(t, &roots[1], form, tails[i], i);
        gcd_store(t, (gcd_slot *)gcd_load(t, &roots[0]) + i, gcd_load(t, &roots[1]));
    }
    gcd_store(t, &roots[1], NULL);
    gcd_collect(t);
    hide(t, &roots[0], &roots[2]);
    gcd_collect(t);
    unhide(t, &roots[0], &roots[2]);
    gcd_slot *objects = gcd_load(t, &roots[0]);
    for (size_t i = 0; i < COUNT(tails); i++)
        check_object(t, gcd_load(t, &objects[i]), form, tails[i], i);
    gcd_pop(t, 2 + LINKS);
}

CASE(heads_and_tails_that_end_near_a_piece_are_scanned_exactly) {
    static const size_t heads[] = {0, 12, 512, 516, 520, 8184, 8192, 8196, 8200, 16384, 16392};
    gcd_thread *t = open_heap("max=32M,verify=1");
    decoy = (uintptr_t)new_number(t, 0);
    for (size_t i = 0; i < 2 * COUNT(heads); i++) {
        struct form form = define_form(heads[i / 2], i % 2);
        try_form(t, &form);
    }
}
