/* Deciding where chunks go, for mutators and the collector alike. models/relocate_start.pml and
 * models/copy_race.pml check this protocol.
 *
 * ONE-COPY: whoever first changes a chunk's `to` decides where its objects live, and nobody writes
 * to them between the relocate flip and that moment.
 *
 * A load can neither wait nor fail, so a chunk that it cannot copy stays. That costs only its own
 * cards: the rest of the page is evacuated and used again.
 *
 * The entry says how much to copy, so a thread that loses the race may read cards that were freed
 * meanwhile, and do no harm. Their memory is not released before that thread's next safepoint.
 */
#include "space.h"

#include <string.h>

enum {
    FIRST_STEP = 1 << 10,
    MUTATOR_STEP = 16 << 10,
    COLLECTOR_STEP = 256 << 10,
    CHUNKS_AHEAD = 6
};

/* Where a copy may take its room from. Only the collector has the last. */
enum reach { FREE_CARDS, AND_RESERVE, AND_NEW_PAGES };

static unsigned set_of(uint64_t gen) { return gen == GCD_OLD ? GCD_SET_OLD : GCD_SET_SURVIVORS; }

static bool take(const struct gcd_space *s, struct gcd_rover *rover, struct gcd_request *r,
                 uint64_t gen, enum reach reach) {
    if (!gcd_take_room(s, rover, r, reach == AND_NEW_PAGES)) {
        if (reach == FREE_CARDS || !gcd_take(s, GCD_SET_RESERVED, NULL, r))
            return false;
        ADD(s->control->counters.used_bytes, r->got.end - r->got.start);
    }
    gcd_assign(s, set_of(gen), r->got);
    return true;
}

static bool refill(const struct gcd_space *s, struct gcd_copier *copier, uint64_t gen,
                   uint64_t least, enum reach reach) {
    struct gcd_extent *room = &copier->room[gen];
    if (reach == AND_NEW_PAGES) /* a mutator's cards may have been condemned since it took them */
        gcd_give_back(s, set_of(gen), *room, &copier->rover);
    *room = (struct gcd_extent){0, 0};
    copier->step = gcd_min(gcd_max(2 * copier->step, FIRST_STEP),
                           reach == AND_NEW_PAGES ? COLLECTOR_STEP : MUTATOR_STEP);
    struct gcd_request r = {.least = least, .most = gcd_max(least, copier->step)};
    if (!take(s, &copier->rover, &r, gen, reach))
        return false;
    *room = r.got;
    if (reach == AND_NEW_PAGES)
        GCD_YIELD("evacuating into fresh cards");
    return true;
}

void gcd_stop_copying(const struct gcd_space *s, struct gcd_copier *copier) {
    for (unsigned gen = GCD_YOUNG; gen <= GCD_OLD; gen++) {
        gcd_give_back(s, set_of(gen), copier->room[gen], &copier->rover);
        copier->room[gen] = (struct gcd_extent){0, 0};
    }
}

/* ThreadSanitizer watches memcpy, and would report every copier that loses a race. */
static void copy_bytes(char *to, const char *from, uint64_t bytes) {
    if (GCD_UNLIKELY(gcd_sanitizing))
        __asm__ volatile("rep movsb" : "+D"(to), "+S"(from), "+c"(bytes) : : "memory");
    else
        memcpy(to, from, bytes);
}

static void copy_runs(char *to, const char *card, uint64_t words, uint64_t bytes) {
    while (words) {
        uint64_t first = (uint64_t)__builtin_ctzl(words);
        uint64_t carried = words + (1UL << first); /* the run is cleared, the bit after it set */
        uint64_t run = carried ? ((uint64_t)__builtin_ctzl(carried) - first) * 8 : bytes;
        copy_bytes(to, card + first * 8, run);
        to += run;
        bytes -= run;
        words &= carried;
    }
}

/* Returns what is decided, by this call or before it. */
static uint64_t publish(struct gcd_chunk *chunk, uint64_t undecided, uint64_t to) {
    return CAS(chunk->to, undecided, to) ? to : undecided;
}

/* A mutator may store into its copy, which the collector must then adopt before it reads cards. */
static void touch(struct gcd_forwarding *f) {
    if (!LOAD(f->touched))
        STORE(f->touched, true);
}

