/* binary-trees on gcd.h: `trees DEPTH`. trees.cc and trees.rs do the same work.
 * It prints the nodes counted, the longest time to build 1,024 leaves in microseconds, and the most
 * memory that the heap had committed after any depth. */
#include <gcd.h>

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { LEAST_DEPTH = 4, LAP_DEPTH = 10 };

struct node {
    gcd_slot left, right;
};

struct forest {
    gcd_layout nodes;
    uint64_t lap_start, worst_lap;
};

static void *must(void *result) {
    if (!result) {
        (void)fprintf(stderr, "%s\n", gcd_last_message());
        exit(1);
    }
    return result;
}

static uint64_t now_us(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

__attribute__((cold, noinline)) static void lap(struct forest *f) {
    uint64_t now = now_us();
    if (now - f->lap_start > f->worst_lap)
        f->worst_lap = now - f->lap_start;
    f->lap_start = now;
}

static struct node *build(gcd_thread *t, struct forest *f, unsigned depth) {
    if (depth == 0)
        return must(gcd_alloc(t, f->nodes));
    gcd_slot *children = must(gcd_push(t, 2));
    gcd_init(t, &children[0], build(t, f, depth - 1));
    gcd_init(t, &children[1], build(t, f, depth - 1));
    struct node *node = must(gcd_alloc(t, f->nodes));
    if (depth == LAP_DEPTH)
        lap(f);
    gcd_init(t, &node->left, gcd_load(t, &children[0]));
    gcd_init(t, &node->right, gcd_load(t, &children[1]));
    gcd_pop(t, 2);
    return node;
}

static struct node *tree(gcd_thread *t, struct forest *f, unsigned depth) {
    if (depth >= LAP_DEPTH)
        f->lap_start = now_us();
    return build(t, f, depth);
}

static uint64_t count(gcd_thread *t, struct node *node) {
    struct node *left = gcd_load(t, &node->left);
    if (!left)
        return 1;
    uint64_t nodes = 1 + count(t, left);
    struct node *right = gcd_load(t, &node->right);
    return right ? nodes + count(t, right) : nodes;
}

int main(int argc, char **argv) {
    unsigned long most = argc == 2 ? strtoul(argv[1], NULL, 10) : 0;
    if (most < LEAST_DEPTH || most > 30) {
        (void)fputs("usage: trees DEPTH, from 4 to 30\n", stderr);
        return 2;
    }
    gcd_heap *heap = must(gcd_open(NULL));
    struct forest f = {gcd_define(heap, "node", sizeof(struct node), (size_t[]){0, 8}, 2), 0, 0};
    gcd_thread *t = must(gcd_attach(heap));
    uint64_t nodes = count(t, tree(t, &f, most + 1));
    uint64_t peak = 0;
    gcd_slot *kept = must(gcd_push(t, 1));
    gcd_init(t, kept, tree(t, &f, most));
    for (unsigned depth = LEAST_DEPTH; depth <= most; depth += 2) {
        for (uint64_t i = 0; i < 1UL << (most - depth + LEAST_DEPTH); i++)
            nodes += count(t, tree(t, &f, depth));
        uint64_t committed = 0;
        gcd_stat(heap, "committed_bytes", &committed);
        peak = committed > peak ? committed : peak;
    }
    printf("%lu %lu %lu\n", nodes + count(t, gcd_load(t, kept)), f.worst_lap, peak);
    gcd_close(heap);
}
