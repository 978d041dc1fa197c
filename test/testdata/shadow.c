/* Eight threads mutate one graph, and a copy of it in malloc's memory that no collector touches.
 *
 * A thread changes a node and its shadow under the shadow's lock, and compares the two at every
 * step that it takes. Between rounds one thread compares the whole graphs, and frees the dead
 * shadows. A lock-free stack beside the graph covers gcd_cas.
 */
#include "suite.h"

#include <sched.h>
#include <stdatomic.h>

enum {
    THREADS = SCHEDULED ? 3 : 8,
    GLOBALS = 64,
    LOCALS = 8,
    STEPS_A_ROUND = SCHEDULED  ? 300
                    : TRAPPING ? 3000
                               : 30000,
    WIDE_WORDS = 150,
    RECENT = 64
};
#define LIVE_GOAL (SCHEDULED ? 64 * KIB : 6 * MIB)

enum kind { RECORD, WIDE, SLOTS, BYTES, ROOTS };

/* RECORD has three slots after this, and WIDE has one in every fifth word. */
struct head {
    uint64_t serial, writes;
};

struct shadow {
    atomic_flag lock;
    enum kind kind;
    uint64_t serial, writes, length, slots;
    uint64_t round; /* in which the comparison last reached it */
    void *address;  /* at which it did */
    struct shadow *older;
    struct shadow *children[];
};

struct node {
    void *object;
    struct shadow *shadow;
};

struct player {
    gcd_thread *t;
    uint64_t random, serial, pushed, popped;
    struct node locals;
    struct shadow *made;
    struct node recent[RECENT]; /* met since the last safepoint */
};

static struct player players[THREADS];
static gcd_layout record_layout, wide_layout;
static gcd_slot *global_slots[GLOBALS], *stack;
static struct node globals;
static pthread_barrier_t barrier;
static uint64_t rounds, live_bytes, most_live_bytes;
static double deadline;
static bool finished;

static gcd_slot *slot_of(struct node node, uint64_t i) {
    switch (node.shadow->kind) {
    case RECORD:
        return (gcd_slot *)node.object + 2 + i;
    case WIDE:
        return (gcd_slot *)node.object + 4 + 5 * i;
    default:
        return node.shadow == globals.shadow ? global_slots[i] : (gcd_slot *)node.object + i;
    }
}

static bool has_head(const struct shadow *shadow) { return shadow->kind <= WIDE; }

static struct shadow *new_shadow(enum kind kind, uint64_t length, uint64_t slots) {
    struct shadow *shadow = MUST(calloc(1, sizeof *shadow + slots * sizeof(struct shadow *)));
    shadow->kind = kind;
    shadow->length = length;
    shadow->slots = slots;
    return shadow;
}

/* Nobody waits for a lock, because waiting would need a safepoint. */
static bool try_lock(struct node node) {
    return !atomic_flag_test_and_set_explicit(&node.shadow->lock, memory_order_acquire);
}
static void unlock(struct node node) {
    atomic_flag_clear_explicit(&node.shadow->lock, memory_order_release);
}

static struct node child_of(struct player *p, struct node parent, uint64_t i) {
    struct node child = {gcd_load(p->t, slot_of(parent, i)), parent.shadow->children[i]};
    CHECK(!child.object == !child.shadow);
    if (!child.object)
        return child;
    if (has_head(child.shadow))
        COMPARE(((struct head *)child.object)->serial, ==, child.shadow->serial);
    else
        COMPARE(gcd_length(child.object), ==, child.shadow->length);
    struct node *recent = &p->recent[child.shadow->serial / THREADS % RECENT];
    CHECK(recent->shadow != child.shadow || recent->object == child.object);
    *recent = child;
    return child;
}

static void set_child(struct player *p, struct node parent, uint64_t i, struct node child) {
    gcd_store(p->t, slot_of(parent, i), child.object);
    parent.shadow->children[i] = child.shadow;
}

static void passed_safepoint(struct player *p) { memset(p->recent, 0, sizeof p->recent); }

static uint64_t random_length(struct player *p, uint64_t usual, uint64_t large) {
    uint64_t odds = random_below(&p->random, 20000);
    return random_below(&p->random, odds == 0 ? 2 * large : odds < 200 ? 40 * usual : usual);
}