/* Copies a chunk that was found undecided. It returns what is decided, or 0 if there is no room. */
static uint64_t move(const struct gcd_space *s, struct gcd_copier *copier, struct gcd_place card,
                     struct gcd_chunk *chunk, uint64_t undecided, enum reach reach) {
    uint64_t gen = card.gen || gcd_is_promoted(s, card.offset);
    uint64_t bytes = undecided >> GCD_CHUNK_BYTES_SHIFT;
    uint64_t kept_bits = (1UL << (uint8_t)(undecided >> GCD_CHUNK_ALIGNMENT_SHIFT)) - 1;
    uint64_t from = card.offset + (uint64_t)__builtin_ctzl(chunk->words) * 8;
    uint64_t most = bytes + (kept_bits & ~7UL);
    struct gcd_request own = {.least = most, .most = most, .large = true};
    bool large = undecided & GCD_CHUNK_LARGE;
    if (reach != AND_NEW_PAGES)
        touch(gcd_forwarding_of(s, card));
    struct gcd_extent *room = large ? &own.got : &copier->room[gen];
    if (large ? !take(s, NULL, &own, gen, reach)
              : room->start + ((from - room->start) & kept_bits) + bytes > room->end &&
                    !refill(s, copier, gen, most, reach))
        return 0;
    uint64_t to = room->start + ((from - room->start) & kept_bits);
    copy_runs(s->memory + to, s->memory + card.offset, chunk->words, bytes);
    uint64_t decided = publish(chunk, undecided, to | GCD_CHUNK_MOVED);
    if (decided == (to | GCD_CHUNK_MOVED)) {
        if (reach == AND_NEW_PAGES) /* or compacting would use up the gaps before aligned objects */
            gcd_give_back(s, set_of(gen),
                          (struct gcd_extent){room->start, to & -(uint64_t)GCD_CARD_BYTES},
                          &copier->rover);
        room->start = to + bytes;
        __atomic_store_n(&copier->copied, copier->copied + bytes, __ATOMIC_RELAXED);
    }
    if (large)
        gcd_give_back(s, set_of(gen), own.got, &copier->rover);
    return decided;
}

/* For a load. A thread that has not flipped may be writing to the chunk, and a large one would take
 * too long. */
uint64_t gcd_decide(const struct gcd_space *s, struct gcd_copier *copier, struct gcd_place from) {
    struct gcd_control *c = s->control;
    struct gcd_forwarding *f = gcd_forwarding_of(s, from);
    struct gcd_chunk *chunk = gcd_chunk_of(f, from.offset);
    bool all_flipped = LOAD(c->pending) == 0 || LOAD(c->relocation[from.gen]) != GCD_CHOSEN;
    uint64_t seen = LOAD(chunk->to);
    if (seen & GCD_CHUNK_DECIDED)
        return seen;
    uint64_t decided = 0;
    if (all_flipped && !(seen & GCD_CHUNK_LARGE)) {
        from.offset &= -(uint64_t)GCD_CARD_BYTES;
        decided = move(s, copier, from, chunk, seen, f->covered ? AND_RESERVE : FREE_CARDS);
    }
    return decided ? decided : publish(chunk, seen, seen | GCD_CHUNK_IN_USE);
}

void gcd_hold_in_place(const struct gcd_space *s, struct gcd_place pinned) {
    struct gcd_chunk *chunk = gcd_chunk_of(gcd_forwarding_of(s, pinned), pinned.offset);
    uint64_t seen = chunk ? LOAD(chunk->to) : GCD_CHUNK_DECIDED;
    if (!(seen & GCD_CHUNK_DECIDED))
        publish(chunk, seen, seen | GCD_CHUNK_PINNED);
}

/* The CAS for each chunk waits for its loads and stores, so those of the next few are begun early.
 */
