/* wordfreq [--stats] FILE... prints how often each word occurs, in byte order. A word is a run of
 * ASCII letters, and the end of a file ends one.
 *
 * This is gcd's tutorial. The counts live in an immutable AVL tree, so every word makes a new path
 * to the root and leaves the old one as garbage. There is one rule to watch for: a raw pointer does
 * not survive an allocation. Whatever is needed after one goes in a root, and is loaded again.
 */
#include <gcd.h>

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LEFT, RIGHT };

/* References are gcd_slots. Everything else is plain data, which the collector copies and ignores.
 */
struct node {
    gcd_slot child[2];
    gcd_slot word; /* a byte array */
    uint64_t count : 56, height : 8;
};

struct word {
    char *letters;
    size_t length, room;
};

static gcd_thread *t;
static gcd_layout node_layout;

static _Noreturn void die(const char *what, const char *why) {
    (void)fprintf(stderr, "wordfreq: %s: %s\n", what, why);
    exit(1);
}

/* Every gcd call that can fail returns NULL, and leaves a message. */
static void *checked(void *result) {
    if (!result)
        die("gcd", gcd_last_message());
    return result;
}

static struct node *child(struct node *node, int side) { return gcd_load(t, &node->child[side]); }

static int height(const struct node *node) { return node ? node->height : 0; }

/* Returns a node with the word and count of `like`, and the given children. The three arguments
 * must outlive the allocation, so they wait in roots, which the collector updates if it moves them.
 */
static struct node *remake(struct node *like, int side, struct node *near, struct node *far) {
    gcd_slot *roots = checked(gcd_push(t, 3));
    gcd_store(t, &roots[0], like);
    gcd_store(t, &roots[1], near);
    gcd_store(t, &roots[2], far);

    struct node *node = checked(gcd_alloc(t, node_layout));

    like = gcd_load(t, &roots[0]);
    near = gcd_load(t, &roots[1]);
    far = gcd_load(t, &roots[2]);
    gcd_pop(t, 3);
    gcd_store(t, &node->child[side], near);
    gcd_store(t, &node->child[!side], far);
    gcd_store(t, &node->word, gcd_load(t, &like->word));
    node->count = like->count;
    node->height = 1 + (height(near) > height(far) ? height(near) : height(far));
    return node;
}

/* Returns the tree with its child on `side` at the top. */
static struct node *rotate(struct node *top, int side) {
    struct node *rising = child(top, side);
    gcd_slot *root = checked(gcd_push(t, 1));
    gcd_store(t, root, rising);
    struct node *sunk = remake(top, side, child(rising, !side), child(top, !side));
    rising = gcd_load(t, root);
    gcd_pop(t, 1);
    return remake(rising, side, child(rising, side), sunk);
}

static struct node *leaf(const struct word *word) {
    gcd_slot *root = checked(gcd_push(t, 1));
    char *letters = checked(gcd_alloc_bytes(t, word->length));
    memcpy(letters, word->letters, word->length);
    gcd_store(t, root, letters);
    struct node *node = checked(gcd_alloc(t, node_layout));
    gcd_store(t, &node->word, gcd_load(t, root));
    gcd_pop(t, 1);
    node->count = node->height = 1;
    return node;
}

static int compare(const struct word *word, struct node *node) {
    const char *letters = gcd_load(t, &node->word);
    size_t length = gcd_length(letters);
    int order = memcmp(word->letters, letters, word->length < length ? word->length : length);
    return order ? order : (word->length > length) - (word->length < length);
}

/* Returns a tree that counts the word once more. */
static struct node *add(struct node *node, const struct word *word) {
    if (!node)
        return leaf(word);
    int order = compare(word, node);
    if (order == 0) {
        node = remake(node, LEFT, child(node, LEFT), child(node, RIGHT));
        node->count++;
        return node;
    }
    int side = order < 0 ? LEFT : RIGHT;
    gcd_slot *root = checked(gcd_push(t, 1));
    gcd_store(t, root, node);
    struct node *grown = add(child(node, side), word);
    bool lopsided = height(grown) > height(child(gcd_load(t, root), !side)) + 1;
    if (lopsided && height(child(grown, !side)) > height(child(grown, side)))
        grown = rotate(grown, !side);
    node = gcd_load(t, root);
    gcd_pop(t, 1);
    node = remake(node, side, grown, child(node, !side));
    return lopsided ? rotate(node, side) : node;
}

static void end_word(gcd_slot *tree, struct word *word) {
    if (word->length)
        gcd_store(t, tree, add(gcd_load(t, tree), word));
    word->length = 0;
}

static void take_byte(gcd_slot *tree, struct word *word, char c) {
    if ((c < 'A' || c > 'Z') && (c < 'a' || c > 'z')) {
        end_word(tree, word);
        return;
    }
    if (word->length == word->room) {
        word->room = 2 * word->room + 64;
        char *longer = realloc(word->letters, word->room);
        if (!longer)
            die("a very long word", strerror(errno));
        word->letters = longer;
    }
    word->letters[word->length++] = c;
}

static void count_file(gcd_slot *tree, const char *path) {
    static char buffer[1 << 16];
    struct word word = {0};
    /* A thread parks around anything that may block, so that collection goes on without it. */
    gcd_park(t);
    FILE *file = fopen(path, "rb");
    for (size_t got; file && (got = fread(buffer, 1, sizeof buffer, file)) > 0;) {
        gcd_unpark(t);
        for (size_t i = 0; i < got; i++)
            take_byte(tree, &word, buffer[i]);
        gcd_park(t);
    }
    if (!file || ferror(file))
        die(path, strerror(errno));
    (void)fclose(file);
    gcd_unpark(t);
    end_word(tree, &word);
    free(word.letters);
}

/* Nothing here is a safepoint, so raw pointers stay good throughout. */
static void print(struct node *node) {
    for (; node; node = child(node, RIGHT)) {
        print(child(node, LEFT));
        const char *letters = gcd_load(t, &node->word);
        printf("%llu ", (unsigned long long)node->count);
        (void)fwrite(letters, 1, gcd_length(letters), stdout);
        putchar('\n');
    }
}

static void print_stats(gcd_heap *heap) {
    static const char *const names[] = {"cycles", "relocated_bytes", "committed_bytes", "stalls"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        uint64_t value;
        if (gcd_stat(heap, names[i], &value))
            (void)fprintf(stderr, "%s %llu\n", names[i], (unsigned long long)value);
    }
}

int main(int argc, char **argv) {
    bool stats = argc > 1 && !strcmp(argv[1], "--stats");
    if (argc < 2 + stats) {
        (void)fputs("usage: wordfreq [--stats] FILE...\n", stderr);
        return 2;
    }
    gcd_heap *heap = checked(gcd_open(NULL)); /* try GCD_OPTIONS=max=64M, or stress=1 */
    t = checked(gcd_attach(heap));
    const size_t slots[] = {offsetof(struct node, child[LEFT]), offsetof(struct node, child[RIGHT]),
                            offsetof(struct node, word)};
    node_layout = gcd_define(heap, "node", sizeof(struct node), slots, 3);
    if (!node_layout)
        die("gcd", gcd_last_message());

    gcd_slot *tree = checked(gcd_push(t, 1));
    for (int i = 1 + stats; i < argc; i++)
        count_file(tree, argv[i]);
    print(gcd_load(t, tree));
    if (fflush(stdout) != 0 || ferror(stdout))
        die("standard output", strerror(errno));
    if (stats)
        print_stats(heap);

    gcd_detach(t);
    gcd_close(heap);
    return 0;
}
