/* Reading the cards that package refine picks, a batch at a time: finding the slots that are young,
 * healing them, and queueing their objects for a mark.
 *
 * Dead objects hold stale references, and plain data can look like one. So a word counts only if
 * the live map (alloc/live.go) and its object's layout make it a slot. That is worked out only for
 * cards on which some word has a young colour.
 */
#include "space.h"

#include <emmintrin.h>

enum { LINE = 64, CARD_WORDS = GCD_CARD_BYTES / 8, CARDS_AHEAD = 3, SLOTS_AHEAD = 16 };

static uint64_t low_bits(uint64_t count) { return count >= 64 ? ~0UL : (1UL << count) - 1; }

static uint64_t *words_of(const struct gcd_space *s, uint64_t card) {
    return (uint64_t *)(s->memory + (card << GCD_CARD_SHIFT));
}

/* A word that changes meanwhile has its card dirtied again, so either of its values will do. */
static uint64_t words_with(const uint64_t *words, uint64_t colours) {
    const __m128i mask = _mm_set1_epi64x((int64_t)colours);
    const __m128i carry = _mm_set1_epi64x(INT64_MAX);
    uint64_t found = 0;
#pragma GCC unroll 32
    for (unsigned i = 0; i < CARD_WORDS; i += 2) {
        __m128i pair = _mm_and_si128(_mm_load_si128((const __m128i *)(words + i)), mask);
        found |= (uint64_t)_mm_movemask_pd(_mm_castsi128_pd(_mm_add_epi64(pair, carry))) << i;
    }
    return found;
}

/* An object, with the words that it takes, header and all. */
struct object {
    uint64_t offset, words;
    const struct gcd_shape *shape;
};

static inline struct object object_at(const struct gcd_space *s, uint64_t offset) {
    const uint64_t *at = (const uint64_t *)(s->memory + offset);
    uint64_t header = __atomic_load_n(at, __ATOMIC_RELAXED);
    uint64_t bytes = (header & GCD_SIZE_MASK) == GCD_SIZE_MASK ? at[-1] : header & GCD_SIZE_MASK;
    return (struct object){offset, (bytes + 7) / 8,
                           GCD_TABLE(s, struct gcd_shape, shapes) +
                               (header >> GCD_SIZE_BITS & GCD_LAYOUT_MASK)};
}

/* Which of 64 payload words, from the given one on, are slots, as alloc.Heap.SlotsFrom says. */
static inline uint64_t slots_from(const struct gcd_space *s, struct object o, uint64_t word) {
    uint64_t head = o.shape->head_bytes / 8;
    uint64_t slots = word < 64 ? o.shape->map >> word : 0;
    if (GCD_UNLIKELY(o.shape->long_map) && word < head) { /* a word of zeroes follows the map */
        const uint64_t *map =
            (uint64_t *)(GCD_TABLE(s, char, pool) + o.shape->long_map) + word / 64;
        slots = map[0] >> word % 64 | map[1] << 1 << (63 - word % 64);
    }
    if (o.shape->scan == GCD_SCAN_SLOT_TAIL)
        slots |= ~low_bits(head - gcd_min(word, head));
    return slots & low_bits(o.words - gcd_min(word + 1, o.words));
}

/* Returns the slots of the live objects that start on a card, and notes the last of those. */
static uint64_t slots_starting_on(const struct gcd_space *s, struct gcd_card_batch *b,
                                  uint64_t card) {
    uint64_t slots = 0;
    for (uint64_t starts = GCD_TABLE(s, uint64_t, live)[card]; starts;) {
        uint64_t bit = (uint64_t)__builtin_ctzl(starts);
        struct object o = object_at(s, (card << GCD_CARD_SHIFT) + bit * 8);
        slots |= slots_from(s, o, 0) << 1 << bit;
        starts &= (starts - 1) & ~low_bits(bit + o.words);
        b->last = (struct gcd_extent){o.offset, o.offset + o.words * 8};
    }
    return slots;
}

/* Notes the last live object that starts before a card, unless it has been looked for already. */
static void look_back(const struct gcd_space *s, struct gcd_card_batch *b, uint64_t card) {
    uint64_t first = card - card % GCD_PAGE_CARDS;
    uint64_t lowest = gcd_max(b->unread, first);
    while (card > lowest && !GCD_TABLE(s, uint64_t, live)[card - 1])
        card--;
    uint64_t cover = gcd_page_at(s, first << GCD_CARD_SHIFT)->cover;
    if (card > lowest)
        slots_starting_on(s, b, card - 1);
    else if (!b->unread && cover < first && gcd_page_at(s, cover << GCD_CARD_SHIFT)->old_ready)
        slots_starting_on(s, b, cover);
}

/* Returns those of some words of a card that are slots of live objects. */
static uint64_t slots_among(const struct gcd_space *s, struct gcd_card_batch *b, uint64_t card,
                            uint64_t words) {
    uint64_t start = card << GCD_CARD_SHIFT;
    uint64_t starts = GCD_TABLE(s, uint64_t, live)[card];
    uint64_t slots = 0;
    if (words & ~starts & (starts - 1)) { /* some come before the first that starts here */
        if (b->last.end <= start)
            look_back(s, b, card);
        if (b->last.end > start)
            slots = slots_from(s, object_at(s, b->last.start), (start - b->last.start) / 8 - 1);
    } else if (!words) {
        return 0;
    }
    slots |= slots_starting_on(s, b, card);
    b->unread = card + 1;
    return slots & words;
}

