/* The marker's inner loop. It is C for the sake of prefetching, so that it can share the load
 * barrier's forwarding, and so that mutators can run it. It takes the usual objects, and sets the
 * rest aside for phases/marker.go.
 *
 * Scattered objects cost a cache miss for the header, for the marks, for further slots and for each
 * forwarding. So they go through those steps in batches, and the misses of each step overlap.
 *
 * An object that lies by its parent begins a streak instead; see streak.c.
 *
 * Two threads may both scan an object, which does no harm: each queues what it finds, and greys
 * that are marked are dropped.
 */
#include "trace_walk.h"

enum {
    BATCH = GCD_BATCH_GREYS,
    LEAST_BATCH = 4,   /* fewer have too little to overlap */
    FETCHED_SLOTS = 3, /* along with a header */
    LONG_STREAK = 8,   /* objects */
    MOST_HALVES = 64 - GCD_GREY_PIECE_SHIFT
};

static uint64_t usual_streak(const struct walk *w) { return w->t->streaks / STREAKS_COUNTED; }

static void fetch_and_scan_streak(struct walk *w, uint64_t grey) {
    fetch_card(w, grey >> GCD_CARD_SHIFT);
    gcd_scan_streak(w, grey);
}

/* Visits the first piece of a range of slots. The rest goes on the stack in halves, so that other
 * threads can take some. */
static void visit_range(struct walk *w, uint64_t offset, uint64_t count) {
    while (count > GCD_PIECE_WORDS) {
        uint64_t half = gcd_round_up(offset / 8 + count / 2, 8) - offset / 8;
        *w->top++ = (offset + half * 8) | GCD_GREY_RANGE | (count - half) << GCD_GREY_PIECE_SHIFT;
        count = half;
    }
    w->top = gcd_visit_run(w->s, w->t, w->top, (uint64_t *)(w->memory + offset), count, w->c.left);
    w->steps -= (int64_t)count + MOST_HALVES;
}

static __attribute__((noinline)) void take_unusual(struct walk *w, uint64_t grey) {
    uint64_t offset = grey & ((1UL << GCD_GREY_PIECE_SHIFT) - 8);
    uint64_t count = grey >> GCD_GREY_PIECE_SHIFT;
    if ((grey & GCD_GREY_RANGE) == GCD_GREY_RANGE && offset + count * 8 <= w->span)
        visit_range(w, offset, count);
    else
        w->t->aside[w->t->asides++] = grey;
    w->steps--;
}

struct batch {
    unsigned count;
    uint64_t greys[BATCH];
};

static void put_back(struct walk *w, const struct batch *b, unsigned first) {
    for (unsigned i = b->count; i > first; i--)
        *w->top++ = b->greys[i - 1];
}

static void scan_streaks(struct walk *w, const struct batch *b) {
    unsigned done = 0;
    while (done < b->count && w->steps > 0)
        gcd_scan_streak(w, b->greys[done++]);
    put_back(w, b, done);
}

/* Takes greys off the stack, and starts to fetch them. Many on one card make a streak. */
static void gather(struct walk *w, struct batch *b) {
    unsigned count = 0;
    while (count < BATCH && w->top > w->stack && w->steps > 0) {
        uint64_t grey = *--w->top;
        if (GCD_UNLIKELY(!is_plain(w, grey))) {
            take_unusual(w, grey);
        } else if (w->top - w->stack >= LONG_STREAK &&
                   is_near(w->top[-LONG_STREAK], grey, GCD_CARD_BYTES)) {
            fetch_and_scan_streak(w, grey);
        } else {
            b->greys[count++] = grey;
            fetch(w, grey);
            fetch(w, grey + FETCHED_SLOTS * sizeof(gcd_slot));
            gcd_fetch_to_write(&w->marks[grey >> GCD_CARD_SHIFT]);
        }
    }
    b->count = count;
}

/* Starts to fetch those of an object's slots that gather has not. */
GCD_HELPER void fetch_slots(const struct walk *w, const struct gcd_marked *m) {
    for (int word = m->slots ? 64 - __builtin_clzl(m->slots) : 0; word > FETCHED_SLOTS;
         word -= LINE / 8)
        fetch(w, offset_of(m->grey) + (uint64_t)word * 8);
}

/* Marks as many of a batch as the steps allow, and returns how many were not marked before. An
 * object that is unusual, or has too many slots, is left for a streak. */
