/* A model of one heap, for random programs over the whole API.
 *
 * model_graph.c says what is reachable, model_check.c compares the heap with the model, and
 * model_steps.c is the program.
 *
 * Cycles run whenever they like, so between two calls of gcd_collect the model knows only what may
 * have happened. What was not strongly reachable at some safepoint is "exposed", and only that may
 * be cleared or queued. After gcd_collect it also knows what must have happened.
 */
#ifndef MODEL_H
#define MODEL_H

#include "suite.h"

enum {
    MODEL_NODES = 1500,
    MODEL_SHAPES = 24,
    MODEL_ATTACHMENTS = 2,
    MODEL_STACKS = MODEL_ATTACHMENTS + 3, /* the rest are fibers' */
    MODEL_DEPTH = 700,                    /* past a root stack's first page */
    MODEL_GLOBALS = 24,
    MODEL_HOLDS = 12
};

/* A word is its node's address, if it has one, with `bits`. As a gcd_value it is that ^ match. */
struct word {
    struct node *node;
    uint64_t bits;
};

struct shape {
    gcd_layout layout;
    size_t head_words;
    bool *is_slot; /* for each word of the head */
    bool has_slots, slot_tail;
};

struct node {
    const struct shape *shape;
    size_t size;
    uint32_t hash;       /* 0 until it is asked for */
    void *object;        /* good only in the epoch in which it was met */
    uint64_t epoch;      /* see model.epoch */
    uint64_t mark;       /* see model.mark */
    struct node *target; /* of a weak reference, until it is seen to be cleared */
    struct word value;   /* of an ephemeron */
    bool may_clear;      /* the target has been exposed */
    bool has_finalizer;
    unsigned exposures; /* since it got the finalizer, or the last gcd_collect */
    bool taken;         /* from the finalizers' queue, in the present check */
    bool gone;          /* a phantom reference has said so */
    struct word words[];
};

struct stack {
    gcd_thread *owner; /* NULL for a fiber's */
    gcd_roots *fiber;
    size_t depth;
    gcd_slot *slots[MODEL_DEPTH];
    struct word words[MODEL_DEPTH];
};

struct global {
    gcd_slot *slot;
    struct word word;
};

/* A pin or a notice. Each keeps a node alive but gives no reference to it, so the model keeps a
 * weak reference to it in `handle`. */
struct hold {
    struct node *node;
    struct global handle;
    char *pinned; /* NULL for a notice */
    uint64_t pin;
    bool queued; /* a notice that the present check has taken */
};

struct model {
    gcd_thread *t;
    uint64_t random;
    gcd_value mask, match;
    uint64_t epoch; /* counts safepoints */
    uint64_t mark;  /* counts traversals */
    uint64_t finalized;
    size_t node_count;
    struct node *nodes[MODEL_NODES];
    struct stack stacks[MODEL_STACKS];
    struct global globals[MODEL_GLOBALS];
    struct hold holds[MODEL_HOLDS];
};
extern struct model model;

/* What the checks have seen, over all programs. */
struct model_tally {
    uint64_t collections, weak, ephemerons, phantoms, notices, finalized, large;
};
extern struct model_tally model_tally;

/* ---- model_graph.c ---- */

struct node *model_new_node(const struct shape *shape, size_t size);
size_t model_word_count(const struct node *node);
bool model_is_slot(const struct node *node, size_t i);
bool model_is_weak(const struct node *node);

enum model_reach {
    REACH_SURELY, /* from the roots, through nothing that may have been cleared */
    REACH_KEPT,   /* the same, and from objects that have finalizers */
    REACH_LIVE,   /* from the roots and the taken nodes */
    REACH_WALK    /* the same, as gcd_walk goes: to no target, and to every ephemeron's value */
};
void model_mark(enum model_reach reach);
bool model_is_marked(const struct node *node);
void model_free_unmarked(void);

/* Comes before each safepoint. */
void model_expose(void);

/* ---- model_check.c ---- */

void model_meet(struct node *node, void *object);
void model_check_slot(gcd_slot *slot, struct word word);
void model_check_data(const struct node *node, const char *object, size_t i);
gcd_value model_value_of(struct word word);

/* These take weak references that have been met in this epoch. */
void model_check_cleared(struct node *weak);
struct node *model_get_target(struct node *weak);

struct node *model_take_finalizable(void);
struct node *model_take_notice(void);
void model_release(struct hold *hold);

/* Calls gcd_collect, and checks everything. Returns one of the nodes that were queued, or NULL. */
struct node *model_collect(void);

#endif
