/* The marker's inner loop. It is C for the sake of prefetching, so that it can share the load
 * barrier's forwarding, and so that mutators can run it. It takes the usual objects, and sets the
 * rest aside for phases/marker.go.
 *
 * Scattered objects cost a cache miss for the header, for the marks, for further slots and for each
 * forwarding. So they go through those steps in batches, and the misses of each step overlap.
 *
 * Objects that were made together mostly lie together, and a depth-first walk then reads memory in
 * order. So an object that lies by its parent begins a streak: each grey that is near the last is
 * scanned at once, and the marks of one card are gathered and set together.
 *
 * Two threads may both scan an object, which does no harm: each queues what it finds, and greys
 * that are marked are dropped.
 */
#include "trace.h"

enum {
    LINE = 64,
    BATCH = GCD_BATCH_GREYS,
    LEAST_BATCH = 4,   /* fewer have too little to overlap */
    FETCHED_SLOTS = 3, /* along with a header */
    NEAR = 1024,
    CARDS_AHEAD = 3,
    LONG_STREAK = 8, /* objects */
    STREAKS_COUNTED = 8,
    MOST_HALVES = 64 - GCD_GREY_PIECE_SHIFT
};

#define APART static __attribute__((noinline))

/* A call of the tracer. Each grey that it takes and each slot that it may follow is a step. */
struct walk {
    const struct gcd_space *s;
    struct gcd_tracer *t;
    const struct gcd_shape *shapes;
    char *memory;
    uint64_t span;
    uint64_t *marks, *stack, *top;
    int64_t steps; /* that are left */
    struct gcd_colours c;
};

/* Whether a grey is an object within the heap that has yet to be looked at. */
GCD_HELPER bool is_plain(const struct walk *w, uint64_t grey) {
    return !(grey & GCD_GREY_AGAIN) && grey < w->span;
}

GCD_HELPER bool is_near(uint64_t grey, uint64_t other, uint64_t bytes) {
    return grey - other + bytes < 2 * bytes;
}

GCD_HELPER uint64_t offset_of(uint64_t grey) { return grey & ~(uint64_t)GCD_GREY_OLD; }

/* A lazy mark mostly reads, and leaves a mutator its copy of the line. */
GCD_HELPER void fetch(const struct walk *w, uint64_t offset) {
    if (w->c.left)
        gcd_fetch(w->memory + offset);
    else
        gcd_fetch_to_write(w->memory + offset);
}

struct object {
    uint64_t *at; /* its header */
    uint64_t words;
    const struct gcd_shape *shape;
};

GCD_HELPER struct object object_of(const struct walk *w, uint64_t grey) {
    uint64_t *at = (uint64_t *)(w->memory + offset_of(grey));
    uint64_t header = __atomic_load_n(at, __ATOMIC_RELAXED);
    return (struct object){at, gcd_small_bytes(header) / 8,
                           &w->shapes[header >> GCD_SIZE_BITS & GCD_LAYOUT_MASK]};
}

GCD_HELPER bool is_usual(struct object o) {
    return GCD_LIKELY(o.shape->scan == GCD_SCAN_SIMPLE)
               ? o.words <= GCD_LARGE / 8
               : o.shape->scan == GCD_SCAN_SLOT_TAIL && !o.shape->long_map &&
                     o.words <= GCD_PIECE_WORDS;
}

GCD_HELPER uint64_t mark_bits(uint64_t grey, struct object o) {
    return gcd_low_bits(o.words) << grey / 8 % 64;
}

GCD_HELPER uint8_t kind_of(struct object o) {
    return o.shape->map | o.shape->scan ? GCD_TAIL_SLOTS : GCD_TAIL_DATA;
}

/* Notes a card's first mark, and the cards after it that an object runs into, as alloc.Heap.Mark
 * does. */
GCD_HELPER void note_cards(const struct gcd_space *s, uint64_t grey, uint64_t words,
                           uint64_t kind) {
    uint64_t card = grey >> GCD_CARD_SHIFT;
    uint8_t *touched = GCD_TABLE(s, uint8_t, touched[grey & GCD_GREY_OLD]);
    uint8_t *tails = GCD_TABLE(s, uint8_t, tails);
    uint64_t first = card / 64;
    for (uint64_t left = words + grey / 8 % 64; left > 64;) {
        left -= 64;
        tails[++card] = (uint8_t)(kind + gcd_min(left, 64));
    }
    /* The lines stay shared unless they change. */
    if (!(touched[first] & touched[card / 64]))
        touched[first] = touched[card / 64] = true;
}

/* Where the slots of an object's tail start, in words from its header. */
GCD_HELPER uint64_t tail_of(struct object o) {
    return o.shape->scan == GCD_SCAN_SLOT_TAIL ? gcd_min(1 + o.shape->head_bytes / 8, o.words)
                                               : o.words;
}

