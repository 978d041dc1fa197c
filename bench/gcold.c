/* After the gcold of Detlefs, Knippel, Clinger and Jacob: `size` MiB of long-lived trees, divided
 * among the threads. Each of `count` steps allocates a mebibyte that dies at once, replaces one
 * small subtree, and makes `mutations` stores in old objects by swapping subtrees between trees. */
#include "workload.h"

enum {
    TREE_HEIGHT = 14, /* with its headers, a tree takes a mebibyte */
    NEW_HEIGHT = 6,
    SWAP_HEIGHT = 2,
    GARBAGE_BYTES = 120,
    GARBAGE_OBJECTS = 8192
};

struct node {
    gcd_slot child[2];
    uint64_t height;
};

static uint64_t trees(const struct worker *w) { return share(w, w->config->size); }

static struct node *build(struct worker *w, uint64_t height) {
    gcd_thread *t = w->t;
    ROOTS(w, self, 1);
    gcd_store(t, self, must(w, gcd_alloc(t, w->layouts[0])));
    for (int side = 0; height && side < 2; side++) {
        struct node *child = build(w, height - 1);
        gcd_store(t, &((struct node *)gcd_load(t, self))->child[side], child);
    }
    struct node *node = gcd_load(t, self);
    node->height = height;
    UNROOT(w, 1);
    return node;
}

static void prepare(struct worker *w) {
    w->layouts[0] = bench_define(w, "node", sizeof(struct node), 2);
    gcd_store(w->t, &w->kept[0], must(w, gcd_alloc_slots(w->t, trees(w))));
    for (uint64_t i = 0; i < trees(w); i++) {
        struct node *tree = build(w, TREE_HEIGHT);
        gcd_store(w->t, (gcd_slot *)gcd_load(w->t, &w->kept[0]) + i, tree);
    }
    gcd_collect(w->t); /* the run starts with all of them old */
}

/* Returns the slot of a random subtree of the given height. */
static gcd_slot *pick(struct worker *w, uint64_t height) {
    gcd_slot *slot = (gcd_slot *)gcd_load(w->t, &w->kept[0]) + random_below(w, trees(w));
    uint64_t path = random_below(w, 1UL << TREE_HEIGHT);
    for (uint64_t above = TREE_HEIGHT; above > height; above--, path /= 2)
        slot = &((struct node *)gcd_load(w->t, slot))->child[path % 2];
    return slot;
}

static void step(struct worker *w) {
    gcd_thread *t = w->t;
    for (uint64_t i = 0; i < GARBAGE_OBJECTS; i++)
        *(uint64_t *)must(w, gcd_alloc_bytes(t, GARBAGE_BYTES)) = i;
    struct node *subtree = build(w, NEW_HEIGHT);
    gcd_store(t, pick(w, NEW_HEIGHT), subtree);
    for (uint64_t i = 0; i < w->config->mutations; i += 2) {
        gcd_slot *a = pick(w, SWAP_HEIGHT);
        gcd_slot *b = pick(w, SWAP_HEIGHT);
        struct node *moved = gcd_load(t, a);
        gcd_store(t, a, gcd_load(t, b));
        gcd_store(t, b, moved);
    }
}

static void run(struct worker *w, uint64_t count) {
    count = share(w, count);
    for (uint64_t i = 0; i < count; i++) {
        await_turn(w);
        step(w);
        lap(w);
        bench_progress(w, i, count);
    }
    w->operations += count;
}

static void check_tree(struct worker *w, struct node *node, uint64_t height) {
    if (!node || node->height != height)
        bench_fail(w, "a tree has lost its shape");
    w->checksum++;
    for (int side = 0; height && side < 2; side++)
        check_tree(w, gcd_load(w->t, &node->child[side]), height - 1);
}

static void check(struct worker *w) {
    for (uint64_t i = 0; i < trees(w); i++)
        check_tree(w, gcd_load(w->t, (gcd_slot *)gcd_load(w->t, &w->kept[0]) + i), TREE_HEIGHT);
}

const struct workload bench_gcold = {"gcold", prepare, run, check};
