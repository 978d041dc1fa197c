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

/* Never runs out: there is address space for every object to be queued at once. */
uint32_t gcd_block_new(const struct gcd_space *s) {
    uint32_t number = gcd_block_pop(s, GCD_STACK_FREE);
    if (!number)
        number = (uint32_t)ADD(s->control->blocks, 1);
    gcd_block(s, number)->count = 0;
    return number;
}
