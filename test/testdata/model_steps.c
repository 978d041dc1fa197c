/* Random programs over the whole API. Each step does one thing to the heap and to the model. */
#include "model.h"

#include <stdatomic.h>

enum { STEPS = 4000, LARGE_WORDS = 256 * KIB / 8, MOST_LARGE = 3, ARRAYS = 2 };

static struct shape shapes[MODEL_SHAPES] = {
    {.layout = GCD_BYTE_ARRAY}, {.layout = GCD_SLOT_ARRAY, .has_slots = true, .slot_tail = true}};
static const struct shape weak_shapes[] = {
    {.layout = GCD_SOFT}, {.layout = GCD_WEAK}, {.layout = GCD_EPHEMERON}, {.layout = GCD_PHANTOM}};
static size_t shape_count;
static struct stack *own, *current;

static uint64_t below(uint64_t bound) { return random_below(&model.random, bound); }
static bool one_in(uint64_t odds) { return below(odds) == 0; }
static uint64_t any_bits(void) { return below(1UL << 32) << 32 | below(1UL << 32); }
static size_t least(size_t a, size_t b) { return a < b ? a : b; }

/* ---- Choosing nodes and slots ---- */

/* Slots in a row. They are good until the next safepoint. */
struct row {
    gcd_slot *slots;
    struct word *words;
    size_t count;
};

static struct row row_of_roots(void) {
    struct global *global = &model.globals[below(MODEL_GLOBALS)];
    if (!current->depth || (global->slot && one_in(2))) {
        global = global->slot ? global : model.globals;
        return (struct row){global->slot, &global->word, 1};
    }
    size_t i = below(current->depth);
    struct row row = {current->slots[i], &current->words[i], 1};
    while (i + row.count < current->depth && current->slots[i + row.count] == row.slots + row.count)
        row.count++;
    return row;
}

/* The row is empty if no slot is found. */
static struct row row_in(struct node *node) {
    if (node->shape->layout == GCD_EPHEMERON && model_get_target(node))
        return (struct row){gcd_ephemeron_value(model.t, node->object), &node->value, 1};
    size_t words = node->shape->has_slots ? model_word_count(node) : 0;
    size_t i = one_in(4) ? words - least(words, below(4)) : below(words);
    while (i < words && !model_is_slot(node, i))
        i++;
    struct row row = {(gcd_slot *)node->object + i, &node->words[i], 0};
    while (i + row.count < words && row.count < 200 && model_is_slot(node, i + row.count))
        row.count++;
    return row;
}

/* Goes a random way from a root. Gives the last row on it, and the last node if there was one. */
static struct row wander(struct node **last) {
    struct row row = row_of_roots();
    for (*last = NULL;;) {
        model_check_slot(row.slots, *row.words);
        struct node *node = row.words->node;
        if (!node)
            return row;
        if (model_is_weak(node) && one_in(3) && model_get_target(node))
            node = node->target;
        *last = node;
        struct row next = row_in(node);
        if (!next.count || one_in(8))
            return row;
        row = next;
    }
}

static struct row any_row(void) {
    struct node *last;
    return wander(&last);
}

static struct node *any_node(void) {
    struct node *node = NULL;
    for (int tries = 0; tries < 4 && !node; tries++)
        wander(&node);
    return node;
}

static struct word reference_to(struct node *node) {
    bool tagged = model.mask && one_in(2);
    return (struct word){node, tagged ? any_bits() & ~GCD_ADDRESS_BITS & ~model.mask : 0};
}

/* Data often looks like a reference, which a collector must neither follow nor heal. */
static uint64_t any_data(void) {
    struct node *node = one_in(2) ? any_node() : NULL;
    return node ? (uintptr_t)node->object : any_bits();
}

static struct word any_word(void) {
    if (model.mask && one_in(5))
        return (struct word){NULL, any_data() | (model.mask & -model.mask)};
    return reference_to(one_in(8) ? NULL : any_node());
}

