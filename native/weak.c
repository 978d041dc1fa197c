/* The mutator's side of weak references and finalizers. phases/weak.go is the collector's. */
#include "host.h"

struct gcd_weak {
    gcd_slot target;
    gcd_slot value; /* only in an ephemeron */
};

static bool is_weak(const gcd_weak *weak, const char *call) {
    return (weak && gcd_layout_number(weak) >= GCD_SOFT_LAYOUT &&
            gcd_layout_number(weak) <= GCD_PHANTOM_LAYOUT) ||
           gcd_fail(GCD_BAD_ARGUMENT, "%s needs an object from gcd_weak_new", call);
}

gcd_weak *gcd_weak_new(gcd_thread *t, gcd_layout kind, void *target) {
    if (kind != GCD_SOFT && kind != GCD_WEAK && kind != GCD_EPHEMERON && kind != GCD_PHANTOM)
        return gcd_fail(GCD_BAD_ARGUMENT,
                        "gcd_weak_new needs GCD_SOFT, GCD_WEAK, GCD_EPHEMERON or GCD_PHANTOM");
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (!gcd_is_running(m, "gcd_weak_new"))
        return NULL;
    gcd_slot *root = (gcd_slot *)&m->held;
    gcd_init(t, root, target);
    gcd_weak *weak = gcd_alloc(t, kind);
    if (weak)
        gcd_init(t, &weak->target, gcd_load(t, root));
    gcd_init(t, root, NULL);
    return weak;
}

void *gcd_weak_get(gcd_thread *t, gcd_weak *weak) {
    if (!is_weak(weak, "gcd_weak_get") || gcd_layout_number(weak) == GCD_PHANTOM_LAYOUT)
        return NULL;
    void *target = gcd_load_weakly(gcd_mutator_of(t), &weak->target, true);
    gcd_receive();
    return target;
}

bool gcd_weak_cleared(gcd_thread *t, gcd_weak *weak) {
    if (!is_weak(weak, "gcd_weak_cleared"))
        return false;
    if (gcd_layout_number(weak) == GCD_PHANTOM_LAYOUT) /* a finalizer may yet save its target */
        return !LOAD(weak->target.bits);
    return !gcd_load_weakly(gcd_mutator_of(t), &weak->target, false);
}

gcd_slot *gcd_ephemeron_value(gcd_thread *t, gcd_weak *weak) {
    if (!weak || gcd_layout_number(weak) != GCD_EPHEMERON_LAYOUT)
        return gcd_fail(GCD_BAD_ARGUMENT, "gcd_ephemeron_value needs a GCD_EPHEMERON");
    return gcd_weak_get(t, weak) ? &weak->value : NULL;
}

static void *dequeue(gcd_thread *t, unsigned roster, const char *call) {
    if (!gcd_is_running(gcd_mutator_of(t), call))
        return NULL;
    const struct gcd_space *s = gcd_space_of(gcd_mutator_of(t));
    uint32_t number = gcd_list_pop(&s->control->rosters[roster].queue,
                                   gcd_roster_link(s, roster, 1), sizeof(uint32_t));
    if (!number)
        return NULL;
    void *object = gcd_load(t, gcd_roster_slot(s, roster, number));
    gcd_roster_free(s, roster, number);
    gcd_receive();
    return object;
}

bool gcd_weak_notify(gcd_thread *t, gcd_weak *weak) {
    return is_weak(weak, "gcd_weak_notify") &&
           gcd_roster_add(gcd_mutator_of(t), GCD_ROSTER_NOTICES, weak, "gcd_weak_notify");
}

gcd_weak *gcd_next_cleared(gcd_thread *t) {
    return dequeue(t, GCD_ROSTER_NOTICES, "gcd_next_cleared");
}

bool gcd_finalize_later(gcd_thread *t, void *object) {
    if (!object)
        return gcd_fail(GCD_BAD_ARGUMENT, "gcd_finalize_later was given no object");
    return gcd_roster_add(gcd_mutator_of(t), GCD_ROSTER_FINALIZERS, object, "gcd_finalize_later");
}

void *gcd_next_finalizable(gcd_thread *t) {
    return dequeue(t, GCD_ROSTER_FINALIZERS, "gcd_next_finalizable");
}
