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

static const struct gcd_shape *find(const struct gcd_space *s, gcd_layout layout) {
    uint64_t number = layout >> GCD_SIZE_BITS;
    if (number > 0 && number < gcd_min(LOAD(s->control->shapes), GCD_LAYOUT_MASK)) {
        const struct gcd_shape *shape = GCD_TABLE(s, struct gcd_shape, shapes) + number;
        if (LOAD(shape->layout) == layout)
            return shape;
    }
    return gcd_fail(GCD_BAD_ARGUMENT,
                    "%#lx is not a layout that gcd_define returned for this heap, or it was "
                    "undefined",
                    layout);
}

/* This looks at the bit and then at the shape. The collector clears them in the opposite order. */
const struct gcd_shape *gcd_shape_of(const struct gcd_space *s, gcd_layout layout) {
    bool undefined =
        LOAD(s->control->layouts.undefined) &&
        gcd_has_bit(GCD_TABLE(s, uint64_t, undefined), layout >> GCD_SIZE_BITS & GCD_LAYOUT_MASK);
    const struct gcd_shape *shape = find(s, layout);
    if (shape && undefined)
        return gcd_fail(GCD_BAD_ARGUMENT, "layout \"%.255s\" was undefined",
                        GCD_TABLE(s, char, pool) + shape->name);
    return shape;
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

static gcd_layout publish(gcd_heap *heap, struct gcd_shape shape, const char *name,
                          const uint64_t *long_map) {
    uint64_t number = 0;
    gcd_shapes_lock(heap);
    if (long_map)
        shape.long_map = gcd_shape_intern(heap, long_map, gcd_map_words(shape.head_bytes) * 8);
    if (!long_map || shape.long_map)
        shape.name = gcd_shape_intern(heap, name, strnlen(name, MOST_NAME_BYTES));
    if (shape.name)
        number = gcd_shape_number(heap);
    if (number) {
        struct gcd_shape *place = GCD_TABLE(&heap->space, struct gcd_shape, shapes) + number;
        *place = shape;
        STORE(place->layout, layout_of(number, &shape));
    } else {
        gcd_shape_forget(heap, &shape);
    }
    gcd_shapes_keep_pace(heap);
    gcd_shapes_unlock(heap);
    return number ? layout_of(number, &shape) : 0;
}

/* Waits for a collection that may free layouts, unless the caller could be holding that up. It may
 * be holding another thread's attachment, so the wait has an end. */
static void await_layouts(gcd_heap *heap) {
    static const struct timespec a_while = {0, 50000000};
    const uint64_t patience_ns = 10000000000;
    struct gcd_control *c = heap->space.control;
    if (!LOAD(c->layouts.undefined) || gcd_slow_caller(heap, 0))
        return;
    uint64_t wanted = gcd_want_full_collection(c);
    uint64_t start = gcd_now_ns();
    for (uint32_t progress; progress = LOAD(c->progress.count), LOAD(c->fulls_done) < wanted;) {
        if (gcd_now_ns() - start > patience_ns || gcd_is_orphaned(heap, gcd_now_ns()))
            return;
        gcd_await(&c->progress, progress, &a_while);
    }
}

/* A call that succeeds leaves the last error as it was, even if its first try failed. */
static gcd_layout publish_patiently(gcd_heap *heap, struct gcd_shape shape, const char *name,
                                    const uint64_t *long_map) {
    char message[GCD_MESSAGE_BYTES];
    gcd_error error = gcd_last_error();
    memcpy(message, gcd_last_message(), sizeof message);
    gcd_layout layout = publish(heap, shape, name, long_map);
    if (layout || gcd_last_error() != GCD_LIMIT)
        return layout;
    await_layouts(heap); /* if there are none to wait for, the last may just have been freed */
    layout = publish(heap, shape, name, long_map);
    if (layout)
        gcd_fail(error, "%s", message);
    return layout;
}

static gcd_layout describe(gcd_heap *heap, uint64_t scan, const char *name, size_t size,
                           const size_t *offsets, size_t count) {
    size_t words = count ? gcd_map_words(size) : 1;
    uint64_t *map = calloc(words, sizeof *map);
    gcd_layout layout = 0;
    if (!map) {
        gcd_fail(GCD_OUT_OF_MEMORY, "layout \"%.255s\": no memory for its slot map", name);
    } else if (fill_map(map, name, size, offsets, count)) {
        struct gcd_shape shape = {.map = map[0],
                                  .head_bytes = gcd_round_up(size, 8),
                                  .scan = words > 1 ? gcd_max(scan, GCD_SCAN_LONG) : scan};
        layout = publish_patiently(heap, shape, name, words > 1 ? map : NULL);
    }
    free(map);
    return layout;
}

static gcd_layout define(gcd_heap *heap, uint64_t scan, const char *name, size_t size,
                         const size_t *slot_offsets, size_t slot_count) {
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
    else
        return describe(heap, scan, name, size, slot_offsets, slot_count);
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

static bool commit_bitmaps(gcd_heap *heap) {
    const struct gcd_space *s = &heap->space;
    if (LOAD(s->control->layouts.undefined) || LOAD(s->control->layouts.freed))
        return true;
    int error = gcd_commit_control(s, GCD_TABLE(s, char, undefined), GCD_LAYOUT_WORDS * 8UL);
    if (!error)
        error = gcd_commit_control(s, GCD_TABLE(s, char, freed), GCD_LAYOUT_WORDS * 8UL);
    return !error || gcd_fail_system(error, "memory to undefine a layout");
}

void gcd_undefine(gcd_heap *heap, gcd_layout layout) {
    if (gcd_is_unusable(heap, "gcd_undefine"))
        return;
    const struct gcd_space *s = &heap->space;
    uint64_t number = layout >> GCD_SIZE_BITS;
    gcd_shapes_lock(heap);
    if (number && number < GCD_FIRST_LAYOUT) {
        gcd_fail(GCD_BAD_ARGUMENT, "a built-in layout cannot be undefined");
    } else if (gcd_shape_of(s, layout) && commit_bitmaps(heap)) {
        ADD(s->control->layouts.undefined, 1); /* first, so that it is never too low */
        gcd_set_bit(GCD_TABLE(s, uint64_t, undefined), number);
    }
    gcd_shapes_unlock(heap);
    gcd_slow_caller(heap, 0); /* only the slow path of an allocation checks its layout */
}

const char *gcd_layout_name(gcd_heap *heap, gcd_layout layout) {
    if (gcd_is_unusable(heap, "gcd_layout_name"))
        return NULL;
    const struct gcd_shape *shape = find(&heap->space, layout);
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
