/* The trap barrier. The Go test builds the suite with -DGCD_TRAP_BARRIER for these. */
#include "suite.h"

#include <signal.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <unistd.h>

static gcd_thread *open_with_stale_list(const char *options, gcd_slot **list, uint64_t cells) {
    gcd_thread *t = open_heap(options);
    grow_list(t, *list = MUST(gcd_push(t, 1)), cells);
    gcd_collect(t);
    return t;
}

CASE_SPECIAL(a_healed_slot_traps_once) {
    gcd_slot *list;
    gcd_thread *t = open_with_stale_list("max=32M,barrier=trap", &list, 1000);
    gcd_slot *fresh = MUST(gcd_push(t, 1));
    grow_list(t, fresh, 1000);
    gcd_collect(t);
    uint64_t before = stat_of("traps");
    for (int walk = 0; walk < 3; walk++) {
        check_list(t, fresh, 1000);
        COMPARE(stat_of("traps") - before, ==, 1000);
    }
    REFUSED(gcd_open("barrier=branch"), GCD_MISMATCH, "-DGCD_TRAP_BARRIER");
}

/* Under stress=1 the handler also has to copy objects, and take pages for them. */
CASE_SPECIAL(the_handler_fits_a_small_alternate_stack) {
    size_t bytes = ((getauxval(AT_MINSIGSTKSZ) + 2 * KIB) | 4095) + 1;
    char *guarded =
        mmap(NULL, bytes + 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mprotect(guarded, 4096, PROT_NONE) == 0 &&
          sigaltstack(&(stack_t){guarded + 4096, 0, bytes}, NULL) == 0);
    gcd_slot *list;
    gcd_thread *t = open_with_stale_list("max=64M,stress=1,verify=1", &list, 2000);
    /* A thread that is held at a flip is parked, so any number of cycles may pass without it. */
    for (uint64_t until = stat_of("cycles") + 100;
         stat_of("cycles") < until || stat_of("traps") < 10 * 2000UL; gcd_poll(t))
        check_list(t, list, 2000);
    CHECK(memcmp(guarded + 4096, guarded + 4097, bytes - 1) != 0); /* it was used */
}

static void report(int signal) {
    static const char text[] = "the host's handler ran\n";
    _exit(write(STDOUT_FILENO, text, sizeof text - 1) > 0 ? signal : 0);
}

static void prepare_to_crash(void) {
    static char stack[64 * KIB];
    gcd_slot *list;
    if (from_environment("HOST_HANDLER", 0)) {
        CHECK(sigaltstack(&(stack_t){stack, 0, sizeof stack}, NULL) == 0);
        CHECK(sigaction(SIGSEGV, &(struct sigaction){.sa_handler = report, .sa_flags = SA_ONSTACK},
                        NULL) == 0);
    }
    gcd_thread *t = open_with_stale_list("max=32M", &list, 10);
    check_list(t, list, 10);
    COMPARE(stat_of("traps"), >, 0);
}

CASE_SPECIAL(null_dereference) {
    prepare_to_crash();
    printf("%d\n", *(volatile int *)from_environment("NO_SUCH_VARIABLE", 0));
}

static uint64_t descend(uint64_t depth) {
    volatile uint64_t frame[32] = {depth};
    return depth == UINT64_MAX ? 0 : descend(depth + 1) + frame[0];
}

CASE_SPECIAL(stack_overflow) {
    prepare_to_crash();
    printf("%lu\n", descend(0));
}

CASE_ONCE(the_default_mode_never_traps_or_holds) {
    gcd_slot *list;
    gcd_thread *t = open_with_stale_list("max=16M", &list, 1000);
    CHECK(signal(SIGSEGV, report) != SIG_ERR);
    pass_young_cycles(t, 2);
    check_list(t, list, 1000);
    COMPARE(stat_of("traps") + stat_of("debug.holds"), ==, 0);
}

CASE_SPECIAL(has_no_fault_handler) {
    struct sigaction now;
    pass_young_cycles(open_heap("max=16M"), 2);
    CHECK(sigaction(SIGSEGV, NULL, &now) == 0 && now.sa_handler == SIG_DFL);
}
