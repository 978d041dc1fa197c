/* The sets of cards, and taking runs from the two pools among them (models/cards.pml).
 *
 * ONE-OWNER: whoever clears a card's bit in a pool owns the card. A run is taken a word at a time,
 * and put back if it turns out too short. So a search can miss room that another thread is holding
 * for a moment; the queue in stall.c makes up for that.
 *
 * Searches go up from the bottom, so long-lived objects settle there, and pages at the top empty.
 * Only objects of several pages take the top of a run, to keep clear of those.
 */
#include "space.h"

static uint64_t cards_in(uint64_t bytes) { return (bytes + GCD_CARD_BYTES - 1) >> GCD_CARD_SHIFT; }

static uint64_t *word_of(const struct gcd_space *s, unsigned set, uint64_t card) {
    return GCD_TABLE(s, uint64_t, sets[set]) + card / 64;
}

static uint32_t *count_of(const struct gcd_space *s, unsigned pool, uint64_t card) {
    return GCD_TABLE(s, uint32_t, pooled[pool]) + card / GCD_PAGE_CARDS;
}

static uint64_t next_word(uint64_t card) { return (card | 63) + 1; }
static uint64_t next_page(uint64_t card) { return (card | (GCD_PAGE_CARDS - 1)) + 1; }

/* The bits of a card's word from it on, up to but not including `end`. */
static uint64_t bits_of(uint64_t card, uint64_t end) {
    return ~0UL >> (64 - (gcd_min(end, next_word(card)) - card)) << card % 64;
}

static uint64_t low_ones(uint64_t word) { return ~word ? (uint64_t)__builtin_ctzl(~word) : 64; }

static void add_cards(const struct gcd_space *s, unsigned set, uint64_t card, uint64_t end) {
    for (; card < end; card = next_word(card))
        SET_BITS(*word_of(s, set, card), bits_of(card, end));
}

/* A count rises before the bits are set and falls after they are cleared, so it is never too low.
 */
static void recount(const struct gcd_space *s, unsigned pool, uint64_t card, uint64_t end,
                    int64_t sign) {
    if (pool == GCD_SET_RESERVED)
        ADD(s->control->reserved_bytes, (uint64_t)sign * (end - card) * GCD_CARD_BYTES);
    for (; card < end; card = next_page(card))
        ADD(*count_of(s, pool, card), (uint32_t)sign * (gcd_min(end, next_page(card)) - card));
}

/* The bits at which so many ones in a row start. */
static uint64_t runs_in(uint64_t word, uint64_t least) {
    if (least > 64)
        return 0;
    uint64_t found = 1;
    for (; 2 * found < least; found *= 2)
        word &= word >> found;
    return word & word >> (least - found);
}

/* Searches the rest of one page. `run` counts the pool's cards that lie just before `card`, and is
 * brought up to date. */
static uint64_t find_on_page(const uint64_t *words, uint64_t card, uint64_t least, uint64_t *run) {
    uint64_t wanted = ~0UL << card % 64;
    for (uint64_t at = card / 64; at < next_page(card) / 64; at++, wanted = ~0UL) {
        uint64_t word = __atomic_load_n(&words[at], __ATOMIC_RELAXED) & wanted;
        if (!word) {
            *run = 0;
            continue;
        }
        if (*run + low_ones(word) >= least)
            return at * 64 - *run;
        uint64_t starts = runs_in(word, least);
        if (starts)
            return at * 64 + (uint64_t)__builtin_ctzl(starts);
        *run = ~word ? (uint64_t)__builtin_clzl(~word) : *run + 64;
    }
    return GCD_NONE;
}

/* Returns where the first run of `least` cards starts, from `card` on, or GCD_NONE. */
static uint64_t find(const struct gcd_space *s, unsigned pool, uint64_t card, uint64_t least,
                     bool across_pages) {
    uint64_t pages = gcd_pages_for(s->control, least << GCD_CARD_SHIFT);
    uint64_t top = gcd_min(LOAD(s->control->top), pages) * GCD_PAGE_CARDS;
    uint64_t found = GCD_NONE;
    for (uint64_t run = 0; found == GCD_NONE && card < top; card = next_page(card)) {
        bool worth_it = LOAD(*count_of(s, pool, card)) >= (across_pages ? 1 : least);
        run = across_pages && worth_it ? run : 0;
        if (worth_it)
            found = find_on_page(word_of(s, pool, 0), card, least, &run);
    }
    return found;
}

/* Takes the cards from `card` on for as long as they are there, and returns where that ended. */
static uint64_t seize(const struct gcd_space *s, unsigned pool, uint64_t card, uint64_t end) {
    while (card < end) {
        uint64_t *word = word_of(s, pool, card);
        uint64_t seen = LOAD(*word);
        uint64_t stop = gcd_min(card + low_ones(seen >> card % 64), end);
        if (stop == card)
            break;
        if (CAS(*word, seen, seen & ~bits_of(card, stop)))
            card = stop;
    }
    return card;
}