/* Scans an object of a streak, and returns the marks of its card with its own. */
GCD_HELPER uint64_t scan(struct walk *w, uint64_t grey, uint64_t marks) {
    struct object o = object_of(w, grey);
    uint64_t bit = grey / 8 % 64;
    if (GCD_LIKELY(o.shape->scan == GCD_SCAN_SIMPLE && bit + o.words < 64 && marks)) {
        marks |= ((1UL << o.words) - 1) << bit;
    } else if (is_usual(o)) {
        uint64_t count = o.words - tail_of(o);
        marks |= mark_bits(grey, o);
        note_cards(w->s, grey, o.words, kind_of(o));
        if (count)
            w->top = gcd_visit_run(w->s, w->t, w->top, o.at + tail_of(o), count, w->c.left);
        w->steps -= (int64_t)count;
    } else {
        w->t->aside[w->t->asides++] = grey;
        return marks;
    }
    w->t->marked++;
    for (uint64_t map = o.shape->map; map; map &= map - 1) {
        uint64_t *slot = o.at + 1 + __builtin_ctzl(map);
        uint64_t ref = gcd_read_slot(slot);
        if (!(ref & w->c.bad))
            continue;
        w->steps--;
        if (GCD_UNLIKELY(ref & w->c.unusual)) {
            w->top = gcd_visit(w->s, w->t, w->top, slot, ref, w->c.left);
            continue;
        }
        uint64_t healed = gcd_queue_plainly(w->t, &w->c, w->top++, ref);
        if (!(ref & w->c.left))
            gcd_heal_slot(slot, ref, healed);
    }
    return marks;
}

/* Scans from one grey on, for as long as the next is on the same card. Returns the last. */
GCD_HELPER uint64_t scan_card(struct walk *w, uint64_t grey) {
    uint64_t *word = &w->marks[grey >> GCD_CARD_SHIFT];
    const uint64_t before = __atomic_load_n(word, __ATOMIC_RELAXED);
    uint64_t marks = before;
    for (;; grey = *--w->top) {
        if (!(marks >> grey / 8 % 64 & 1))
            marks = scan(w, grey, marks);
        if (--w->steps <= 0 || w->top == w->stack ||
            (w->top[-1] ^ offset_of(grey)) & (-(uint64_t)GCD_CARD_BYTES | GCD_GREY_AGAIN))
            break;
    }
    if (marks != before)
        SET_BITS(*word, marks);
    return grey;
}

GCD_HELPER void fetch_card(const struct walk *w, uint64_t card) {
    for (uint64_t at = 0; at < GCD_CARD_BYTES; at += LINE)
        fetch(w, (card << GCD_CARD_SHIFT) + at);
    gcd_fetch_to_write(&w->marks[card]);
}

/* It may be going up or down, and fetches the cards that lie that way. */
APART void scan_streak(struct walk *outer, uint64_t grey) {
    struct walk w = *outer; /* so that it stays in registers */
    const uint64_t before = w.t->marked;
    for (uint64_t low = grey >> GCD_CARD_SHIFT, high = low;; grey = *--w.top) {
        grey = scan_card(&w, grey);
        if (w.steps <= 0 || w.top == w.stack || !is_near(w.top[-1], grey, NEAR) ||
            !is_plain(&w, w.top[-1]))
            break;
        uint64_t card = w.top[-1] >> GCD_CARD_SHIFT;
        while (w.top[-1] > grey && high < card + CARDS_AHEAD)
            fetch_card(&w, ++high);
        while (w.top[-1] < grey && low + CARDS_AHEAD > card && low > 0)
            fetch_card(&w, --low);
    }
    w.t->streaks -= (w.t->streaks + STREAKS_COUNTED - 1) / STREAKS_COUNTED;
    w.t->streaks += gcd_min(w.t->marked - before, 2 * BATCH);
    outer->top = w.top;
    outer->steps = w.steps;
}

static void fetch_and_scan_streak(struct walk *w, uint64_t grey) {
    fetch_card(w, grey >> GCD_CARD_SHIFT);
    scan_streak(w, grey);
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

APART void take_unusual(struct walk *w, uint64_t grey) {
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
        scan_streak(w, b->greys[done++]);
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

/* Takes the greys that the tracer's finds have just led to, one each. Those that lie by their slots
 * begin streaks, and the rest stay on the stack. */
static void pick_streaks(struct walk *w, uint64_t count, struct batch *streaks) {
    const uint64_t *greys = w->top -= count;
    for (uint64_t i = 0; i < count; i++) {
        uint64_t grey = greys[i];
        if (is_near(grey, w->t->finds.slots[i] - (uintptr_t)w->memory, LINE) &&
            streaks->count < BATCH && is_plain(w, grey)) {
            streaks->greys[streaks->count++] = grey;
            fetch_card(w, grey >> GCD_CARD_SHIFT);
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
        note_cards(w->s, m->grey, m->words, m->tail);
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
    struct walk w = {s,
                     t,
                     GCD_TABLE(s, struct gcd_shape, shapes),
                     s->memory,
                     s->control->geometry.span,
                     GCD_TABLE(s, uint64_t, marks),
                     stack,
                     stack + t->depth,
                     (int64_t)steps,
                     gcd_colours_of(s, t, t->left)};
    while (w.steps > 0 && w.top > w.stack) {
        if (t->streaks / STREAKS_COUNTED >= LONG_STREAK && is_plain(&w, w.top[-1])) {
            fetch_and_scan_streak(&w, *--w.top);
        } else {
            struct batch batch;
            gather(&w, &batch);
            (batch.count < LEAST_BATCH ? scan_streaks : scan_batch)(&w, &batch);
        }
    }
    t->depth = (uint64_t)(w.top - w.stack);
}
