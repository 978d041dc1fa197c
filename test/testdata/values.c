/* Tagged values, tails, bulk operations, hashes, pins and walks. */
#include "suite.h"

#include <unistd.h>

/* Odd places hold references, with whatever tag bits are free. Even ones hold immediates that have
 * a reference's address bits. */
static void check_scheme(gcd_value mask, gcd_value match) {
    enum { COUNT = 4000 };
    static gcd_value immediates[COUNT];
    heap = MUST(gcd_open("max=32M"));
    CHECK(gcd_define_values(heap, mask, match));
    gcd_thread *t = MUST(gcd_attach(heap));
    gcd_slot *r = MUST(gcd_push(t, 1 + COUNT));
    gcd_store(t, r, MUST(gcd_alloc_slots(t, COUNT)));
    COMPARE(gcd_load_value(t, &r[1]), ==, match);
    for (int round = 0; round < 3; round++) { /* the array is young at first, and then old */
        for (uint64_t i = 0; i < COUNT; i++) {
            uint64_t *object = MUST(gcd_alloc_bytes(t, 8));
            gcd_value tags = i * 0x9e3779b97f4a7c15 & ~GCD_ADDRESS_BITS & ~mask;
            gcd_value value = (uintptr_t)object | tags | match;
            *object = tags;
            immediates[i] = value ^ (mask & -mask);
            gcd_store_value(t, &r[1 + i], i % 2 ? value : immediates[i]);
        }
        gcd_copy(t, gcd_load(t, r), &r[1], COUNT);
        gcd_fill_value(t, &r[1], COUNT / 2, immediates[0]);
        round == 1 ? pass_young_cycles(t, 3) : gcd_collect(t);
        COMPARE(gcd_load_value(t, &r[2]), ==, immediates[0]);
        for (uint64_t i = 0; i < COUNT; i++) {
            gcd_slot *slot = (gcd_slot *)gcd_load(t, r) + i;
            if (i > COUNT / 2) /* before any load has healed the slot */
                CHECK(gcd_cas_value(t, slot, gcd_load_value(t, &r[1 + i]),
                                    gcd_load_value(t, &r[1 + i])));
            gcd_value value = gcd_load_value(t, slot);
            if (i % 2)
                COMPARE(*(uint64_t *)(value & GCD_ADDRESS_BITS) | match, ==,
                        value & ~GCD_ADDRESS_BITS);
            else
                COMPARE(value, ==, immediates[i]);
            CHECK(!gcd_cas_value(t, slot, value ^ 8, 0));
        }
    }
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, 8 + COUNT * 8 + COUNT / 2 * 16);
    REFUSED(gcd_define_values(heap, mask, match), GCD_BAD_ARGUMENT, "before any thread");
    REFUSED(gcd_define_values(heap, 8, 0), GCD_BAD_ARGUMENT, "low 3");
    close_heap();
}

CASE(low_bit_immediates) { check_scheme(1, 0); }
CASE(tagged_references) { check_scheme(3, 1); }
CASE(nan_boxing) { check_scheme(0xfffc000000000000, 0xfffc000000000000); }

