/* The mutator's side of the three store barriers that log the offsets of slots.
 *
 * The trap log and the fenced barrier's queue are private buffers, which the thread hands over in
 * blocks when they fill and at checkpoints. The self-pointing log is a chain of shared buffers that
 * the collector reads and recycles behind the thread. When the collector falls too far behind, a
 * thread marks the cards itself, so that it never waits.
 */
#include "host.h"

#include <errno.h>
#include <sys/mman.h>

enum { LOG_BYTES = GCD_LOG_WORDS * 8, GUARD_BYTES = 4096, MOST_LOGGED_BLOCKS = 512 };

static bool has_private_log(const gcd_thread *t) {
    return t->store_barrier == GCD_STORE_TRAP_LOG || t->store_barrier == GCD_STORE_FENCED;
}

static void mark_card(const struct gcd_mutator *m, uint64_t offset) {
    const struct gcd_space *s = gcd_space_of(m);
    if (m->fast.store_barrier == GCD_STORE_FENCED)
        STORE(GCD_TABLE(s, uint8_t, cards[0])[offset >> GCD_CARD_SHIFT], 0);
    gcd_dirty((uintptr_t)GCD_TABLE(s, uint8_t, cards[GCD_TABLE_STATE]) +
              (offset >> GCD_CARD_SHIFT));
    gcd_dirty((uintptr_t)GCD_TABLE(s, uint8_t, coarse[GCD_TABLE_STATE]) +
              (offset >> GCD_COARSE_SHIFT));
}

void gcd_log_flush(struct gcd_mutator *m) {
    gcd_thread *t = &m->fast;
    if (!has_private_log(t))
        return;
    const struct gcd_space *s = gcd_space_of(m);
    const uint64_t *entry = (uint64_t *)(t->log_end - LOG_BYTES);
    const uint64_t *end = (uint64_t *)t->log;
    while (entry < end && LOAD(s->control->waiting[GCD_STACK_LOGGED]) < MOST_LOGGED_BLOCKS) {
        uint32_t number = gcd_block_new(s);
        if (!number)
            break;
        struct gcd_block *block = gcd_block(s, number);
        while (entry < end && block->count < GCD_BLOCK_ENTRIES)
            block->entries[block->count++] = *entry++;
        gcd_block_push(s, GCD_STACK_LOGGED, number);
    }
    while (entry < end)
        mark_card(m, *entry++);
    t->log = t->log_end - LOG_BYTES;
}

void gcd_log_slow(gcd_thread *t) {
    gcd_log_flush(gcd_mutator_of(t));
    gcd_signal(&gcd_space_of(gcd_mutator_of(t))->control->log_bell);
}

static uintptr_t *self_buffer(const struct gcd_space *s, uint64_t number) {
    return GCD_TABLE(s, uintptr_t, logs) + number * GCD_LOG_WORDS;
}

static uint64_t new_self_buffer(const struct gcd_space *s) {
    uint64_t number = LOAD(s->control->logs);
    do
        if (number + 1 >= GCD_LOG_BUFFERS)
            return 0;
    while (!CAS(s->control->logs, number, number + 1));
    uintptr_t *buffer = self_buffer(s, ++number);
    if (gcd_commit_control(s, buffer, LOG_BYTES))
        return 0;
    for (int i = 0; i < GCD_LOG_WORDS - 1; i++)
        buffer[i] = (uintptr_t)&buffer[i];
    buffer[GCD_LOG_WORDS - 1] = number;
    return number;
}

/* Runs in the fault handler, and returns where the entry that faulted should go. */
uintptr_t gcd_log_overflow(struct gcd_mutator *m, uint64_t offset) {
    const struct gcd_space *s = gcd_space_of(m);
    if (has_private_log(&m->fast)) {
        gcd_log_slow(&m->fast);
        return m->fast.log;
    }
    gcd_signal(&s->control->log_bell);
    uintptr_t last = m->fast.log;
    uintptr_t *link = &self_buffer(s, last)[GCD_LOG_WORDS - 1];
    if (LOAD(*link) != last)
        return LOAD(*link); /* the collector has recycled a buffer since */
    uint64_t number = new_self_buffer(s);
    if (!number) {
        mark_card(m, offset);
        m->log_spill[1] = last;
        return (uintptr_t)m->log_spill;
    }
    /* The collector appends too, so the end of the chain may have moved on. */
    uintptr_t *end = link;
    for (uintptr_t seen = LOAD(*end);
         seen >= GCD_LOG_BUFFERS || !CAS(*end, seen, (uintptr_t)self_buffer(s, number));
         seen = LOAD(*end))
        if (seen >= GCD_LOG_BUFFERS)
            end = (uintptr_t *)seen + GCD_LOG_WORDS - 1;
    return LOAD(*link);
}

bool gcd_log_attach(struct gcd_mutator *m) {
    gcd_thread *t = &m->fast;
    if (t->store_barrier == GCD_STORE_SELF_LOG &&
        !m->first_log) { /* else it has the last owner's */
        uint64_t number = new_self_buffer(gcd_space_of(m));
        if (!number)
            return gcd_fail(GCD_LIMIT, "no buffer is left for another thread's self-pointing log");
        t->log = (uintptr_t)self_buffer(gcd_space_of(m), number);
        STORE(m->first_log, (uint32_t)number);
    }
    if (!has_private_log(t))
        return true;
    char *log = mmap(NULL, LOG_BYTES + GUARD_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (log == MAP_FAILED || mprotect(log, LOG_BYTES, PROT_READ | PROT_WRITE) != 0) {
        gcd_fail_system(errno, "memory for a thread's store log");
        if (log != MAP_FAILED)
            munmap(log, LOG_BYTES + GUARD_BYTES);
        return false;
    }
    t->log = (uintptr_t)log;
    t->log_end = t->log + LOG_BYTES;
    return true;
}

void gcd_log_detach(struct gcd_mutator *m) {
    if (has_private_log(&m->fast))
        munmap((void *)(m->fast.log_end - LOG_BYTES), LOG_BYTES + GUARD_BYTES);
}
