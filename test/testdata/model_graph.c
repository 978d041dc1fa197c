/* The model's nodes, and which of them are reachable. Nothing here looks at the heap. */
#include "model.h"

struct model model;

static struct node *todo[MODEL_NODES];
static size_t todo_count;

struct node *model_new_node(const struct shape *shape, size_t size) {
    struct node *node = MUST(calloc(1, sizeof *node + (size + 7) / 8 * sizeof(struct word)));
    node->shape = shape;
    node->size = size;
    CHECK(model.node_count < MODEL_NODES);
    return model.nodes[model.node_count++] = node;
}

bool model_is_weak(const struct node *node) {
    gcd_layout layout = node->shape->layout;
    return layout == GCD_SOFT || layout == GCD_WEAK || layout == GCD_EPHEMERON ||
           layout == GCD_PHANTOM;
}

size_t model_word_count(const struct node *node) {
    return model_is_weak(node) ? 0 : (node->size + 7) / 8;
}

bool model_is_slot(const struct node *node, size_t i) {
    return i < node->shape->head_words ? node->shape->is_slot[i] : node->shape->slot_tail;
}

bool model_is_marked(const struct node *node) { return node->mark == model.mark; }

static void reach_node(struct node *node) {
    if (node && !model_is_marked(node)) {
        node->mark = model.mark;
        todo[todo_count++] = node;
    }
}

static void reach_roots(enum model_reach reach) {
    for (size_t i = 0; i < MODEL_STACKS; i++)
        for (size_t j = 0; j < model.stacks[i].depth; j++)
            reach_node(model.stacks[i].words[j].node);
    for (size_t i = 0; i < MODEL_GLOBALS; i++)
        reach_node(model.globals[i].word.node);
    for (size_t i = 0; i < MODEL_HOLDS; i++) {
        reach_node(model.holds[i].node);
        reach_node(model.holds[i].handle.word.node);
    }
    for (size_t i = 0; reach != REACH_SURELY && i < model.node_count; i++)
        if (reach == REACH_KEPT ? model.nodes[i]->has_finalizer : model.nodes[i]->taken)
            reach_node(model.nodes[i]);
}

/* Memory is never short here, so a soft reference is a strong one. */
static void reach_children(const struct node *node, enum model_reach reach) {
    for (size_t i = 0, count = node->shape->has_slots ? node->size / 8 : 0; i < count; i++)
        reach_node(node->words[i].node);
    if (reach == REACH_WALK)
        reach_node(node->value.node);
    else if (node->shape->layout == GCD_SOFT)
        reach_node(node->target);
}

void model_mark(enum model_reach reach) {
    model.mark++;
    reach_roots(reach);
    while (todo_count) {
        while (todo_count)
            reach_children(todo[--todo_count], reach);
        for (size_t i = 0; i < model.node_count; i++) {
            const struct node *node = model.nodes[i];
            if (node->value.node && model_is_marked(node) && model_is_marked(node->target) &&
                (reach >= REACH_LIVE || !node->may_clear))
                reach_node(node->value.node);
        }
    }
}

void model_free_unmarked(void) {
    size_t kept = 0;
    for (size_t i = 0; i < model.node_count; i++) {
        if (model_is_marked(model.nodes[i]))
            model.nodes[kept++] = model.nodes[i];
        else
            free(model.nodes[i]);
    }
    model.node_count = kept;
}

static void expose_targets(bool of_phantoms) {
    for (size_t i = 0; i < model.node_count; i++) {
        struct node *node = model.nodes[i];
        gcd_layout kind = node->shape->layout;
        if (node->target && kind != GCD_SOFT && (kind == GCD_PHANTOM) == of_phantoms)
            node->may_clear |= !model_is_marked(node->target);
    }
}

void model_expose(void) {
    model.epoch++;
    model_mark(REACH_SURELY);
    expose_targets(false);
    for (size_t i = 0; i < model.node_count; i++)
        model.nodes[i]->exposures += !model_is_marked(model.nodes[i]);
    model_mark(REACH_KEPT);
    expose_targets(true);
}
