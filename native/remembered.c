/* Reading the cards that package refine picks, a batch at a time: finding the slots that are young,
 * healing them, and queueing their objects for a mark. Workers do it, and so do slowed mutators.
 *
 * Dead objects hold stale references, and plain data can look like one. So a word counts only if
 * the live map (alloc/live.go) and its object's layout make it a slot. That is worked out only for
 * cards on which some word has a young colour.
 */
#include "space.h"

#include <emmintrin.h>

enum { LINE = 64, CARD_WORDS = GCD_CARD_BYTES / 8, CARDS_AHEAD = 3, SLOTS_AHEAD = 16 };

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
        slots |= ~gcd_low_bits(head - gcd_min(word, head));
    return slots & gcd_low_bits(o.words - gcd_min(word + 1, o.words));
}

/* Returns the slots of the live objects that start on a card, and notes the last of those. */
static uint64_t slots_starting_on(const struct gcd_space *s, struct gcd_card_list *b,
                                  uint64_t card) {
    struct gcd_extent last = b->last;
    uint64_t slots = 0;
    for (uint64_t starts = GCD_TABLE(s, uint64_t, live)[card]; starts;) {
        uint64_t bit = (uint64_t)__builtin_ctzl(starts);
        struct object o = object_at(s, (card << GCD_CARD_SHIFT) + bit * 8);
        slots |= (o.shape->scan == GCD_SCAN_SIMPLE ? o.shape->map : slots_from(s, o, 0))
                 << 1 << bit;
        starts &= (starts - 1) & ~gcd_low_bits(bit + o.words);
        last = (struct gcd_extent){o.offset, o.offset + o.words * 8};
    }
    b->last = last;
    return slots;
}

