/* The SIGSEGV handler. It is installed only once a heap needs it: for the trap barrier, for a store
 * log that traps when it is full, or to explain a fault under stress=1. It takes no lock, calls
 * nothing but system calls and memcpy, and passes on every fault that it does not mend. */
#include "host.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

enum { MOST_HEAPS = 4096 };

/* The handler compares addresses here before it follows a pointer, as a heap may be closing. */
static struct watched {
    gcd_heap *heap;
    uintptr_t records, records_end;
    uintptr_t views, views_end;
} watched[MOST_HEAPS];
static uint64_t ever_watched; /* how many of those */

static struct sigaction previous;

static struct gcd_mutator *record_at(uintptr_t address) {
    for (struct watched *w = watched; w < watched + LOAD(ever_watched); w++) {
        uintptr_t end = LOAD(w->records_end);
        if (address < end && address >= w->records &&
            (address - w->records) % sizeof(struct gcd_mutator) == 0)
            return (struct gcd_mutator *)address;
    }
    return NULL;
}

static const gcd_heap *heap_at(uintptr_t address) {
    for (struct watched *w = watched; w < watched + LOAD(ever_watched); w++)
        if (address < LOAD(w->views_end) && address >= w->views)
            return w->heap;
    return NULL;
}

/* See gcd_log_append. */
static bool mend_log(struct gcd_mutator *m, greg_t *registers, uintptr_t address) {
    if (address != (uintptr_t)registers[REG_RAX] || address != m->fast.log)
        return false;
    registers[REG_RAX] = (greg_t)gcd_log_overflow(m, (uint64_t)registers[REG_RSI]);
    return true;
}

/* See gcd_touch. A marking view gives the paper's NMT trap, and a relocating one its GC trap. */
static bool mend_load(struct gcd_mutator *m, greg_t *registers, uintptr_t address) {
    static const uint8_t touch[] = {0xf6, 0x41, 0xf8, 0x67};
    const uint8_t *code = (const uint8_t *)registers[REG_RIP];
    uintptr_t word = (uintptr_t)registers[REG_RAX];
    if (address != (uintptr_t)registers[REG_RCX] - GCD_HEADER_BYTES ||
        heap_at(address) != gcd_heap_of(m) || (LOAD(m->status) & GCD_STATUS_MASK) < GCD_RUNNING ||
        !(word & m->fast.bad_mask))
        return false;
    for (size_t i = 0; i < sizeof touch; i++)
        if (code[i] != touch[i])
            return false;
    registers[REG_RAX] = (greg_t)gcd_load_slow(&m->fast, (gcd_slot *)registers[REG_RSI], word);
    registers[REG_RIP] += sizeof touch;
    return true;
}

static bool mend(greg_t *registers, uintptr_t address) {
    struct gcd_mutator *m = address ? record_at((uintptr_t)registers[REG_RDX]) : NULL;
    if (!m || !(mend_load(m, registers, address) || mend_log(m, registers, address)))
        return false;
    __atomic_store_n(&m->traps, m->traps + 1, __ATOMIC_RELAXED);
    return true;
}

static const char *rule_broken(const gcd_heap *heap) {
    uint32_t tid = (uint32_t)syscall(SYS_gettid);
    const char *rule = "gcd: a thread that is not attached used a raw pointer to an object. A raw "
                       "pointer belongs to the "
                       "thread that got it; pass objects to other threads in slots.\n";
    for (uint32_t i = 0; i < LOAD(heap->space.control->threads); i++) {
        struct gcd_mutator *m = GCD_TABLE(&heap->space, struct gcd_mutator, mutators) + i;
        if (LOAD(m->tid) != tid)
            continue;
        if ((LOAD(m->status) & GCD_STATUS_MASK) >= GCD_RUNNING)
            return "gcd: a stale raw pointer was used. It was kept across a safepoint (an "
                   "allocation, gcd_poll, gcd_park "
                   "or gcd_collect), came from another thread, or was read from a slot without "
                   "gcd_load. Keep the object "
                   "in a slot, and load it again after each safepoint.\n";
        rule = "gcd: a parked thread used a raw pointer to an object. Call gcd_unpark and load it "
               "again, or use gcd_pin.\n";
    }
    return rule;
}

static void explain(uintptr_t address) {
    const gcd_heap *heap = heap_at(address);
    if (heap && heap->geometry.stress && !heap->forked) {
        const char *rule = rule_broken(heap);
        (void)!write(STDERR_FILENO, rule, strlen(rule));
    }
}