CASE(heads_with_tails_of_bytes_or_slots) {
    static const size_t counts[] = {0, 1, 5, 61, 62, 63, 5000, 40000, 300000};
    gcd_thread *t = open_heap("max=128M");
    gcd_layout vector = gcd_define_slot_tail(heap, "vector", sizeof(struct cell), (size_t[]){8}, 1);
    gcd_layout wide = gcd_define_slot_tail(heap, "wide", 1024, (size_t[]){8}, 1);
    gcd_slot *r = MUST(gcd_push(t, 4));
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++) {
        const gcd_layout layouts[] = {vector, wide, cell_layout};
        const size_t heads[] = {sizeof(struct cell), 1024, sizeof(struct cell)};
        const size_t tails[] = {counts[i] * 8, counts[i] * 8, counts[i]};
        for (int k = 0; k < 3; k++) {
            gcd_store(t, &r[k], MUST(gcd_alloc_tail(t, layouts[k], tails[k])));
            gcd_store(t, &r[3], NULL);
            grow_list(t, &r[3], 2);
            struct cell *object = gcd_load(t, &r[k]);
            struct cell *list = gcd_load(t, &r[3]);
            gcd_store(t, &object->item, gcd_load(t, &list->next));
            if (k < 2)
                gcd_fill(t, (gcd_slot *)((char *)object + heads[k]), counts[i], list);
            else
                memset(object + 1, 0xff, tails[k]);
        }
        gcd_collect(t);
        for (int k = 0; k < 3; k++) {
            char *object = gcd_load(t, &r[k]);
            COMPARE(gcd_size(object), ==, heads[k] + tails[k]);
            COMPARE(gcd_layout_of(t, object), ==, layouts[k]);
            check_list(t, &((struct cell *)object)->item, 1);
            for (size_t j = 0; j < counts[i]; j++)
                k < 2 ? check_list(t, (gcd_slot *)(object + heads[k]) + j, 2)
                      : CHECK(object[heads[k] + j] == -1);
        }
    }
    CHECK(gcd_layout_of(t, gcd_alloc_slots(t, 3)) == GCD_SLOT_ARRAY &&
          gcd_layout_of(t, gcd_alloc_bytes(t, 3)) == GCD_BYTE_ARRAY);
    CHECK(!strcmp(gcd_layout_name(heap, vector), "vector"));
    REFUSED(gcd_alloc_tail(t, 0, 16), GCD_BAD_ARGUMENT, "not a layout");
    REFUSED(gcd_alloc_tail(t, wide, SIZE_MAX - 100), GCD_OUT_OF_MEMORY, "overflows");
}

CASE(copy_handles_overlap_and_remembers_young_objects) {
    enum { COUNT = 3000, BY = 7 };
    gcd_thread *t = open_heap("max=32M,verify=1");
    gcd_slot *r = MUST(gcd_push(t, 1 + COUNT));
    gcd_store(t, r, MUST(gcd_alloc_slots(t, COUNT + BY)));
    gcd_collect(t);
    pass_young_cycles(t, 2);
    for (uint64_t i = 0; i < COUNT; i++)
        ((struct cell *)MUST(push_cell(t, &r[1 + i])))->value = i;
    gcd_copy(t, gcd_load(t, r), &r[1], COUNT);
    gcd_pop(t, COUNT);
    for (size_t from = 0; from <= BY; from += BY) {
        pass_young_cycles(t, 1);
        gcd_slot *array = gcd_load(t, r);
        gcd_copy(t, array + BY - from, array + from, COUNT);
        for (uint64_t i = 0; i < COUNT; i++)
            COMPARE(((struct cell *)gcd_load(t, array + BY - from + i))->value, ==, i);
    }
}

enum { HASHED = 20000, HASHERS = 4 };
static gcd_slot *hashed;
static uint32_t hashes[HASHERS][HASHED];

static void hash_all(gcd_thread *t, unsigned id) {
    for (size_t i = 0; i < HASHED; i++, gcd_poll(t))
        hashes[id][i] = gcd_hash(t, gcd_load(t, &hashed[i]));
}

CASE(hashes_are_stable_agreed_and_spread) {
    static unsigned buckets[256];
    gcd_thread *t = open_heap("max=32M");
    hashed = MUST(gcd_push(t, HASHED));
    for (size_t i = 0; i < HASHED; i++)
        gcd_store(t, &hashed[i], MUST(gcd_alloc_bytes(t, i ? i % 50 : MIB)));
    on_threads(t, HASHERS, hash_all);
    gcd_collect(t);
    for (size_t i = 0; i < HASHED; i++) {
        void *object = gcd_load(t, &hashed[i]);
        for (int id = 0; id < HASHERS; id++)
            COMPARE(hashes[id][i], ==, gcd_hash(t, object));
        CHECK(gcd_length(object) == (i ? i % 50 : MIB) &&
              gcd_layout_of(t, object) == GCD_BYTE_ARRAY);
        COMPARE(++buckets[hashes[0][i] % 256], <, 2 * HASHED / 256);
    }
}

static int channel[2];

