/* Lazy marks, against threads that keep moving the only reference to an object between a long
 * queue, an old array, a fiber's roots and each other. */
#include "suite.h"

#include <unistd.h>

enum { THREADS = 3, SHELF = 256, MAILBOXES = 8, PINS = 4, MOST_SHIFT = 20, COLLECT_EVERY = 43 };
enum { MOST_CYCLES = 2000 }; /* in which the lazy marks must come */
enum kind { BYTES, ALIGNED, VALUES, WEAK, SOFT, EPHEMERON, PHANTOM, FINALIZED, KINDS };
enum root { HEAD, TAIL, CURSOR, BOX, ARRAY, ROOTS };

#define BOXED UINT64_C(0xfffc000000000000)

/* A box is a cell whose value is a key, which decides all that it leads to. The cells of a queue
 * each hold a box, and its key. */
struct player {
    gcd_thread *t;
    gcd_slot *roots, *shelved;
    uint64_t state, length, collected_at;
    uint64_t shelf_keys[2][SHELF]; /* of the array, and of the fiber */
    struct {
        uint64_t pin, key;
        const struct cell *box;
    } pins[PINS];
};

static struct {
    uint64_t length;     /* of each queue */
    uint64_t lazy_marks; /* to play for */
    bool collects;       /* whether threads ask for whole collections */
    gcd_slot *shelves;   /* an array for each thread */
    gcd_slot *mailboxes[MAILBOXES];
    uint64_t doomed, finalized;
} game;

static enum kind kind_of(uint64_t key) { return key % KINDS; }

/* Most arrays are short. The rest are about as long as the marker takes at once, or large. */
static size_t length_of(uint64_t key) {
    static const size_t edges[] = {62, 126, 446, 1021, 2046, 4094};
    uint64_t rest = key / KINDS;
    return rest % 256 ? rest % 23 : edges[rest / 256 % COUNT(edges)] + rest / 2048 % 5;
}

static struct cell *cell_in(const struct player *p, enum root root) {
    return gcd_load(p->t, &p->roots[root]);
}

static struct cell *new_cell(gcd_thread *t, uint64_t value) {
    struct cell *cell = MUST(gcd_alloc(t, cell_layout));
    cell->value = value;
    return cell;
}

/* Every third is a double, whose bits run through every colour. */
static bool is_double(uint64_t number) { return number % 3 == 0; }
static gcd_value double_for(uint64_t number) { return number * 0x9e3779b97f4a7c15 >> 2; }
static gcd_value tags_for(uint64_t number) { return BOXED | (number & 3) << 48 | (number & 7); }

static gcd_slot *new_values(struct player *p, uint64_t key) {
    gcd_store(p->t, &p->roots[ARRAY], MUST(gcd_alloc_slots(p->t, length_of(key))));
    for (uint64_t i = 0; i < length_of(key); i++) {
        gcd_value value = is_double(key + i)
                              ? double_for(key + i)
                              : (uintptr_t)new_cell(p->t, key + i) | tags_for(key + i);
        gcd_store_value(p->t, (gcd_slot *)gcd_load(p->t, &p->roots[ARRAY]) + i, value);
    }
    return gcd_load(p->t, &p->roots[ARRAY]);
}

static void check_values(gcd_thread *t, gcd_slot *values, uint64_t key) {
    COMPARE(gcd_length(values), ==, length_of(key));
    for (uint64_t i = 0; i < length_of(key); i++) {
        gcd_value value = gcd_load_value(t, &values[i]);
        if (is_double(key + i)) {
            COMPARE(value, ==, double_for(key + i));
        } else {
            COMPARE(value & ~GCD_ADDRESS_BITS, ==, tags_for(key + i));
            COMPARE(((struct cell *)(value & GCD_ADDRESS_BITS))->value, ==, key + i);
        }
    }
}

