/* The fast paths behind gcd.h. Include gcd.h instead; no name is API unless gcd.h declares it. */
#ifndef GCD_INLINE_H
#define GCD_INLINE_H

#if !defined(__x86_64__) || !defined(__linux__)
#error "gcd runs on x86-64 Linux"
#endif

/* Raised whenever code compiled from this file would not work with the library. */
#define GCD_ABI 1

/* Store barriers. All but the first are for study, with -DGCD_STORE_BARRIER=... */
#define GCD_STORE_DUAL 0
#define GCD_STORE_ONE_LEVEL 1
#define GCD_STORE_TWO_LEVEL 2
#define GCD_STORE_SELF_LOG 3
#define GCD_STORE_TRAP_LOG 4
#define GCD_STORE_FENCED 5
#define GCD_STORE_ANY (-1) /* the library's own symbols, which ask the heap */
#ifndef GCD_STORE_BARRIER
#define GCD_STORE_BARRIER GCD_STORE_DUAL
#endif

/* What the host was compiled for, as gcd_open and gcd_attach are told it. */
#define GCD_TRAPS 256
#ifdef GCD_TRAP_BARRIER
#define GCD_BARRIERS (GCD_STORE_BARRIER + GCD_TRAPS)
#else
#define GCD_BARRIERS GCD_STORE_BARRIER
#endif

/* An object's header is the word before it: its size in bytes with the header, its layout's number,
 * its hash and its alignment, from the low bits up. A gcd_layout is the header of a new object. One
 * of over 256 KiB has all ones for a size, and the real one in the word before its header. */
#define GCD_HEADER_BYTES 8
#define GCD_SIZE_BITS 19
#define GCD_SIZE_MASK ((1 << GCD_SIZE_BITS) - 1)
#define GCD_LAYOUT_BITS 18
#define GCD_LAYOUT_MASK ((1 << GCD_LAYOUT_BITS) - 1)
#define GCD_BYTES_LAYOUT 1
#define GCD_SLOTS_LAYOUT 2
#define GCD_SOFT_LAYOUT 3
#define GCD_WEAK_LAYOUT 4
#define GCD_EPHEMERON_LAYOUT 5
#define GCD_PHANTOM_LAYOUT 6
#define GCD_FIRST_LAYOUT 7
#define GCD_BUILT_IN(number, size)                                                                 \
    ((gcd_layout)(number) << GCD_SIZE_BITS | ((size) + GCD_HEADER_BYTES))
#define GCD_SHAPE_BYTES 40
#define GCD_BUFFER_MAX (1 << 16)
/* A buffer is zeroed this much at a time. Each allocation fetches a line of the next step. */
#define GCD_ZEROING_STEP (32 << 10)

#define GCD_CARD_SHIFT 9
#define GCD_COARSE_SHIFT 15
#define GCD_CARD_DIRTY 1

#ifndef GCD_YIELD /* a point for the scheduler of gcd's own tests */
#define GCD_YIELD(name) ((void)0)
#endif

#define GCD_LIKELY(x) __builtin_expect(!!(x), 1)
#define GCD_UNLIKELY(x) __builtin_expect(!!(x), 0)

/* ThreadSanitizer cannot pair stores with loads in a heap whose objects move, so it is told. */
void gcd_sanitizer_release(void);
void gcd_sanitizer_acquire(void);
#if defined(__SANITIZE_THREAD__)
#define GCD_SANITIZER(event) gcd_sanitizer_##event()
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define GCD_SANITIZER(event) gcd_sanitizer_##event()
#endif
#endif
#ifndef GCD_SANITIZER
#define GCD_SANITIZER(event) ((void)0)
#endif

struct gcd_thread {
    uintptr_t
        bad_mask;    /* the colours that a loaded reference must not have; lvb/barrier.S reads it */
    uintptr_t top;   /* the allocation buffer, already zeroed */
    uintptr_t limit; /* its end, or 0 when the collector asks for a checkpoint */
    uintptr_t old_end, old_view; /* where this thread sees the old generation */
    uintptr_t span;
    uintptr_t young_mask;
    uintptr_t cards, coarse;
    uintptr_t root_top, root_limit, root_base;
    uintptr_t value_mask, value_match; /* a slot holds value ^ match, so references look alike */
    uintptr_t shapes;                  /* by a layout's number; each starts with the gcd_layout */
    uintptr_t log, log_end;
    int64_t store_barrier;
};

/* Cold keeps a slow path out of its callers' way. The library itself compiles them for speed. */
#if GCD_STORE_BARRIER == GCD_STORE_ANY
#define GCD_COLD
#else
#define GCD_COLD __attribute__((cold))
#endif

