/* WASI preview 1: arguments, the environment, clocks, sleep, randomness, the standard streams and
 * exit. No other descriptor exists, so a module reaches no file and no network. */
#include "runtime.h"

#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <string.h>
#include <sys/random.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

enum {
    SUCCESS = 0,
    AGAIN = 6,
    BADF = 8,
    FAULT = 21,
    FBIG = 22,
    INVAL = 28,
    IO = 29,
    ISDIR = 31,
    NOSPC = 51,
    NOTSUP = 58,
    PIPE = 64,
    SPIPE = 70
};
enum { STREAMS = 3, MOST_VECTORS = 1024, NANOSECONDS = 1000000000 };

char **wasi_arguments;
static bool closed[STREAMS];

/* The bytes at an address of the caller's memory, or NULL if any is outside it. */
static i8 *find(struct wasm_caller caller, i32 address, i64 size) {
    static i8 nothing;
    if (!caller.memory || address + size > caller.memory->size)
        return NULL;
    return size ? caller.memory->bytes + address : &nothing;
}

static i32 put(struct wasm_caller caller, i32 address, const void *data, size_t size) {
    i8 *to = find(caller, address, size);
    if (to)
        memcpy(to, data, size);
    return to ? SUCCESS : FAULT;
}

static i32 from_errno(int error) {
    switch (error) {
    case EAGAIN:
        return AGAIN;
    case EBADF:
        return BADF;
    case EFBIG:
        return FBIG;
    case EINVAL:
        return INVAL;
    case EISDIR:
        return ISDIR;
    case ENOSPC:
        return NOSPC;
    case EPIPE:
        return PIPE;
    default:
        return IO;
    }
}

static void measure(char **strings, i32 *count, i32 *size) {
    for (*count = *size = 0; strings[*count]; ++*count)
        *size += strlen(strings[*count]) + 1;
}

static i32 put_sizes(struct wasm_caller caller, char **strings, i32 count_at, i32 size_at) {
    i32 count, size;
    measure(strings, &count, &size);
    return put(caller, count_at, &count, sizeof count) ? FAULT
                                                       : put(caller, size_at, &size, sizeof size);
}

static i32 put_strings(struct wasm_caller caller, char **strings, i32 pointers, i32 text) {
    i32 count, size;
    measure(strings, &count, &size);
    if (!find(caller, pointers, count * sizeof text) || !find(caller, text, size))
        return FAULT;
    for (; *strings; pointers += sizeof text, text += strlen(*strings++) + 1) {
        put(caller, pointers, &text, sizeof text);
        put(caller, text, *strings, strlen(*strings) + 1);
    }
    return SUCCESS;
}

WASI(args_get, i32 pointers, i32 text) {
    return put_strings(caller, wasi_arguments, pointers, text);
}
WASI(args_sizes_get, i32 count, i32 size) { return put_sizes(caller, wasi_arguments, count, size); }
WASI(environ_get, i32 pointers, i32 text) { return put_strings(caller, environ, pointers, text); }
WASI(environ_sizes_get, i32 count, i32 size) { return put_sizes(caller, environ, count, size); }

static bool read_clock(int (*read)(clockid_t, struct timespec *), i32 clock, i64 *nanoseconds) {
    static const clockid_t clocks[] = {CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_PROCESS_CPUTIME_ID,
                                       CLOCK_THREAD_CPUTIME_ID};
    struct timespec time;
    if (clock >= sizeof clocks / sizeof *clocks || read(clocks[clock], &time))
        return false;
    *nanoseconds = time.tv_sec * NANOSECONDS + time.tv_nsec;
    return true;
}

WASI(clock_res_get, i32 clock, i32 result) {
    i64 time;
    return read_clock(clock_getres, clock, &time) ? put(caller, result, &time, sizeof time) : INVAL;
}

WASI(clock_time_get, i32 clock, i64 precision, i32 result) {
    i64 time;
    (void)precision;
    return read_clock(clock_gettime, clock, &time) ? put(caller, result, &time, sizeof time)
                                                   : INVAL;
}

WASI(sched_yield) {
    (void)caller;
    sched_yield();
    return SUCCESS;
}

WASI(random_get, i32 buffer, i32 size) {
    i8 *to = find(caller, buffer, size);
    if (!to)
        return FAULT;
    wasm_park(caller.frame);
    while (size) {
        ssize_t got = getrandom(to, size, 0);
        if (got >= 0)
            to += got, size -= got;
        else if (errno != EINTR)
            break;
    }
    gcd_unpark(wasm_thread);
    return size ? IO : SUCCESS;
}

/* Only a byte of the status survives, and a failure must not become a success. */
WASI(proc_exit, i32 status) {
    (void)caller;
    _exit(status > UINT8_MAX && !(i8)status ? 1 : (i8)status);
}

static bool is_open(i32 fd) { return fd < STREAMS && !closed[fd]; }

static i32 transfer(struct wasm_caller caller, bool reading, i32 fd, i32 vectors, i32 count,
                    i32 result) {
    struct iovec parts[MOST_VECTORS];
    const i8 *list = find(caller, vectors, count * 8UL);
    if (!is_open(fd) || reading != (fd == STDIN_FILENO))
        return BADF;
    if (!list || !find(caller, result, sizeof(i32)))
        return FAULT;
    count = count < MOST_VECTORS ? count : MOST_VECTORS;
    for (size_t i = 0; i < count; i++) {
        parts[i].iov_len = at(i32, list + 8 * i + 4);
        parts[i].iov_base = find(caller, at(i32, list + 8 * i), parts[i].iov_len);
        if (!parts[i].iov_base)
            return FAULT;
    }
    ssize_t moved;
    wasm_park(caller.frame);
    while ((moved = (reading ? readv : writev)((int)fd, parts, (int)count)) < 0 &&
           (errno == EINTR || errno == EAGAIN))
        poll(&(struct pollfd){(int)fd, reading ? POLLIN : POLLOUT, 0}, 1, -1);
    int error = errno;
    gcd_unpark(wasm_thread);
    return moved < 0 ? from_errno(error) : put(caller, result, &(i32){(i32)moved}, sizeof(i32));
}