static void pass_on(int signal, siginfo_t *info, void *context) {
    struct sigaction host = previous;
    if (host.sa_flags & SA_RESETHAND)
        previous.sa_handler = SIG_DFL;
    if (host.sa_flags & SA_NODEFER) {
        sigset_t own;
        sigemptyset(&own);
        sigaddset(&own, signal);
        pthread_sigmask(SIG_UNBLOCK, &own, NULL);
    }
    pthread_sigmask(SIG_BLOCK, &host.sa_mask, NULL);
    if (host.sa_handler == SIG_DFL || host.sa_handler == SIG_IGN) {
        sigaction(SIGSEGV, &previous, NULL);
        if (info->si_code <= 0) /* it was sent; a real fault comes again by itself */
            (void)raise(signal);
    } else if (host.sa_flags & SA_SIGINFO) {
        host.sa_sigaction(signal, info, context);
    } else {
        host.sa_handler(signal);
    }
}

static void on_fault(int signal, siginfo_t *info, void *context) {
    int saved = errno;
    uintptr_t address = info->si_code > 0 ? (uintptr_t)info->si_addr : 0;
    bool mended = mend(((ucontext_t *)context)->uc_mcontext.gregs, address);
    if (!mended)
        explain(address);
    errno = saved;
    if (!mended)
        pass_on(signal, info, context);
}

static void install(void) {
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    sigaction(SIGSEGV, &action, &previous);
}

/* A library that is unloaded must not leave its handler behind. */
__attribute__((destructor)) static void uninstall(void) {
    struct sigaction now;
    for (struct watched *w = watched; w < watched + LOAD(ever_watched); w++)
        if (LOAD(w->heap))
            return;
    if (sigaction(SIGSEGV, NULL, &now) == 0 && now.sa_sigaction == on_fault)
        sigaction(SIGSEGV, &previous, NULL);
}

static bool has_traps(const struct gcd_geometry *g) {
    return g->traps || g->store_barrier == GCD_STORE_SELF_LOG ||
           g->store_barrier == GCD_STORE_TRAP_LOG;
}

/* Comes before each change of the views, so the log has its line before the first trap after it.
 * Each handler is named once. */
void gcd_faults_check(gcd_heap *heap) {
    struct sigaction now;
    if (!has_traps(&heap->geometry) || heap_at(gcd_view(heap, 0)) != heap ||
        !LOAD(heap->space.control->journal_wanted) || sigaction(SIGSEGV, NULL, &now) != 0 ||
        now.sa_sigaction == on_fault || ~(uintptr_t)now.sa_sigaction == heap->named_handler)
        return;
    heap->named_handler = ~(uintptr_t)now.sa_sigaction; /* SIG_DFL is 0 */
    gcd_journal_warn(heap,
                     "a SIGSEGV handler has replaced gcd's, and will take the barrier's traps "
                     "for crashes unless it first passes each fault to the handler that it "
                     "replaced; install it before the first gcd_open");
}

bool gcd_faults_open(gcd_heap *heap) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    const struct gcd_geometry *g = &heap->geometry;
    bool needed = has_traps(g);
    if (!needed && !g->stress)
        return true;
    pthread_once(&once, install);
    for (struct watched *w = watched; w < watched + MOST_HEAPS; w++) {
        gcd_heap *unused = NULL;
        if (CAS(w->heap, unused, heap)) {
            gcd_raise(&ever_watched, (uint64_t)(w - watched) + 1);
            w->records = (uintptr_t)GCD_TABLE(&heap->space, struct gcd_mutator, mutators);
            w->views = gcd_view(heap, 0);
            STORE(w->records_end, w->records + g->max_threads * sizeof(struct gcd_mutator));
            STORE(w->views_end, gcd_view(heap, GCD_VIEWS - 1) + g->span);
            return true;
        }
    }
    return !needed ||
           gcd_fail(GCD_LIMIT, "at most %d heaps whose barriers trap can be open", MOST_HEAPS);
}

void gcd_faults_close(gcd_heap *heap) {
    for (struct watched *w = watched; w < watched + LOAD(ever_watched); w++) {
        if (LOAD(w->heap) == heap) {
            STORE(w->records_end, 0);
            STORE(w->views_end, 0);
            STORE(w->heap, NULL);
        }
    }
}
