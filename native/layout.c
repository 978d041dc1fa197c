/* Layouts: checked here, then written to shared memory as shapes, for the marker to read. */
#include "host.h"

#include <stdlib.h>
#include <string.h>

enum { MOST_NAME_BYTES = 255 };
#define MOST_HEAD_BYTES (1UL << 39)

static gcd_layout layout_of(uint64_t number, const struct gcd_shape *shape) {
    return number << GCD_SIZE_BITS | (shape->head_bytes + GCD_HEADER_BYTES > GCD_SMALL_MAX
                                          ? GCD_SIZE_MASK
                                          : shape->head_bytes + GCD_HEADER_BYTES);
}

const struct gcd_shape *gcd_shape_of(const struct gcd_space *s, gcd_layout layout) {
    uint64_t number = layout >> GCD_SIZE_BITS;
    if (number > 0 && number < gcd_min(LOAD(s->control->shapes), GCD_LAYOUT_MASK)) {
        const struct gcd_shape *shape = GCD_TABLE(s, struct gcd_shape, shapes) + number;
        if (LOAD(shape->layout) == layout)
            return shape;
    }
    return gcd_fail(GCD_BAD_ARGUMENT, "%#lx is not a layout that gcd_define returned for this heap",
                    layout);
}

/* Copies bytes into the pool, and returns where they are, or 0. */
static uint32_t intern(const struct gcd_space *s, const void *data, uint64_t bytes) {
    uint64_t room = gcd_round_up(bytes + 1, 8);
    uint64_t at = LOAD(s->control->pool_used);
    do {
        if (at + room > s->control->geometry.pool_bytes) {
            gcd_fail(GCD_LIMIT,
                     "the names and slot maps of this heap's layouts would pass %lu bytes",
                     s->control->geometry.pool_bytes);
            return 0;
        }
    } while (!CAS(s->control->pool_used, at, at + room));
    int error = gcd_commit_control(s, GCD_TABLE(s, char, pool) + at, room);
    if (error) {
        gcd_fail_system(error, "memory for a layout");
        return 0;
    }
    memcpy(GCD_TABLE(s, char, pool) + at, data, bytes);
    return (uint32_t)at;
}

static bool fill_map(uint64_t *map, const char *name, size_t size, const size_t *offsets,
                     size_t count) {
    for (size_t i = 0; i < count; i++) {
        size_t word = offsets[i] / 8;
        const char *fault = offsets[i] % 8                      ? "is not a multiple of 8"
                            : word >= size / 8                  ? "does not fit in the object"
                            : map[word / 64] >> (word % 64) & 1 ? "is listed twice"
                                                                : NULL;
        if (fault)
            return gcd_fail(GCD_BAD_ARGUMENT,
                            "layout \"%.255s\" of %zu bytes: the slot at offset %zu %s", name, size,
                            offsets[i], fault);
        map[word / 64] |= 1UL << word % 64;
    }
    return true;
}

static bool describe(const struct gcd_space *s, struct gcd_shape *shape, const char *name,
                     size_t size, const size_t *offsets, size_t count) {
    size_t words = count ? size / 512 + 1 : 1;
    uint64_t *map = calloc(words, sizeof *map);
    if (!map)
        return gcd_fail(GCD_OUT_OF_MEMORY, "layout \"%.255s\": no memory for its slot map", name);
    bool fine = fill_map(map, name, size, offsets, count);
    shape->map = map[0];
    shape->head_bytes = gcd_round_up(size, 8);
    if (fine && words > 1) {
        shape->long_map = intern(s, map, words * sizeof *map);
        shape->scan = gcd_max(shape->scan, GCD_SCAN_LONG);
        fine = shape->long_map;
    }
    free(map);
    if (fine)
        shape->name = intern(s, name, strnlen(name, MOST_NAME_BYTES));
    return shape->name;
}

static gcd_layout publish(const struct gcd_space *s, const struct gcd_shape *shape) {
    uint64_t number = ADD(s->control->shapes, 1) - 1;
    if (number >= GCD_LAYOUT_MASK) {
        gcd_fail(GCD_LIMIT, "a heap holds at most %d layouts",
                 GCD_LAYOUT_MASK - GCD_PHANTOM_LAYOUT - 1);
        return 0;
    }
    struct gcd_shape *place = GCD_TABLE(s, struct gcd_shape, shapes) + number;
    int error = gcd_commit_control(s, place, sizeof *place);
    if (error) {
        gcd_fail_system(error, "memory for a layout");
        return 0;
    }
    *place = *shape;
    STORE(place->layout, layout_of(number, place));
    return place->layout;
}

static gcd_layout define(gcd_heap *heap, uint64_t scan, const char *name, size_t size,
                         const size_t *slot_offsets, size_t slot_count) {
    struct gcd_shape shape = {.scan = scan};
    name = name ? name : "";
    if (gcd_is_unusable(heap, "gcd_define"))
        return 0;
    if (size > MOST_HEAD_BYTES)
        gcd_fail(GCD_BAD_ARGUMENT, "layout \"%.255s\": no heap can hold %zu bytes", name, size);
    else if (slot_count && !slot_offsets)
        gcd_fail(GCD_BAD_ARGUMENT, "layout \"%.255s\" has %zu slots but no offsets", name,
                 slot_count);
    else if (slot_count > size / 8)
        gcd_fail(GCD_BAD_ARGUMENT, "layout \"%.255s\": %zu slots do not fit in %zu bytes", name,
                 slot_count, size);
    else if (describe(&heap->space, &shape, name, size, slot_offsets, slot_count))
        return publish(&heap->space, &shape);
    return 0;
}

gcd_layout gcd_define(gcd_heap *heap, const char *name, size_t size, const size_t *slot_offsets,
                      size_t slot_count) {
    return define(heap, GCD_SCAN_SIMPLE, name, size, slot_offsets, slot_count);
}

gcd_layout gcd_define_slot_tail(gcd_heap *heap, const char *name, size_t size,
                                const size_t *slot_offsets, size_t slot_count) {
    return define(heap, GCD_SCAN_SLOT_TAIL, name, size, slot_offsets, slot_count);
}

const char *gcd_layout_name(gcd_heap *heap, gcd_layout layout) {
    if (gcd_is_unusable(heap, "gcd_layout_name"))
        return NULL;
    const struct gcd_shape *shape = gcd_shape_of(&heap->space, layout);
    return shape ? GCD_TABLE(&heap->space, char, pool) + shape->name : NULL;
}

bool gcd_define_values(gcd_heap *heap, gcd_value mask, gcd_value match) {
    if (gcd_is_unusable(heap, "gcd_define_values"))
        return false;
    if (mask & GCD_ADDRESS_BITS || match & ~mask)
        return gcd_fail(GCD_BAD_ARGUMENT,
                        "values with mask %#lx and match %#lx: the mask may have only the low 3 "
                        "and the high 17 bits, and the match only the mask's",
                        mask, match);
    if (LOAD(heap->space.control->threads))
        return gcd_fail(GCD_BAD_ARGUMENT, "call gcd_define_values before any thread attaches");
    STORE(heap->space.control->value_mask, mask);
    STORE(heap->space.control->value_match, match);
    return true;
}