static bool take_from(const struct gcd_space *s, unsigned pool, uint64_t card,
                      struct gcd_request *r) {
    uint64_t least = cards_in(r->least);
    while ((card = find(s, pool, card, least, r->large)) != GCD_NONE) {
        uint64_t end = card + cards_in(r->most);
        end = seize(s, pool, card, r->large ? end : gcd_min(end, next_page(card)));
        if (end - card >= least) {
            recount(s, pool, card, end, -1);
            r->got = (struct gcd_extent){card << GCD_CARD_SHIFT, end << GCD_CARD_SHIFT};
            r->fresh = r->got.end;
            return true;
        }
        add_cards(s, pool, card, end);
        card = end;
    }
    return false;
}

/* Returns how many free cards a page ends with, or with a step of 1 starts with. */
static uint64_t free_at_edge(const struct gcd_space *s, uint64_t page, int step) {
    if (page >= LOAD(s->control->top) || !LOAD(*count_of(s, GCD_SET_FREE, page * GCD_PAGE_CARDS)))
        return 0;
    const uint64_t *word =
        word_of(s, GCD_SET_FREE, page * GCD_PAGE_CARDS) + (step > 0 ? 0 : GCD_PAGE_GROUPS - 1);
    for (uint64_t cards = 0; cards < GCD_PAGE_CARDS; cards += 64, word += step) {
        uint64_t taken = ~__atomic_load_n(word, __ATOMIC_RELAXED);
        if (taken)
            return cards + (uint64_t)(step > 0 ? __builtin_ctzl(taken) : __builtin_clzl(taken));
    }
    return GCD_PAGE_CARDS;
}

/* For an object of several pages. Returns the card at which it would end with the shortest run that
 * holds it and has an empty page, so that longer runs are kept for larger objects. */
static uint64_t best_fit(const struct gcd_space *s, uint64_t bytes) {
    uint64_t best = GCD_NONE;
    uint64_t shortest = GCD_NONE;
    for (uint64_t page = 0, top = LOAD(s->control->top); page < top; page++) {
        uint64_t first = page;
        while (page < top &&
               LOAD(*count_of(s, GCD_SET_FREE, page * GCD_PAGE_CARDS)) >= GCD_PAGE_CARDS)
            page++;
        if (page == first || (page + 2 - first) * GCD_PAGE_BYTES < bytes)
            continue;
        uint64_t end = page * GCD_PAGE_CARDS + free_at_edge(s, page, 1);
        uint64_t run = end - first * GCD_PAGE_CARDS + free_at_edge(s, first - 1, -1);
        if (run >= cards_in(bytes) && run <= shortest) {
            best = end - cards_in(bytes);
            shortest = run;
        }
    }
    return best;
}

/* Takes the first run that is long enough, and up to `most` of it. Without a rover, or if that has
 * passed over one that would do, the search starts from the bottom. */
bool gcd_take(const struct gcd_space *s, unsigned pool, struct gcd_rover *rover,
              struct gcd_request *r) {
    if (pool == GCD_SET_FREE && r->large && r->least > GCD_PAGE_BYTES &&
        take_from(s, pool, best_fit(s, r->least), r))
        return true;
    if (!rover)
        return take_from(s, pool, 0, r);
    uint64_t supplies = LOAD(s->control->supplies);
    if (rover->supplies != supplies)
        *rover = (struct gcd_rover){0, supplies, 0};
    if (!take_from(s, pool, rover->card, r)) {
        if (r->least >= rover->passed || !take_from(s, pool, 0, r))
            return false;
        *rover = (struct gcd_rover){0, supplies, 0};
    }
    if (r->got.start >> GCD_CARD_SHIFT != rover->card)
        rover->passed = gcd_max(rover->passed, r->least);
    rover->card = r->got.end >> GCD_CARD_SHIFT;
    return true;
}

bool gcd_take_room(const struct gcd_space *s, struct gcd_rover *rover, struct gcd_request *r,
                   bool may_grow) {
    struct gcd_control *c = s->control;
    if (!gcd_take(s, GCD_SET_FREE, rover, r) && !(may_grow && gcd_grow(s, r)))
        return false;
    uint64_t used = ADD(c->counters.used_bytes, r->got.end - r->got.start);
    uint64_t taken = used + LOAD(c->reserved_bytes) + LOAD(c->unusable_bytes);
    uint64_t below = LOAD(c->commit_below);
    if (below && LOAD(c->counters.committed_bytes) < taken + below && !LOAD(c->commit_wanted) &&
        !SWAP(c->commit_wanted, 1))
        gcd_signal(&c->bell);
    return true;
}

bool gcd_take_eden(const struct gcd_space *s, struct gcd_rover *rover, struct gcd_request *r,
                   bool may_grow) {
    struct gcd_control *c = s->control;
    uint64_t spoken_for = LOAD(c->counters.used_bytes) + LOAD(c->reserve_wanted);
    uint64_t capacity = LOAD(c->capacity);
    if (spoken_for + r->least > capacity)
        return false;
    r->most = gcd_min(r->most, capacity - spoken_for);
    return gcd_take_room(s, rover, r, may_grow);
}

