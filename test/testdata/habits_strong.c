/* The habits that need no weak table or finalizer. */
#include "habits.h"

enum {
    CONSTANTS = SCHEDULED ? 16 : 4096,
    FIBERS = SCHEDULED ? 3 : 12,
    FIBER_ROOTS = SCHEDULED ? 32 : 128
};

static gcd_slot *constants[CONSTANTS], *hot[HOT];
static uint64_t constant_key;
static uint32_t constant_hash;
_Atomic uint64_t walks_begun, walks_ended;

static struct fiber {
    atomic_bool taken;
    gcd_roots *roots;
    gcd_slot *base;
    size_t depth;
    uint64_t keys[FIBER_ROOTS];
} fibers[FIBERS];

uint64_t begin_strong_habits(gcd_thread *t, uint64_t *random, unsigned players) {
    void *constant = small_thing(t, random);
    constant_key = key_of(constant);
    constant_hash = gcd_hash(t, constant);
    for (int i = 0; i < CONSTANTS; i++)
        gcd_store(t, constants[i] = MUST(gcd_global_new(t)), constant);
    for (int i = 0; i < HOT; i++)
        gcd_store(t, hot[i] = MUST(gcd_global_new(t)), constant);
    memset(fibers, 0, sizeof fibers);
    return (1 + HOT + FIBERS * FIBER_ROOTS + 4UL * players) * SMALL_THING;
}

static void check_constant(gcd_thread *t, size_t i) {
    if (gcd_load(t, constants[i]) != gcd_load(t, constants[CONSTANTS - 1]))
        fail_at(__FILE__, __LINE__, "global %zu has changed, though nobody wrote to it", i);
}

/* A table that overran would reach the first global before the others. */
void check_constants(struct player *p) {
    check_constant(p->t, 0);
    check_constant(p->t, draw(p, CONSTANTS));
    void *constant = gcd_load(p->t, constants[0]);
    COMPARE(check_thing(p->t, constant), ==, constant_key);
    COMPARE(gcd_hash(p->t, constant), ==, constant_hash);
}

static void enter_fiber(gcd_thread *t, const struct fiber *f) {
    CHECK(gcd_roots_switch(t, f->roots));
    COMPARE(gcd_root_depth(t), ==, f->depth);
    for (size_t i = 0; i < f->depth; i++)
        COMPARE(check_thing(t, gcd_load(t, f->base + i)), ==, f->keys[i]);
}

void end_strong_habits(gcd_thread *t) {
    for (int i = 0; i < CONSTANTS; i++) {
        check_constant(t, i);
        gcd_global_free(t, constants[i]);
    }
    for (int i = 0; i < HOT; i++) {
        check_thing(t, gcd_load(t, hot[i]));
        gcd_global_free(t, hot[i]);
    }
    for (struct fiber *f = fibers; f < fibers + FIBERS; f++) {
        if (f->roots)
            enter_fiber(t, f);
        CHECK(gcd_roots_switch(t, NULL));
        gcd_roots_free(t, f->roots);
    }
}

void churn(struct player *p) {
    replace_in_hoard(&p->hoard);
    inspect_hoard(&p->hoard);
    make_garbage(p->t, draw(p, 8 * KIB));
}

void publish_hot(struct player *p) {
    void *thing = small_thing(p->t, &p->random);
    gcd_slot *slot = hot[draw(p, HOT)];
    if (draw(p, 2))
        gcd_store(p->t, slot, thing);
    else
        while (!gcd_cas(p->t, slot, gcd_load(p->t, slot), thing))
            continue;
}

/* It loads the moment that it is past a safepoint, and is then slow to reach the next. */
void read_hot(struct player *p) {
    gcd_poll(p->t);
    for (uint64_t reads = HOT + draw(p, SCHEDULED ? 4 : 400); reads > 0; reads--)
        check_thing(p->t, gcd_load(p->t, hot[reads % HOT]));
    sched_yield();
}

/* Takes up a fiber that any thread may have run last, unless one is running it. */
static struct fiber *resume_fiber(struct player *p) {
    struct fiber *f = &fibers[draw(p, FIBERS)];
    if (atomic_exchange(&f->taken, true))
        return NULL;
    if (!f->roots || !draw(p, 50)) {
        gcd_roots_free(p->t, f->roots);
        f->roots = MUST(gcd_roots_new(p->t, FIBER_ROOTS));
        f->depth = 0;
    }
    enter_fiber(p->t, f);
    f->base = (gcd_slot *)MUST(gcd_push(p->t, 0)) - f->depth;
    return f;
}

static void recurse_to(struct player *p, struct fiber *f, size_t depth) {
    gcd_unwind(p->t, f->depth = draw(p, (depth < f->depth ? depth : f->depth) + 1));
    for (; f->depth < depth; f->depth++) {
        void *thing = small_thing(p->t, &p->random);
        gcd_store(p->t, MUST(gcd_push(p->t, 1)), thing);
        f->keys[f->depth] = key_of(thing);
    }
}

static void suspend_fiber(struct player *p, struct fiber *f) {
    CHECK(gcd_roots_switch(p->t, NULL));
    f->taken = false;
}

