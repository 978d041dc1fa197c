/* Things, which are objects that can be checked from their contents alone, and hoards of them. */
#ifndef HOARD_H
#define HOARD_H

#include "suite.h"

#include <stdatomic.h>

enum { HEADER_BYTES = 8, SMALL_THING = 256 };

/* As open_heap, in a heap whose odd words are integers. */
gcd_thread *open_heap_of_things(const char *options);

/* aligned.c sets this, in the programs that it is part of. */
extern void *(*aligned_allocator)(gcd_thread *t, gcd_layout layout, size_t tail, size_t alignment);

/* A thing's first word is its key, which gives its size and all the rest. It has at least 8 bytes.
 * The alignment is 0 for the usual one. new_thing gives NULL if the allocation fails. */
void *new_thing(gcd_thread *t, uint64_t *random, size_t size, size_t alignment);
void *small_thing(gcd_thread *t, uint64_t *random);
uint64_t key_of(const void *thing);
uint64_t check_thing(gcd_thread *t, void *thing); /* returns the key */
void check_pinned_thing(const void *address, uint64_t key);

/* A state for random_below. Those of neighbouring seeds and numbers have nothing in common. */
uint64_t random_stream(uint64_t seed, uint64_t number);

/* What a thing of that size counts for among the live bytes. */
uint64_t cost_of(size_t size);

/* From 8 bytes to a little over 2^most_bits, and more often than not beside a power of two. */
size_t random_size(uint64_t *random, unsigned most_bits);

/* The bytes that all hoards together may still add to the live ones. */
extern _Atomic int64_t hoard_room;

/* One thread's things, in an array on its root stack, and what it knows of each. */
struct hoard {
    gcd_thread *t;
    uint64_t random;
    size_t count, stride; /* entry i is in slot i * stride */
    unsigned most_bits, pinned_percent;
    gcd_slot *root;
    struct held *held;
};

/* The caller has set all the fields before `root`, and has paid for the array. */
void begin_hoard(struct hoard *h);
void replace_in_hoard(struct hoard *h); /* an allocation that fails fails the case */
void inspect_hoard(struct hoard *h);
void check_hoard(struct hoard *h);
void end_hoard(struct hoard *h); /* pops its root */

/* Fills the heap until it refuses, drops all that, and allocates again. No other thread may be
 * allocating. Returns the bytes that it held and asked for when it was refused. */
uint64_t exhaust_heap(gcd_thread *t, uint64_t *random, unsigned most_bits);

/* The live bytes under which a heap of 64 MiB or more may refuse nothing. */
uint64_t promised_bytes(void);

#endif