/* Takes up to `most` bytes of the free cards that lie just before an offset, and returns where they
 * start. */
uint64_t gcd_take_back_from(const struct gcd_space *s, uint64_t end, uint64_t most) {
    uint64_t last = end >> GCD_CARD_SHIFT;
    uint64_t lowest = last - gcd_min(cards_in(most), last);
    uint64_t card = last;
    while (card > lowest && LOAD(*count_of(s, GCD_SET_FREE, card - 1))) {
        uint64_t *word = word_of(s, GCD_SET_FREE, card - 1);
        uint64_t seen = LOAD(*word);
        uint64_t gaps = ~(seen << (63 - (card - 1) % 64));
        uint64_t stop = gcd_max(card - (gaps ? (uint64_t)__builtin_clzl(gaps) : 64), lowest);
        if (stop == card)
            break;
        if (CAS(*word, seen, seen & ~bits_of(stop, card)))
            card = stop;
    }
    recount(s, GCD_SET_FREE, card, last, -1);
    return card << GCD_CARD_SHIFT;
}

void gcd_supply(const struct gcd_space *s, unsigned pool, struct gcd_extent cards) {
    recount(s, pool, cards.start >> GCD_CARD_SHIFT, cards.end >> GCD_CARD_SHIFT, 1);
    add_cards(s, pool, cards.start >> GCD_CARD_SHIFT, cards.end >> GCD_CARD_SHIFT);
}

/* The page's bit is read after the cards' are set. The collector clears it and then reads those. */
void gcd_assign(const struct gcd_space *s, unsigned set, struct gcd_extent cards) {
    uint64_t end = cards.end >> GCD_CARD_SHIFT;
    add_cards(s, set, cards.start >> GCD_CARD_SHIFT, end);
    for (uint64_t card = cards.start >> GCD_CARD_SHIFT; card < end; card = next_page(card))
        gcd_set_bit(GCD_TABLE(s, uint64_t, holding[set == GCD_SET_OLD]), card / GCD_PAGE_CARDS);
}

/* Frees the whole cards at the unused end of what the caller has assigned, and returns their bytes.
 */
uint64_t gcd_give_back(const struct gcd_space *s, unsigned set, struct gcd_extent rest,
                       struct gcd_rover *rover) {
    rest.start = gcd_round_up(rest.start, GCD_CARD_BYTES);
    if (rest.start >= rest.end)
        return 0;
    uint64_t end = rest.end >> GCD_CARD_SHIFT;
    for (uint64_t card = rest.start >> GCD_CARD_SHIFT; card < end; card = next_word(card))
        CLEAR_BITS(*word_of(s, set, card), bits_of(card, end));
    SUB(s->control->counters.used_bytes, rest.end - rest.start);
    gcd_supply(s, GCD_SET_FREE, rest);
    rover->card = gcd_min(rover->card, rest.start >> GCD_CARD_SHIFT);
    return rest.end - rest.start;
}

/* Takes all that a page has in a pool, and says which cards those are. */
void gcd_take_of_page(const struct gcd_space *s, unsigned pool, uint64_t page, uint64_t *cards) {
    uint64_t first = page * GCD_PAGE_CARDS;
    uint64_t count = 0;
    for (uint64_t group = 0; group < GCD_PAGE_GROUPS; group++) {
        uint64_t *word = word_of(s, pool, first) + group;
        cards[group] = __atomic_load_n(word, __ATOMIC_RELAXED) ? SWAP(*word, 0) : 0;
        count += (uint64_t)__builtin_popcountl(cards[group]);
    }
    recount(s, pool, first, first + count, -1);
}

void gcd_supply_to_page(const struct gcd_space *s, unsigned pool, uint64_t page,
                        const uint64_t *cards) {
    uint64_t first = page * GCD_PAGE_CARDS;
    uint64_t count = 0;
    for (uint64_t group = 0; group < GCD_PAGE_GROUPS; group++)
        count += (uint64_t)__builtin_popcountl(cards[group]);
    recount(s, pool, first, first + count, 1);
    for (uint64_t group = 0; group < GCD_PAGE_GROUPS; group++)
        if (cards[group])
            SET_BITS(word_of(s, pool, first)[group], cards[group]);
    ADD(s->control->supplies, 1);
}

void gcd_count_allocation(const struct gcd_space *s, uint64_t bytes) {
    struct gcd_control *c = s->control;
    uint64_t total = ADD(c->counters.allocated_bytes, bytes);
    uint64_t ring_at = LOAD(c->ring_at); /* the collector stores this and then reads the total */
    if (total >= ring_at && CAS(c->ring_at, ring_at, GCD_NONE))
        gcd_signal(&c->bell);
}
