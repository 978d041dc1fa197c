/* Objects of awkward forms, for the ordeals. */
#ifndef FORMS_H
#define FORMS_H

#include "suite.h"

enum { PIECE = 1024 }; /* the most words that the marker visits at once */

struct form {
    gcd_layout layout;
    size_t head_bytes;
    bool slot_tail;
};

struct form define_form(size_t head_bytes, bool slot_tail);
bool is_slot(const struct form *form, size_t word);

struct cell *new_number(gcd_thread *t, uint64_t number);
void check_number(const struct cell *cell, uint64_t number);

/* These objects have a numbered cell in every slot. Their plain words hold a former reference,
 * which a marker would heal if it took one for a slot. */
extern uintptr_t decoy;
void make_object(gcd_thread *t, gcd_slot *root, const struct form *form, size_t tail_words,
                 uint64_t key);
void check_object(gcd_thread *t, void *object, const struct form *form, size_t tail_words,
                  uint64_t key);

#endif
