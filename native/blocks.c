/* Lock-free lists of numbered things, and the blocks that carry mark work and logged stores to the
 * collector on them. A list's head counts its changes in its high half, against ABA
 * (models/lists.pml). */
#include "space.h"

static uint64_t changed(uint64_t head, uint32_t top) { return ((head >> 32) + 1) << 32 | top; }

void gcd_list_push(uint64_t *head, uint32_t *link, uint32_t number) {
    uint64_t seen = LOAD(*head);
    do
        STORE(*link, (uint32_t)seen);
    while (!CAS(*head, seen, changed(seen, number)));
}

uint32_t gcd_list_pop(uint64_t *head, const uint32_t *first_link, size_t stride) {
    for (uint64_t seen = LOAD(*head); (uint32_t)seen;) {
        const uint32_t *link = first_link + ((uint32_t)seen - 1) * (stride / sizeof *link);
        if (CAS(*head, seen, changed(seen, LOAD(*link))))
            return (uint32_t)seen;
    }
    return 0;
}

void gcd_block_push(const struct gcd_space *s, unsigned stack, uint32_t number) {
    ADD(s->control->waiting[stack], 1);
    gcd_list_push(&s->control->stacks[stack], &gcd_block(s, number)->next, number);
}

uint32_t gcd_block_pop(const struct gcd_space *s, unsigned stack) {
    uint32_t number =
        gcd_list_pop(&s->control->stacks[stack], &gcd_block(s, 1)->next, sizeof(struct gcd_block));
    if (number)
        SUB(s->control->waiting[stack], 1);
    return number;
}

static uint32_t make_block(const struct gcd_space *s) {
    enum { BATCH = 32 };
    uint64_t made = LOAD(s->control->blocks);
    uint64_t most = s->control->geometry.max_blocks;
    do
        if (made >= most ||
            (made % BATCH == 0 &&
             gcd_commit_control(s, gcd_block(s, (uint32_t)made + 1),
                                gcd_min(BATCH, most - made) * sizeof(struct gcd_block))))
            return 0;
    while (!CAS(s->control->blocks, made, made + 1));
    return (uint32_t)made + 1;
}

uint32_t gcd_block_new(const struct gcd_space *s) {
    uint32_t number = gcd_block_pop(s, GCD_STACK_FREE);
    if (!number)
        number = make_block(s);
    if (number)
        gcd_block(s, number)->count = 0;
    return number;
}