static struct node new_node(struct player *p) {
    static const enum kind kinds[] = {RECORD, RECORD, RECORD, RECORD, RECORD, WIDE, SLOTS, BYTES};
    enum kind kind = kinds[random_below(&p->random, sizeof kinds / sizeof *kinds)];
    uint64_t length =
        kind == SLOTS ? random_length(p, 12, 32 * KIB) : random_length(p, 200, 256 * KIB);
    uint64_t slots = (uint64_t[]){3, WIDE_WORDS / 5, length, 0}[kind];
    struct node node = {MUST(kind == SLOTS ? gcd_alloc_slots(p->t, length)
                             : kind == BYTES
                                 ? gcd_alloc_bytes(p->t, length)
                                 : gcd_alloc(p->t, kind == WIDE ? wide_layout : record_layout)),
                        new_shadow(kind, length, slots)};
    passed_safepoint(p);
    node.shadow->serial = p->serial += THREADS;
    node.shadow->older = p->made;
    p->made = node.shadow;
    if (has_head(node.shadow))
        ((struct head *)node.object)->serial = node.shadow->serial;
    else if (kind == BYTES)
        fill_pattern(node.object, node.shadow->serial);
    return node;
}

static void write_to(struct node node) {
    if (has_head(node.shadow))
        COMPARE(((struct head *)node.object)->writes++, ==, node.shadow->writes++);
}

/* Returns a random node that has slots, locked, or none. */
static struct node wander(struct player *p) {
    struct node node = random_below(&p->random, 4) ? globals : p->locals;
    if (!try_lock(node))
        return (struct node){0};
    for (int tries = 0; tries < 200 && random_below(&p->random, 200); tries++) {
        struct node child = child_of(p, node, random_below(&p->random, node.shadow->slots));
        if (child.object && child.shadow->slots && try_lock(child)) {
            unlock(node);
            write_to(node = child);
        } else if (node.shadow->kind != ROOTS && !random_below(&p->random, 3)) {
            break;
        }
    }
    return node;
}

/* Puts a node in a random slot. While the graph is small, what was there goes below a new node. */
static void graft(struct player *p, struct node node, bool is_new) {
    struct node parent = wander(p);
    if (!parent.shadow)
        return;
    uint64_t i = random_below(&p->random, parent.shadow->slots);
    struct node old = child_of(p, parent, i);
    bool keep = live_bytes < LIVE_GOAL && old.object;
    if (keep && is_new && node.shadow->slots)
        set_child(p, node, random_below(&p->random, node.shadow->slots), old);
    if (!keep || (is_new && node.shadow->slots))
        set_child(p, parent, i, node);
    unlock(parent);
}

/* Takes a reference out of the graph, so that for a moment only a register holds it. */
static void transplant(struct player *p, bool cut) {
    struct node parent = wander(p);
    if (!parent.shadow)
        return;
    uint64_t i = random_below(&p->random, parent.shadow->slots);
    struct node child = child_of(p, parent, i);
    if (cut)
        set_child(p, parent, i, (struct node){0});
    unlock(parent);
    if (cut)
        set_child(p, p->locals, random_below(&p->random, LOCALS), child);
    graft(p, child, false);
}

static void use_stack(struct player *p) {
    gcd_thread *t = p->t;
    struct cell *cell = MUST(gcd_alloc(t, cell_layout));
    passed_safepoint(p);
    p->pushed += cell->value = random_below(&p->random, 1000000);
    do
        gcd_store(t, &cell->next, gcd_load(t, stack));
    while (!gcd_cas(t, stack, gcd_load(t, &cell->next), cell));
    for (uint64_t pops = random_below(&p->random, 3); pops > 0 && (cell = gcd_load(t, stack));) {
        if (gcd_cas(t, stack, cell, gcd_load(t, &cell->next))) {
            p->popped += cell->value;
            pops--;
        }
    }
}

static void visit_as_another_thread(struct player *p) {
    gcd_thread *own = p->t;
    gcd_park(own);
    p->t = MUST(gcd_attach(heap));
    use_stack(p);
    gcd_detach(p->t);
    gcd_unpark(p->t = own);
}

/* With more threads than cores, a checkpoint waits for the scheduler unless threads take turns. */
static void pause_somehow(struct player *p) {
    uint64_t how = random_below(&p->random, 20000);
    if (how == 0) {
        gcd_collect(p->t);
    } else if (how < 200) {
        visit_as_another_thread(p);
    } else if (how < 12000) {
        gcd_park(p->t);
        sched_yield();
        gcd_unpark(p->t);
    } else {
        sched_yield();
        gcd_poll(p->t);
    }
    passed_safepoint(p);
}

static void step(struct player *p) {
    uint64_t what = random_below(&p->random, 1000);
    if (what < 500)
        graft(p, new_node(p), true);
    else if (what < 800)
        transplant(p, what < 510);
    else if (what < 950)
        use_stack(p);
    else
        pause_somehow(p);
}

