/* The oracles: each compares something in the heap with the model. */
#include "model.h"

struct model_tally model_tally;

static bool is_met(const struct node *node) { return node->epoch == model.epoch; }

void model_meet(struct node *node, void *object) {
    CHECK(!node == !object);
    if (!node)
        return;
    CHECK(!node->gone);
    CHECK(!is_met(node) || node->object == object);
    COMPARE(gcd_layout_of(model.t, object), ==, node->shape->layout);
    COMPARE(gcd_size(object), ==, node->size);
    if (node->shape->layout == GCD_SLOT_ARRAY || node->shape->layout == GCD_BYTE_ARRAY)
        COMPARE(gcd_length(object), ==, node->size / (node->shape->slot_tail ? 8 : 1));
    if (node->hash)
        COMPARE(gcd_hash(model.t, object), ==, node->hash);
    node->object = object;
    node->epoch = model.epoch;
}

gcd_value model_value_of(struct word word) {
    CHECK(!word.node || is_met(word.node));
    return ((word.node ? (uintptr_t)word.node->object : 0) | word.bits) ^ model.match;
}

void model_check_slot(gcd_slot *slot, struct word word) {
    if (!word.bits && (!model.mask || model.epoch % 2)) {
        model_meet(word.node, gcd_load(model.t, slot));
        return;
    }
    gcd_value value = gcd_load_value(model.t, slot);
    if (word.node)
        model_meet(word.node, (void *)(value & GCD_ADDRESS_BITS));
    COMPARE(value, ==, model_value_of(word));
}

void model_check_data(const struct node *node, const char *object, size_t i) {
    size_t left = node->size - 8 * i;
    CHECK(!memcmp(object + 8 * i, &node->words[i].bits, left < 8 ? left : 8));
}

static void note_cleared(struct node *weak) {
    gcd_layout kind = weak->shape->layout;
    if (!weak->target)
        return;
    CHECK(weak->may_clear);
    model_tally.weak += kind == GCD_WEAK;
    model_tally.ephemerons += weak->value.node != NULL;
    model_tally.phantoms += kind == GCD_PHANTOM;
    weak->target->gone |= kind == GCD_PHANTOM;
    weak->target = NULL;
    weak->value = (struct word){0};
}

void model_check_cleared(struct node *weak) {
    if (gcd_weak_cleared(model.t, weak->object))
        note_cleared(weak);
    else
        CHECK(weak->target);
}

struct node *model_get_target(struct node *weak) {
    gcd_layout kind = weak->shape->layout;
    void *object = gcd_weak_get(model.t, weak->object);
    if (kind == GCD_PHANTOM) {
        CHECK(!object);
        model_check_cleared(weak);
        return NULL;
    }
    if (!object)
        note_cleared(weak);
    model_meet(weak->target, object);
    weak->may_clear = false;
    CHECK(gcd_weak_cleared(model.t, weak->object) == !object);
    if (kind == GCD_EPHEMERON) {
        gcd_slot *value = gcd_ephemeron_value(model.t, weak->object);
        CHECK(!value == !object);
        if (value)
            model_check_slot(value, weak->value);
    }
    return weak->target;
}

/* No two nodes that have finalizers have one hash. */
struct node *model_take_finalizable(void) {
    void *object = gcd_next_finalizable(model.t);
    if (!object)
        return NULL;
    for (size_t i = 0; i < model.node_count; i++) {
        struct node *node = model.nodes[i];
        if (node->has_finalizer && node->hash == gcd_hash(model.t, object)) {
            COMPARE(node->exposures, >, 0);
            model_meet(node, object);
            node->has_finalizer = false;
            model.finalized++;
            model_tally.finalized++;
            return node;
        }
    }
    fail_at(__FILE__, __LINE__, "an object that has no finalizer was queued");
}

static void meet_held(struct hold *hold) {
    model_check_slot(hold->handle.slot, hold->handle.word);
    CHECK(model_get_target(hold->handle.word.node) == hold->node);
}

void model_release(struct hold *hold) {
    gcd_global_free(model.t, hold->handle.slot);
    *hold = (struct hold){0};
}

static struct hold *next_notice(void) {
    gcd_weak *weak = gcd_next_cleared(model.t);
    if (!weak)
        return NULL;
    for (struct hold *hold = model.holds; hold < model.holds + MODEL_HOLDS; hold++) {
        if (!hold->node || hold->pinned || hold->queued)
            continue;
        meet_held(hold);
        if (hold->node->object == weak) {
            CHECK(gcd_weak_cleared(model.t, weak));
            note_cleared(hold->node);
            model_tally.notices++;
            return hold;
        }
    }
    fail_at(__FILE__, __LINE__, "a weak reference that has no notice was queued");
}

struct node *model_take_notice(void) {
    struct hold *hold = next_notice();
    struct node *node = hold ? hold->node : NULL;
    if (hold)
        model_release(hold);
    return node;
}

