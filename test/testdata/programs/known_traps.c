/* known_traps N takes exactly N protection traps and makes exactly 2 N mprotect calls on each of
 * two threads, after a line on standard input if it has a second argument. It exits with status 7.
 */
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

static _Alignas(4096) char pages[2][8192];
static long rounds;
static _Atomic int finished;
static pthread_barrier_t start;

static void allow(int signal, siginfo_t *info, void *context) {
    (void)signal;
    (void)context;
    mprotect((void *)((uintptr_t)info->si_addr & ~4095UL), 4096, PROT_READ | PROT_WRITE);
}

/* With a CPU each, the threads' calls have to shoot down each other's TLB. */
static void take_a_cpu(int which) {
    cpu_set_t cpus;
    sched_getaffinity(0, sizeof cpus, &cpus);
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, &cpus) && which-- != 0)
            CPU_CLR(cpu, &cpus);
    sched_setaffinity(0, sizeof cpus, &cpus);
}

static void *trap(void *page) {
    take_a_cpu(page != pages[0]);
    pthread_barrier_wait(&start);
    for (long i = 0; i < rounds; i++) {
        mprotect(page, 4096, PROT_NONE);
        ++*(volatile char *)page;
    }
    for (finished++; finished < 2;) /* a thread that sleeps needs no shoot-down */
        continue;
    return NULL;
}

int main(int argc, char **argv) {
    pthread_t other;
    rounds = strtol(argv[1], NULL, 10);
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = allow, .sa_flags = SA_SIGINFO}, NULL);
    pthread_barrier_init(&start, NULL, 2);
    pthread_create(&other, NULL, trap, pages[1]);
    puts("ready");
    if (argc > 2 && (fflush(stdout) != 0 || getchar() == EOF))
        return 1;
    trap(pages[0]);
    pthread_join(other, NULL);
    return 7;
}