static void compare_from(struct player *p, struct node root) {
    size_t depth = 0;
    size_t room = 1024;
    struct node *todo = MUST(malloc(room * sizeof *todo));
    for (todo[depth++] = root; depth > 0;) {
        struct node node = todo[--depth];
        live_bytes += node.shadow->kind == BYTES
                          ? node.shadow->length
                          : 24 + node.shadow->slots * (node.shadow->kind == WIDE ? 40 : 8);
        if (node.shadow->kind == BYTES)
            check_pattern(node.object, node.shadow->serial);
        write_to(node);
        for (uint64_t i = 0; i < node.shadow->slots; i++) {
            struct node child = child_of(p, node, i);
            if (!child.object || child.shadow->round == rounds) {
                CHECK(!child.object || child.shadow->address == child.object);
                continue;
            }
            child.shadow->round = rounds;
            child.shadow->address = child.object;
            if (depth == room)
                todo = MUST(realloc(todo, (room *= 2) * sizeof *todo));
            todo[depth++] = child;
        }
    }
    free(todo);
}

static void free_dead_shadows(struct player *p) {
    for (struct shadow **link = &p->made; *link;) {
        struct shadow *shadow = *link;
        if (shadow->round == rounds) {
            link = &shadow->older;
        } else {
            *link = shadow->older;
            free(shadow);
        }
    }
}

static void compare_everything(struct player *p) {
    uint64_t on_stack = 0;
    rounds++;
    live_bytes = 0;
    passed_safepoint(p);
    compare_from(p, globals);
    for (int i = 0; i < THREADS; i++) {
        compare_from(p, players[i].locals);
        on_stack += players[i].pushed - players[i].popped;
    }
    for (struct cell *cell = gcd_load(p->t, stack); cell; cell = gcd_load(p->t, &cell->next))
        on_stack -= cell->value;
    COMPARE(on_stack, ==, 0);
    most_live_bytes = live_bytes > most_live_bytes ? live_bytes : most_live_bytes;
    /* However slow the machine, the run is not over before every path has been taken. */
    finished = seconds_now() > deadline && stat_of("old_cycles") >= 5 &&
               (!under_stress() || (stat_of("debug.overlapped_cycles") &&
                                    stat_of(TRAPPING ? "traps" : "debug.kept_pages") &&
                                    stat_of("debug.young_cycles_during_old")));
}

static void meet(struct player *p) {
    gcd_park(p->t);
    pthread_barrier_wait(&barrier);
    gcd_unpark(p->t);
    passed_safepoint(p);
}

static void play(gcd_thread *t, unsigned id) {
    struct player *p = &players[id];
    p->t = t;
    p->serial = id;
    p->locals = (struct node){MUST(gcd_push(t, LOCALS)), new_shadow(ROOTS, 0, LOCALS)};
    while (!finished) {
        for (int i = 0; i < STEPS_A_ROUND; i++)
            step(p);
        meet(p);
        if (id == 0)
            compare_everything(p);
        meet(p);
        free_dead_shadows(p);
    }
}

CASE_SPECIAL(shadow_model) {
    size_t offsets[WIDE_WORDS / 5];
    for (size_t i = 0; i < WIDE_WORDS / 5; i++)
        offsets[i] = (4 + 5 * i) * 8;
    gcd_thread *t = open_heap("max=192M");
    record_layout = gcd_define(heap, "record", 40, (size_t[]){16, 24, 32}, 3);
    wide_layout = gcd_define(heap, "wide", WIDE_WORDS * 8UL, offsets, WIDE_WORDS / 5);
    stack = MUST(gcd_global_new(t));
    for (int i = 0; i < GLOBALS; i++)
        global_slots[i] = MUST(gcd_global_new(t));
    globals = (struct node){NULL, new_shadow(ROOTS, 0, GLOBALS)};
    uint64_t first_seed = seed();
    for (uint64_t i = 0; i < THREADS; i++)
        players[i].random = first_seed * THREADS + i;
    deadline = seconds_now() + (double)from_environment("GCD_TEST_SECONDS", 2);
    pthread_barrier_init(&barrier, NULL, THREADS);

    on_threads(t, THREADS, play);
    COMPARE(stat_of("relocated_bytes"), >, 0);
    COMPARE(stat_of("debug.verified_cycles"), >=, 5);
    printf("%lu steps, up to %lu KiB live, %lu cycles (%lu old, %lu overlapped), %lu MiB moved, "
           "%lu pages kept, %lu stalls\n",
           rounds * THREADS * STEPS_A_ROUND, most_live_bytes / KIB, stat_of("cycles"),
           stat_of("old_cycles"), stat_of("debug.overlapped_cycles"),
           stat_of("relocated_bytes") / MIB, stat_of("debug.kept_pages"), stat_of("stalls"));
}
