#include "forms.h"

struct cell *new_number(gcd_thread *t, uint64_t number) {
    struct cell *cell = MUST(gcd_alloc(t, cell_layout));
    cell->value = number;
    return cell;
}

void check_number(const struct cell *cell, uint64_t number) {
    CHECK(cell);
    COMPARE(cell->value, ==, number);
}

/* A head's slots come in runs that cross the words of its map, and its last whole word is one. */
bool is_slot(const struct form *form, size_t word) {
    if (word >= form->head_bytes / 8)
        return form->slot_tail && word * 8 >= form->head_bytes;
    return word % 7 < 4 || word + 1 == form->head_bytes / 8;
}

struct form define_form(size_t head_bytes, bool slot_tail) {
    struct form form = {0, head_bytes, slot_tail};
    size_t *offsets = MUST(calloc(head_bytes / 8 + 1, sizeof *offsets));
    size_t count = 0;
    for (size_t word = 0; word < head_bytes / 8; word++)
        if (is_slot(&form, word))
            offsets[count++] = word * 8;
    form.layout =
        (slot_tail ? gcd_define_slot_tail : gcd_define)(heap, "form", head_bytes, offsets, count);
    CHECK(form.layout);
    free(offsets);
    return form;
}

uintptr_t decoy;

void make_object(gcd_thread *t, gcd_slot *root, const struct form *form, size_t tail_words,
                 uint64_t key) {
    gcd_store(t, root, MUST(gcd_alloc_tail(t, form->layout, tail_words * 8)));
    for (size_t word = 0, words = gcd_size(gcd_load(t, root)) / 8; word < words; word++) {
        if (is_slot(form, word)) {
            struct cell *cell = new_number(t, key << 20 | word);
            gcd_store(t, (gcd_slot *)gcd_load(t, root) + word, cell);
        } else {
            ((uintptr_t *)gcd_load(t, root))[word] = decoy;
        }
    }
}

void check_object(gcd_thread *t, void *object, const struct form *form, size_t tail_words,
                  uint64_t key) {
    size_t words = (form->head_bytes + 7) / 8 + tail_words;
    COMPARE(gcd_size(MUST(object)), ==, words * 8);
    for (size_t word = 0; word < words; word++) {
        if (is_slot(form, word))
            check_number(gcd_load(t, (gcd_slot *)object + word), key << 20 | word);
        else
            COMPARE(((uintptr_t *)object)[word], ==, decoy);
    }
}
