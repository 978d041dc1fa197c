/* binary-trees: a stretch tree, then a long-lived tree of depth `size`, and beside it short-lived
 * trees of every even depth. Each depth makes `count` times the long-lived tree's nodes. Operations
 * are nodes, and a latency is the time to build or count a thousand leaves. */
#include "workload.h"

enum { LEAST_DEPTH = 4, LAP_DEPTH = 10 };

struct node {
    gcd_slot left, right;
};

static void prepare(struct worker *w) {
    w->layouts[0] = bench_define(w, "node", sizeof(struct node), 2);
}

static struct node *build(struct worker *w, uint64_t depth) {
    gcd_thread *t = w->t;
    if (depth == 0)
        return must(w, gcd_alloc(t, w->layouts[0]));
    ROOTS(w, children, 2);
    gcd_store(t, &children[0], build(w, depth - 1));
    gcd_store(t, &children[1], build(w, depth - 1));
    if (depth == LAP_DEPTH)
        lap(w);
    struct node *node = must(w, gcd_alloc(t, w->layouts[0]));
    gcd_store(t, &node->left, gcd_load(t, &children[0]));
    gcd_store(t, &node->right, gcd_load(t, &children[1]));
    UNROOT(w, 2);
    return node;
}

static uint64_t count_nodes(struct worker *w, struct node *node, uint64_t depth) {
    struct node *left = gcd_load(w->t, &node->left);
    if (!left)
        return 1;
    if (depth == LAP_DEPTH)
        lap(w);
    return 1 + count_nodes(w, left, depth - 1) +
           count_nodes(w, gcd_load(w->t, &node->right), depth - 1);
}

static void check_tree(struct worker *w, struct node *tree, uint64_t depth) {
    uint64_t nodes = count_nodes(w, tree, depth);
    if (nodes != (2UL << depth) - 1)
        bench_fail(w, "a tree has the wrong number of nodes");
    w->operations += nodes;
    w->checksum += nodes;
}

/* Few threads take part in the deepest trees, so that the live size hardly depends on their number.
 */
static void churn(struct worker *w, uint64_t depth, uint64_t count) {
    uint64_t threads = w->config->threads;
    uint64_t halvings = w->config->size - depth;
    uint64_t most_lanes = ((1UL << halvings) + 1) / 2;
    uint64_t lanes = threads < most_lanes ? threads : most_lanes;
    uint64_t lane = (w->id + depth / 2) % threads;
    uint64_t lap_mask = depth < LAP_DEPTH ? (1UL << (LAP_DEPTH - depth)) - 1 : UINT64_MAX;
    for (uint64_t i = lane, made = 1; lane < lanes && i < count << halvings; i += lanes, made++) {
        check_tree(w, build(w, depth), depth);
        if (!(made & lap_mask))
            lap(w);
    }
}

static void run(struct worker *w, uint64_t count) {
    uint64_t size = w->config->size;
    if (w->id == 0) {
        check_tree(w, build(w, size + 1), size + 1);
        gcd_store(w->t, &w->kept[0], build(w, size));
    }
    for (uint64_t depth = LEAST_DEPTH; depth <= size; depth += 2) {
        churn(w, depth, count);
        bench_progress(w, depth - LEAST_DEPTH + 2, size - LEAST_DEPTH + 2);
    }
    if (w->id == 0) {
        check_tree(w, gcd_load(w->t, &w->kept[0]), size);
        gcd_store(w->t, &w->kept[0], NULL);
    }
}

const struct workload bench_trees = {"trees", prepare, run, NULL};
