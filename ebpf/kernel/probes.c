// SPDX-License-Identifier: Apache-2.0 OR GPL-2.0-only
// The kernel lets only programs under the GPL read its memory, so this file is offered under both.

/* Counts and times the traps, mapping calls, shoot-downs and page faults of some processes.
 * It uses raw tracepoints and software events, and no layout of the kernel's that is not ABI. */
typedef unsigned int u32;
typedef unsigned long long u64;

#define SECTION(name) __attribute__((section(name), used))
#define MAP(name, kind, key_type, value_type, entries)                                             \
    struct {                                                                                       \
        int (*type)[kind];                                                                         \
        __typeof__(key_type) *key;                                                                 \
        __typeof__(value_type) *value;                                                             \
        int (*max_entries)[entries];                                                               \
    } name SECTION(".maps")
#define INLINE static inline __attribute__((always_inline))

enum { HASH = 1, PERCPU_ARRAY = 6, LRU_HASH = 9 };

struct ids {
    u32 thread, process;
};
static void *(*const lookup)(void *map, const void *key) = (void *)1;
static long (*const update)(void *map, const void *key, const void *value, u64 flags) = (void *)2;
static u64 (*const now)(void) = (void *)5;
static u64 (*const current_ids)(void) = (void *)14;
static long (*const read_user)(void *to, u32 size, u64 from) = (void *)112;
static long (*const read_kernel)(void *to, u32 size, u64 from) = (void *)113;
static long (*const ids_in_namespace)(u64 device, u64 inode, struct ids *ids,
                                      u32 size) = (void *)120;

/* report.go has the same numbers. The last phase is for a process with no gcd heap. */
enum kind { TRAP, MPROTECT, OTHER_MAPPING, SHOOTDOWN, INTERRUPTION, PAGE_FAULT, KINDS };
enum { PHASES = 7, BUCKETS = 32, NAMESPACES = 16 };
#define GCD_MAGIC 0x676364206865 /* as in native/shared.h */

struct histogram {
    u64 count, total_ns;
    u64 buckets[BUCKETS]; /* bucket i holds times below 2 << i nanoseconds */
};

struct target {
    u32 space, process; /* an index into `namespaces`, and a process's number there */
};

struct timer {
    u64 start;
    u32 kind, phase;
};

struct thread {
    struct timer call, fault, trap, flush;
    u64 signals; /* other handlers that are running inside a trap's */
};

volatile struct { u64 device, inode; } namespaces[NAMESPACES];
volatile u64 lost;

MAP(targets, HASH, struct target, u64, 4096); /* to the address of a gcd_control, or 0 */
MAP(threads, LRU_HASH, u64, struct thread, 16384);
MAP(histograms, PERCPU_ARRAY, u32, struct histogram, KINDS *PHASES);

struct interrupt {
    u64 start;
    u32 flushed, phase;
};
MAP(interrupts, PERCPU_ARRAY, u32, struct interrupt, 1);

/* Returns the current process's entry in `targets`, if it is watched. */
INLINE u64 *watched(void) {
    for (u32 i = 0; i < NAMESPACES && namespaces[i].inode; i++) {
        struct ids ids;
        if (ids_in_namespace(namespaces[i].device, namespaces[i].inode, &ids, sizeof ids) == 0)
            return lookup(&targets, &(struct target){i, ids.process});
    }
    return 0;
}

INLINE u32 phase_at(u64 control) {
    u64 words[2];
    return control && read_user(words, sizeof words, control) == 0 && words[0] == GCD_MAGIC &&
                   words[1] < PHASES
               ? words[1]
               : PHASES - 1;
}

INLINE struct thread *this_thread(void) {
    static const struct thread fresh;
    u64 id = current_ids();
    struct thread *thread = lookup(&threads, &id);
    if (!thread && (update(&threads, &id, &fresh, 0) != 0 || !(thread = lookup(&threads, &id))))
        __sync_fetch_and_add(&lost, 1);
    return thread;
}

INLINE struct histogram *histogram_of(u32 kind, u32 phase) {
    return lookup(&histograms, &(u32){kind * PHASES + phase});
}

INLINE void count(u32 kind, u32 phase) {
    struct histogram *h = histogram_of(kind, phase);
    if (h)
        __sync_fetch_and_add(&h->count, 1);
}

INLINE void start(struct timer *timer, u32 kind, u64 control) {
    *timer = (struct timer){now(), kind, phase_at(control)};
}

INLINE void stop(struct timer *timer) {
    struct histogram *h = timer->start ? histogram_of(timer->kind, timer->phase) : 0;
    if (!h)
        return;
    u64 ns = now() - timer->start;
    u32 bucket = 0;
    for (u32 step = 16; step; step /= 2)
        bucket += ns >> bucket >> step ? step : 0;
    __sync_fetch_and_add(&h->total_ns, ns);
    __sync_fetch_and_add(&h->buckets[bucket % BUCKETS], 1);
    timer->start = 0;
}