static void *pointer_of(struct word word) { return word.node ? word.node->object : NULL; }

static void put(struct row row, struct word word) {
    if (!word.bits && (!model.mask || one_in(2)))
        gcd_store(model.t, row.slots, pointer_of(word));
    else
        gcd_store_value(model.t, row.slots, model_value_of(word));
    *row.words = word;
}

/* What the node displaces usually goes into it, so that the graph grows deep. */
static void keep(struct node *node) {
    if (!node)
        return;
    struct row row = any_row();
    struct row inner = row_in(node);
    if (inner.count && !one_in(8))
        put(inner, *row.words);
    put(row, reference_to(node));
}

/* ---- Layouts and allocation ---- */

static size_t large_nodes(void) {
    size_t count = 0;
    for (size_t i = 0; i < model.node_count; i++)
        count += model.nodes[i]->size / 8 > LARGE_WORDS / 2;
    return count;
}

/* Some lie about the limits: of a short map, of what a buffer takes, and of what moves. */
static size_t any_word_count(void) {
    static const size_t limits[] = {64, 128, 512, 8192, LARGE_WORDS};
    if (one_in(12))
        return limits[below(one_in(3) ? 5 : 3)] - 4 + below(8);
    return one_in(300) ? LARGE_WORDS + below(LARGE_WORDS) : below(one_in(8) ? 200 : 8);
}

static void define_layout(void) {
    if (shape_count == MODEL_SHAPES)
        return;
    struct shape *shape = &shapes[shape_count++];
    size_t size = any_word_count() * 8 + (one_in(4) ? below(8) : 0);
    size_t *offsets = MUST(calloc(size / 8 + 1, sizeof *offsets));
    size_t count = 0;
    *shape = (struct shape){.head_words = (size + 7) / 8, .slot_tail = one_in(3)};
    shape->is_slot = MUST(calloc(shape->head_words + 1, sizeof(bool)));
    for (uint64_t i = 0, tenths = below(11); i < size / 8; i++) {
        shape->is_slot[i] = below(10) < tenths;
        if (shape->is_slot[i]) {
            size_t place = below(++count);
            offsets[count - 1] = offsets[place];
            offsets[place] = i * 8;
        }
    }
    char name[32];
    (void)snprintf(name, sizeof name, "layout %zu", shape_count);
    shape->has_slots = count || shape->slot_tail;
    shape->layout =
        (shape->slot_tail ? gcd_define_slot_tail : gcd_define)(heap, name, size, offsets, count);
    CHECK(shape->layout && !strcmp(gcd_layout_name(heap, shape->layout), name));
    free(offsets);
}

static void write_data(struct node *node, char *object, size_t i, uint64_t bits) {
    model_check_data(node, object, i);
    node->words[i].bits = bits;
    memcpy(object + 8 * i, &bits, least(node->size - 8 * i, 8));
}

static void allocate(void) {
    const struct shape *shape = &shapes[below(one_in(4) ? ARRAYS : shape_count)];
    size_t tail = shape < shapes + ARRAYS || one_in(2) ? any_word_count() * 8 : 0;
    tail += tail && !shape->slot_tail ? below(8) : 0;
    size_t size = shape->head_words * 8 + tail;
    if (size / 8 > LARGE_WORDS / 2 && large_nodes() >= MOST_LARGE)
        return;
    model_expose();
    void *object = shape->layout == GCD_BYTE_ARRAY   ? gcd_alloc_bytes(model.t, tail)
                   : shape->layout == GCD_SLOT_ARRAY ? gcd_alloc_slots(model.t, tail / 8)
                   : tail                            ? gcd_alloc_tail(model.t, shape->layout, tail)
                                                     : gcd_alloc(model.t, shape->layout);
    struct node *node = model_new_node(shape, size);
    model_meet(node, MUST(object));
    model_tally.large += size / 8 > LARGE_WORDS;
    uint64_t data = any_data();
    for (size_t i = 0, count = model_word_count(node); i < count; i++)
        if (!model_is_slot(node, i))
            write_data(node, object, i, data + 8 * i);
    keep(node);
}

