/* gcd_open for the library that holds its own collector.
 *
 * The Makefile takes the Go runtime's constructor out of the C library, and the first gcd_open
 * calls it. So a host has no Go threads or signal handlers before then, and may fork freely; and
 * the runtime, which would end the process if it could not start, is not started unless it can. In
 * a Go program the symbol does not exist, and the runtime is already there.
 *
 * The runtime has descriptors of its own, so a keeper starts it and makes every call into it. A
 * thread that has entered Go also keeps Go's signal mask and its small signal stack for good.
 */
#include "host.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

void start_go_runtime(int argc, void *argv) __asm__("_rt0_amd64_linux_lib")
    __attribute__((weak, visibility("hidden")));
int gcd_embedded_start(gcd_heap *heap, const char *program, const char *environment, int barriers,
                       int *heap_file, char **message);
void gcd_embedded_stop(gcd_heap *heap);

/* What the runtime reserves as it starts, with its threads' stacks and malloc arenas. */
#define GO_ADDRESS_SPACE (1800UL << 20)

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pid_t runtime_process;
static struct gcd_keeper keeper;
static struct rlimit descriptors; /* the host's limit, until it has been put back */

/* Go gets an environment of its own, since the host's GOGC or GOMAXPROCS is not meant for it. Its
 * threads inherit a mask that leaves the host's signals to the host's threads. */
static bool boot(void *unused) {
    (void)unused;
    static uint8_t random[16]; /* Go overwrites these */
    static uintptr_t block[] = {
        (uintptr_t) "gcd", 0, 0,       AT_PAGESZ, 0, AT_SYSINFO_EHDR, 0, AT_SECURE, 0,
        AT_RANDOM,         0, AT_NULL, 0};
    for (uintptr_t *entry = block + 3; *entry != AT_NULL; entry += 2)
        entry[1] = getauxval(*entry);
    memcpy(random, (void *)block[10], sizeof random);
    block[10] = (uintptr_t)random;
    struct sigaction on_pipe; /* Go would replace even SIG_IGN, which children should inherit */
    sigaction(SIGPIPE, NULL, &on_pipe);
    getrlimit(RLIMIT_NOFILE, &descriptors);
    start_go_runtime(1, block);
    sigaction(SIGPIPE, &on_pipe, NULL);
    return true;
}

static bool call_go(bool (*call)(void *), void *argument) {
    return start_go_runtime ? gcd_keeper_call(&keeper, call, argument) : call(argument);
}

static bool has_address_space(void) {
    void *trial =
        mmap(NULL, GO_ADDRESS_SPACE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return trial != MAP_FAILED && munmap(trial, GO_ADDRESS_SPACE) == 0;
}

/* If the runtime crashes, it has somewhere to say why only for a user who has asked for that. */
static bool start_runtime(void) {
    if (!has_address_space())
        return gcd_fail(GCD_OUT_OF_MEMORY,
                        "the collector needs %lu MiB of address space to start, and ulimit -v "
                        "(RLIMIT_AS) leaves less; raise it, or link with gcd-client",
                        GO_ADDRESS_SPACE >> 20);
    return gcd_keeper_start(&keeper, getenv("GOTRACEBACK") ? STDERR_FILENO : -1) &&
           call_go(boot, NULL);
}

static bool have_runtime(void) {
    pid_t process = LOAD(runtime_process);
    if (!process) {
        pthread_mutex_lock(&mutex);
        if (!runtime_process && (!start_go_runtime || start_runtime()))
            STORE(runtime_process, getpid());
        process = runtime_process;
        pthread_mutex_unlock(&mutex);
    }
    if (!process)
        return false;
    return process == getpid() ||
           gcd_fail(GCD_BROKEN, "this process was forked from one that had opened a heap, and the "
                                "collector's threads did not come along; fork before the first "
                                "gcd_open, exec, or link with gcd-client");
}

struct opening {
    gcd_heap *heap;
    const char *options, *overrides;
    int barriers;
};

static bool start_in_go(void *argument) {
    struct opening *o = argument;
    int file = -1;
    char *message = NULL;
    int error = gcd_embedded_start(o->heap, o->options, o->overrides, o->barriers, &file, &message);
    /* Go raises this limit as its packages start, which the first call into it waits for. */
    struct rlimit host = {SWAP(descriptors.rlim_cur, 0), descriptors.rlim_max};
    if (host.rlim_cur)
        setrlimit(RLIMIT_NOFILE, &host);
    if (error) {
        gcd_fail((gcd_error)error, "%s", message);
        free(message);
        return false;
    }
    bool mapped = gcd_views_map(o->heap, file);
    close(file);
    if (!mapped)
        gcd_embedded_stop(o->heap);
    return mapped;
}

static bool start(gcd_heap *heap, const char *options, int barriers) {
    struct opening o = {heap, options, getenv("GCD_OPTIONS"), barriers};
    return have_runtime() && call_go(start_in_go, &o);
}

static bool stop_in_go(void *heap) {
    gcd_embedded_stop(heap);
    return true;
}

/* The collector looks through one of the views until it has stopped. */
static void stop(gcd_heap *heap) {
    call_go(stop_in_go, heap);
    gcd_views_unmap(heap);
}

static const struct gcd_placement embedded = {start, stop, NULL};
GCD_DEFINE_OPEN(embedded)
