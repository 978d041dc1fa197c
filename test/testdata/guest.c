/* Sharing a process with its host. */
#include "suite.h"

#include <poll.h>
#include <semaphore.h>
#include <setjmp.h>
#include <shared.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

CASE(several_heaps_are_collected_apart) {
    enum { HEAPS = 6 };
    gcd_heap *heaps[HEAPS];
    gcd_thread *threads[HEAPS];
    gcd_slot *lists[HEAPS];
    for (int i = 0; i < HEAPS; i++) {
        threads[i] = open_heap(i % 2 ? "max=16M" : "max=1G");
        heaps[i] = heap;
        grow_list(threads[i], lists[i] = MUST(gcd_push(threads[i], 1)), 1000 + i);
        gcd_park(threads[i]);
    }
    for (int i = 0; i < HEAPS; i++) {
        heap = heaps[i];
        gcd_unpark(threads[i]);
        make_garbage(threads[i], 32 * MIB);
        gcd_collect(threads[i]);
        COMPARE(stat_of("live_bytes"), ==, (1000 + i) * 32);
        check_list(threads[i], lists[i], 1000 + i);
        close_heap();
    }
}

static void *exit_attached(void *parked) {
    gcd_thread *t = MUST(gcd_attach(heap));
    grow_list(t, MUST(gcd_push(t, 1)), 100);
    if (parked)
        gcd_park(t);
    pthread_exit(NULL);
}

CASE(a_thread_that_exits_is_detached) {
    gcd_thread *t = open_heap("max=32M");
    gcd_park(t);
    for (int i = 0; i < 5000; i++) { /* more than may be attached at once */
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, exit_attached, i % 2 ? t : NULL) == 0 &&
              pthread_join(thread, NULL) == 0);
    }
    gcd_unpark(t);
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, 0);
}

static void expect_success(gcd_thread *t, pid_t child) {
    int status = -1;
    gcd_park(t);
    CHECK(waitpid(child, &status, 0) == child);
    gcd_unpark(t);
    COMPARE(status, ==, 0);
}

CASE(a_forked_child_gets_errors_and_harms_nothing) {
    gcd_thread *t = open_heap("max=32M");
    gcd_slot *list = MUST(gcd_push(t, 1));
    for (uint64_t round = 1; round <= 10; round++) {
        grow_list(t, list, 1000);
        pid_t child = fork();
        if (child == 0) {
            uint64_t value;
            REFUSED(gcd_alloc(t, cell_layout), GCD_BROKEN,
                    "an allocation was called in a forked child");
            REFUSED(gcd_push(t, 1), GCD_BROKEN, "gcd_push");
            REFUSED(gcd_global_new(t), GCD_BROKEN, "gcd_global_new");
            REFUSED(gcd_attach(heap), GCD_BROKEN, "gcd_attach");
            REFUSED(gcd_define(heap, "x", 8, NULL, 0), GCD_BROKEN, "gcd_define");
            REFUSED(gcd_stat(heap, "cycles", &value), GCD_BROKEN, "gcd_stat");
            gcd_collect(t);
            CHECK_ERROR(GCD_BROKEN, "gcd_collect");
            gcd_store(t, list, gcd_load(t, list));
            gcd_poll(t);
            gcd_park(t);
            gcd_unpark(t);
            gcd_detach(t);
            gcd_close(heap);
            gcd_heap *own = gcd_open("max=16M"); /* which only a daemon can give it */
            CHECK(own ? gcd_alloc_bytes(gcd_attach(own), 1) : strstr(gcd_last_message(), "forked"));
            if (round % 2)
                execlp("true", "true", (char *)NULL);
            exit((int)round % 2);
        }
        expect_success(t, child);
        make_garbage(t, 8 * MIB);
        check_list(t, list, round * 1000);
    }
}

CASE_ONCE(a_host_may_fork_before_it_opens_a_heap) {
    pid_t child = fork();
    gcd_thread *t = open_heap("max=16M");
    pass_young_cycles(t, 2);
    if (child != 0)
        expect_success(t, child);
}

static sigjmp_buf recovery;
static void recover(int signal) { siglongjmp(recovery, signal); }

