/* Living in somebody else's process: its forks, its threads' exits, and its signals. */
#include "host.h"

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* No allocation or barrier takes this lock, and no goroutine does. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static gcd_heap *heaps;
static pthread_key_t exit_key;
static bool has_exit_key;

static struct gcd_mutator *records_of(const gcd_heap *heap) {
    return (struct gcd_mutator *)((char *)heap->space.control + heap->geometry.mutators);
}

/* The host's own destructors may still use the heap, so this one waits for the last round. */
static void thread_exits(void *round) {
    if ((uintptr_t)round < PTHREAD_DESTRUCTOR_ITERATIONS - 1) {
        pthread_setspecific(exit_key, (char *)round + 1);
        return;
    }
    uint32_t tid = (uint32_t)syscall(SYS_gettid);
    pthread_mutex_lock(&mutex);
    for (gcd_heap *heap = heaps; heap; heap = heap->next)
        for (uint32_t i = 0; i < LOAD(heap->space.control->threads); i++)
            if (LOAD(records_of(heap)[i].tid) == tid)
                gcd_detach(&records_of(heap)[i].fast);
    pthread_mutex_unlock(&mutex);
}

void gcd_detach_at_exit(void) {
    if (has_exit_key)
        pthread_setspecific(exit_key, (void *)1);
}

static void before_fork(void) {
    pthread_mutex_lock(&mutex);
    for (gcd_heap *heap = heaps; heap; heap = heap->next)
        heap->threads_at_fork = LOAD(heap->space.control->threads);
}

static void in_parent(void) { pthread_mutex_unlock(&mutex); }

/* A child has none of the heap's mappings. It gets private zeroes where the thread records and
 * roots were, which send every inline function to its slow path, and that reports the error. */
static void disown(gcd_heap *heap) {
    heap->forked = true;
    const uint64_t sizes[] = {heap->geometry.control_bytes, heap->geometry.shapes};
    for (int i = 0; i < 2; i++) { /* strict overcommit allows only the second */
        if (mmap(heap->space.control, sizes[i], PROT_READ | PROT_WRITE,
                 MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE, -1,
                 0) == MAP_FAILED)
            continue;
        for (uint32_t thread = 0; thread < heap->threads_at_fork; thread++)
            records_of(heap)[thread].heap = (uintptr_t)heap;
        break;
    }
    if (heap->space.far)
        (void)mmap(heap->space.far, heap->geometry.control_file_bytes, PROT_READ | PROT_WRITE,
                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE, -1, 0);
    gcd_is_unusable(heap, "a function of gcd");
}

static void in_child(void) {
    for (; heaps; heaps = heaps->next)
        disown(heaps);
    pthread_mutex_unlock(&mutex);
}

static void hook(void) {
    has_exit_key = pthread_key_create(&exit_key, thread_exits) == 0;
    pthread_atfork(before_fork, in_parent, in_child);
}

__attribute__((destructor)) static void unhook(void) {
    if (has_exit_key)
        pthread_key_delete(exit_key);
    has_exit_key = false;
}

void gcd_guest_add(gcd_heap *heap) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, hook);
    pthread_mutex_lock(&mutex);
    heap->next = heaps;
    heaps = heap;
    pthread_mutex_unlock(&mutex);
}

void gcd_guest_remove(gcd_heap *heap) {
    pthread_mutex_lock(&mutex);
    gcd_heap **link = &heaps;
    while (*link != heap)
        link = &(*link)->next;
    *link = heap->next;
    pthread_mutex_unlock(&mutex);
}

struct launch {
    void *(*body)(void *);
    void *argument;
    sem_t begun;
};

static void *begin(void *argument) {
    struct launch *launch = argument;
    void *(*body)(void *) = launch->body;
    argument = launch->argument;
    sem_post(&launch->begun);
    return body(argument);
}

/* While a thread starts, a sanitizer's runtime holds locks, which would stay locked in the child of
 * a host that forks at once. */
static void await_launch(struct launch *launch) {
    int cancelling;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancelling);
    while (sem_wait(&launch->begun) != 0) {
    }
    pthread_setcancelstate(cancelling, NULL);
}

/* Our threads block every signal, so that the host's handlers run on the host's threads. */
bool gcd_start_thread(pthread_t *thread, const char *name, void *(*body)(void *), void *argument) {
    enum { STACK_BYTES = 1 << 20 };
    sigset_t all;
    sigset_t before;
    pthread_attr_t attributes;
    struct launch launch = {.body = body, .argument = argument};
    sem_init(&launch.begun, 0, 0);
    sigfillset(&all);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(thread, &attributes, begin, &launch);
    if (error == EINVAL) /* the host's thread-local data does not fit in a small stack */
        error = pthread_create(thread, NULL, begin, &launch);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    if (error)
        return gcd_fail_system(error, "a thread for the heap (see ulimit -u and ulimit -v)");
    await_launch(&launch);
    pthread_setname_np(*thread, name);
    return true;
}