void run_fiber(struct player *p) {
    struct fiber *f = resume_fiber(p);
    if (f) {
        recurse_to(p, f, draw(p, FIBER_ROOTS));
        suspend_fiber(p, f);
    }
}

/* Calls that are made with every root in use. */
void fill_fiber(struct player *p) {
    struct fiber *f = resume_fiber(p);
    if (!f)
        return;
    recurse_to(p, f, FIBER_ROOTS);
    gcd_slot *root = f->base + draw(p, FIBER_ROOTS);
    gcd_weak *weak = MUST(gcd_weak_new(p->t, GCD_WEAK, gcd_load(p->t, root)));
    CHECK(gcd_weak_get(p->t, weak) == gcd_load(p->t, root));
    uint64_t pin;
    MUST(gcd_pin(p->t, gcd_load(p->t, root), &pin));
    gcd_unpin(p->t, pin);
    suspend_fiber(p, f);
}

/* A guest on a thread of its own may leave it to its exit to detach it. */
static void visit(uint64_t *random, bool detach) {
    struct player guest = {.t = MUST(gcd_attach(heap)), .random = random_below(random, UINT32_MAX)};
    gcd_slot *global = MUST(gcd_global_new(guest.t));
    CHECK(!gcd_load(guest.t, global));
    void *thing = small_thing(guest.t, random);
    uint64_t key = key_of(thing);
    gcd_store(guest.t, global, thing);
    gcd_store(guest.t, MUST(gcd_push(guest.t, 1)), thing);
    run_fiber(&guest);
    read_hot(&guest);
    COMPARE(check_thing(guest.t, gcd_load(guest.t, global)), ==, key);
    gcd_global_free(guest.t, global);
    if (detach)
        gcd_detach(guest.t);
}

static void *visit_and_exit(void *random) {
    visit(random, random_below(random, 2));
    return NULL;
}

void have_a_guest(struct player *p) {
    gcd_park(p->t);
    if (SCHEDULED || draw(p, 4)) { /* the scheduler takes few threads in all */
        visit(&p->random, true);
    } else {
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, visit_and_exit, &p->random) == 0);
        pthread_join(thread, NULL);
    }
    gcd_unpark(p->t);
}

/* It sleeps, or goes long without a safepoint and trusts a raw pointer all that time. */
void dawdle(struct player *p) {
    double seconds = (double)draw(p, SCHEDULED ? 20 : 3000) / 1e6;
    if (draw(p, 2)) {
        sleep_parked(p->t, seconds);
        return;
    }
    gcd_slot *root = MUST(gcd_push(p->t, 1));
    void *thing = gcd_load(p->t, hot[draw(p, HOT)]);
    uint64_t key = key_of(thing);
    gcd_store(p->t, root, thing);
    for (double end = seconds_now() + seconds; seconds_now() < end;)
        sched_yield();
    CHECK(gcd_load(p->t, root) == thing);
    COMPARE(check_thing(p->t, thing), ==, key);
    gcd_pop(p->t, 1);
}

/* Only this request may fail for it: the other threads' go on being served. */
void ask_too_much(struct player *p) {
    size_t size = stat_of("max_bytes") - draw(p, ballast_bytes + 1) + 8;
    REFUSED(gcd_alloc_bytes(p->t, size), GCD_OUT_OF_MEMORY, "");
}

struct search {
    gcd_thread *t;
    uint64_t visits_left;
};

static bool visit_object(void *data, void *object) {
    struct search *search = data;
    MUST((void *)gcd_layout_name(heap, gcd_layout_of(search->t, object)));
    return --search->visits_left > 0;
}

void look_around(struct player *p) {
    char json[4096];
    uint64_t most = 1 + draw(p, SCHEDULED ? 50 : 20000);
    struct search search = {p->t, most};
    walks_begun++;
    CHECK(gcd_walk(p->t, visit_object, &search));
    walks_ended++;
    COMPARE(search.visits_left, <, most);
    COMPARE(gcd_stats_json(heap, json, sizeof json), >, 2);
    COMPARE(stat_of("committed_bytes"), <=, stat_of("max_bytes"));
    gcd_layout layout = gcd_define(heap, "late", 8 * (1 + draw(p, 16)), (size_t[]){0}, 1);
    CHECK(gcd_layout_of(p->t, MUST(gcd_alloc(p->t, layout))) == layout);
}

/* The ballast lives throughout, so it is in every snapshot, however the others move things. */
void take_snapshot(struct player *p) {
    char path[64];
    uint64_t bytes = 0;
    FILE *file = MUST(tmpfile());
    (void)snprintf(path, sizeof path, "/proc/self/fd/%d", fileno(file));
    CHECK(gcd_snapshot(p->t, path));
    gcd_park(p->t);
    char line[1024];
    CHECK(fgets(line, sizeof line, file) && strstr(line, "node_count"));
    while (fgets(line, sizeof line, file) && strncmp(line, "\"edges\"", 7) != 0) {
        const char *field = line;
        for (int skipped = 0; skipped < 3; skipped++)
            field = (char *)MUST(strchr(field, ',')) + 1;
        bytes += strtoul(field, NULL, 10);
    }
    CHECK(fclose(file) == 0);
    gcd_unpark(p->t);
    COMPARE(bytes, >=, ballast_bytes);
    COMPARE(bytes, <=, stat_of("max_bytes"));
}