static void check_roots(void) {
    for (struct stack *stack = model.stacks; stack < model.stacks + MODEL_STACKS; stack++)
        for (size_t i = 0; i < stack->depth; i++)
            model_check_slot(stack->slots[i], stack->words[i]);
    for (size_t i = 0; i < MODEL_GLOBALS; i++)
        if (model.globals[i].slot)
            model_check_slot(model.globals[i].slot, model.globals[i].word);
    for (size_t i = 0; i < MODEL_HOLDS; i++)
        if (model.holds[i].node)
            meet_held(&model.holds[i]);
}

static void check_contents(struct node *node) {
    if (model_is_weak(node))
        model_get_target(node);
    for (size_t i = 0, count = model_word_count(node); i < count; i++) {
        if (model_is_slot(node, i))
            model_check_slot((gcd_slot *)node->object + i, node->words[i]);
        else
            model_check_data(node, node->object, i);
    }
}

/* Afterwards the model knows the state of every weak reference that is left. */
static void check_all_that_can_be_met(void) {
    check_roots();
    model.mark++;
    for (bool more = true; more;) {
        more = false;
        for (size_t i = 0; i < model.node_count; i++) {
            struct node *node = model.nodes[i];
            if (is_met(node) && !model_is_marked(node)) {
                node->mark = model.mark;
                check_contents(node);
                more = true;
            }
        }
    }
}

struct objects {
    size_t count;
    uintptr_t addresses[MODEL_NODES];
};

static bool add_object(void *data, void *object) {
    struct objects *objects = data;
    CHECK(objects->count < MODEL_NODES);
    objects->addresses[objects->count++] = (uintptr_t)object;
    return true;
}

static int by_address(const void *a, const void *b) {
    return (*(const uintptr_t *)a > *(const uintptr_t *)b) -
           (*(const uintptr_t *)a < *(const uintptr_t *)b);
}

static void check_walk(struct objects *walked) {
    struct objects expected = {0};
    model_mark(REACH_WALK);
    for (size_t i = 0; i < model.node_count; i++)
        if (model_is_marked(model.nodes[i]))
            add_object(&expected, model.nodes[i]->object);
    COMPARE(walked->count, ==, expected.count);
    qsort(walked->addresses, walked->count, sizeof(uintptr_t), by_address);
    qsort(expected.addresses, expected.count, sizeof(uintptr_t), by_address);
    CHECK(!memcmp(walked->addresses, expected.addresses, expected.count * sizeof(uintptr_t)));
}

/* A node exposed earlier may have been queued earlier, and have got new weak references since. */
static void check_weak_references_went_before_finalizers(void) {
    model_mark(REACH_SURELY);
    for (size_t i = 0; i < model.node_count; i++) {
        const struct node *node = model.nodes[i];
        if (model_is_marked(node) && node->target && node->shape->layout != GCD_PHANTOM)
            CHECK(!node->target->taken || node->target->exposures != 1);
    }
}

/* Returns the bytes that are live, and leaves their nodes marked. */
static uint64_t check_nothing_was_left_undone(void) {
    uint64_t bytes = 0;
    model_mark(REACH_LIVE);
    for (size_t i = 0; i < model.node_count; i++) {
        const struct node *node = model.nodes[i];
        bool live = model_is_marked(node);
        CHECK(live || !node->has_finalizer);
        CHECK(!live || !node->target || model_is_marked(node->target));
        CHECK(live == is_met(node));
        bytes += live ? 8 + (node->size + 7) / 8 * 8 : 0;
    }
    for (const struct hold *hold = model.holds; hold < model.holds + MODEL_HOLDS; hold++)
        CHECK(!hold->node || hold->pinned || hold->node->target || hold->queued);
    return bytes;
}

static void check_statistics(uint64_t live_bytes, uint64_t old_cycles_before) {
    char json[2048];
    char expected[64];
    COMPARE(stat_of("live_bytes"), ==, live_bytes);
    COMPARE(stat_of("finalizable"), ==, model.finalized);
    COMPARE(stat_of("old_cycles"), >, old_cycles_before);
    COMPARE(gcd_stats_json(heap, json, sizeof json), <, sizeof json);
    (void)snprintf(expected, sizeof expected, "\"live_bytes\":%lu,", live_bytes);
    CHECK(strstr(json, expected));
}

struct node *model_collect(void) {
    struct objects walked = {0};
    struct node *queued = NULL;
    uint64_t old_cycles = stat_of("old_cycles");
    model_expose();
    gcd_collect(model.t);
    model_tally.collections++;

    CHECK(gcd_walk(model.t, add_object, &walked));
    for (struct hold *hold; (hold = next_notice());)
        hold->queued = true;
    for (struct node *node; (node = model_take_finalizable()); queued = node)
        node->taken = true;
    check_all_that_can_be_met();
    check_weak_references_went_before_finalizers();
    check_walk(&walked);
    check_statistics(check_nothing_was_left_undone(), old_cycles);

    model_free_unmarked();
    for (struct hold *hold = model.holds; hold < model.holds + MODEL_HOLDS; hold++)
        if (hold->queued)
            model_release(hold);
    for (size_t i = 0; i < model.node_count; i++) {
        model.nodes[i]->taken = model.nodes[i]->may_clear = false;
        model.nodes[i]->exposures = 0;
    }
    return queued;
}
