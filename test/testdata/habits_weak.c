/* The habits that use weak references, ephemerons, notices and finalizers. */
#include "habits.h"

enum { HELD_EVERY = 16, TICKETS = SCHEDULED ? 16 : 1024, MOST_NOTICES = 1024 };

/* A weak table that all share. Entry i has a name, which lives for the whole program, and a weak
 * reference to an object that holds i. The table is a cell: `next` has the weak references, and
 * `item` keeps one target in HELD_EVERY. It is never changed, only replaced. */
static gcd_slot *names, *table;
static uint64_t table_entries;
static _Atomic uint64_t hand;
static atomic_bool renewing;

/* An object with a finalizer is a cell, whose value is its ticket and whose item is a thing. */
enum fate { UNUSED, HELD, DROPPED };
static struct ticket {
    _Atomic enum fate fate;
    uint64_t key;
} tickets[TICKETS];
static _Atomic int64_t notices_due;

static gcd_slot *element(gcd_thread *t, gcd_slot *array, size_t i) {
    return (gcd_slot *)gcd_load(t, array) + i;
}

static void *new_number(gcd_thread *t, uint64_t number) {
    uint64_t *object = MUST(gcd_alloc_bytes(t, 8));
    *object = number;
    return object;
}

static void build_table(gcd_thread *t) {
    gcd_slot *weaks = MUST(gcd_push(t, 2));
    gcd_slot *held = weaks + 1;
    gcd_store(t, weaks, MUST(gcd_alloc_slots(t, table_entries)));
    gcd_store(t, held, MUST(gcd_alloc_slots(t, table_entries / HELD_EVERY)));
    for (uint64_t i = 0; i < table_entries; i++) {
        void *target = new_number(t, i);
        if (i % HELD_EVERY == 0)
            gcd_store(t, element(t, held, i / HELD_EVERY), target);
        gcd_weak *weak = MUST(gcd_weak_new(t, GCD_WEAK, target));
        gcd_store(t, element(t, weaks, i), weak);
    }
    struct cell *cell = MUST(gcd_alloc(t, cell_layout));
    gcd_store(t, &cell->next, gcd_load(t, weaks));
    gcd_store(t, &cell->item, gcd_load(t, held));
    gcd_store(t, table, cell);
    gcd_pop(t, 2);
}

uint64_t begin_weak_habits(gcd_thread *t, uint64_t *random, unsigned players, uint64_t entries) {
    table_entries = entries;
    hand = random_below(random, entries);
    names = MUST(gcd_global_new(t));
    table = MUST(gcd_global_new(t));
    gcd_store(t, names, MUST(gcd_alloc_slots(t, entries)));
    for (uint64_t i = 0; i < entries; i++) {
        void *name = new_number(t, i);
        gcd_store(t, element(t, names, i), name);
    }
    if (random_below(random, 4))
        gcd_collect(t);
    build_table(t);
    const uint64_t name_bytes = 8 + cost_of(8);
    const uint64_t entry_bytes = 9 + 2 * cost_of(8);
    return entries * (name_bytes + 2 * entry_bytes) +
           (TICKETS + MOST_NOTICES + players * (WATCHED + 2UL)) * (SMALL_THING + 64);
}

/* A few entries, or just one between two safepoints. */
void sweep_table(struct player *p) {
    gcd_thread *t = p->t;
    for (uint64_t n = draw(p, 8) ? 1 : 2 + draw(p, 8); n > 0; n--) {
        uint64_t i = hand++ % table_entries;
        struct cell *cell = gcd_load(t, table);
        COMPARE(key_of(gcd_load(t, element(t, names, i))), ==, i);
        gcd_weak *weak = gcd_load(t, element(t, &cell->next, i));
        bool was_cleared = gcd_weak_cleared(t, weak);
        void *target = gcd_weak_get(t, weak);
        if (i % HELD_EVERY == 0)
            CHECK(target && target == gcd_load(t, element(t, &cell->item, i / HELD_EVERY)));
        if (target)
            CHECK(!was_cleared && key_of(target) == i && !gcd_weak_cleared(t, weak));
    }
    /* It is slow enough that nearly every poll has a checkpoint to answer. */
    for (uint64_t yields = 1 + draw(p, SCHEDULED ? 2 : 16); yields > 0; yields--)
        sched_yield();
}

void renew_table(struct player *p) {
    if (!atomic_exchange(&renewing, true)) {
        build_table(p->t);
        renewing = false;
    }
}

/* Once the target is dropped nothing gets it, since that would keep it alive. */
static void check_watch(struct player *p, size_t i) {
    struct watch *w = &p->watches[i];
    gcd_weak *weak = gcd_load(p->t, p->weaks + i);
    void *target = gcd_load(p->t, p->targets + i);
    if (target)
        COMPARE(check_thing(p->t, target), ==, w->key);
    if (!w->kind)
        return;
    bool cleared = gcd_weak_cleared(p->t, weak);
    CHECK(cleared ? w->dropped : !w->seen_cleared);
    w->seen_cleared = cleared;
    if (cleared || !w->dropped)
        CHECK(gcd_weak_get(p->t, weak) == (w->kind == GCD_PHANTOM ? NULL : target));
    if (w->kind == GCD_EPHEMERON && cleared)
        CHECK(!gcd_ephemeron_value(p->t, weak));
    if (w->kind == GCD_EPHEMERON && !w->dropped) {
        struct cell *value = gcd_load(p->t, MUST(gcd_ephemeron_value(p->t, weak)));
        CHECK(value && value->value == w->key && gcd_load(p->t, &value->item) == target);
    }
}