/* ---- Slots and objects ---- */

static void store(void) {
    struct word word = any_word();
    put(any_row(), word);
}

static void compare_and_swap(void) {
    struct row row = any_row();
    struct word expected = one_in(2) ? *row.words : any_word();
    struct word desired = any_word();
    bool swapped =
        !expected.bits && !desired.bits && one_in(2)
            ? gcd_cas(model.t, row.slots, pointer_of(expected), pointer_of(desired))
            : gcd_cas_value(model.t, row.slots, model_value_of(expected), model_value_of(desired));
    CHECK(swapped == (expected.node == row.words->node && expected.bits == row.words->bits));
    if (swapped)
        *row.words = desired;
}

static void copy_row(struct row to, struct row from) {
    size_t count = below(least(to.count, from.count) + 1);
    gcd_copy(model.t, to.slots, from.slots, count);
    memmove(to.words, from.words, count * sizeof(struct word));
}

static void copy(void) {
    struct row row = any_row();
    size_t by = below(least(row.count, 4));
    struct row other = {row.slots + by, row.words + by, row.count - by};
    if (one_in(2))
        other = any_row();
    one_in(2) ? copy_row(row, other) : copy_row(other, row);
}

static void fill(void) {
    struct word word = any_word();
    struct row row = any_row();
    size_t count = below(row.count + 1);
    if (!word.bits && one_in(2))
        gcd_fill(model.t, row.slots, count, pointer_of(word));
    else
        gcd_fill_value(model.t, row.slots, count, model_value_of(word));
    while (count--)
        row.words[count] = word;
}

static void write_somewhere_in(struct node *node, char *object) {
    size_t i = below(model_word_count(node));
    if (i < model_word_count(node) && !model_is_slot(node, i))
        write_data(node, object, i, any_bits());
}

static void write_to_node(void) {
    struct node *node = any_node();
    if (node)
        write_somewhere_in(node, node->object);
}

static struct node *any_hashed_node(void) {
    struct node *node = any_node();
    uint32_t hash = gcd_hash(model.t, node ? node->object : NULL);
    COMPARE(hash, <, node ? 1 << 27 : 1);
    if (node && !node->hash)
        node->hash = hash;
    return node;
}

static void hash(void) { any_hashed_node(); }

/* ---- Weak references, notices, finalizers and pins ---- */

static struct node *new_weak(const struct shape *shape, struct node *target) {
    model_expose();
    gcd_weak *object = gcd_weak_new(model.t, shape->layout, target ? target->object : NULL);
    struct node *weak = model_new_node(shape, gcd_size(MUST(object)));
    model_meet(weak, object);
    weak->target = target;
    return weak;
}

static struct hold *new_hold(struct node *node) {
    struct hold *hold = &model.holds[below(MODEL_HOLDS)];
    if (!node || hold->node)
        return NULL;
    hold->handle.word.node = new_weak(&weak_shapes[1], node);
    hold->handle.slot = MUST(gcd_global_new(model.t));
    gcd_store(model.t, hold->handle.slot, hold->handle.word.node->object);
    CHECK(model_get_target(hold->handle.word.node) == node);
    hold->node = node;
    return hold;
}

static void refer_weakly(void) {
    struct node *weak = new_weak(&weak_shapes[below(4)], any_node());
    if (one_in(4) && new_hold(weak))
        CHECK(gcd_weak_notify(model.t, weak->object));
    if (!one_in(8))
        keep(weak);
}

static void ask_if_cleared(void) {
    struct node *node = any_node();
    if (node && model_is_weak(node))
        model_check_cleared(node);
}