gcd_heap *gcd_open_abi(const char *options, int abi, int barriers);
gcd_thread *gcd_attach_abi(gcd_heap *heap, int abi, int barriers);
void *gcd_alloc_slow(gcd_thread *t, gcd_layout layout, size_t tail_bytes) GCD_COLD;
void *gcd_load_slow(gcd_thread *t, gcd_slot *slot, uintptr_t ref) GCD_COLD;
gcd_slot *gcd_push_slow(gcd_thread *t, size_t count) GCD_COLD;
void gcd_pop_slow(gcd_thread *t, size_t count) GCD_COLD;
void gcd_poll_slow(gcd_thread *t) GCD_COLD;
void gcd_log_slow(gcd_thread *t) GCD_COLD;

#ifndef GCD_EXPORTING /* each library has a gcd_open of its own */
GCD_INLINE gcd_heap *gcd_open(const char *options) {
    return gcd_open_abi(options, GCD_ABI, GCD_BARRIERS);
}
#endif

GCD_INLINE gcd_thread *gcd_attach(gcd_heap *heap) {
    return gcd_attach_abi(heap, GCD_ABI, GCD_BARRIERS);
}

#define GCD_HELPER static inline __attribute__((always_inline, unused))

/* Whether `size` bytes fit in the buffer. A size of 0 wraps round and never does. */
GCD_HELPER bool gcd_fits(gcd_thread *t, uint32_t size) {
    return t->top + (uint32_t)(size - 1) < __atomic_load_n(&t->limit, __ATOMIC_RELAXED);
}

GCD_HELPER void *gcd_bump(gcd_thread *t, uint32_t size, uint64_t header) {
    uint64_t *object = (uint64_t *)t->top;
    t->top += size;
    __builtin_prefetch((const void *)((uintptr_t)object + GCD_ZEROING_STEP));
    *object = header;
    return object + 1;
}

GCD_INLINE void *gcd_alloc(gcd_thread *t, gcd_layout layout) {
    uint32_t size = (uint32_t)layout & GCD_SIZE_MASK;
    if (GCD_LIKELY(gcd_fits(t, size)))
        return gcd_bump(t, size, layout);
    return gcd_alloc_slow(t, layout, 0);
}

GCD_INLINE void *gcd_alloc_tail(gcd_thread *t, gcd_layout layout, size_t tail_bytes) {
    uint32_t size = (((uint32_t)layout & GCD_SIZE_MASK) + (uint32_t)tail_bytes + 7) & ~7U;
    if (GCD_LIKELY(layout && tail_bytes < GCD_BUFFER_MAX && gcd_fits(t, size)))
        return gcd_bump(t, size, layout + tail_bytes);
    return gcd_alloc_slow(t, layout, tail_bytes);
}

GCD_INLINE void *gcd_try_alloc(gcd_thread *t, gcd_layout layout, size_t tail_bytes) {
    uint32_t size = (((uint32_t)layout & GCD_SIZE_MASK) + (uint32_t)tail_bytes + 7) & ~7U;
    if (GCD_UNLIKELY(!layout || tail_bytes >= GCD_BUFFER_MAX || !gcd_fits(t, size)))
        return NULL;
    void *object = gcd_bump(t, size, layout + tail_bytes);
    if (!object) /* this spares the caller's test */
        __builtin_unreachable();
    return object;
}

GCD_INLINE gcd_slot *gcd_alloc_slots(gcd_thread *t, size_t count) {
    size_t bytes = count > SIZE_MAX / sizeof(gcd_slot) ? SIZE_MAX : count * sizeof(gcd_slot);
    return (gcd_slot *)gcd_alloc_tail(t, GCD_SLOT_ARRAY, bytes);
}

GCD_INLINE void *gcd_alloc_bytes(gcd_thread *t, size_t size) {
    return gcd_alloc_tail(t, GCD_BYTE_ARRAY, size);
}

GCD_HELPER uint64_t gcd_header(const void *object) {
    return __atomic_load_n((const uint64_t *)((uintptr_t)object - 8), __ATOMIC_RELAXED);
}

GCD_HELPER uint64_t gcd_layout_number(const void *object) {
    return gcd_header(object) >> GCD_SIZE_BITS & GCD_LAYOUT_MASK;
}

GCD_INLINE uint32_t gcd_layout_index(const void *object) {
    return (uint32_t)gcd_layout_number(object) - GCD_FIRST_LAYOUT;
}

