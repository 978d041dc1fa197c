/* gcd_snapshot. The collector makes the text (phases/snapshot.go), and a keeper copies it from the
 * heap's outlet to the file. */
#include "host.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

struct copy {
    gcd_heap *heap;
    const char *path;
    int file;
};

static char *buffer_of(const gcd_heap *heap) { return GCD_TABLE(&heap->space, char, outlet); }

/* The reader's half of internal/inspect/outlet. */
static bool ask(gcd_heap *heap, uint64_t request) {
    static const struct timespec a_while = {0, 50000000};
    struct gcd_control *c = heap->space.control;
    struct gcd_outlet *o = &c->outlet;
    uint64_t word =
        ((LOAD(o->asked) >> GCD_ASK_SERIAL_SHIFT) + 1) << GCD_ASK_SERIAL_SHIFT | request;
    STORE(o->asked, word);
    gcd_signal(request == GCD_ASK_SNAPSHOT ? &c->bell : &o->changed);
    for (uint32_t count; count = LOAD(o->changed.count), LOAD(o->answered) != word;) {
        if (gcd_is_orphaned(heap, gcd_now_ns()))
            return !gcd_is_broken(heap);
        gcd_await(&o->changed, count, &a_while);
    }
    return !o->error || gcd_fail((gcd_error)o->error, "%.*s", (int)o->length, buffer_of(heap));
}

static bool fail_to_write(const struct copy *copy, int error) {
    return gcd_fail(GCD_SYSTEM, "gcd_snapshot cannot write %.300s: %s", copy->path,
                    strerror(error));
}

static int write_all(int file, const char *bytes, size_t length) {
    while (length > 0) {
        ssize_t written = write(file, bytes, length);
        if (written < 0 && errno != EINTR)
            return errno;
        bytes += written < 0 ? 0 : written;
        length -= written < 0 ? 0 : (size_t)written;
    }
    return 0;
}

static bool copy_pieces(const struct copy *copy) {
    const struct gcd_outlet *o = &copy->heap->space.control->outlet;
    for (uint64_t request = GCD_ASK_SNAPSHOT; ask(copy->heap, request); request = GCD_ASK_MORE) {
        if (o->length == 0)
            return true;
        int error = write_all(copy->file, buffer_of(copy->heap), o->length);
        if (error)
            return ask(copy->heap, GCD_ASK_NO_MORE) && fail_to_write(copy, error);
    }
    return false;
}

static bool copy_in_turn(const struct copy *copy) {
    const struct gcd_space *s = &copy->heap->space;
    pthread_mutex_lock(&copy->heap->outlet);
    int error = gcd_commit_control(s, buffer_of(copy->heap), GCD_OUTLET_BYTES);
    bool copied = !error && copy_pieces(copy);
    if (error)
        gcd_fail_system(error, "memory for a snapshot");
    else
        gcd_release_control(s, buffer_of(copy->heap), GCD_OUTLET_BYTES);
    pthread_mutex_unlock(&copy->heap->outlet);
    return copied;
}

/* A plain file is replaced only by a whole snapshot. A link, a pipe or a device is written to. */
static bool copy_to_file(void *argument) {
    struct copy *copy = argument;
    char part[PATH_MAX + 32];
    struct stat earlier = {.st_mode = S_IFREG | 0666};
    bool replace = lstat(copy->path, &earlier) != 0 || S_ISREG(earlier.st_mode);
    (void)snprintf(part, sizeof part, "%s.%lx.part", copy->path, gcd_now_ns());
    copy->file = open(replace ? part : copy->path,
                      O_WRONLY | O_CREAT | O_CLOEXEC | O_NOCTTY | (replace ? O_EXCL : O_TRUNC),
                      earlier.st_mode & 0666);
    if (copy->file < 0)
        return fail_to_write(copy, errno);
    bool copied = copy_in_turn(copy);
    if (close(copy->file) != 0 && copied)
        copied = fail_to_write(copy, errno);
    if (replace && copied && rename(part, copy->path) != 0)
        copied = fail_to_write(copy, errno);
    if (replace && !copied)
        unlink(part);
    return copied;
}

bool gcd_snapshot(gcd_thread *t, const char *path) {
    struct gcd_mutator *m = gcd_mutator_of(t);
    if (!gcd_is_running(m, "gcd_snapshot") || gcd_is_broken(gcd_heap_of(m)))
        return false;
    if (!path || !*path)
        return gcd_fail(GCD_BAD_ARGUMENT, "gcd_snapshot was given no path");
    struct copy copy = {gcd_heap_of(m), path, -1};
    struct gcd_keeper keeper;
    bool written = false;
    int cancelling;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancelling);
    gcd_park(t);
    if (gcd_keeper_start(&keeper, -1)) {
        written = gcd_keeper_call(&keeper, copy_to_file, &copy);
        gcd_keeper_stop(&keeper);
    }
    gcd_unpark(t);
    pthread_setcancelstate(cancelling, NULL);
    return written;
}