static void fetch_card(const struct gcd_space *s, const struct gcd_card *card) {
    const uint64_t *words = words_of(s, card->number);
    for (uint64_t slots = card->slots; slots; slots &= slots - 1)
        gcd_fetch_to_write(words + __builtin_ctzl(slots));
    if (card->slots)
        return;
    for (unsigned word = 0; word < CARD_WORDS; word += LINE / 8)
        gcd_fetch(words + word);
    gcd_fetch(GCD_TABLE(s, uint64_t, live) + card->number);
}

/* A slot of a batch is named by its card's place there and its own on the card. */
static uint64_t *slot_named(const struct gcd_space *s, const struct gcd_card_batch *b,
                            unsigned name) {
    return words_of(s, b->cards[name / CARD_WORDS].number) + name % CARD_WORDS;
}

/* Lists the slots that may be young, and returns how many there are. */
static unsigned list_slots(const struct gcd_space *s, struct gcd_card_batch *b, uint16_t *names) {
    unsigned count = 0;
    for (uint64_t i = 0, fetched = 0; i < b->count; i++) {
        for (; fetched < gcd_min(i + CARDS_AHEAD + 1, b->count); fetched++)
            fetch_card(s, &b->cards[fetched]);
        struct gcd_card *card = &b->cards[i];
        /* A card stays dirty when it is freed, and may have been trimmed since. */
        if (!card->slots && gcd_has_bit(GCD_TABLE(s, uint64_t, sets[GCD_SET_OLD]), card->number))
            card->slots =
                slots_among(s, b, card->number, words_with(words_of(s, card->number), b->young));
        for (uint64_t slots = card->slots; slots; slots &= slots - 1)
            names[count++] = (uint16_t)(i * CARD_WORDS + (uint64_t)__builtin_ctzl(slots));
    }
    return count;
}

static inline struct gcd_place place_of(const struct gcd_space *s, uint64_t ref) {
    uint64_t offsets = (1UL << s->control->geometry.shift) - 8;
    return (struct gcd_place){(ref & offsets) - GCD_HEADER_BYTES, GCD_YOUNG};
}

static inline bool is_stale(const struct gcd_space *s, const struct gcd_tracer *t,
                            const struct gcd_card_batch *b, uint64_t ref) {
    return ref & t->stale & b->young && !(ref & t->immediates) &&
           place_of(s, ref).offset < s->control->geometry.span;
}

/* Returns what a slot should hold, and takes it off its card's list unless that is young. */
static inline uint64_t remap(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack,
                             struct gcd_card_batch *b, unsigned name, uint64_t ref) {
    uint64_t healed = ref;
    if (ref & b->young & ~t->good[GCD_YOUNG] && !(ref & t->immediates)) {
        struct gcd_place place = place_of(s, ref);
        uint64_t rest = ref & ~(b->young | (place.offset + GCD_HEADER_BYTES));
        if (is_stale(s, t, b, ref))
            place = gcd_forward(s, &t->copier, place);
        if (place.gen == GCD_YOUNG && b->marking)
            stack[t->depth++] = place.offset;
        healed = rest | (place.gen == GCD_OLD ? b->promoted : t->good[GCD_YOUNG]) |
                 (place.offset + GCD_HEADER_BYTES);
    }
    if (!(healed & b->young) || healed & t->immediates)
        b->cards[name / CARD_WORDS].slots &= ~(1UL << name % CARD_WORDS);
    return healed;
}

/* If a heal loses to a store, the store barrier has recorded that store. The caller leaves room on
 * the stack for a grey from every word. */
__attribute__((flatten)) void gcd_read_cards(const struct gcd_space *s, struct gcd_tracer *t,
                                             uint64_t *stack, struct gcd_card_batch *b) {
    uint16_t names[GCD_BATCH_CARDS * CARD_WORDS];
    const unsigned count = list_slots(s, b, names);
    for (unsigned i = 0, fetched = 0; i < count; i++) {
        for (; fetched < gcd_min(i + SLOTS_AHEAD, count); fetched++) {
            uint64_t ref = __atomic_load_n(slot_named(s, b, names[fetched]), __ATOMIC_RELAXED);
            if (is_stale(s, t, b, ref))
                gcd_fetch_forwarding(s, place_of(s, ref));
        }
        uint64_t *slot = slot_named(s, b, names[i]);
        uint64_t ref = gcd_read_slot(slot);
        uint64_t healed = remap(s, t, stack, b, names[i], ref);
        if (names[i] % 2 == 0 && i + 1 < count && names[i + 1] == names[i] + 1) {
            uint64_t next = gcd_read_slot(slot + 1);
            gcd_heal_pair(slot, ref, next, healed, remap(s, t, stack, b, names[++i], next));
        } else {
            gcd_heal_slot(slot, ref, healed);
        }
    }
}