static void finalize_later(void) {
    struct node *node = any_hashed_node();
    for (size_t i = 0; node && i < model.node_count; i++)
        if (model.nodes[i]->has_finalizer && model.nodes[i]->hash == node->hash)
            return;
    if (node) {
        CHECK(gcd_finalize_later(model.t, node->object));
        node->has_finalizer = true;
        node->exposures = 0;
    }
}

static void take_from_a_queue(void) {
    struct node *node = one_in(2) ? model_take_finalizable() : model_take_notice();
    if (one_in(2))
        keep(node);
}

static void pin_or_unpin(void) {
    struct hold *hold = &model.holds[below(MODEL_HOLDS)];
    if (hold->pinned) {
        write_somewhere_in(hold->node, hold->pinned);
        gcd_unpin(model.t, hold->pin);
        model_release(hold);
    } else if (one_in(3) && (hold = new_hold(any_node()))) {
        hold->pinned = MUST(gcd_pin(model.t, hold->node->object, &hold->pin));
    }
}

/* ---- Roots and threads ---- */

static void push(void) {
    size_t count = least(below(one_in(50) ? MODEL_DEPTH : 6), MODEL_DEPTH - 1 - current->depth);
    gcd_slot *slots = count ? MUST(gcd_push(model.t, count)) : NULL;
    for (size_t i = 0; i < count; i++, current->depth++) {
        current->slots[current->depth] = &slots[i];
        current->words[current->depth] = (struct word){0};
        model_check_slot(&slots[i], current->words[current->depth]);
    }
}

static void pop(void) {
    size_t count = below((current->depth > 40 ? current->depth : least(current->depth, 4)) + 1);
    COMPARE(gcd_root_depth(model.t), ==, current->depth);
    current->depth -= count;
    one_in(2) ? gcd_pop(model.t, count) : gcd_unwind(model.t, current->depth);
}

/* The first global stays, so that there is always a root to choose. */
static void make_or_free_a_global(void) {
    struct global *global = &model.globals[1 + below(MODEL_GLOBALS - 1)];
    if (global->slot)
        gcd_global_free(model.t, global->slot);
    *global = (struct global){.slot = global->slot ? NULL : MUST(gcd_global_new(model.t))};
}

static void use_stack(struct stack *stack) {
    current = stack;
    CHECK(gcd_roots_switch(model.t, stack->fiber));
    COMPARE(gcd_root_depth(model.t), ==, stack->depth);
}

static void switch_or_free_a_fiber(void) {
    struct stack *stack = &model.stacks[below(MODEL_STACKS)];
    if (stack < model.stacks + MODEL_ATTACHMENTS) {
        use_stack(own);
    } else if (stack->fiber && stack != current && one_in(6)) {
        gcd_roots_free(model.t, stack->fiber);
        stack->fiber = NULL;
        stack->depth = 0;
    } else {
        stack->fiber = stack->fiber ? stack->fiber : MUST(gcd_roots_new(model.t, MODEL_DEPTH));
        use_stack(stack);
    }
}

static void switch_attachment(void) {
    use_stack(own);
    if (one_in(4))
        own->depth = 0;
    model_expose();
    if (own->depth) {
        gcd_park(model.t);
    } else {
        gcd_detach(model.t);
        own->owner = NULL;
    }
    own = &model.stacks[below(MODEL_ATTACHMENTS)];
    if (own->owner)
        gcd_unpark(own->owner);
    else
        own->owner = MUST(gcd_attach(heap));
    model.t = own->owner;
    use_stack(own);
}

/* ---- Safepoints ---- */

static void poll_once(void) {
    model_expose();
    gcd_poll(model.t);
}

static void park_and_write_through_pins(void) {
    model_expose();
    gcd_park(model.t);
    for (struct hold *hold = model.holds; hold < model.holds + MODEL_HOLDS; hold++)
        if (hold->pinned)
            write_somewhere_in(hold->node, hold->pinned);
    gcd_unpark(model.t);
}

