/* After the GCBench of Ellis, Kovac and Boehm. Each thread keeps a tree of depth `size` and an
 * array of doubles as big, and builds short-lived trees of every even depth, top-down and
 * bottom-up. Each way and depth makes `count` times the long-lived tree's nodes. There is no
 * stretch tree, since the heap's size is fixed. Operations are nodes, and a latency is the time to
 * build or count a thousand leaves. */
#include "workload.h"

enum { LEAST_DEPTH = 4, LAP_DEPTH = 10, DOUBLES_A_LEAF = 8 };
enum { TREE, ARRAY }; /* kept */

struct node {
    gcd_slot left, right;
    int32_t i, j;
};

static struct node *new_node(struct worker *w) { return must(w, gcd_alloc(w->t, w->layouts[0])); }

/* Top-down: older nodes are given younger children. */
static void populate(struct worker *w, struct node *node, uint64_t depth) {
    gcd_thread *t = w->t;
    if (depth == 0)
        return;
    if (depth == LAP_DEPTH)
        lap(w);
    ROOTS(w, self, 1);
    gcd_store(t, self, node);
    struct node *child = new_node(w);
    gcd_store(t, &((struct node *)gcd_load(t, self))->left, child);
    child = new_node(w);
    node = gcd_load(t, self);
    gcd_store(t, &node->right, child);
    node->i = (int32_t)depth;
    populate(w, gcd_load(t, &node->left), depth - 1);
    populate(w, gcd_load(t, &((struct node *)gcd_load(t, self))->right), depth - 1);
    UNROOT(w, 1);
}

static struct node *top_down(struct worker *w, uint64_t depth) {
    ROOTS(w, root, 1);
    gcd_store(w->t, root, new_node(w));
    populate(w, gcd_load(w->t, root), depth);
    struct node *tree = gcd_load(w->t, root);
    UNROOT(w, 1);
    return tree;
}

static struct node *bottom_up(struct worker *w, uint64_t depth) {
    gcd_thread *t = w->t;
    if (depth == 0)
        return new_node(w);
    ROOTS(w, children, 2);
    gcd_store(t, &children[0], bottom_up(w, depth - 1));
    gcd_store(t, &children[1], bottom_up(w, depth - 1));
    if (depth == LAP_DEPTH)
        lap(w);
    struct node *node = new_node(w);
    gcd_store(t, &node->left, gcd_load(t, &children[0]));
    gcd_store(t, &node->right, gcd_load(t, &children[1]));
    node->i = (int32_t)depth;
    UNROOT(w, 2);
    return node;
}

static uint64_t count_nodes(struct worker *w, struct node *node) {
    if (node->i == 0)
        return 1;
    if (node->i == LAP_DEPTH)
        lap(w);
    return 1 + count_nodes(w, gcd_load(w->t, &node->left)) +
           count_nodes(w, gcd_load(w->t, &node->right));
}

static void check_tree(struct worker *w, struct node *tree, uint64_t depth) {
    uint64_t nodes = count_nodes(w, tree);
    if (nodes != (2UL << depth) - 1)
        bench_fail(w, "a tree has the wrong number of nodes");
    w->operations += nodes;
    w->checksum += nodes;
}

static uint64_t doubles(const struct worker *w) {
    return (uint64_t)DOUBLES_A_LEAF << w->config->size;
}

static void prepare(struct worker *w) {
    w->layouts[0] = bench_define(w, "node", sizeof(struct node), 2);
    gcd_store(w->t, &w->kept[TREE], top_down(w, w->config->size));
    double *array = must(w, gcd_alloc_bytes(w->t, doubles(w) * sizeof *array));
    for (uint64_t i = 0; i < doubles(w); i++)
        array[i] = 1 / (double)(i + 1);
    gcd_store(w->t, &w->kept[ARRAY], array);
}

/* A frame of its own, so that a conservative collector finds no dead tree in its caller's. */
static __attribute__((noinline)) void build_and_check(struct worker *w, uint64_t depth, bool down) {
    check_tree(w, down ? top_down(w, depth) : bottom_up(w, depth), depth);
}

static void churn(struct worker *w, uint64_t depth, uint64_t trees, bool down) {
    uint64_t lap_mask = depth < LAP_DEPTH ? (1UL << (LAP_DEPTH - depth)) - 1 : UINT64_MAX;
    for (uint64_t made = 1; made <= trees; made++) {
        build_and_check(w, depth, down);
        if (!(made & lap_mask))
            lap(w);
    }
}

static void run(struct worker *w, uint64_t count) {
    uint64_t size = w->config->size;
    for (uint64_t depth = LEAST_DEPTH; depth <= size; depth += 2) {
        churn(w, depth, count << (size - depth), true);
        churn(w, depth, count << (size - depth), false);
        bench_progress(w, depth - LEAST_DEPTH + 2, size - LEAST_DEPTH + 2);
    }
}

static void check(struct worker *w) {
    check_tree(w, gcd_load(w->t, &w->kept[TREE]), w->config->size);
    const double *array = gcd_load(w->t, &w->kept[ARRAY]);
    for (uint64_t i = 0; i < doubles(w); i++)
        if (array[i] != 1 / (double)(i + 1))
            bench_fail(w, "the long-lived array has changed");
}

const struct workload bench_gcbench = {"gcbench", prepare, run, check};