enum {
    MMAP = 9,
    MPROTECT_CALL,
    MUNMAP,
    SIGRETURN = 15,
    MREMAP = 25,
    MADVISE = 28,
    FALLOCATE = 285,
    PKEY_MPROTECT = 329
};
enum { RSI = 13 * 8, RDI = 14 * 8 }; /* in struct pt_regs */

SECTION("raw_tp/sys_enter") int on_call(const u64 *args) {
    u64 number = args[1];
    u32 kind = number == MPROTECT_CALL || number == PKEY_MPROTECT ? MPROTECT : OTHER_MAPPING;
    if (kind != MPROTECT && number != MMAP && number != MUNMAP && number != MREMAP &&
        number != MADVISE && number != FALLOCATE && number != SIGRETURN)
        return 0;
    u64 *control = watched();
    struct thread *thread = control ? this_thread() : 0;
    if (!thread)
        return 0;
    if (number == SIGRETURN) { /* a trap ends as this call does */
        if (thread->signals) {
            thread->signals--;
        } else {
            thread->call = thread->trap;
            thread->trap.start = 0;
        }
        return 0;
    }
    u64 address = 0;
    u64 length = 1;
    if (number == MADVISE && read_kernel(&length, 8, args[0] + RSI) == 0 && length == 0 &&
        read_kernel(&address, 8, args[0] + RDI) == 0 && phase_at(address) != PHASES - 1)
        *control = address; /* see gcd_open_placed */
    start(&thread->call, kind, *control);
    count(kind, thread->call.phase);
    return 0;
}

SECTION("raw_tp/sys_exit") int on_return(void) {
    u64 id = current_ids();
    struct thread *thread = lookup(&threads, &id);
    if (thread) {
        stop(&thread->flush);
        stop(&thread->call);
    }
    return 0;
}

SECTION("raw_tp/page_fault_user") int on_fault(void) {
    u64 *control = watched();
    struct thread *thread = control ? this_thread() : 0;
    if (thread)
        start(&thread->fault, PAGE_FAULT, *control);
    return 0;
}

/* The kernel counts a minor or a major fault once it has dealt with it. */
SECTION("perf_event") int on_fault_served(void) {
    u64 id = current_ids();
    struct thread *thread = lookup(&threads, &id);
    if (thread && thread->fault.start) {
        count(PAGE_FAULT, thread->fault.phase);
        stop(&thread->flush);
        stop(&thread->fault);
    }
    return 0;
}

SECTION("raw_tp/signal_deliver") int on_signal(const u64 *args) {
    enum { SIGSEGV = 11, CODE = 8, SIG_IGN = 1 };
    u64 *control = watched();
    struct thread *thread = control ? this_thread() : 0;
    int code = 0;
    u64 handler = 0;
    if (!thread)
        return 0;
    if (args[0] == SIGSEGV && read_kernel(&code, sizeof code, args[1] + CODE) == 0 && code > 0 &&
        thread->fault.start) {
        thread->trap = (struct timer){thread->fault.start, TRAP, thread->fault.phase};
        thread->fault.start = thread->signals = 0;
        count(TRAP, thread->trap.phase);
    } else if (thread->trap.start && read_kernel(&handler, sizeof handler, args[2]) == 0 &&
               handler > SIG_IGN) {
        thread->signals++;
    }
    return 0;
}

/* A shoot-down is timed on its sender until the call that caused it ends, or the next one begins.
 */
SECTION("raw_tp/tlb_flush") int on_flush(const u64 *args) {
    enum { RECEIVED = 1, SENT = 4 };
    u32 reason = args[0];
    u64 *control = reason == RECEIVED || reason == SENT ? watched() : 0;
    if (!control)
        return 0;
    if (reason == RECEIVED) {
        struct interrupt *interrupt = lookup(&interrupts, &(u32){0});
        if (interrupt) {
            interrupt->flushed = 1;
            interrupt->phase = phase_at(*control);
            count(INTERRUPTION, interrupt->phase);
        }
        return 0;
    }
    struct thread *thread = this_thread();
    if (thread) {
        stop(&thread->flush);
        start(&thread->flush, SHOOTDOWN, *control);
        count(SHOOTDOWN, thread->flush.phase);
    }
    return 0;
}

SECTION("raw_tp/call_function_entry") int on_interrupt(void) {
    struct interrupt *interrupt = lookup(&interrupts, &(u32){0});
    if (interrupt)
        *interrupt = (struct interrupt){now(), 0, 0};
    return 0;
}

SECTION("raw_tp/call_function_exit") int on_interrupt_end(void) {
    struct interrupt *interrupt = lookup(&interrupts, &(u32){0});
    if (interrupt && interrupt->flushed) {
        stop(&(struct timer){interrupt->start, INTERRUPTION, interrupt->phase});
        interrupt->flushed = 0;
    }
    return 0;
}

char licence[] SECTION("license") = "GPL";
