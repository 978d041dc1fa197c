/* gcd_alloc_aligned. The random programs use it too, wherever this file is linked with them. */
#include "hoard.h"

enum { MOST_ALIGNMENT = 4096, ALIGNMENTS = 13 };

__attribute__((constructor)) static void align_some_things(void) {
    aligned_allocator = gcd_alloc_aligned;
}

struct aligned {
    uint64_t key, pin;
    size_t alignment;
    void *address; /* while pinned */
    uint32_t hash;
    bool hashed;
};

static void check_aligned(gcd_thread *t, gcd_slot *roots, const struct aligned *all, size_t count) {
    for (size_t i = 0; i < count; i++) {
        void *thing = gcd_load(t, roots + i);
        COMPARE((uintptr_t)thing % all[i].alignment, ==, 0);
        COMPARE(check_thing(t, thing), ==, all[i].key);
        if (all[i].hashed)
            COMPARE(gcd_hash(t, thing), ==, all[i].hash);
        if (all[i].address) {
            COMPARE((uintptr_t)all[i].address % all[i].alignment, ==, 0);
            check_pinned_thing(all[i].address, all[i].key);
        }
    }
}

/* Some are hashed and some pinned in each round, so at every age. The pinned ones are made
 * together, so that they leave most pages free to move. */
static void hash_and_pin(gcd_thread *t, uint64_t *random, gcd_slot *root, struct aligned *a,
                         bool may_pin) {
    if (!a->hashed && !random_below(random, 6)) {
        a->hash = gcd_hash(t, gcd_load(t, root));
        a->hashed = true;
    }
    if (a->address) {
        gcd_unpin(t, a->pin);
        a->address = NULL;
    } else if (may_pin && !random_below(random, 8)) {
        a->address = MUST(gcd_pin(t, gcd_load(t, root), &a->pin));
    }
}

/* Neighbours of odd sizes lie between the aligned objects, and die a share at a time. So pages are
 * worth moving in both generations, and no copy lands on a boundary by luck. */
static void live_a_life(gcd_thread *t, uint64_t *random, const size_t *sizes, size_t size_count) {
    enum { ROUNDS = 4 };
    size_t count = size_count * ALIGNMENTS;
    struct aligned *all = MUST(calloc(count, sizeof *all));
    gcd_slot *roots = MUST(gcd_push(t, count));
    gcd_slot *neighbours = MUST(gcd_push(t, count));
    for (size_t i = 0; i < count; i++) {
        all[i].alignment = 1UL << i % ALIGNMENTS;
        void *thing = MUST(new_thing(t, random, sizes[i / ALIGNMENTS], all[i].alignment));
        all[i].key = key_of(thing);
        gcd_store(t, roots + i, thing);
        gcd_store(t, neighbours + i, MUST(gcd_alloc_bytes(t, random_below(random, 8 * KIB))));
    }
    for (size_t round = 0; round < ROUNDS; round++) {
        check_aligned(t, roots, all, count);
        for (size_t i = 0; i < count; i++) {
            hash_and_pin(t, random, roots + i, &all[i], i % (count / 2) < count / 8);
            if (i % ROUNDS == round)
                gcd_store(t, neighbours + i, NULL);
        }
        if (round < ROUNDS / 2)
            pass_young_cycles(t, 1);
        else
            gcd_collect(t);
    }
    check_aligned(t, roots, all, count);
    for (size_t i = 0; i < count; i++)
        if (all[i].address)
            gcd_unpin(t, all[i].pin);
    gcd_pop(t, 2 * count);
    free(all);
}

CASE(small_objects_keep_their_alignment_for_life) {
    enum { SIZES = 400 };
    gcd_thread *t = open_heap_of_things("max=128M");
    uint64_t random = seed();
    size_t sizes[SIZES];
    for (size_t i = 0; i < SIZES; i++)
        sizes[i] = i < 64 ? 8 + i : random_size(&random, 14);
    live_a_life(t, &random, sizes, SIZES);
    COMPARE(stat_of("relocated_bytes"), >, 0);
    COMPARE(stat_of("promoted_bytes"), >, 0);
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, 0);
}