static void fault_and_collect(gcd_thread *t) {
    volatile char *forbidden = mmap(NULL, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (volatile int i = 0; i < 20; i++) {
        if (sigsetjmp(recovery, 1) != SIGSEGV)
            fail_at(__FILE__, __LINE__, "read %d", *forbidden);
        pass_young_cycles(t, 1);
    }
}

CASE(a_sigsegv_handler_from_before_the_heap_still_runs) {
    CHECK(signal(SIGSEGV, recover) != SIG_ERR);
    fault_and_collect(open_heap("max=16M"));
}

CASE(a_sigsegv_handler_from_after_the_heap_runs) {
    gcd_thread *t = open_heap("max=16M");
    CHECK(signal(SIGSEGV, recover) != SIG_ERR);
    fault_and_collect(t);
}

/* If any of the library's threads took the signal, its default action would end the process. */
CASE(signals_that_the_host_blocks_wait_for_it) {
    gcd_thread *t = open_heap("max=16M");
    pass_young_cycles(t, 2);
    static const int signals[] = {SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGALRM};
    for (size_t i = 0; i < sizeof signals / sizeof *signals; i++) {
        sigset_t set;
        int got = 0;
        sigemptyset(&set);
        sigaddset(&set, signals[i]);
        CHECK(pthread_sigmask(SIG_BLOCK, &set, NULL) == 0 && kill(getpid(), signals[i]) == 0);
        pass_young_cycles(t, 1);
        CHECK(sigwait(&set, &got) == 0 && got == signals[i]);
    }
}

CASE_ONCE(the_opening_thread_and_the_process_keep_their_settings) {
    sigset_t all;
    sigset_t mask;
    stack_t stack;
    struct rlimit limit;
    sigfillset(&all);
    CHECK(pthread_sigmask(SIG_SETMASK, &all, NULL) == 0 && signal(SIGPIPE, SIG_IGN) != SIG_ERR);
    CHECK(getrlimit(RLIMIT_NOFILE, &limit) == 0 && sigaltstack(NULL, &stack) == 0);
    void *stack_before = stack.ss_sp;
    limit.rlim_cur = 200;
    CHECK(setrlimit(RLIMIT_NOFILE, &limit) == 0);
    pass_young_cycles(open_heap("max=16M"), 1);
    close_heap();
    CHECK(pthread_sigmask(SIG_SETMASK, NULL, &mask) == 0 && sigismember(&mask, SIGCHLD));
    CHECK(sigaltstack(NULL, &stack) == 0 && stack.ss_sp == stack_before);
    CHECK(getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur == 200);
    CHECK(signal(SIGPIPE, SIG_IGN) == SIG_IGN);
}

/* The limit on file sizes keeps a failure from filling the machine. */
CASE_SPECIAL(locked_memory_leaves_the_files_sparse) {
    CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){1024 * MIB, 1024 * MIB}) == 0);
    CHECK(mlockall(MCL_FUTURE) == 0);
    pass_young_cycles(open_heap("max=16M,protect=1"), 2);
    COMPARE(kib_in("/proc/self/smaps_rollup", "Pss_Shmem:") * KIB, <, 20 * MIB);
}

static sem_t warned;
static char warning_text[256];
static atomic_int young_lines, old_lines;

static void note(void *data, bool warning, const char *line) {
    young_lines += !warning && !strncmp(line, "young cycle ", 12);
    old_lines += !warning && !strncmp(line, "old cycle ", 10);
    if (warning && !warning_text[0]) {
        (void)snprintf(warning_text, sizeof warning_text, "%s", line);
        sem_post(data);
    }
}

static void *collect_elsewhere(void *unused) {
    gcd_thread *t = MUST(gcd_attach(heap));
    gcd_collect(t);
    gcd_detach(t);
    return unused;
}

CASE(the_log_has_cycles_and_names_a_thread_that_holds_up_a_checkpoint) {
    char expected[64];
    pthread_t other;
    prctl(PR_SET_NAME, "slowcoach");
    gcd_thread *t = open_heap("max=16M");
    CHECK(sem_init(&warned, 0, 0) == 0 && gcd_on_log(heap, note, &warned));
    CHECK(pthread_create(&other, NULL, collect_elsewhere, NULL) == 0 && sem_wait(&warned) == 0);
    (void)snprintf(expected, sizeof expected,
                   "thread %d (\"slowcoach\") has not reached a safepoint", getpid());
    CHECK(strstr(warning_text, expected));
    gcd_park(t);
    pthread_join(other, NULL);
    close_heap();
    CHECK(young_lines >= 1 && old_lines >= 1);
}

static const struct gcd_mutator *helper;
static atomic_bool was_warned;