static void fetch_ahead(const struct gcd_space *s, const struct gcd_copier *copier, uint64_t card,
                        const struct gcd_chunk *chunk) {
    enum { LINE = 64, MOST = 1024, ROOM_AHEAD = 2048 };
    uint64_t to = __atomic_load_n(&chunk->to, __ATOMIC_RELAXED);
    if (to & GCD_CHUNK_DECIDED)
        return;
    uint64_t bytes = gcd_min(to >> GCD_CHUNK_BYTES_SHIFT, MOST);
    const char *from = s->memory + (card << GCD_CARD_SHIFT);
    for (uint64_t words = chunk->words; words; words &= ~(0xffUL << (__builtin_ctzl(words) & 56)))
        gcd_fetch(from + __builtin_ctzl(words) * 8);
    for (uint64_t at = (uint64_t)__builtin_popcountl(chunk->words) * 8; at < bytes; at += LINE)
        gcd_fetch(from + GCD_CARD_BYTES + bytes - at - 1);
    for (unsigned gen = GCD_YOUNG; gen <= GCD_OLD; gen++)
        for (uint64_t at = 0; copier->room[gen].end && at < bytes; at += LINE)
            gcd_fetch_to_write(s->memory + copier->room[gen].start + ROOM_AHEAD + at);
}

/* Some groups of one page, and what to do about their chunks. */
struct evacuation {
    struct gcd_forwarding *f;
    uint64_t gen, group, end;
    enum reach reach;
    bool give_up; /* chunks that find no room stay */
};

/* Lists the cards that have chunks, and returns how many there are. */
static uint64_t list_cards(const struct evacuation *e, uint16_t *cards) {
    uint64_t count = 0;
    for (uint64_t group = e->group; group < e->end; group++)
        for (uint64_t bits = e->f->present[group]; bits; bits &= bits - 1)
            cards[count++] = (uint16_t)(group * 64 + (uint64_t)__builtin_ctzl(bits));
    return count;
}

/* Returns false if it has stopped for lack of room. `cards` has room for those of all the groups.
 */
static bool evacuate(const struct gcd_space *s, struct gcd_copier *copier, struct evacuation e,
                     uint16_t *cards) {
    struct gcd_chunk *chunks = (struct gcd_chunk *)(e.f + 1) + e.f->rank[e.group];
    const uint64_t count = list_cards(&e, cards);
    const uint64_t first = (uint64_t)e.f->page * GCD_PAGE_CARDS;
    const uint64_t left_alone =
        GCD_CHUNK_DECIDED | (e.reach == AND_NEW_PAGES ? 0 : GCD_CHUNK_LARGE);
    uint64_t refused = GCD_NONE; /* the least that has found no room */
    for (uint64_t i = 0, fetched = 0; i < count; i++) {
        for (; fetched < gcd_min(i + CHUNKS_AHEAD + 1, count); fetched++)
            fetch_ahead(s, copier, first + cards[fetched], &chunks[fetched]);
        struct gcd_place from = {(first + cards[i]) << GCD_CARD_SHIFT, e.gen};
        uint64_t seen = LOAD(chunks[i].to);
        uint64_t bytes = seen >> GCD_CHUNK_BYTES_SHIFT;
        if (seen & left_alone ||
            (bytes < refused && move(s, copier, from, &chunks[i], seen, e.reach)))
            continue;
        if (!e.give_up)
            return false;
        refused = gcd_min(refused, bytes);
        publish(&chunks[i], seen, seen | GCD_CHUNK_NO_ROOM);
    }
    return true;
}

/* Decides every chunk of a page. With no room it returns false, or if `give_up` lets those stay. */
bool gcd_evacuate(const struct gcd_space *s, struct gcd_copier *copier, uint64_t gen,
                  struct gcd_forwarding *f, bool give_up) {
    uint16_t cards[GCD_PAGE_CARDS];
    return evacuate(s, copier,
                    (struct evacuation){f, gen, 0, GCD_PAGE_GROUPS, AND_NEW_PAGES, give_up}, cards);
}

/* For a mutator, once every thread has flipped. It moves the chunks of one group as loads would,
 * but lets none stay. It returns false if it finds no room. */
bool gcd_evacuate_group(const struct gcd_space *s, struct gcd_copier *copier,
                        struct gcd_place group) {
    struct gcd_forwarding *f = gcd_forwarding_of(s, group);
    uint64_t number = (group.offset >> GCD_COARSE_SHIFT) % GCD_PAGE_GROUPS;
    struct evacuation e = {f, group.gen, number, number + 1, FREE_CARDS, false};
    uint16_t cards[64];
    return f && evacuate(s, copier, e, cards);
}
