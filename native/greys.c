/* How a thread tells the marker of an object that it has loaded, and how a mark ends in spite of it
 * (models/mark_end.pml and models/weak_load.pml).
 *
 * While the gate is open, a thread gathers such greys in a block, which it hands over when that is
 * full and at checkpoints. Threads could so stay ahead of the marker for good, each holding one
 * object back from every checkpoint. So when the marker first runs dry it watches the gate, and
 * after one checkpoint no thread holds anything back: each hands over an unmarked object before it
 * uses it, and then keeps the gate from closing. The collector needs no further checkpoint, only
 * one moment with nothing to do, and every time that it is denied one it marks another object.
 * (If much work turns up it goes back to blocks, for speed, but only a few times.)
 */
#include "host.h"

static uint32_t *gate_of(const struct gcd_mutator *m, uint64_t gen) {
    return &gcd_space_of(m)->control->gates[m->phase & GCD_PHASE_WHOLE ? GCD_YOUNG : gen];
}

static bool is_marked(const struct gcd_mutator *m, struct gcd_place place) {
    return gcd_has_bit(GCD_TABLE(gcd_space_of(m), uint64_t, marks), place.offset / 8);
}

/* With no block to be had, greys go into a bitmap, which cannot overflow. These are the bits of the
 * place's card. The collector clears the three levels in the opposite order. */
static bool spill(const struct gcd_space *s, struct gcd_place place, uint64_t bits) {
    uint64_t page = place.offset >> GCD_PAGE_SHIFT;
    uint64_t *spills = GCD_TABLE(s, uint64_t, spills[place.gen]);
    uint8_t *can_spill = &gcd_page_at(s, place.offset)->can_spill[place.gen];
    if (!LOAD(*can_spill)) {
        if (gcd_commit_control(s, spills + page * GCD_PAGE_CARDS, GCD_PAGE_CARDS * 8))
            return false;
        STORE(*can_spill, true);
    }
    uint64_t *word = &spills[place.offset >> GCD_CARD_SHIFT];
    if (bits & ~LOAD(*word))
        SET_BITS(*word, bits);
    gcd_set_bit(GCD_TABLE(s, uint64_t, spilt[place.gen]), page);
    if (!LOAD(s->control->spilt[place.gen]))
        STORE(s->control->spilt[place.gen], true);
    return true;
}

static uint64_t bit_of(uint64_t offset) { return 1UL << offset / 8 % 64; }

/* Neighbours in a block are often on one card, and then share an atomic operation. */
static bool spill_block(const struct gcd_space *s, uint64_t gen, struct gcd_block *block) {
    uint64_t bits = 0;
    for (uint32_t i = 0; i < block->count; i++) {
        uint64_t offset = block->entries[i];
        bits |= bit_of(offset);
        if (i + 1 < block->count && !((block->entries[i + 1] ^ offset) >> GCD_CARD_SHIFT))
            continue;
        if (!spill(s, (struct gcd_place){offset, gen}, bits))
            return false;
        bits = 0;
    }
    block->count = 0;
    return true;
}

/* For the marker, whose own queues are bounded in the same way. It leaves at the front, and counts,
 * the greys that a bit cannot stand for. */
uint64_t gcd_spill_greys(const struct gcd_space *s, uint64_t *greys, uint64_t count) {
    uint64_t kept = 0;
    for (uint64_t i = 0; i < count; i++) {
        struct gcd_place place = {greys[i] & ~(uint64_t)GCD_GREY_OLD, greys[i] & GCD_GREY_OLD};
        if (place.offset & GCD_GREY_AGAIN || place.offset >= s->control->geometry.span ||
            (!gcd_has_bit(GCD_TABLE(s, uint64_t, marks), place.offset / 8) &&
             !spill(s, place, bit_of(place.offset))))
            greys[kept++] = greys[i];
    }
    return kept;
}

static void hand_over(struct gcd_mutator *m, unsigned gen) {
    if (m->blocks[gen])
        gcd_block_push(gcd_space_of(m), gen, m->blocks[gen]);
    m->blocks[gen] = 0;
    m->batches[gen] = 0;
}

void gcd_hand_over_greys(struct gcd_mutator *m) {
    hand_over(m, GCD_YOUNG);
    hand_over(m, GCD_OLD);
}

static void gather(struct gcd_mutator *m, struct gcd_place place) {
    const struct gcd_space *s = gcd_space_of(m);
    uint32_t *number = &m->blocks[place.gen];
    if (!*number)
        *number = gcd_block_new(s);
    if (!*number) {
        if (!spill(s, place, bit_of(place.offset)))
            gcd_break(s->control, "the kernel refused memory that a mark cannot do without, so "
                                  "nothing more can be freed; the heap's objects stay readable");
        return;
    }
    struct gcd_block *block = gcd_block(s, *number);
    block->entries[block->count++] = place.offset;
    if (block->count < GCD_BLOCK_ENTRIES)
        return;
    uint32_t next = gcd_block_new(s);
    if (next || !spill_block(s, place.gen, block)) {
        hand_over(m, (unsigned)place.gen);
        *number = next;
    }
}

/* A thread that gets one weak target after another could leave the collector no moment to close
 * the gate in, and then nothing would ever be cleared. So it first gives it some microseconds. */
static void let_close(struct gcd_control *c, const uint32_t *gate) {
    enum { PATIENCE_NS = 20000 };
    uint64_t start = gcd_now_ns();
    while (LOAD(*gate) == GCD_GATE_CLOSING && gcd_now_ns() - start < PATIENCE_NS)
        __builtin_ia32_pause();
    gcd_count_hold(c, start);
}

/* The marks stay as they are from the closing of the gate until this thread's next safepoint. */
bool gcd_may_live(const struct gcd_mutator *m, struct gcd_place place) {
    return LOAD(*gate_of(m, place.gen)) != GCD_GATE_CLOSED || is_marked(m, place);
}

bool gcd_keep_alive(struct gcd_mutator *m, struct gcd_place place, bool weakly_held) {
    uint32_t *gate = gate_of(m, place.gen);
    uint32_t seen = LOAD(*gate);
    if (GCD_LIKELY(seen == GCD_GATE_OPEN)) {
        gather(m, place);
        /* If the gate is watched from now on, a checkpoint ends the batch before that matters. */
        uint32_t block = m->blocks[place.gen];
        m->batches[place.gen] = block ? (uintptr_t)gcd_block(gcd_space_of(m), block) : 0;
        return true;
    }
    if (is_marked(m, place))
        return true;
    if (weakly_held && seen == GCD_GATE_CLOSING)
        let_close(gcd_space_of(m)->control, gate);
    if (LOAD(*gate) != GCD_GATE_CLOSED) {
        gather(m, place);
        hand_over(m, (unsigned)place.gen);
    }
    seen = LOAD(*gate);
    if (seen == GCD_GATE_CLOSING)
        CAS(*gate, seen, GCD_GATE_WATCHED);
    return seen != GCD_GATE_CLOSED || is_marked(m, place);
}