/* The box's `next` is the target of its weak reference, if it has one. */
static void *new_contents(struct player *p, uint64_t key) {
    static const gcd_layout weak[KINDS] = {
        [WEAK] = GCD_WEAK, [SOFT] = GCD_SOFT, [EPHEMERON] = GCD_EPHEMERON, [PHANTOM] = GCD_PHANTOM};
    if (weak[kind_of(key)])
        return MUST(gcd_weak_new(p->t, weak[kind_of(key)], gcd_load(p->t, &cell_in(p, BOX)->next)));
    if (kind_of(key) == ALIGNED)
        return MUST(gcd_alloc_aligned(p->t, cell_layout, 0, 64));
    if (kind_of(key) != BYTES)
        return new_values(p, key);
    unsigned char *bytes = MUST(gcd_alloc_bytes(p->t, 8 * length_of(key)));
    fill_pattern(bytes, key);
    return bytes;
}

static void make_box(struct player *p) {
    gcd_thread *t = p->t;
    uint64_t key = random_below(&p->state, UINT32_MAX);
    gcd_store(t, &p->roots[BOX], new_cell(t, key));
    void *part = new_cell(t, ~key);
    gcd_store(t, &cell_in(p, BOX)->next, part);
    part = new_contents(p, key);
    gcd_store(t, &cell_in(p, BOX)->item, part);
    gcd_store(t, &p->roots[ARRAY], NULL);
    if (kind_of(key) == EPHEMERON) {
        part = new_cell(t, key + 1);
        gcd_store(t, MUST(gcd_ephemeron_value(t, gcd_load(t, &cell_in(p, BOX)->item))), part);
    } else if (kind_of(key) == FINALIZED && key / KINDS % 8 == 0) {
        CHECK(gcd_finalize_later(t, cell_in(p, BOX)));
        __atomic_add_fetch(&game.doomed, 1, __ATOMIC_RELAXED);
    }
}

static void check_box(gcd_thread *t, struct cell *box, uint64_t key) {
    COMPARE(box->value, ==, key);
    struct cell *target = gcd_load(t, &box->next);
    void *contents = gcd_load(t, &box->item);
    COMPARE(target->value, ==, ~key);
    switch (kind_of(key)) {
    case BYTES:
        COMPARE(gcd_length(contents), ==, 8 * length_of(key));
        check_pattern(contents, key);
        break;
    case ALIGNED:
        CHECK((uintptr_t)contents % 64 == 0 && gcd_layout_of(t, contents) == cell_layout);
        break;
    case WEAK:
    case SOFT:
        CHECK(gcd_weak_get(t, contents) == target);
        break;
    case EPHEMERON:
        COMPARE(((struct cell *)gcd_load(t, MUST(gcd_ephemeron_value(t, contents))))->value, ==,
                key + 1);
        break;
    case PHANTOM:
        CHECK(!gcd_weak_cleared(t, contents));
        break;
    default:
        check_values(t, contents, key);
    }
}

static void enqueue(struct player *p) {
    make_box(p);
    struct cell *last = new_cell(p->t, cell_in(p, BOX)->value);
    gcd_init(p->t, &last->item, cell_in(p, BOX));
    gcd_store(p->t, p->length++ ? &cell_in(p, TAIL)->next : &p->roots[HEAD], last);
    gcd_store(p->t, &p->roots[TAIL], last);
}

static void dequeue(struct player *p) {
    struct cell *first = cell_in(p, HEAD);
    check_box(p->t, gcd_load(p->t, &first->item), first->value);
    gcd_store(p->t, &p->roots[HEAD], gcd_load(p->t, &first->next));
    if (cell_in(p, CURSOR) == first)
        gcd_store(p->t, &p->roots[CURSOR], NULL);
    gcd_store(p->t, &first->next, NULL);
    p->length--;
}

/* Goes round the queue faster than that turns over. */
static struct cell *advance(struct player *p) {
    struct cell *cell = cell_in(p, CURSOR);
    for (uint64_t steps = 1 + random_below(&p->state, 64); steps > 0; steps--)
        cell = cell ? gcd_load(p->t, &cell->next) : cell_in(p, HEAD);
    gcd_store(p->t, &p->roots[CURSOR], cell);
    return cell ? cell : cell_in(p, HEAD);
}

static gcd_slot *shelf_of(const struct player *p, unsigned id, bool of_fiber) {
    return of_fiber ? p->shelved : gcd_load(p->t, &game.shelves[id]);
}