CASE(large_objects_keep_their_alignment_for_life) {
    gcd_thread *t = open_heap_of_things("max=256M");
    uint64_t random = seed();
    size_t sizes[3 * 5];
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        sizes[i] = (32 * KIB << i / 3) - (size_t[]){MOST_ALIGNMENT, HEADER_BYTES, 0}[i % 3];
    live_a_life(t, &random, sizes, sizeof sizes / sizeof *sizes);
}

CASE_ONCE(huge_objects_keep_their_alignment_for_life) {
    gcd_thread *t = open_heap_of_things("max=256M");
    uint64_t random = seed();
    live_a_life(t, &random, (size_t[]){MIB + 1, 2 * MIB - HEADER_BYTES, 2 * MIB, 4 * MIB + 8}, 4);
    void *huge = MUST(new_thing(t, &random, 200 * MIB, MOST_ALIGNMENT));
    gcd_slot *root = MUST(gcd_push(t, 1));
    const struct aligned expected = {.key = key_of(huge), .alignment = MOST_ALIGNMENT};
    gcd_store(t, root, huge);
    gcd_collect(t);
    check_aligned(t, root, &expected, 1);
}

/* Aligned cells and slot arrays are all that leads to the others, and some have no bytes at all. */
CASE(aligned_objects_are_traced_and_may_be_empty) {
    enum { CELLS = 200 * ALIGNMENTS, SLOTS = 3 };
    gcd_thread *t = open_heap("max=64M");
    gcd_slot *list = MUST(gcd_push(t, 1));
    for (size_t i = 0; i < CELLS; i++) {
        size_t alignment = 1UL << i % ALIGNMENTS;
        struct cell *cell = MUST(gcd_alloc_aligned(t, cell_layout, 0, alignment));
        cell->value = alignment;
        gcd_store(t, &cell->next, gcd_load(t, list));
        gcd_store(t, list, cell);
        gcd_slot *array = MUST(gcd_alloc_aligned(t, GCD_SLOT_ARRAY, 8UL * SLOTS, alignment));
        gcd_store(t, &((struct cell *)gcd_load(t, list))->item, array);
        void *empty = MUST(gcd_alloc_aligned(t, GCD_BYTE_ARRAY, 0, alignment));
        gcd_fill(t, gcd_load(t, &((struct cell *)gcd_load(t, list))->item), SLOTS, empty);
        make_garbage(t, 8 * KIB);
    }
    for (int round = 0; round < 3; round++) {
        size_t cells = 0;
        for (struct cell *c = gcd_load(t, list); c; c = gcd_load(t, &c->next), cells++) {
            gcd_slot *array = gcd_load(t, &c->item);
            void *empty = MUST(gcd_load(t, array + SLOTS - 1));
            COMPARE(((uintptr_t)c | (uintptr_t)array | (uintptr_t)empty) % c->value, ==, 0);
            CHECK(gcd_layout_of(t, c) == cell_layout && gcd_size(c) == sizeof *c);
            CHECK(gcd_layout_of(t, array) == GCD_SLOT_ARRAY && gcd_length(array) == SLOTS);
            CHECK(gcd_layout_of(t, empty) == GCD_BYTE_ARRAY && gcd_length(empty) == 0);
        }
        COMPARE(cells, ==, CELLS);
        gcd_collect(t);
    }
}

CASE_ONCE(a_bad_alignment_is_refused) {
    static const size_t bad[] = {0,    3,    12,        24,        4095,    4097,
                                 6144, 8192, 1UL << 32, 1UL << 63, SIZE_MAX};
    gcd_thread *t = open_heap("max=16M");
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++) {
        REFUSED(gcd_alloc_aligned(t, 0, 8, 64), GCD_BAD_ARGUMENT, "not a layout");
        REFUSED(gcd_alloc_aligned(t, GCD_BYTE_ARRAY, 64, bad[i]), GCD_BAD_ARGUMENT, "alignment");
    }
    for (size_t less = 0; less <= 2UL * MOST_ALIGNMENT; less += MOST_ALIGNMENT / 2)
        REFUSED(gcd_alloc_aligned(t, GCD_BYTE_ARRAY, SIZE_MAX - less, MOST_ALIGNMENT),
                GCD_OUT_OF_MEMORY, "can never fit");
    COMPARE((uintptr_t)MUST(gcd_alloc_aligned(t, cell_layout, 1, 64)) % 64, ==, 0);
}
