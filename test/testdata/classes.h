/* Layouts that come and go. A class follows from its key: its name, its size, and which of its
 * words are slots. The others hold what would pass for references to nowhere, so a marker that took
 * one class for another would either follow those or lose what the slots hold. */
#ifndef CLASSES_H
#define CLASSES_H

#include "suite.h"

gcd_layout define_class(uint64_t key);
void make_instance(gcd_thread *t, gcd_slot *root, gcd_layout layout, uint64_t key);
uint64_t check_instance(gcd_thread *t, void *instance); /* returns the key */

enum { MOST_INSTANCE_BYTES = 2 << 10 };

#endif