/* The box is not looked into, so its slots keep whatever colours they have. */
static void swap_with_shelf(struct player *p, unsigned id, struct cell *cell) {
    bool of_fiber = random_below(&p->state, 2);
    size_t at = random_below(&p->state, SHELF);
    gcd_slot *slot = shelf_of(p, id, of_fiber) + at;
    struct cell *box = gcd_load(p->t, slot);
    COMPARE(box->value, ==, p->shelf_keys[of_fiber][at]);
    gcd_copy(p->t, slot, &cell->item, 1);
    CHECK(gcd_cas(p->t, &cell->item, gcd_load(p->t, slot), box));
    p->shelf_keys[of_fiber][at] = cell->value;
    cell->value = box->value;
}

static void swap_with_mailbox(struct player *p, struct cell *cell) {
    gcd_slot *mailbox = game.mailboxes[random_below(&p->state, MAILBOXES)];
    struct cell *box = gcd_load(p->t, mailbox);
    if (gcd_cas(p->t, mailbox, box, gcd_load(p->t, &cell->item))) {
        gcd_store(p->t, &cell->item, box);
        cell->value = box->value;
    }
}

/* Turns an array round and back, by copies that overlap each way. */
static void shift_values(struct player *p, struct cell *cell) {
    gcd_thread *t = p->t;
    size_t length = length_of(cell->value);
    size_t by = random_below(&p->state, MOST_SHIFT);
    if (kind_of(cell->value) != VALUES || by > length)
        return;
    struct cell *box = gcd_load(t, &cell->item);
    gcd_slot *spare = MUST(gcd_push(t, MOST_SHIFT + 1));
    gcd_slot *values = gcd_load(t, &box->item);
    gcd_store(t, &spare[MOST_SHIFT], box);
    gcd_copy(t, spare, values, by);
    gcd_copy(t, values, values + by, length - by);
    gcd_fill(t, values + length - by, by, NULL);
    gcd_poll(t);
    values = gcd_load(t, &((struct cell *)gcd_load(t, &spare[MOST_SHIFT]))->item);
    gcd_copy(t, values + by, values, length - by);
    gcd_copy(t, values, spare, by);
    gcd_pop(t, MOST_SHIFT + 1);
}

static void repin(struct player *p, struct cell *cell) {
    size_t i = random_below(&p->state, PINS);
    if (p->pins[i].box) {
        COMPARE(p->pins[i].box->value, ==, p->pins[i].key);
        gcd_unpin(p->t, p->pins[i].pin);
    }
    p->pins[i].key = cell->value;
    p->pins[i].box = MUST(gcd_pin(p->t, gcd_load(p->t, &cell->item), &p->pins[i].pin));
}

/* Each box that was dead takes the place of one in the queue. */
static void resurrect(struct player *p) {
    for (struct cell *box; (box = gcd_next_finalizable(p->t));) {
        struct cell *cell = advance(p);
        COMPARE(kind_of(box->value), ==, FINALIZED);
        gcd_store(p->t, &cell->item, box);
        cell->value = box->value;
        __atomic_add_fetch(&game.finalized, 1, __ATOMIC_RELAXED);
    }
}

static bool count_object(void *count, void *object) {
    (void)object;
    ++*(uint64_t *)count;
    return true;
}

static void do_something_slow(struct player *p) {
    uint64_t choice = random_below(&p->state, 64);
    uint64_t objects = 0;
    if (choice == 0) {
        CHECK(gcd_walk(p->t, count_object, &objects));
        COMPARE(objects, >=, 4 * p->length);
    } else if (game.collects && stat_of("young_cycles") >= p->collected_at + COLLECT_EVERY) {
        gcd_collect(p->t);
        p->collected_at = stat_of("young_cycles");
    } else if (choice < 6) {
        usleep(200); /* and so answer a checkpoint late */
    } else if (choice < 10) {
        sleep_parked(p->t, 0.0002);
    }
}

static void play_round(struct player *p, unsigned id) {
    for (int i = 0; i < 64; i++) {
        for (int j = 0; j < 4; j++) {
            enqueue(p);
            dequeue(p);
        }
        shift_values(p, advance(p));
        if (i % 16 == 0)
            swap_with_shelf(p, id, advance(p));
    }
    swap_with_mailbox(p, advance(p));
    repin(p, advance(p));
    resurrect(p);
    do_something_slow(p);
}

