/* What the load barrier costs on a tree walk: the same walk of the same tree with and without it,
 * in turns. The raw walk is safe only because nothing is collected meanwhile. */
#include <gcd.h>

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { TURNS = 61, NODES_A_TURN = 1 << 23 };

struct node {
    gcd_slot left, right;
};

static void *must(void *result) {
    if (!result) {
        (void)fprintf(stderr, "%s\n", gcd_last_message());
        exit(1);
    }
    return result;
}

static void grow(gcd_thread *t, gcd_layout layout, gcd_slot *root, int depth) {
    gcd_store(t, root, must(gcd_alloc(t, layout)));
    if (depth == 0)
        return;
    gcd_slot *child = must(gcd_push(t, 1));
    for (int side = 0; side < 2; side++) {
        grow(t, layout, child, depth - 1);
        gcd_store(t, (gcd_slot *)gcd_load(t, root) + side, gcd_load(t, child));
    }
    gcd_pop(t, 1);
}

/* The recursive walk is the one in `trees`. The loop does nothing but load, so it is the worst
 * case. */
#define WALKER __attribute__((noinline, aligned(64))) static uint64_t
#define DEFINE_WALKS(kind, load)                                                                   \
    WALKER kind##_below(gcd_thread *t, struct node *node) {                                        \
        struct node *left = load(t, &node->left);                                                  \
        return left ? 1 + kind##_below(t, left) + kind##_below(t, load(t, &node->right)) : 1;      \
    }                                                                                              \
    WALKER kind##_recursion(gcd_thread *t, gcd_slot *root) {                                       \
        return kind##_below(t, load(t, root));                                                     \
    }                                                                                              \
    WALKER kind##_loop(gcd_thread *t, gcd_slot *root) {                                            \
        struct node *stack[64];                                                                    \
        uint64_t nodes = 0;                                                                        \
        int depth = 0;                                                                             \
        for (stack[depth++] = load(t, root); depth > 0;)                                           \
            for (struct node *node = stack[--depth]; node; node = load(t, &node->left)) {          \
                struct node *right = load(t, &node->right);                                        \
                nodes++;                                                                           \
                if (right)                                                                         \
                    stack[depth++] = right;                                                        \
            }                                                                                      \
        return nodes;                                                                              \
    }
#define RAW_LOAD(t, slot) ((void)(t), (void *)((volatile gcd_slot *)(slot))->bits)
DEFINE_WALKS(barrier, gcd_load)
DEFINE_WALKS(raw, RAW_LOAD)

typedef uint64_t walker(gcd_thread *t, gcd_slot *root);

static double time_walks(walker *walk, gcd_thread *t, gcd_slot *root) {
    struct timespec start;
    struct timespec end;
    uint64_t nodes = 0;
    clock_gettime(CLOCK_MONOTONIC, &start);
    while (nodes < NODES_A_TURN)
        nodes += walk(t, root);
    clock_gettime(CLOCK_MONOTONIC, &end);
    return ((double)(end.tv_sec - start.tv_sec) * 1e9 + (double)(end.tv_nsec - start.tv_nsec)) /
           (double)nodes;
}

static int by_value(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median(double *values) {
    qsort(values, TURNS, sizeof *values, by_value);
    return values[TURNS / 2];
}

static void compare(const char *name, int depth, walker *raw, walker *barrier, gcd_thread *t,
                    gcd_slot *root) {
    double without[TURNS];
    double with[TURNS];
    double ratio[TURNS];
    barrier(t, root); /* heals every slot */
    for (int turn = 0; turn < TURNS; turn++) {
        without[turn] = time_walks(raw, t, root);
        with[turn] = time_walks(barrier, t, root);
        ratio[turn] = with[turn] / without[turn];
    }
    printf("| %s | %d | %.2f | %.2f | %.2f× |\n", name, depth, median(without), median(with),
           median(ratio));
}

int main(void) {
    gcd_heap *heap = must(gcd_open("max=512M"));
    gcd_thread *t = must(gcd_attach(heap));
    gcd_layout layout = gcd_define(heap, "node", sizeof(struct node), (size_t[]){0, 8}, 2);
    gcd_slot *root = must(gcd_push(t, 1));
    printf("| walk | depth | raw, ns a node | with the barrier | ratio |\n| --- | --- | --- | --- "
           "| --- |\n");
    for (int depth = 11; depth <= 21; depth += 10) {
        grow(t, layout, root, depth);
        gcd_collect(t);
        compare("recursive", depth, raw_recursion, barrier_recursion, t, root);
        compare("bare loop", depth, raw_loop, barrier_loop, t, root);
    }
    gcd_close(heap);
    return 0;
}
