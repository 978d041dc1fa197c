/* A keeper is a thread with a table of descriptors of its own, as have the threads that it starts.
 * The library opens every descriptor on one. So a host may close all of its own and use the numbers
 * again, and it never sees ours. */
#include "host.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef SYS_close_range
#define SYS_close_range 436
#endif

/* The copies must go: a pipe does not end, for one, while any is open. Where the kernel or a filter
 * refuses both calls, the thread goes on sharing the host's table, and this returns false. */
bool gcd_leave_the_host_s_table(int kept) {
    enum { UNSHARE = 2 };
    struct rlimit limit = {0, 0};
    if (syscall(SYS_close_range, STDERR_FILENO + 1, ~0U, UNSHARE) != 0) {
        if (unshare(CLONE_FILES) != 0)
            return false;
        getrlimit(RLIMIT_NOFILE, &limit);
        for (rlim_t fd = STDERR_FILENO + 1; fd < limit.rlim_cur; fd++)
            close((int)fd);
    }
    /* Stray output must not land in a file of ours, so these three stay taken. */
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        if (fd != kept && (close(fd), open("/dev/null", O_RDWR | O_CLOEXEC) < 0))
            (void)open("/", O_PATH | O_CLOEXEC);
    return true;
}

static void await(sem_t *semaphore) {
    while (sem_wait(semaphore) != 0 && errno == EINTR) {
    }
}

static void *keep(void *argument) {
    struct gcd_keeper *k = argument;
    gcd_sanitizer_ignore(true); /* it would take these descriptors for the host's */
    gcd_leave_the_host_s_table(k->kept);
    for (await(&k->asked); k->call; await(&k->asked)) {
        gcd_clear_error();
        k->result = k->call(k->argument);
        k->error = gcd_last_error();
        k->message = gcd_last_message();
        sem_post(&k->done);
    }
    gcd_sanitizer_ignore(false);
    return NULL;
}

bool gcd_keeper_start(struct gcd_keeper *k, int kept) {
    *k = (struct gcd_keeper){.mutex = PTHREAD_MUTEX_INITIALIZER, .kept = kept};
    sem_init(&k->asked, 0, 0);
    sem_init(&k->done, 0, 0);
    return gcd_start_thread(&k->thread, "gcd-keeper", keep, k);
}

/* Runs `call` on the keeper. Any error that it sets becomes the caller's. */
bool gcd_keeper_call(struct gcd_keeper *k, bool (*call)(void *argument), void *argument) {
    int cancelling;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancelling);
    pthread_mutex_lock(&k->mutex);
    k->call = call;
    k->argument = argument;
    sem_post(&k->asked);
    await(&k->done);
    bool result = k->result;
    if (k->error != GCD_OK)
        gcd_fail(k->error, "%s", k->message);
    pthread_mutex_unlock(&k->mutex);
    pthread_setcancelstate(cancelling, NULL);
    return result;
}

void gcd_keeper_stop(struct gcd_keeper *k) {
    k->call = NULL;
    sem_post(&k->asked);
    pthread_join(k->thread, NULL);
}