static bool has_played_enough(void) {
    uint64_t cycles = stat_of("young_cycles");
    if (TRAPPING)
        return cycles >= 20;
    if (stat_of("debug.lazy_marks") >= game.lazy_marks)
        return true;
    COMPARE(cycles, <, MOST_CYCLES);
    return false;
}

static void stock_shelves(struct player *p, unsigned id) {
    for (size_t i = 0; i < 2 * SHELF; i++) {
        make_box(p);
        gcd_store(p->t, shelf_of(p, id, i % 2) + i / 2, cell_in(p, BOX));
        p->shelf_keys[i % 2][i / 2] = cell_in(p, BOX)->value;
    }
}

static void play(gcd_thread *t, unsigned id) {
    struct player p = {.t = t, .roots = MUST(gcd_push(t, ROOTS)), .state = seed() + id};
    gcd_roots *fiber = MUST(gcd_roots_new(t, SHELF));
    CHECK(gcd_roots_switch(t, fiber));
    p.shelved = MUST(gcd_push(t, SHELF));
    CHECK(gcd_roots_switch(t, NULL));
    stock_shelves(&p, id);
    while (p.length < game.length)
        enqueue(&p);
    while (!has_played_enough())
        play_round(&p, id);
    while (p.length > 0)
        dequeue(&p);
    for (size_t i = 0; i < 2 * SHELF; i++)
        check_box(t, gcd_load(t, shelf_of(&p, id, i % 2) + i / 2), p.shelf_keys[i % 2][i / 2]);
    for (size_t i = 0; i < PINS; i++)
        if (p.pins[i].box)
            gcd_unpin(t, p.pins[i].pin);
    gcd_roots_free(t, fiber);
}

static void fill_mailboxes(gcd_thread *t) {
    struct player p = {.t = t, .roots = MUST(gcd_push(t, ROOTS)), .state = seed() + THREADS};
    for (size_t i = 0; i < MAILBOXES; i++) {
        make_box(&p);
        game.mailboxes[i] = MUST(gcd_global_new(t));
        gcd_store(t, game.mailboxes[i], cell_in(&p, BOX));
    }
    gcd_pop(t, ROOTS);
}

static void play_game(const char *options) {
    const size_t slots[] = {offsetof(struct cell, next), offsetof(struct cell, item)};
    heap = MUST(gcd_open(options));
    CHECK(gcd_define_values(heap, BOXED, BOXED));
    cell_layout = gcd_define(heap, "cell", sizeof(struct cell), slots, 2);
    CHECK(cell_layout);
    gcd_thread *t = MUST(gcd_attach(heap));
    game.shelves = MUST(gcd_push(t, THREADS));
    for (size_t i = 0; i < THREADS; i++)
        gcd_store(t, &game.shelves[i], MUST(gcd_alloc_slots(t, SHELF)));
    fill_mailboxes(t);
    gcd_collect(t); /* so the shelves are old */
    on_threads(t, THREADS, play);

    gcd_pop(t, THREADS);
    for (size_t i = 0; i < MAILBOXES; i++)
        gcd_global_free(t, game.mailboxes[i]);
    gcd_collect(t);
    for (struct cell *box; (box = gcd_next_finalizable(t)); game.finalized++)
        check_box(t, box, box->value);
    COMPARE(game.finalized, ==, game.doomed);
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, 0);
    COMPARE(stat_of("debug.lazy_marks") == 0, ==, TRAPPING);
}

/* About 6 MiB is live, and all of it dies after a few cycles. */
CASE_ONCE(lazy_marks_that_policy_chooses_lose_nothing) {
    game.length = 6000;
    game.lazy_marks = 24;
    play_game("max=10M");
}

/* The seventh is in a whole cycle. */
CASE_ONCE(lazy_marks_among_every_kind_of_cycle_lose_nothing) {
    game.length = 500;
    game.lazy_marks = 12;
    game.collects = true;
    play_game("max=16M,stress=1");
}
