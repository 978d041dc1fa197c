#include "hoard.h"

/* A key is a random number, a kind and a size. */
enum kind { BYTES, RECORD, VECTOR, KINDS };
enum { SIZE_BITS = 30, KIND_BITS = 2 };

struct held {
    uint64_t key, cost, pin;
    size_t alignment;
    void *address; /* while pinned */
    uint32_t hash;
    bool hashed, only_pinned;
};

void *(*aligned_allocator)(gcd_thread *t, gcd_layout layout, size_t tail, size_t alignment);
_Atomic int64_t hoard_room;
static gcd_layout layouts[KINDS];

gcd_thread *open_heap_of_things(const char *options) {
    const size_t slots[] = {offsetof(struct cell, next), offsetof(struct cell, item)};
    heap = MUST(gcd_open(options));
    CHECK(gcd_define_values(heap, 1, 0));
    cell_layout = gcd_define(heap, "cell", sizeof(struct cell), slots, 2);
    layouts[BYTES] = GCD_BYTE_ARRAY;
    layouts[RECORD] = gcd_define(heap, "record", 8, NULL, 0);
    layouts[VECTOR] = gcd_define_slot_tail(heap, "vector", 8, NULL, 0);
    CHECK(cell_layout && layouts[RECORD] && layouts[VECTOR]);
    return MUST(gcd_attach(heap));
}

static size_t size_in(uint64_t key) { return key % (1UL << SIZE_BITS); }
static enum kind kind_in(uint64_t key) { return (key >> SIZE_BITS) % (1 << KIND_BITS); }
static uint64_t word_at(uint64_t key, size_t i) { return (key + i) * 0x9e3779b97f4a7c15 | 1; }
uint64_t key_of(const void *thing) { return *(const uint64_t *)thing; }
uint64_t cost_of(size_t size) { return HEADER_BYTES + (size + 7) / 8 * 8; }
uint64_t promised_bytes(void) { return stat_of("max_bytes") / 100 * 85; }

/* The words that are written: all those near the ends, and a few in each 4 KiB between. */
static size_t word_after(size_t i, size_t words) {
    enum { END = 64, STRIDE = SCHEDULED ? 4093 : 127 };
    return i < END || i + END >= words ? i + 1
           : i + STRIDE < words - END  ? i + STRIDE
                                       : words - END;
}

/* A vector's slots hold integers, and the vector itself. */
static gcd_value value_at(void *vector, size_t i) {
    return i % 3 ? (gcd_value)vector : word_at(key_of(vector), i);
}

void *new_thing(gcd_thread *t, uint64_t *random, size_t size, size_t alignment) {
    enum kind kind = random_below(random, size % 8 ? VECTOR : KINDS);
    size_t tail = kind == BYTES ? size : size - 8;
    uint64_t *thing = alignment       ? aligned_allocator(t, layouts[kind], tail, alignment)
                      : kind == BYTES ? gcd_alloc_bytes(t, size)
                                      : gcd_alloc_tail(t, layouts[kind], tail);
    if (!thing)
        return NULL;
    uint64_t dirt = thing[0];
    uint64_t key = (random_below(random, UINT32_MAX) << KIND_BITS | kind) << SIZE_BITS | size;
    thing[0] = key;
    for (size_t i = 1; i < size / 8; i = word_after(i, size / 8)) {
        if (kind == VECTOR) {
            dirt |= gcd_load_value(t, (gcd_slot *)thing + i);
            gcd_store_value(t, (gcd_slot *)thing + i, value_at(thing, i));
        } else {
            dirt |= thing[i];
            thing[i] = word_at(key, i);
        }
    }
    for (size_t i = size / 8 * 8; i < size; i++) {
        dirt |= ((unsigned char *)thing)[i];
        ((unsigned char *)thing)[i] = (unsigned char)word_at(key, i);
    }
    COMPARE(dirt, ==, 0);
    return thing;
}