/* Stopping at the next checkpoint leaves the steps that follow in the middle of a cycle. */
static void let_the_collector_advance(void) {
    model_expose();
    for (uint64_t before = stat_of("debug.checkpoints"); stat_of("debug.checkpoints") == before;)
        make_garbage(model.t, 16 * KIB);
}

static void collect(void) { keep(model_collect()); }

static void step(void) {
    static const struct {
        unsigned weight;
        void (*run)(void);
    } steps[] = {
        {4, define_layout},
        {280, allocate},
        {90, store},
        {50, compare_and_swap},
        {30, copy},
        {10, fill},
        {40, write_to_node},
        {20, hash},
        {90, refer_weakly},
        {40, ask_if_cleared},
        {30, finalize_later},
        {30, take_from_a_queue},
        {20, pin_or_unpin},
        {30, push},
        {20, pop},
        {10, make_or_free_a_global},
        {15, switch_or_free_a_fiber},
        {5, switch_attachment},
        {20, poll_once},
        {20, park_and_write_through_pins},
        {12, let_the_collector_advance},
        {2, collect},
    };
    unsigned total = 0;
    for (size_t i = 0; i < sizeof steps / sizeof *steps; i++)
        total += steps[i].weight;
    size_t chosen = 0;
    for (uint64_t odds = below(total); odds >= steps[chosen].weight; chosen++)
        odds -= steps[chosen].weight;
    steps[chosen].run();
}

static void count_line(void *count, bool warning, const char *line) {
    *(atomic_uint *)count += !warning && strstr(line, " cycle ");
}

static void run_program(uint64_t random) {
    static const gcd_value schemes[][2] = {
        {0, 0}, {0, 0}, {1, 0}, {1, 1}, {7, 5}, {0xfffc000000000000, 0xfffc000000000000}};
    atomic_uint lines = 0;
    model = (struct model){.random = random, .epoch = 1};
    const gcd_value *scheme = schemes[below(sizeof schemes / sizeof *schemes)];
    model.mask = scheme[0];
    model.match = scheme[1];
    heap = MUST(gcd_open(one_in(2) ? "max=96M,workers=1" : "max=96M,workers=3"));
    CHECK(!model.mask || gcd_define_values(heap, model.mask, model.match));
    CHECK(gcd_on_log(heap, count_line, &lines));
    own = current = model.stacks;
    model.t = own->owner = MUST(gcd_attach(heap));
    model.globals[0].slot = MUST(gcd_global_new(model.t));
    for (shape_count = ARRAYS; shape_count < MODEL_SHAPES / 2;)
        define_layout();

    /* A step makes at most two nodes. */
    for (int i = 0; i < STEPS && model.node_count + 2 <= MODEL_NODES; i++)
        step();
    model_collect();

    close_heap();
    COMPARE(lines, >, 0);
    model.mark++;
    model_free_unmarked();
    while (shape_count > ARRAYS)
        free(shapes[--shape_count].is_slot);
}

CASE(random_programs_agree_with_a_model) {
    const struct model_tally *seen = &model_tally;
    uint64_t random = seed();
    uint64_t programs = 0;
    double deadline = seconds_now() + (double)from_environment("GCD_TEST_SECONDS", 1);
    /* However slow the machine, the run is not over before every oracle has had work. */
    for (; seconds_now() < deadline || !seen->weak || !seen->ephemerons || !seen->phantoms ||
           !seen->notices || !seen->finalized || !seen->large;
         programs++)
        run_program(random_below(&random, 1UL << 32) << 32 | programs);
    printf("%lu programs, %lu collections, %lu large objects; cleared %lu weak references, %lu "
           "ephemerons and %lu phantoms; %lu notices, %lu finalized\n",
           programs, seen->collections, seen->large, seen->weak, seen->ephemerons, seen->phantoms,
           seen->notices, seen->finalized);
}