static unsigned mark_batch(struct walk *w, const struct batch *b, struct batch *streaks) {
    struct gcd_marked *marked = w->t->batch;
    const int64_t allowed = w->steps < GCD_MOST_FINDS - 64 ? w->steps : GCD_MOST_FINDS - 64;
    int64_t steps = 0;
    unsigned count = 0;
    unsigned done = 0;
    for (; done < b->count && steps < allowed; done++, steps++) {
        uint64_t grey = b->greys[done];
        uint64_t *marks = &w->marks[grey >> GCD_CARD_SHIFT];
        if (__atomic_load_n(marks, __ATOMIC_RELAXED) >> grey / 8 % 64 & 1)
            continue;
        struct object o = object_of(w, grey);
        if (GCD_UNLIKELY(!is_usual(o) || (o.words > 64 && o.shape->scan != GCD_SCAN_SIMPLE))) {
            streaks->greys[streaks->count++] = grey;
            continue;
        }
        uint64_t tail = gcd_low_bits(o.words - 1) ^ gcd_low_bits(tail_of(o) - 1);
        marked[count] =
            (struct gcd_marked){grey, o.shape->map | tail, (uint32_t)o.words, kind_of(o)};
        fetch_slots(w, &marked[count]);
        SET_BITS(*marks, mark_bits(grey, o));
        steps += __builtin_popcountl(marked[count++].slots);
    }
    put_back(w, b, done);
    w->steps -= steps;
    w->t->marked += count;
    return count;
}

/* Starts to fetch as much of a streak as recent ones have used. */
static void fetch_start(const struct walk *w, uint64_t grey, bool up) {
    if (usual_streak(w) >= LONG_STREAK / 2) {
        fetch_card(w, grey >> GCD_CARD_SHIFT);
    } else {
        fetch(w, grey);
        fetch(w, up ? grey + LINE : grey - LINE);
    }
}

/* Takes the greys that the tracer's finds have just led to, one each. Those that lie by their slots
 * begin streaks, and the rest stay on the stack. */
static void pick_streaks(struct walk *w, uint64_t count, struct batch *streaks) {
    const uint64_t *greys = w->top -= count;
    for (uint64_t i = 0; i < count; i++) {
        uint64_t grey = greys[i];
        uint64_t slot = w->t->finds.slots[i] - (uintptr_t)w->memory;
        if (is_near(grey, slot, LINE) && streaks->count < BATCH && is_plain(w, grey)) {
            streaks->greys[streaks->count++] = grey;
            fetch_start(w, grey, grey > slot);
        } else {
            *w->top++ = grey;
        }
    }
}

static void scan_batch(struct walk *w, const struct batch *b) {
    const uint64_t bad = w->c.bad;
    const uint64_t immediates = w->t->immediates;
    struct batch streaks;
    streaks.count = 0;
    uint64_t found = 0;
    const struct gcd_marked *end = w->t->batch + mark_batch(w, b, &streaks);
    for (const struct gcd_marked *m = w->t->batch; m < end; m++) {
        uint64_t *payload = (uint64_t *)(w->memory + offset_of(m->grey)) + 1;
        note_cards(w, m->grey, m->words, m->tail);
        for (uint64_t slots = m->slots; slots; slots &= slots - 1)
            found = gcd_find(&w->t->finds, found, payload + __builtin_ctzl(slots), bad, immediates);
    }
    const uint64_t *before = w->top;
    w->top = gcd_visit_finds(w->s, w->t, w->top, found, w->c.left);
    if (w->top == before + found) /* else some were not for this mark */
        pick_streaks(w, found, &streaks);
    scan_streaks(w, &streaks);
}

/* Scans until the stack is empty, or for about so many steps. The caller leaves room for those and
 * GCD_TRACE_SLACK more, on the stack and aside. While streaks are long it makes no batches, which
 * would cut them short. */
void gcd_trace(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack, uint64_t steps) {
    struct walk w = {
        s,
        t,
        GCD_TABLE(s, struct gcd_shape, shapes),
        s->memory,
        s->control->geometry.span,
        GCD_TABLE(s, uint64_t, marks),
        GCD_TABLE(s, uint8_t, tails),
        {GCD_TABLE(s, uint8_t, touched[GCD_YOUNG]), GCD_TABLE(s, uint8_t, touched[GCD_OLD])},
        stack,
        stack + t->depth,
        (int64_t)steps,
        gcd_colours_of(s, t, t->left)};
    while (w.steps > 0 && w.top > w.stack) {
        if (usual_streak(&w) >= LONG_STREAK && is_plain(&w, w.top[-1])) {
            fetch_and_scan_streak(&w, *--w.top);
        } else {
            struct batch batch;
            gather(&w, &batch);
            (batch.count < LEAST_BATCH ? scan_streaks : scan_batch)(&w, &batch);
        }
    }
    t->depth = (uint64_t)(w.top - w.stack);
}