void *small_thing(gcd_thread *t, uint64_t *random) {
    return MUST(new_thing(t, random, 8 + random_below(random, SMALL_THING - 16), 0));
}

void check_pinned_thing(const void *address, uint64_t key) {
    size_t size = size_in(key);
    COMPARE(key_of(address), ==, key);
    for (size_t i = 1; kind_in(key) != VECTOR && i < size / 8; i = word_after(i, size / 8))
        CHECK(((const uint64_t *)address)[i] == word_at(key, i));
    for (size_t i = size / 8 * 8; i < size; i++)
        CHECK(((const unsigned char *)address)[i] == (unsigned char)word_at(key, i));
}

uint64_t check_thing(gcd_thread *t, void *thing) {
    CHECK(thing);
    uint64_t key = key_of(thing);
    size_t words = size_in(key) / 8;
    COMPARE(gcd_size(thing), ==, size_in(key));
    CHECK(kind_in(key) < KINDS && gcd_layout_of(t, thing) == layouts[kind_in(key)]);
    check_pinned_thing(thing, key);
    for (size_t i = 1; kind_in(key) == VECTOR && i < words; i = word_after(i, words))
        CHECK(gcd_load_value(t, (gcd_slot *)thing + i) == value_at(thing, i));
    return key;
}

uint64_t random_stream(uint64_t seed, uint64_t number) {
    uint64_t state = seed * 1009 + number;
    for (int round = 0; round < 3; round++)
        state = (state ^ state >> 29) * 0xd6e8feb86659fd93 + 1;
    return state;
}

size_t random_size(uint64_t *random, unsigned most_bits) {
    size_t power = 8UL << random_below(random, most_bits - 2);
    size_t size = power;
    switch (random_below(random, 3)) {
    case 0:
        size += 8 * random_below(random, 9);
        break;
    case 1:
        size += random_below(random, 65);
        break;
    default:
        size -= random_below(random, power / 2) / 4 * 4;
    }
    return size < 40 ? 8 + size % 32 : size - 32;
}

void begin_hoard(struct hoard *h) {
    h->held = MUST(calloc(h->count, sizeof *h->held));
    h->root = MUST(gcd_push(h->t, 1));
    gcd_store(h->t, h->root, MUST(gcd_alloc_slots(h->t, h->count * h->stride)));
}

static gcd_slot *slot_at(const struct hoard *h, size_t i) {
    return (gcd_slot *)gcd_load(h->t, h->root) + i * h->stride;
}

static void check_entry(const struct hoard *h, size_t i) {
    const struct held *held = &h->held[i];
    void *thing = gcd_load(h->t, slot_at(h, i));
    if (held->address)
        check_pinned_thing(held->address, held->key);
    if (!held->key || held->only_pinned) {
        CHECK(!thing);
        return;
    }
    COMPARE(check_thing(h->t, thing), ==, held->key);
    if (held->alignment)
        COMPARE(((uintptr_t)thing | (uintptr_t)held->address) % held->alignment, ==, 0);
    if (held->hashed)
        COMPARE(gcd_hash(h->t, thing), ==, held->hash);
    if (held->address) {
        uint64_t again;
        COMPARE(MUST(gcd_pin(h->t, thing, &again)), ==, held->address);
        gcd_unpin(h->t, again);
    }
}

static void drop_entry(struct hoard *h, size_t i) {
    if (!h->held[i].key)
        return;
    check_entry(h, i);
    if (h->held[i].address)
        gcd_unpin(h->t, h->held[i].pin);
    gcd_store(h->t, slot_at(h, i), NULL);
    hoard_room += (int64_t)h->held[i].cost;
    h->held[i] = (struct held){0};
}

/* Takes room, dropping things from entry i on until there is enough, or there are no more. */
static bool take_room(struct hoard *h, size_t i, uint64_t cost) {
    hoard_room -= (int64_t)cost;
    for (size_t n = 0; n < h->count; n++) {
        if (hoard_room >= 0)
            return true;
        drop_entry(h, (i + n) % h->count);
    }
    hoard_room += (int64_t)cost;
    return false;
}