GCD_INLINE size_t gcd_size(const void *object) {
    size_t size = gcd_header(object) & GCD_SIZE_MASK;
    if (GCD_UNLIKELY(size == GCD_SIZE_MASK))
        size = *(const uint64_t *)((uintptr_t)object - 16);
    return size - GCD_HEADER_BYTES;
}

GCD_INLINE size_t gcd_length(const void *array) {
    return gcd_size(array) >> (gcd_layout_number(array) == GCD_SLOTS_LAYOUT ? 3 : 0);
}

GCD_INLINE gcd_layout gcd_layout_of(gcd_thread *t, const void *object) {
    return *(const gcd_layout *)(t->shapes + gcd_layout_number(object) * GCD_SHAPE_BYTES);
}

/* The trap barrier: a dead load of the object's header, which faults unless its view is a good one.
 * The handler in faults.c knows this instruction and its registers, and resumes after it with the
 * healed word in rax. */
GCD_HELPER uintptr_t gcd_touch(gcd_thread *t, gcd_slot *slot, uintptr_t word, uintptr_t object) {
    GCD_YIELD("a touch");
    if (object)
        __asm__ volatile("testb $0x67, -8(%%rcx)"
                         : "+a"(word)
                         : "c"(object), "S"(slot), "d"(t)
                         : "cc", "memory");
    return word;
}

/* The loaded value barrier. The exported gcd_load is the same three instructions, in lvb/. */
#if defined(GCD_TRAP_BARRIER)
GCD_INLINE void *gcd_load(gcd_thread *t, gcd_slot *slot) {
    uintptr_t ref = __atomic_load_n(&slot->bits, __ATOMIC_ACQUIRE);
    ref = gcd_touch(t, slot, ref, ref);
    GCD_SANITIZER(acquire);
    return (void *)ref;
}
#elif !defined(GCD_EXPORTING)
GCD_INLINE void *gcd_load(gcd_thread *t, gcd_slot *slot) {
    uintptr_t ref;
    bool bad;
    GCD_YIELD("a load");
    __asm__ volatile("movq %[slot], %[ref]\n\ttestq %[ref], %[mask]"
                     : [ref] "=&r"(ref), "=@ccnz"(bad)
                     : [slot] "m"(slot->bits), [mask] "m"(t->bad_mask)
                     : "memory"); /* an acquire, which pairs with gcd_store */
    if (GCD_UNLIKELY(bad)) {
        void *healed = gcd_load_slow(t, slot, ref);
        GCD_SANITIZER(acquire);
        return healed;
    }
    GCD_SANITIZER(acquire);
    return (void *)ref;
}
#endif

/* Release keeps the mark behind the store that it records, and a coarse mark behind the fine one.
 * It pairs with the collector's claim of the card, and is a plain move on x86. */
GCD_HELPER void gcd_dirty(uintptr_t card) {
    GCD_YIELD("a card mark");
    __atomic_store_n((uint8_t *)card, GCD_CARD_DIRTY, __ATOMIC_RELEASE);
}

GCD_HELPER bool gcd_is_dirty(uintptr_t card) {
    return __atomic_load_n((uint8_t *)card, __ATOMIC_RELAXED) == GCD_CARD_DIRTY;
}

/* Appends to a log that faults when it is full. The handler in faults.c knows this instruction
 * and its registers, and resumes it with a new place in rax. */
GCD_HELPER uintptr_t gcd_log_append(gcd_thread *t, uintptr_t offset) {
    uintptr_t at = t->log;
    __asm__ volatile("movq %%rsi, (%%rax)" : "+a"(at) : "S"(offset), "d"(t) : "memory");
    return at;
}

/* The store barrier: records that `slot` was just given `ref`, if the slot is in an old object. */
GCD_HELPER void gcd_remember(gcd_thread *t, gcd_slot *slot, uintptr_t ref) {
    if (GCD_LIKELY((uintptr_t)slot >= t->old_end))
        return;
    uintptr_t offset = (uintptr_t)slot - t->old_view;
    if (GCD_UNLIKELY(offset >= t->span)) /* the kernel has put the roots below the views */
        return;
    uintptr_t card = t->cards + (offset >> GCD_CARD_SHIFT);
    switch (GCD_STORE_BARRIER == GCD_STORE_ANY ? t->store_barrier : GCD_STORE_BARRIER) {
    case GCD_STORE_DUAL:
        if (!(ref & t->young_mask) || gcd_is_dirty(card))
            break;
        __attribute__((fallthrough));
    case GCD_STORE_TWO_LEVEL:
        gcd_dirty(card);
        gcd_dirty(t->coarse + (offset >> GCD_COARSE_SHIFT));
        break;
    case GCD_STORE_ONE_LEVEL:
        gcd_dirty(card);
        break;
    case GCD_STORE_SELF_LOG:
        t->log = __atomic_load_n((uintptr_t *)gcd_log_append(t, offset) + 1, __ATOMIC_ACQUIRE);
        break;
    case GCD_STORE_TRAP_LOG:
        t->log = gcd_log_append(t, offset) + 8;
        break;
    default: /* GCD_STORE_FENCED */
        if (!(ref & t->young_mask))
            break;
        __atomic_thread_fence(__ATOMIC_SEQ_CST); /* pairs with the fence after a card is cleaned */
        if (gcd_is_dirty(card))
            break;
        gcd_dirty(card);
        *(uintptr_t *)t->log = offset;
        t->log += 8;
        if (t->log == t->log_end)
            gcd_log_slow(t);
    }
}

