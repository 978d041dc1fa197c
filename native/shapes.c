/* The numbers of layouts, and the pool that holds their names and long maps: handing both out,
 * taking back what the collector has freed, and asking it for more in time. phases/layouts.go says
 * when a layout is free. The caller of each function holds the lock. */
#include "host.h"

#include <string.h>

enum { EXACT_BYTES = 256, STEPS = 8 };

static struct gcd_shape *shape_at(const gcd_heap *heap, uint64_t number) {
    return GCD_TABLE(&heap->space, struct gcd_shape, shapes) + number;
}

static char *pool_at(const gcd_heap *heap, uint64_t at) {
    return GCD_TABLE(&heap->space, char, pool) + at;
}

/* It is made of an event, unlike a mutex, so that a seeded schedule can switch threads under it. */
void gcd_shapes_lock(gcd_heap *heap) {
    struct gcd_shapes *s = &heap->shapes;
    for (uint32_t count; count = LOAD(s->unlocked.count), SWAP(s->locked, true);)
        gcd_await(&s->unlocked, count, NULL);
    gcd_receive();
}

void gcd_shapes_unlock(gcd_heap *heap) {
    gcd_publish();
    STORE(heap->shapes.locked, false);
    gcd_signal(&heap->shapes.unlocked);
}

/* A piece of the pool has one of few sizes, and is reused only at that size. At least one zero byte
 * follows its data, and for a map that is a whole word. */
static uint64_t room_for(uint64_t bytes) {
    return gcd_round_up(bytes + 1,
                        bytes < EXACT_BYTES ? 8 : (1UL << (63 - __builtin_clzl(bytes))) / STEPS);
}

static uint32_t *free_list_of(gcd_heap *heap, uint64_t room) {
    uint64_t log = 63 - (uint64_t)__builtin_clzl(room);
    return &heap->shapes
                .pieces[room < EXACT_BYTES ? room / 8 : log * STEPS + (room * STEPS >> log)];
}

static void free_piece(gcd_heap *heap, uint32_t at, uint64_t bytes) {
    if (!at)
        return;
    uint32_t *list = free_list_of(heap, room_for(bytes));
    *(uint32_t *)pool_at(heap, at) = *list;
    *list = at;
    heap->shapes.spare_bytes += room_for(bytes);
}

void gcd_shape_forget(gcd_heap *heap, const struct gcd_shape *shape) {
    free_piece(heap, shape->name, strlen(pool_at(heap, shape->name)));
    free_piece(heap, shape->long_map, gcd_map_words(shape->head_bytes) * 8);
}

/* Takes back up to 64 layouts, and says whether there were any. A spare number's shape has no
 * slots, for the sake of a host that goes on using it, and its `name` is the next spare number. */
static bool take_back(gcd_heap *heap) {
    struct gcd_shapes *s = &heap->shapes;
    uint64_t *freed = GCD_TABLE(&heap->space, uint64_t, freed);
    if ((int64_t)(LOAD(heap->space.control->layouts.freed) - s->taken_back) <= 0)
        return false;
    for (unsigned i = 0; i < GCD_LAYOUT_WORDS && !LOAD(freed[s->word]); i++)
        s->word = (s->word + 1) % GCD_LAYOUT_WORDS;
    uint64_t bits = SWAP(freed[s->word], 0);
    for (uint64_t rest = bits; rest; rest &= rest - 1, s->taken_back++, s->spare_numbers++) {
        uint32_t number = s->word * 64 + (uint32_t)__builtin_ctzl(rest);
        gcd_shape_forget(heap, shape_at(heap, number));
        *shape_at(heap, number) = (struct gcd_shape){.name = s->spare};
        s->spare = number;
    }
    return bits;
}

static uint32_t take_piece(gcd_heap *heap, uint64_t room) {
    struct gcd_control *c = heap->space.control;
    uint32_t *list = free_list_of(heap, room);
    while (!*list && take_back(heap))
        continue;
    uint64_t at = *list;
    if (at) {
        *list = *(uint32_t *)pool_at(heap, at);
        heap->shapes.spare_bytes -= room;
        return (uint32_t)at;
    }
    at = c->pool_used;
    if (at + room > heap->geometry.pool_bytes) {
        gcd_fail(GCD_LIMIT, "the names and slot maps of this heap's layouts would pass %lu bytes",
                 heap->geometry.pool_bytes);
        return 0;
    }
    int error = gcd_commit_control(&heap->space, pool_at(heap, at), room);
    if (error) {
        gcd_fail_system(error, "memory for a layout");
        return 0;
    }
    STORE(c->pool_used, at + room);
    return (uint32_t)at;
}

uint32_t gcd_shape_intern(gcd_heap *heap, const void *data, uint64_t bytes) {
    uint64_t room = room_for(bytes);
    uint32_t at = take_piece(heap, room);
    if (at) {
        memcpy(pool_at(heap, at), data, bytes);
        memset(pool_at(heap, at) + bytes, 0, room - bytes);
        heap->shapes.recent_bytes += room;
    }
    return at;
}

uint64_t gcd_shape_number(gcd_heap *heap) {
    struct gcd_shapes *s = &heap->shapes;
    struct gcd_control *c = heap->space.control;
    uint64_t number = c->shapes;
    s->recent_numbers++;
    if (s->spare || take_back(heap)) {
        number = s->spare;
        s->spare = shape_at(heap, number)->name;
        s->spare_numbers--;
        return number;
    }
    if (number >= GCD_LAYOUT_MASK) {
        gcd_fail(GCD_LIMIT, "a heap holds at most %d layouts; %s",
                 GCD_LAYOUT_MASK - GCD_FIRST_LAYOUT,
                 LOAD(c->layouts.undefined) ? "those that are undefined count until gcd_collect "
                                              "or the like finds none of their objects"
                                            : "call gcd_undefine on some");
        return 0;
    }
    int error = gcd_commit_control(&heap->space, shape_at(heap, number), sizeof(struct gcd_shape));
    if (error) {
        gcd_fail_system(error, "memory for a layout");
        return 0;
    }
    STORE(c->shapes, number + 1);
    return number;
}

/* Whether more has been taken since the last request than is left. The pool counts as
 * no larger than the live objects, or it would take far more memory than they do. */
static bool is_short(const gcd_heap *heap) {
    enum { LEAST_POOL = 16 << 20 };
    const struct gcd_shapes *s = &heap->shapes;
    struct gcd_control *c = heap->space.control;
    uint64_t numbers =
        GCD_LAYOUT_MASK - c->shapes + s->spare_numbers + LOAD(c->layouts.freed) - s->taken_back;
    uint64_t bytes = gcd_min(heap->geometry.pool_bytes - c->pool_used + s->spare_bytes,
                             gcd_max(LOAD(c->counters.live_bytes), LEAST_POOL));
    return s->recent_numbers >= numbers || s->recent_bytes >= bytes;
}

/* A collection is due when half of what was left is gone, so a heap whose layouts all stay in use
 * has few of them. The caller is slowed once another half has gone before that has ended. */
void gcd_shapes_keep_pace(gcd_heap *heap) {
    enum { WAIT_NS = 1000000 };
    struct gcd_shapes *s = &heap->shapes;
    struct gcd_control *c = heap->space.control;
    if (!LOAD(c->layouts.undefined) || !is_short(heap))
        return;
    if (LOAD(c->fulls_done) < s->collection) {
        gcd_slow_caller(heap, WAIT_NS);
        return;
    }
    s->collection = gcd_want_full_collection(c);
    s->recent_numbers = s->recent_bytes = 0;
}
