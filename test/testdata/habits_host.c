/* The habits of a runtime that loads classes and wraps outside memory. */
#include "classes.h"
#include "habits.h"

enum { INSTANCES = SCHEDULED ? 4 : 64 };

/* Any player may read or replace one. */
static gcd_slot *instances[INSTANCES];

uint64_t begin_host_habits(gcd_thread *t, unsigned players) {
    for (int i = 0; i < INSTANCES; i++)
        instances[i] = MUST(gcd_global_new(t));
    return (INSTANCES + 2UL * players) * MOST_INSTANCE_BYTES;
}

void end_host_habits(gcd_thread *t) {
    for (int i = 0; i < INSTANCES; i++) {
        if (gcd_load(t, instances[i]))
            check_instance(t, gcd_load(t, instances[i]));
        gcd_global_free(t, instances[i]);
    }
    COMPARE(stat_of("external_bytes"), ==, 0);
}

void unload_class(struct player *p) {
    uint64_t key = draw(p, UINT32_MAX);
    gcd_layout layout = define_class(key);
    gcd_slot *root = MUST(gcd_push(p->t, 1));
    for (uint64_t count = draw(p, 3); count > 0; count--)
        make_instance(p->t, root, layout, key);
    gcd_undefine(heap, layout);
    gcd_poll(p->t);
    if (gcd_load(p->t, root))
        gcd_store(p->t, instances[draw(p, 1 + draw(p, INSTANCES))], gcd_load(p->t, root));
    gcd_pop(p->t, 1);
    void *other = gcd_load(p->t, instances[draw(p, INSTANCES)]);
    if (other)
        check_instance(p->t, other);
}

/* A player takes off what it owns when it leaves. */
void own_outside(struct player *p) {
    int64_t bytes = draw(p, 3) ? (int64_t)draw(p, 8 * MIB) : -(int64_t)draw(p, p->outside / 2 + 1);
    gcd_add_external(heap, bytes);
    p->outside += bytes;
    COMPARE(stat_of("external_bytes"), >=, p->outside);
}

void prompt(struct player *p) {
    gcd_request_collect(heap);
    unload_class(p);
}
