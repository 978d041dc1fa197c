/* The part of gcd.h that is the same for any allocator that never moves an object: no barriers, no
 * polls, and roots on the C stack. */
#ifndef PEERS_PLAIN_H
#define PEERS_PLAIN_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef void gcd_heap;
typedef void gcd_thread;
typedef uint64_t gcd_layout;
typedef struct {
    void *ref;
} gcd_slot;

#define ROOTS(w, name, count) gcd_slot name[count] = {{0}}
#define UNROOT(w, count) (void)0

#define gcd_attach(heap) (heap)
#define gcd_last_message() "the heap is full"
#define gcd_detach(t) (void)(t)
#define gcd_poll(t) (void)(t)
#define gcd_park(t) (void)(t)
#define gcd_unpark(t) (void)(t)
#define gcd_define(heap, name, size, offsets, count)                                               \
    ((void)(name), (void)(offsets), (void)(count), (size))
#define gcd_load(t, slot) ((void)(t), (slot)->ref)
#define gcd_store(t, slot, value) (void)((slot)->ref = (value))
#define gcd_copy(t, to, from, count) memmove(to, from, (count) * sizeof(gcd_slot))

#endif