WASI(fd_read, i32 fd, i32 vectors, i32 count, i32 result) {
    return transfer(caller, true, fd, vectors, count, result);
}
WASI(fd_write, i32 fd, i32 vectors, i32 count, i32 result) {
    return transfer(caller, false, fd, vectors, count, result);
}

/* The descriptor itself stays open, for the message of a trap. */
WASI(fd_close, i32 fd) {
    (void)caller;
    if (!is_open(fd))
        return BADF;
    closed[fd] = true;
    return SUCCESS;
}

WASI(fd_tell, i32 fd, i32 result) {
    (void)caller, (void)result;
    return is_open(fd) ? SPIPE : BADF;
}

WASI(fd_seek, i32 fd, i64 offset, i32 whence, i32 result) {
    (void)offset, (void)whence;
    return wasi_fd_tell(caller, fd, result);
}

static i8 file_type(i32 fd) {
    enum { UNKNOWN = 0, CHARACTER_DEVICE = 2 };
    return isatty((int)fd) ? CHARACTER_DEVICE : UNKNOWN;
}

WASI(fd_fdstat_get, i32 fd, i32 result) {
    enum { MAY_READ = 1 << 1, MAY_WRITE = 1 << 6, MAY_POLL = 1 << 27 };
    if (!is_open(fd))
        return BADF;
    i64 status[3] = {file_type(fd), MAY_POLL | (fd == STDIN_FILENO ? MAY_READ : MAY_WRITE)};
    return put(caller, result, status, sizeof status);
}

WASI(fd_fdstat_set_flags, i32 fd, i32 flags) {
    (void)caller;
    return !is_open(fd) ? BADF : flags ? NOTSUP : SUCCESS;
}

WASI(fd_filestat_get, i32 fd, i32 result) {
    if (!is_open(fd))
        return BADF;
    i64 status[8] = {[2] = file_type(fd)};
    return put(caller, result, status, sizeof status);
}

/* No folder is open. */
WASI(fd_prestat_get, i32 fd, i32 result) {
    (void)caller, (void)fd, (void)result;
    return BADF;
}

WASI(fd_prestat_dir_name, i32 fd, i32 path, i32 size) {
    (void)size;
    return wasi_fd_prestat_get(caller, fd, path);
}

enum { ON_CLOCK, ON_READ, ON_WRITE };

struct subscription {
    i64 data;
    i8 type;
    _Alignas(8) i32 source; /* a clock or a descriptor */
    i64 timeout, precision;
    i16 absolute;
};

struct event {
    i64 data;
    i16 error;
    i8 type;
    i64 bytes;
    i16 flags;
};

/* One call of poll_oneoff. */
struct wait {
    i64 began;
    struct pollfd streams[STREAMS];
    i64 nanoseconds; /* until the next clock is due */
};

/* Says whether a subscription has its event, or else notes what to wait for. */
static bool has_event(const struct subscription *s, struct wait *w, struct event *event) {
    *event = (struct event){.data = s->data, .type = s->type};
    if (s->type == ON_CLOCK) {
        i64 now = 0;
        if (s->source > 1 || !read_clock(clock_gettime, s->absolute & 1 ? s->source : 1, &now))
            event->error = INVAL;
        now -= s->absolute & 1 ? 0 : w->began;
        if (now < s->timeout && s->timeout - now < w->nanoseconds)
            w->nanoseconds = s->timeout - now;
        return event->error || now >= s->timeout;
    }
    event->error = s->type > ON_WRITE ? INVAL
                   : !is_open(s->source) || (s->type == ON_READ) != (s->source == STDIN_FILENO)
                       ? BADF
                       : SUCCESS;
    if (event->error)
        return true;
    struct pollfd *stream = &w->streams[s->source];
    stream->fd = (int)s->source;
    stream->events = s->type == ON_READ ? POLLIN : POLLOUT;
    event->flags = !!(stream->revents & POLLHUP);
    event->bytes = !!(stream->revents & stream->events);
    return stream->revents;
}

WASI(poll_oneoff, i32 subscriptions, i32 events, i32 count, i32 result) {
    const i8 *in = find(caller, subscriptions, count * sizeof(struct subscription));
    i8 *out = find(caller, events, count * sizeof(struct event));
    struct wait w = {.streams = {{.fd = -1}, {.fd = -1}, {.fd = -1}}};
    i32 found = 0;
    if (!in || !out)
        return FAULT;
    if (!count || !read_clock(clock_gettime, 1, &w.began))
        return INVAL;
    wasm_park(caller.frame);
    /* The first round only gathers the streams, so that a clock that is due hides none that is
     * ready. */
    for (bool first = true; !found; first = false) {
        w.nanoseconds = INT64_MAX;
        for (size_t i = 0; i < count; i++) {
            struct subscription s;
            struct event event;
            memcpy(&s, in + i * sizeof s, sizeof s);
            if (has_event(&s, &w, &event) && !first)
                memcpy(out + found++ * sizeof event, &event, sizeof event);
        }
        i64 timeout = first || found ? 0 : w.nanoseconds;
        ppoll(w.streams, STREAMS,
              &(struct timespec){(time_t)(timeout / NANOSECONDS), (long)(timeout % NANOSECONDS)},
              NULL);
    }
    gcd_unpark(wasm_thread);
    return put(caller, result, &found, sizeof found);
}