GCD_INLINE void gcd_init(gcd_thread *t, gcd_slot *slot, void *ref) {
    (void)t;
    GCD_YIELD("a store");
    GCD_SANITIZER(release);
    /* Release pairs with the load barrier of whoever finds the object here. */
    __atomic_store_n(&slot->bits, (uintptr_t)ref, __ATOMIC_RELEASE);
}

GCD_INLINE void gcd_store(gcd_thread *t, gcd_slot *slot, void *ref) {
    gcd_init(t, slot, ref);
    gcd_remember(t, slot, (uintptr_t)ref);
}

/* Returns a slot's word with a good colour, if it is a reference, and with its tags. */
GCD_HELPER uintptr_t gcd_load_word(gcd_thread *t, gcd_slot *slot) {
    uintptr_t word = __atomic_load_n(&slot->bits, __ATOMIC_ACQUIRE);
#ifdef GCD_TRAP_BARRIER
    return word & t->value_mask ? word : gcd_touch(t, slot, word, word & GCD_ADDRESS_BITS);
#else
    if (!(word & t->value_mask) && GCD_UNLIKELY(word & t->bad_mask))
        return (uintptr_t)gcd_load_slow(t, slot, word);
    return word;
#endif
}

GCD_INLINE gcd_value gcd_load_value(gcd_thread *t, gcd_slot *slot) {
    uintptr_t word = gcd_load_word(t, slot);
    GCD_SANITIZER(acquire);
    return word ^ t->value_match;
}

GCD_INLINE void gcd_store_value(gcd_thread *t, gcd_slot *slot, gcd_value value) {
    gcd_store(t, slot, (void *)(value ^ t->value_match));
}

GCD_INLINE void gcd_init_value(gcd_thread *t, gcd_slot *slot, gcd_value value) {
    gcd_init(t, slot, (void *)(value ^ t->value_match));
}

GCD_INLINE gcd_slot *gcd_push(gcd_thread *t, size_t count) {
    uintptr_t top = t->root_top;
    uintptr_t end = top + count * sizeof(gcd_slot);
    if (GCD_UNLIKELY(count > UINT32_MAX || end > t->root_limit))
        return gcd_push_slow(t, count);
    gcd_slot *roots = (gcd_slot *)top;
    GCD_YIELD("a push");
    for (size_t i = 0; i < count; i++)
        __atomic_store_n(&roots[i].bits, 0, __ATOMIC_RELAXED);
    /* Release pairs with the marker's load: it must not see what popped roots left behind. */
    __atomic_store_n(&t->root_top, end, __ATOMIC_RELEASE);
    return roots;
}

GCD_INLINE void gcd_pop(gcd_thread *t, size_t count) {
    uintptr_t top = t->root_top - count * sizeof(gcd_slot);
    if (GCD_UNLIKELY(count > UINT32_MAX || top < t->root_base))
        gcd_pop_slow(t, count);
    else
        __atomic_store_n(&t->root_top, top, __ATOMIC_RELAXED);
}

GCD_INLINE size_t gcd_root_depth(gcd_thread *t) {
    return (t->root_top - t->root_base) / sizeof(gcd_slot);
}

GCD_INLINE void gcd_unwind(gcd_thread *t, size_t depth) { gcd_pop(t, gcd_root_depth(t) - depth); }

GCD_INLINE bool gcd_should_poll(gcd_thread *t) {
    return GCD_UNLIKELY(__atomic_load_n(&t->limit, __ATOMIC_RELAXED) == 0);
}

GCD_INLINE void gcd_poll(gcd_thread *t) {
    GCD_YIELD("a poll");
    if (GCD_UNLIKELY(__atomic_load_n(&t->limit, __ATOMIC_RELAXED) == 0))
        gcd_poll_slow(t);
}

#endif