/* Notes the last live object that starts before a card, unless it has been looked for already. */
static void look_back(const struct gcd_space *s, struct gcd_card_list *b, uint64_t card) {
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
static uint64_t slots_among(const struct gcd_space *s, struct gcd_card_list *b, uint64_t card,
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

/* Finds the slots that may be young, on the cards that have no summary. */
static void find_slots(const struct gcd_space *s, struct gcd_card_list *b, uint64_t end) {
    for (uint64_t i = b->done, fetched = i; i < end; i++) {
        for (; fetched < gcd_min(i + CARDS_AHEAD + 1, b->count); fetched++)
            fetch_card(s, &b->cards[fetched]);
        struct gcd_card *card = &b->cards[i];
        /* A card may have been freed and trimmed since a thread dirtied it. */
        if (!card->slots && gcd_has_bit(GCD_TABLE(s, uint64_t, sets[GCD_SET_OLD]), card->number))
            card->slots =
                slots_among(s, b, card->number, words_with(words_of(s, card->number), b->young));
    }
}

/* What healing keeps in registers. Neighbouring slots tend to lead to one card, so it remembers the
 * last whose objects stay where they are. */
struct healer {
    const struct gcd_space *s;
    struct gcd_copier *copier;
    uint64_t young, bad, stale, immediates, offsets, good, promoted, marking;
    uint64_t *top;
    uint64_t staying, staying_gen;
};

GCD_HELPER bool has_colour(const struct healer *h, uint64_t word, uint64_t colours) {
    return word & colours && !(word & h->immediates);
}

GCD_HELPER struct gcd_place place_of(const struct healer *h, uint64_t ref) {
    return (struct gcd_place){(ref & h->offsets) - GCD_HEADER_BYTES, GCD_YOUNG};
}

/* An object on the card's own page was most likely promoted where it lies, and has none. */
GCD_HELPER void fetch_forwardings(const struct healer *h, const struct gcd_card *card) {
    const uint64_t *words = words_of(h->s, card->number);
    const uint64_t own = card->number << GCD_CARD_SHIFT;
    for (uint64_t slots = card->slots, last = 0; slots; slots &= slots - 1) {
        uint64_t ref = __atomic_load_n(words + __builtin_ctzl(slots), __ATOMIC_RELAXED);
        if (((ref & h->offsets) ^ own) >= GCD_PAGE_BYTES && (ref ^ last) >= GCD_CARD_BYTES &&
            has_colour(h, ref, h->stale))
            gcd_fetch_lead(gcd_lead_of(h->s, place_of(h, ref), true));
        last = ref;
    }
}

GCD_HELPER struct gcd_place forward(struct healer *h, struct gcd_place from) {
    if (from.offset >> GCD_CARD_SHIFT == h->staying)
        return (struct gcd_place){from.offset, h->staying_gen};
    struct gcd_place to = gcd_forward(h->s, h->copier, from);
    if (to.offset == from.offset) {
        h->staying = from.offset >> GCD_CARD_SHIFT;
        h->staying_gen = to.gen;
    }
    return to;
}

/* Returns what a slot should hold. It adds the slot's bit to a set if that is young. */
GCD_HELPER uint64_t remap(struct healer *h, uint64_t ref, uint64_t *young, uint64_t bit) {
    if (!has_colour(h, ref, h->bad)) {
        *young |= has_colour(h, ref, h->young) ? bit : 0;
        return ref;
    }
    struct gcd_place place = place_of(h, ref);
    if (ref & h->stale)
        place = forward(h, place);
    uint64_t healed = (ref & ~(h->young | h->offsets)) | (place.offset + GCD_HEADER_BYTES);
    if (place.gen == GCD_OLD)
        return healed | h->promoted;
    *young |= bit;
    *h->top = place.offset;
    h->top += h->marking;
    return healed | h->good;
}

/* If a heal loses to a store, the store barrier has recorded that store. */
GCD_HELPER void heal_card(struct healer *h, struct gcd_card *card) {
    const uint64_t even = 0x5555555555555555;
    const uint64_t pairs = card->slots & card->slots >> 1 & even;
    uint64_t *words = words_of(h->s, card->number);
    uint64_t young = 0;
    for (uint64_t slots = card->slots & ~(pairs << 1); slots; slots &= slots - 1) {
        uint64_t *slot = words + __builtin_ctzl(slots);
        uint64_t bit = slots & -slots;
        uint64_t ref = gcd_read_slot(slot);
        uint64_t healed = remap(h, ref, &young, bit);
        if (pairs & bit) {
            uint64_t next = gcd_read_slot(slot + 1);
            gcd_heal_pair(slot, ref, next, healed, remap(h, next, &young, bit << 1));
        } else {
            gcd_heal_slot(slot, ref, healed);
        }
    }
    card->slots = young;
}

/* Reads the next batch of a list. The caller leaves room on the stack for a grey from every word.
 */
void gcd_read_cards(const struct gcd_space *s, struct gcd_tracer *t, uint64_t *stack,
                    struct gcd_card_list *b) {
    const uint64_t end = gcd_min(b->done + GCD_BATCH_CARDS, b->count);
    find_slots(s, b, end);
    struct healer h = {.s = s,
                       .copier = &t->copier,
                       .young = b->young,
                       .bad = b->young & ~t->good[GCD_YOUNG],
                       .stale = b->young & t->stale,
                       .immediates = t->immediates,
                       .offsets = (1UL << s->control->geometry.shift) - 8,
                       .good = t->good[GCD_YOUNG],
                       .promoted = b->promoted,
                       .marking = !!b->marking,
                       .top = stack + t->depth,
                       .staying = GCD_NONE};
    for (uint64_t i = b->done, fetched = i, ahead = 0; i < end; i++) {
        for (; h.stale && fetched < end && (fetched <= i || ahead < SLOTS_AHEAD); fetched++) {
            fetch_forwardings(&h, &b->cards[fetched]);
            ahead += (uint64_t)__builtin_popcountl(b->cards[fetched].slots);
        }
        ahead -= (uint64_t)__builtin_popcountl(b->cards[i].slots);
        heal_card(&h, &b->cards[i]);
    }
    b->done = end;
    t->depth = (uint64_t)(h.top - stack);
}