static void stop_if_marking(int signal) {
    (void)signal;
    if (!was_warned && __atomic_load_n(&helper->assisting, __ATOMIC_RELAXED)) {
        while (sem_trywait(&warned) != 0)
            (void)poll(NULL, 0, 1);
        was_warned = true;
    }
}

static void note_if_marking(void *data, bool warning, const char *line) {
    note(data, warning && strstr(line, "it was marking"), line);
}

CASE_ONCE(the_log_names_a_thread_that_is_stopped_with_a_share_of_a_mark) {
    enum { LISTS = 4096 };
    prctl(PR_SET_NAME, "helper");
    gcd_thread *t = open_heap("max=64M,stress=1");
    gcd_slot *lists = MUST(gcd_push(t, LISTS));
    helper = (const struct gcd_mutator *)t;
    CHECK(sem_init(&warned, 0, 0) == 0 && gcd_on_log(heap, note_if_marking, &warned));
    CHECK(sigaction(SIGALRM, &(struct sigaction){.sa_handler = stop_if_marking}, NULL) == 0);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 100}, {0, 100}}, NULL) == 0);
    for (size_t i = 0; STILL_HOPING(was_warned); i++) {
        gcd_store(t, &lists[i % LISTS], NULL);
        grow_list(t, &lists[i % LISTS], 50);
        sched_yield();
    }
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL) == 0);
    CHECK(strstr(warning_text, "(\"helper\") has not reached a safepoint"));
    gcd_collect(t);
}

CASE(a_heap_passes_its_soft_limit_only_while_it_must) {
    gcd_thread *t = open_heap("max=2G,soft=96M");
    gcd_slot *lists = MUST(gcd_push(t, 4));
    for (uint64_t round = 0; round < 200; round++) {
        gcd_store(t, &lists[round % 4], NULL);
        grow_list(t, &lists[round % 4], 100000);
    }
    gcd_collect(t);
    COMPARE(stat_of("committed_bytes"), <=, 104 * MIB);
    gcd_store(t, &lists[0], NULL);
    grow_list(t, &lists[0], 200 * MIB / 32);
    check_list(t, &lists[0], 200 * MIB / 32);
    gcd_fill(t, lists, 4, NULL);
    gcd_collect(t);
    COMPARE(stat_of("committed_bytes"), <=, 104 * MIB);
    /* A collector that is very late slows threads in any heap, but only to keep them from max. */
    const struct gcd_control *control = control_block();
    COMPARE(__atomic_load_n(&control->paces[GCD_YOUNG].limit, __ATOMIC_ACQUIRE), >,
            stat_of("allocated_bytes") + stat_of("max_bytes") / 4);
    COMPARE(__atomic_load_n(&control->tickets, __ATOMIC_ACQUIRE), ==, 0); /* nobody lacked room */
}

CASE_SPECIAL(an_idle_heap_returns_its_garbage) {
    gcd_thread *t = open_heap("max=1G,verify=1");
    gcd_slot *lists = MUST(gcd_push(t, 2));
    grow_list(t, &lists[0], 1000);
    grow_list(t, &lists[1], 200 * MIB / 32);
    gcd_collect(t);
    gcd_store(t, &lists[1], NULL);
    for (int second = 0; stat_of("committed_bytes") > 8 * MIB; second++) {
        COMPARE(second, <, 30);
        sleep_parked(t, 1);
    }
    check_list(t, &lists[0], 1000);
}

/* The Go test checks the JSON, and runs this under cgroups, limits and gdb. */
CASE_SPECIAL(print_stats) {
    char json[2048];
    char little[8];
    gcd_thread *t = open_heap(NULL);
    gcd_slot *list = MUST(gcd_push(t, 1));
    gcd_slot *between = MUST(gcd_push(t, 1));
    for (int i = 0; i < 100000; i++) {
        grow_list(t, list, 1);
        grow_list(t, between, 1);
    }
    make_garbage(t, 256 * MIB);
    gcd_collect(t);
    gcd_store(t, between, NULL);
    gcd_collect(t); /* which moves the list, so that each of its references traps */
    check_list(t, list, 100000);
    COMPARE(gcd_stats_json(heap, little, sizeof little), >, 200);
    COMPARE(strlen(little), ==, sizeof little - 1);
    COMPARE(gcd_stats_json(heap, json, sizeof json), <, sizeof json);
    puts(json);
}
