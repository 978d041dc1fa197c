/* Copying and forwarding, for mutators and the collector alike. models/relocate_start.pml and
 * models/copy_race.pml check this protocol.
 *
 * ONE-COPY: whoever sets a chunk's `to` first decides where its objects live, and nobody writes to
 * them between the relocate flip and that moment.
 * READERS-HOLD-PAGE: the collector frees a page only when every chunk is decided and `readers` is
 * zero. A mutator counts itself in before it looks at `to` for the last time.
 */
#include "space.h"

#include <string.h>

static struct gcd_chunk *chunks_of(struct gcd_forwarding *f) { return (struct gcd_chunk *)(f + 1); }

static uint64_t count_below(uint64_t bits, uint64_t bit) {
    return (uint64_t)__builtin_popcountl(bits & ((1UL << bit) - 1));
}

/* The bytes in a chunk's objects. The last of them may run on past the chunk's end. */
static uint64_t chunk_bytes(const char *chunk, uint64_t words) {
    uint64_t bytes = (uint64_t)__builtin_popcountl(words) * 8;
    if (!(words >> 63))
        return bytes;
    uint64_t at = ~words ? (64 - (uint64_t)__builtin_clzl(~words)) * 8 : 0;
    while (at < 1 << GCD_CARD_SHIFT)
        at += gcd_small_bytes(*(const uint64_t *)(chunk + at));
    return bytes + at - (1 << GCD_CARD_SHIFT);
}

static void copy_runs(char *to, const char *chunk, uint64_t words, uint64_t bytes) {
    while (words) {
        uint64_t first = (uint64_t)__builtin_ctzl(words);
        uint64_t carried = words + (1UL << first); /* the run is cleared, the bit after it set */
        uint64_t run = carried ? ((uint64_t)__builtin_ctzl(carried) - first) * 8 : bytes;
        memcpy(to, chunk + first * 8, run);
        to += run;
        bytes -= run;
        words &= carried;
    }
}

static void stay(struct gcd_forwarding *f, struct gcd_chunk *chunk) {
    uint64_t undecided = 0;
    STORE(f->stays, true);
    CAS(chunk->to, undecided, GCD_CHUNK_STAYS);
}

/* Copies a chunk to the front of `room`, and uses that room up if this copy wins. */
static uint64_t move(const struct gcd_space *s, struct gcd_chunk *chunk, const char *from,
                     uint64_t bytes, struct gcd_extent *room) {
    uint64_t undecided = 0;
    copy_runs(s->memory + room->start, from, chunk->words, bytes);
    if (!CAS(chunk->to, undecided, room->start | GCD_CHUNK_MOVED))
        return 0;
    room->start += bytes;
    return bytes;
}

/* A load is not a safepoint and cannot stall, so with no room the chunk stays where it is. */
static uint64_t move_on_demand(const struct gcd_space *s, uint64_t phase, struct gcd_forwarding *f,
                               struct gcd_chunk *chunk, const char *from) {
    uint64_t copied = 0;
    ADD(f->readers, 1);
    if (!LOAD(chunk->to)) {
        uint64_t bytes = chunk_bytes(from, chunk->words);
        struct gcd_extent room;
        enum gcd_taker taker = LOAD(s->control->careful) ? GCD_FOR_COLLECTOR : GCD_FOR_PROMISED;
        if (!LOAD(f->stays) && gcd_claim(s, phase, f->age, bytes, bytes, taker, &room)) {
            copied = move(s, chunk, from, bytes, &room);
            gcd_unclaim(s, phase, f->age, room);
        } else {
            stay(f, chunk);
        }
    }
    SUB(f->readers, 1);
    return copied;
}

/* In a full heap, threads that read everywhere would keep every page of every compaction. So in a
 * careful one they lend their CPU to those that have yet to flip: a few times, whatever those do.
 */