static void read_or_feed(gcd_thread *t, unsigned id) {
    for (uint64_t round = 0; round < 20; round++) {
        if (id == 1) {
            round % 2 ? gcd_collect(t) : pass_young_cycles(t, 2);
            CHECK(write(channel[1], &round, sizeof round) == sizeof round);
            continue;
        }
        uint64_t pin;
        gcd_slot *root = MUST(gcd_push(t, 1));
        gcd_store(t, root, MUST(gcd_alloc_bytes(t, 8)));
        if (round % 4 > 1)
            gcd_collect(t);
        uint64_t *address = MUST(gcd_pin(t, gcd_load(t, root), &pin));
        gcd_park(t);
        CHECK(read(channel[0], address, 8) == 8);
        gcd_unpark(t);
        gcd_unpin(t, pin);
        gcd_collect(t);
        COMPARE(*(uint64_t *)gcd_load(t, root), ==, round);
    }
}

CASE(a_pinned_address_is_good_for_read_while_parked) {
    gcd_thread *t = open_heap("max=32M");
    CHECK(pipe(channel) == 0);
    on_threads(t, 2, read_or_feed);

    uint64_t pin;
    unsigned char *address = MUST(gcd_pin(t, MUST(gcd_alloc_bytes(t, 1000)), &pin));
    memset(address, 9, 1000);
    gcd_collect(t);
    make_garbage(t, 64 * MIB);
    CHECK(address[0] == 9 && address[999] == 9);
    gcd_unpin(t, pin);
    gcd_unpin(t, pin);
    CHECK_ERROR(GCD_BAD_ARGUMENT, "unpinned already");
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, 0);
}

/* Pins come and go at every point of a cycle, even between a page's choice and the flip. */
CASE_ONCE(a_pin_holds_whenever_it_is_made) {
    gcd_thread *t = open_heap("max=256M,stress=1,verify=1");
    gcd_slot *root = MUST(gcd_push(t, 1));
    for (uint64_t round = 1; round <= (SCHEDULED ? 100 : 400); round++) {
        if (round % 8 == 1)
            gcd_store(t, root, MUST(gcd_alloc_bytes(t, 8)));
        uint64_t pin;
        usleep(300);
        uint64_t *address = MUST(gcd_pin(t, gcd_load(t, root), &pin));
        for (uint64_t until = stat_of("debug.checkpoints") + 2 + round % 3;
             stat_of("debug.checkpoints") < until;) {
            gcd_poll(t);
            ++*address;
            if (round % 2) /* else the collector, not this thread's barrier, settles the page */
                COMPARE(*address, ==, *(uint64_t *)gcd_load(t, root));
        }
        COMPARE(*address, ==, *(uint64_t *)gcd_load(t, root));
        gcd_unpin(t, pin);
        for (uint64_t until = stat_of("debug.checkpoints") + round % 5;
             stat_of("debug.checkpoints") < until;)
            gcd_poll(t);
    }
}

static bool add_size(void *total, void *object) {
    *(uint64_t *)total += 8 + gcd_size(object);
    return true;
}

static bool stop_at_once(void *count, void *object) { return object && ++*(int *)count < 1; }

CASE(a_walk_meets_each_live_object_once) {
    gcd_thread *t = open_heap("max=64M");
    gcd_layout wide = gcd_define_slot_tail(heap, "wide", 1024, (size_t[]){1016}, 1);
    gcd_slot *r = MUST(gcd_push(t, 3));
    gcd_slot *global = MUST(gcd_global_new(t));
    grow_list(t, global, 100000);
    gcd_store(t, &r[0], MUST(gcd_alloc_tail(t, wide, 16)));
    for (int word = 127; word < 130; word++) {
        gcd_store(t, &r[1], NULL);
        grow_list(t, &r[1], 10);
        gcd_store(t, (gcd_slot *)gcd_load(t, &r[0]) + word, gcd_load(t, &r[1]));
    }
    gcd_store(t, &r[2], MUST(gcd_weak_new(t, GCD_WEAK, MUST(gcd_alloc_bytes(t, 999)))));
    make_garbage(t, MIB);
    uint64_t total = 0;
    int visits = 0;
    CHECK(gcd_walk(t, add_size, &total) && gcd_walk(t, stop_at_once, &visits));
    COMPARE(visits, ==, 1);
    COMPARE(total, ==, 100030 * 32 + 1048 + 16);
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, total);
}
