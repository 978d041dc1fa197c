/* The SIGSEGV handler that catches a full store log. It is installed only once a heap with such a
 * log is opened, and passes on every other fault. */
#include "host.h"

#include <errno.h>
#include <signal.h>
#include <ucontext.h>

enum { MOST_HEAPS = 16 };

/* The mutator records of each heap that traps. The handler compares before it follows a pointer. */
static struct { uintptr_t start, end; } records[MOST_HEAPS];

static struct sigaction previous;

static struct gcd_mutator *logger_at(uintptr_t thread, uintptr_t place) {
    for (int i = 0; i < MOST_HEAPS; i++) {
        uintptr_t start = LOAD(records[i].start);
        struct gcd_mutator *m = (struct gcd_mutator *)thread;
        if (start && thread >= start && thread < LOAD(records[i].end) &&
            (thread - start) % sizeof *m == 0)
            return m->fast.log == place ? m : NULL;
    }
    return NULL;
}

static void on_fault(int signal, siginfo_t *info, void *context) {
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    uintptr_t place = (uintptr_t)registers[REG_RAX];
    struct gcd_mutator *m = logger_at((uintptr_t)registers[REG_RDX], place);
    if (m && (uintptr_t)info->si_addr == place) {
        int saved = errno;
        registers[REG_RAX] = (greg_t)gcd_log_overflow(m, (uint64_t)registers[REG_RSI]);
        errno = saved;
    } else if (previous.sa_handler == SIG_DFL || previous.sa_handler == SIG_IGN) {
        sigaction(SIGSEGV, &previous, NULL); /* the instruction runs again, and ends the process */
    } else if (previous.sa_flags & SA_SIGINFO) {
        previous.sa_sigaction(signal, info, context);
    } else {
        previous.sa_handler(signal);
    }
}

static void install(void) {
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    sigfillset(&action.sa_mask);
    sigaction(SIGSEGV, &action, &previous);
}

static uintptr_t first_record(const gcd_heap *heap) {
    return (uintptr_t)GCD_TABLE(&heap->space, struct gcd_mutator, mutators);
}

bool gcd_log_trap_open(gcd_heap *heap) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    const struct gcd_geometry *g = &heap->space.control->geometry;
    if (g->store_barrier != GCD_STORE_SELF_LOG && g->store_barrier != GCD_STORE_TRAP_LOG)
        return true;
    pthread_once(&once, install);
    for (int i = 0; i < MOST_HEAPS; i++) {
        uintptr_t unused = 0;
        if (CAS(records[i].start, unused, first_record(heap))) {
            STORE(records[i].end, first_record(heap) + g->max_threads * sizeof(struct gcd_mutator));
            return true;
        }
    }
    return gcd_fail(GCD_LIMIT, "at most %d heaps with a logging barrier can be open", MOST_HEAPS);
}

void gcd_log_trap_close(gcd_heap *heap) {
    for (int i = 0; i < MOST_HEAPS; i++) {
        if (LOAD(records[i].start) == first_record(heap)) {
            STORE(records[i].end, 0);
            STORE(records[i].start, 0);
        }
    }
}
