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

/* Both walks keep a stack of their own, so that the compiler treats them alike. */
#define DEFINE_WALK(name, load)                                                                    \
    __attribute__((noinline, aligned(64))) static uint64_t name(gcd_thread *t, gcd_slot *root) {   \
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
DEFINE_WALK(walk_with_barrier, gcd_load)
DEFINE_WALK(walk_raw, RAW_LOAD)

static double time_walks(uint64_t (*walk)(gcd_thread *, gcd_slot *), gcd_thread *t,
                         gcd_slot *root) {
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

int main(void) {
    static const int depths[] = {10, 16, 21};
    gcd_heap *heap = must(gcd_open("max=512M"));
    gcd_thread *t = must(gcd_attach(heap));
    gcd_layout layout = gcd_define(heap, "node", sizeof(struct node), (size_t[]){0, 8}, 2);
    gcd_slot *root = must(gcd_push(t, 1));
    printf("| tree depth | raw, ns a node | with the barrier | ratio |\n|---|---|---|---|\n");
    for (size_t i = 0; i < sizeof depths / sizeof *depths; i++) {
        double raw[TURNS];
        double barrier[TURNS];
        double ratio[TURNS];
        grow(t, layout, root, depths[i]);
        gcd_collect(t);
        walk_with_barrier(t, root); /* heals every slot */
        for (int turn = 0; turn < TURNS; turn++) {
            raw[turn] = time_walks(walk_raw, t, root);
            barrier[turn] = time_walks(walk_with_barrier, t, root);
            ratio[turn] = barrier[turn] / raw[turn];
        }
        printf("| %d | %.2f | %.2f | %.2f |\n", depths[i], median(raw), median(barrier),
               median(ratio));
    }
    gcd_close(heap);
    return 0;
}