static bool all_have_flipped(struct gcd_control *c, uint64_t gen) {
    enum { MOST_YIELDS = 64 };
    for (int yields = 0; LOAD(c->pending) != 0 && !LOAD(c->moving[gen]); yields++) {
        if (yields == MOST_YIELDS || !LOAD(c->careful))
            return false;
        gcd_yield_cpu();
    }
    return true;
}

/* A thread that has not flipped may be writing to a candidate page. Rather than wait for it, the
 * first thread to need the page before ALL-FLIPPED holds takes it out of this round. Such a
 * thread may also have pinned an object since the page was chosen. */
static uint32_t decide(struct gcd_control *c, struct gcd_page *page, struct gcd_forwarding *f,
                       uint64_t gen) {
    uint32_t state = LOAD(f->state);
    if (state != GCD_CANDIDATE)
        return state;
    bool all_flipped = all_have_flipped(c, gen);
    uint32_t verdict = all_flipped && (f->in_place || !LOAD(page->pins)) ? GCD_MOVING : GCD_KEPT;
    return CAS(f->state, state, verdict) ? verdict : state;
}

struct gcd_place gcd_forward(const struct gcd_space *s, uint64_t phase, struct gcd_place from,
                             uint64_t *copied_bytes) {
    struct gcd_page *page = GCD_TABLE(s, struct gcd_page, pages) + (from.offset >> GCD_PAGE_SHIFT);
    struct gcd_forwarding *f = gcd_forwarding_of(s, page, from.gen);
    if (!f || decide(s->control, page, f, from.gen) == GCD_KEPT)
        return from;
    if (f->in_place)
        return (struct gcd_place){from.offset, GCD_OLD};

    uint64_t number = from.offset >> GCD_CARD_SHIFT;
    uint64_t group = number % GCD_PAGE_CHUNKS / 64;
    struct gcd_chunk *chunk =
        chunks_of(f) + f->rank[group] + count_below(f->present[group], number % 64);
    if (!LOAD(chunk->to))
        *copied_bytes += move_on_demand(s, phase, f, chunk, s->memory + (number << GCD_CARD_SHIFT));
    uint64_t to = LOAD(chunk->to);
    if (to == GCD_CHUNK_STAYS)
        return from;
    return (struct gcd_place){to - GCD_CHUNK_MOVED +
                                  count_below(chunk->words, from.offset / 8 % 64) * 8,
                              f->age == GCD_AGE_OLD};
}

/* Decides every chunk of a moving page. It claims room for the rest of the page at once, so one
 * free page is always enough; a careful compaction has room for all, and leaves mutators theirs.
 * With no room it returns false, or if `give_up` lets the rest stay. */
bool gcd_evacuate(const struct gcd_space *s, uint64_t phase, struct gcd_forwarding *f, bool give_up,
                  uint64_t *copied_bytes) {
    const char *page = s->memory + ((uint64_t)f->page << GCD_PAGE_SHIFT);
    struct gcd_chunk *chunk = chunks_of(f);
    struct gcd_extent room = {0, 0};
    uint64_t left = f->live_bytes;
    bool careful = LOAD(s->control->careful);
    for (uint64_t group = 0; group < GCD_PAGE_CHUNKS / 64; group++) {
        for (uint64_t bits = f->present[group]; bits; bits &= bits - 1, chunk++) {
            uint64_t number = group * 64 + (uint64_t)__builtin_ctzl(bits);
            const char *from = page + (number << GCD_CARD_SHIFT);
            uint64_t bytes = chunk_bytes(from, chunk->words);
            left -= bytes;
            if (LOAD(chunk->to))
                continue;
            if (!LOAD(f->stays) &&
                (room.start + bytes <= room.end ||
                 gcd_claim(s, phase, f->age, bytes, careful ? bytes : left + bytes,
                           GCD_FOR_COLLECTOR, &room)))
                *copied_bytes += move(s, chunk, from, bytes, &room);
            else if (give_up || LOAD(f->stays))
                stay(f, chunk);
            else
                return false;
        }
    }
    gcd_unclaim(s, phase, f->age, room);
    return true;
}