/* It may lie beside an object that every thread is about to read. */
static void refer_weakly(struct player *p, size_t i) {
    const gcd_layout kinds[] = {GCD_WEAK, GCD_WEAK, GCD_EPHEMERON, GCD_PHANTOM, GCD_SOFT};
    gcd_thread *t = p->t;
    struct watch *w = &p->watches[i];
    w->kind = kinds[draw(p, sizeof kinds / sizeof *kinds)];
    if (draw(p, 2))
        publish_hot(p);
    gcd_store(t, p->weaks + i, MUST(gcd_weak_new(t, w->kind, gcd_load(t, p->targets + i))));
    if (w->kind == GCD_EPHEMERON) {
        struct cell *value = MUST(gcd_alloc(t, cell_layout));
        value->value = w->key;
        gcd_store(t, &value->item, gcd_load(t, p->targets + i));
        gcd_store(t, MUST(gcd_ephemeron_value(t, gcd_load(t, p->weaks + i))), value);
    }
    if (w->kind != GCD_SOFT && notices_due < MOST_NOTICES && !draw(p, 3)) {
        notices_due++;
        CHECK(gcd_weak_notify(t, gcd_load(t, p->weaks + i)));
    }
}

static void take_notices(gcd_thread *t) {
    for (gcd_weak *weak; (weak = gcd_next_cleared(t));) {
        CHECK(gcd_weak_cleared(t, weak));
        CHECK(notices_due-- > 0);
    }
}

/* Moves a watch a stage on. The first ones move seldom, so their targets grow old. */
void watch_target(struct player *p) {
    size_t i = draw(p, WATCHED);
    struct watch *w = &p->watches[i];
    check_watch(p, i);
    if (!w->key || (w->dropped && !draw(p, 4))) {
        void *target = small_thing(p->t, &p->random);
        *w = (struct watch){.key = key_of(target)};
        gcd_store(p->t, p->targets + i, target);
        gcd_store(p->t, p->weaks + i, NULL);
    } else if (draw(p, 1UL << (WATCHED - 1 - i))) {
        take_notices(p->t);
    } else if (!w->kind) {
        refer_weakly(p, i);
    } else {
        gcd_store(p->t, p->targets + i, NULL);
        w->dropped = true;
    }
}

void collect_and_mourn(struct player *p) {
    for (size_t i = 0; i < WATCHED; i++) {
        struct watch *w = &p->watches[i];
        if (w->key && !w->kind && draw(p, 2))
            refer_weakly(p, i);
        if (w->kind && draw(p, 2)) {
            gcd_store(p->t, p->targets + i, NULL);
            w->dropped = true;
        }
    }
    uint64_t walks = walks_ended;
    gcd_collect(p->t);
    bool walked = walks_begun != walks;
    for (size_t i = 0; i < WATCHED; i++) {
        const struct watch *w = &p->watches[i];
        check_watch(p, i);
        bool may_stay = w->kind == GCD_SOFT || (w->kind == GCD_EPHEMERON && walked);
        if (w->dropped && !may_stay && !w->seen_cleared)
            fail_at(__FILE__, __LINE__, "gcd_collect left a weak reference to a dead object");
    }
}

/* Now and then a finalizer registers its object again. */
static void run_finalizers(gcd_thread *t, uint64_t *random) {
    for (struct cell *ward; (ward = gcd_next_finalizable(t));) {
        COMPARE(ward->value, <, TICKETS);
        struct ticket *ticket = &tickets[ward->value];
        COMPARE(check_thing(t, gcd_load(t, &ward->item)), ==, ticket->key);
        bool again = random && !random_below(random, 8);
        COMPARE(atomic_exchange(&ticket->fate, again ? DROPPED : UNUSED), ==, DROPPED);
        CHECK(!again || gcd_finalize_later(t, ward));
    }
}

static void give_up_ward(struct player *p, gcd_slot *root) {
    struct cell *ward = gcd_load(p->t, root);
    if (ward)
        COMPARE(atomic_exchange(&tickets[ward->value].fate, DROPPED), ==, HELD);
    gcd_store(p->t, root, NULL);
}

void give_up_wards(struct player *p) {
    for (int i = 0; i < WARDS; i++)
        give_up_ward(p, p->wards + i);
}

void finalize(struct player *p) {
    gcd_slot *root = p->wards + draw(p, 1 + draw(p, WARDS));
    struct ticket *ticket = &tickets[draw(p, TICKETS)];
    enum fate unused = UNUSED;
    run_finalizers(p->t, &p->random);
    if (!atomic_compare_exchange_strong(&ticket->fate, &unused, HELD))
        return;
    give_up_ward(p, root);
    gcd_store(p->t, root, small_thing(p->t, &p->random));
    struct cell *ward = MUST(gcd_alloc(p->t, cell_layout));
    ward->value = (uint64_t)(ticket - tickets);
    ticket->key = key_of(gcd_load(p->t, root));
    gcd_store(p->t, &ward->item, gcd_load(p->t, root));
    gcd_store(p->t, root, ward);
    CHECK(gcd_finalize_later(p->t, ward));
}

void end_weak_habits(gcd_thread *t) {
    gcd_collect(t);
    struct cell *cell = gcd_load(t, table);
    for (uint64_t i = 0; i < table_entries; i++) {
        COMPARE(key_of(gcd_load(t, element(t, names, i))), ==, i);
        CHECK(gcd_weak_cleared(t, gcd_load(t, element(t, &cell->next, i))) == (i % HELD_EVERY > 0));
    }
    gcd_global_free(t, names);
    gcd_global_free(t, table);
    take_notices(t);
    COMPARE(notices_due, ==, 0);
    run_finalizers(t, NULL);
    for (int i = 0; i < TICKETS; i++)
        COMPARE(tickets[i].fate, ==, UNUSED);
}