/* A thing is hashed or pinned at any age, and a pin may be all that keeps it. */
static void vary_entry(struct hoard *h, size_t i) {
    struct held *held = &h->held[i];
    void *thing = gcd_load(h->t, slot_at(h, i));
    if (!thing)
        return;
    if (!held->hashed && !random_below(&h->random, 4)) {
        held->hash = gcd_hash(h->t, thing);
        held->hashed = true;
    }
    if (held->address) {
        gcd_unpin(h->t, held->pin);
        held->address = NULL;
    } else if (random_below(&h->random, 100) < h->pinned_percent) {
        held->address = MUST(gcd_pin(h->t, thing, &held->pin));
        held->only_pinned = !random_below(&h->random, 4);
        if (held->only_pinned)
            gcd_store(h->t, slot_at(h, i), NULL);
    }
}

void replace_in_hoard(struct hoard *h) {
    size_t i = random_below(&h->random, h->count);
    size_t size = random_size(&h->random, h->most_bits);
    size_t alignment = random_below(&h->random, 8) ? 0 : 1UL << random_below(&h->random, 13);
    alignment = aligned_allocator ? alignment : 0;
    uint64_t cost = cost_of(size) + 2 * alignment;
    drop_entry(h, i);
    if (!take_room(h, i, cost))
        return;
    void *thing = new_thing(h->t, &h->random, size, alignment);
    if (!thing)
        fail_at(__FILE__, __LINE__, "%zu bytes were refused, though the live objects fit", size);
    gcd_store(h->t, slot_at(h, i), thing);
    h->held[i] = (struct held){.key = key_of(thing), .cost = cost, .alignment = alignment};
    vary_entry(h, i);
}

/* Moves an entry to an empty place, so that a reference turns up where the marker may have been. */
static void move_entry(struct hoard *h, size_t from, size_t to) {
    gcd_copy(h->t, slot_at(h, to), slot_at(h, from), h->stride);
    gcd_fill(h->t, slot_at(h, from), h->stride, NULL);
    h->held[to] = h->held[from];
    h->held[from] = (struct held){0};
}

void inspect_hoard(struct hoard *h) {
    size_t i = random_below(&h->random, h->count);
    size_t other = random_below(&h->random, h->count);
    check_entry(h, i);
    vary_entry(h, i);
    if (h->held[i].address && !random_below(&h->random, 8)) {
        gcd_park(h->t);
        sched_yield();
        check_pinned_thing(h->held[i].address, h->held[i].key);
        gcd_unpark(h->t);
    }
    if (other != i && !h->held[other].key)
        move_entry(h, i, other);
}

void check_hoard(struct hoard *h) {
    for (size_t i = 0; i < h->count; i++) {
        check_entry(h, i);
        gcd_poll(h->t);
    }
}

void end_hoard(struct hoard *h) {
    for (size_t i = 0; i < h->count; i++) {
        drop_entry(h, i);
        gcd_poll(h->t);
    }
    gcd_pop(h->t, 1);
    free(h->held);
}

uint64_t exhaust_heap(gcd_thread *t, uint64_t *random, unsigned most_bits) {
    size_t depth = gcd_root_depth(t);
    gcd_slot *first = MUST(gcd_push(t, 0));
    uint64_t bytes = 0;
    size_t size;
    for (void *thing; (thing = new_thing(t, random, size = random_size(random, most_bits), 0));) {
        gcd_store(t, MUST(gcd_push(t, 1)), thing);
        bytes += cost_of(size);
    }
    CHECK_ERROR(GCD_OUT_OF_MEMORY, "");
    for (size_t i = 0; i < gcd_root_depth(t) - depth; i++)
        check_thing(t, gcd_load(t, first + i));
    gcd_unwind(t, depth);
    if (bytes >= 2 * cost_of(size))
        MUST(new_thing(t, random, size, 0));
    make_garbage(t, MIB);
    return bytes + cost_of(size);
}
