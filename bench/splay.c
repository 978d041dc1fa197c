/* After the splay of the V8 benchmarks: a splay tree of `size` nodes, divided among the threads,
 * each node with a payload tree. Each of `count` updates inserts a new random key and removes the
 * one before it. So nearly all that is made lives long, and old nodes are relinked all the time. */
#include "workload.h"

enum { PAYLOAD_DEPTH = 5, LEAF_WORDS = 10, KEY_BITS = 32, PROGRESS_MASK = 0xff };
enum { NODE, PAYLOAD }; /* layouts */

struct node {
    gcd_slot left, right, payload;
    uint64_t key;
};

struct payload {
    gcd_slot left, right, words; /* only a leaf has words */
};

static struct payload *new_payload(struct worker *w, uint64_t depth, uint64_t key) {
    gcd_thread *t = w->t;
    struct payload *payload;
    ROOTS(w, parts, 2);
    if (depth == 0) {
        uint64_t *words = must(w, gcd_alloc_bytes(t, LEAF_WORDS * sizeof *words));
        for (uint64_t i = 0; i < LEAF_WORDS; i++)
            words[i] = key + i;
        gcd_store(t, &parts[0], words);
        payload = must(w, gcd_alloc(t, w->layouts[PAYLOAD]));
        gcd_store(t, &payload->words, gcd_load(t, &parts[0]));
    } else {
        gcd_store(t, &parts[0], new_payload(w, depth - 1, key));
        gcd_store(t, &parts[1], new_payload(w, depth - 1, key));
        payload = must(w, gcd_alloc(t, w->layouts[PAYLOAD]));
        gcd_store(t, &payload->left, gcd_load(t, &parts[0]));
        gcd_store(t, &payload->right, gcd_load(t, &parts[1]));
    }
    UNROOT(w, 2);
    return payload;
}

/* Checks the one leaf that the key's low bits lead to. */
static void check_payload(struct worker *w, struct node *node) {
    struct payload *payload = gcd_load(w->t, &node->payload);
    for (int bit = 0; bit < PAYLOAD_DEPTH; bit++)
        payload = gcd_load(w->t, node->key >> bit & 1 ? &payload->right : &payload->left);
    const uint64_t *words = gcd_load(w->t, &payload->words);
    if (words[0] != node->key || words[LEAF_WORDS - 1] != node->key + LEAF_WORDS - 1)
        bench_fail(w, "a node has the wrong payload");
    w->checksum += node->key;
}

/* Sleator and Tarjan's top-down splay. It returns the new top, which has the key or one next to it.
 * What it passes goes to a tree of lesser keys and one of greater, each growing at its `end`. */
static struct node *splay(gcd_thread *t, struct node *top, uint64_t key) {
    struct node *lesser = NULL, *lesser_end = NULL, *greater = NULL, *greater_end = NULL;
    while (key != top->key) {
        struct node *next = gcd_load(t, key < top->key ? &top->left : &top->right);
        if (next && key < top->key && key < next->key) {
            gcd_store(t, &top->left, gcd_load(t, &next->right));
            gcd_store(t, &next->right, top);
            top = next;
            next = gcd_load(t, &top->left);
        } else if (next && key > top->key && key > next->key) {
            gcd_store(t, &top->right, gcd_load(t, &next->left));
            gcd_store(t, &next->left, top);
            top = next;
            next = gcd_load(t, &top->right);
        }
        if (!next)
            break;
        if (key < top->key) {
            if (greater_end)
                gcd_store(t, &greater_end->left, top);
            else
                greater = top;
            greater_end = top;
        } else {
            if (lesser_end)
                gcd_store(t, &lesser_end->right, top);
            else
                lesser = top;
            lesser_end = top;
        }
        top = next;
    }
    if (lesser_end) {
        gcd_store(t, &lesser_end->right, gcd_load(t, &top->left));
        gcd_store(t, &top->left, lesser);
    }
    if (greater_end) {
        gcd_store(t, &greater_end->left, gcd_load(t, &top->right));
        gcd_store(t, &top->right, greater);
    }
    return top;
}

/* Draws a key that the tree lacks, and leaves a neighbour of it at the top. */
static uint64_t new_key(struct worker *w) {
    for (;;) {
        uint64_t key = random_below(w, 1UL << KEY_BITS);
        struct node *top = gcd_load(w->t, w->kept);
        if (!top)
            return key;
        top = splay(w->t, top, key);
        gcd_store(w->t, w->kept, top);
        if (top->key != key)
            return key;
    }
}

static void insert(struct worker *w) {
    gcd_thread *t = w->t;
    uint64_t key = new_key(w);
    ROOTS(w, payload, 1);
    gcd_store(t, payload, new_payload(w, PAYLOAD_DEPTH, key));
    struct node *node = must(w, gcd_alloc(t, w->layouts[NODE]));
    gcd_store(t, &node->payload, gcd_load(t, payload));
    node->key = key;
    UNROOT(w, 1);
    struct node *top = gcd_load(t, w->kept);
    if (top && top->key < key) {
        gcd_store(t, &node->left, top);
        gcd_store(t, &node->right, gcd_load(t, &top->right));
        gcd_store(t, &top->right, NULL);
    } else if (top) {
        gcd_store(t, &node->right, top);
        gcd_store(t, &node->left, gcd_load(t, &top->left));
        gcd_store(t, &top->left, NULL);
    }
    gcd_store(t, w->kept, node);
}

/* Removes the node before the top one, or the top one if it is the first. A removed node is
 * unlinked, so that a stale pointer to it keeps no others alive. */
static void remove_previous(struct worker *w) {
    gcd_thread *t = w->t;
    struct node *top = gcd_load(t, w->kept);
    struct node *gone = gcd_load(t, &top->left);
    if (gone) {
        gone = splay(t, gone, top->key);
        gcd_store(t, &top->left, gcd_load(t, &gone->left));
        gcd_store(t, &gone->left, NULL);
    } else {
        gone = top;
        gcd_store(t, w->kept, gcd_load(t, &gone->right));
        gcd_store(t, &gone->right, NULL);
    }
    check_payload(w, gone);
}

static void prepare(struct worker *w) {
    w->layouts[NODE] = bench_define(w, "node", sizeof(struct node), 3);
    w->layouts[PAYLOAD] = bench_define(w, "payload", sizeof(struct payload), 3);
    for (uint64_t i = w->part; i > 0; i--)
        insert(w);
}

static void run(struct worker *w, uint64_t count) {
    count = share(w, count);
    for (uint64_t i = 0; i < count; i++) {
        await_turn(w);
        insert(w);
        remove_previous(w);
        lap(w);
        if (!(i & PROGRESS_MASK))
            bench_progress(w, i, count);
    }
    w->operations += count;
}

/* Counts the nodes, whose keys must be at least `least` and below `end`. */
static uint64_t count_nodes(struct worker *w, struct node *node, uint64_t least, uint64_t end) {
    if (!node)
        return 0;
    if (node->key < least || node->key >= end)
        bench_fail(w, "the tree is out of order");
    check_payload(w, node);
    return 1 + count_nodes(w, gcd_load(w->t, &node->left), least, node->key) +
           count_nodes(w, gcd_load(w->t, &node->right), node->key + 1, end);
}

static void check(struct worker *w) {
    if (count_nodes(w, gcd_load(w->t, w->kept), 0, 1UL << KEY_BITS) != w->part)
        bench_fail(w, "the tree has the wrong number of nodes");
}

const struct workload bench_splay = {"splay", prepare, run, check};
