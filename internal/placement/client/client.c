/* gcd_open for the library whose collector is the daemon's. With native/ it makes libgcd-client.
 * internal/service/wire/wire.go describes the messages. */
#include "host.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum { OPEN = 1, MOST_BYTES = 4096, FILES = 3, PATIENCE_SECONDS = 20, CLOSE_MILLISECONDS = 1000 };
#define MAGIC "gcd\n"
#define SYSTEM_SOCKET "/run/gcd/gcd.sock"

/* A heap's tie to its worker. The descriptors are in the keeper's table, and hang up as either
 * process ends. */
struct connection {
    struct gcd_keeper keeper;
    gcd_heap *heap;
    int to_worker, from_worker;
    uint64_t memory_bytes, control_bytes;

    /* For the request. */
    const char *options, *overrides;
    int barriers;
    char name[16];
};

struct message {
    char magic[4];
    uint16_t version, kind;
    uint32_t length;
    char body[MOST_BYTES + 1];
};
#define HEADER_BYTES offsetof(struct message, body)

/* Copies the last value of the option `socket`, if there is one. The daemon parses the rest. */
static void find_socket_option(const char *options, char *path, size_t size) {
    static const char blanks[] = " \t\r\n";
    for (const char *at = options; at; at = strchr(at, ',')) {
        at += strspn(at, ", \t\r\n");
        if (strncasecmp(at, "socket", 6) != 0 || at[6 + strspn(at + 6, blanks)] != '=')
            continue;
        const char *value = strchr(at, '=') + 1;
        value += strspn(value, blanks);
        size_t length = strcspn(value, ",");
        while (length && strchr(blanks, value[length - 1]))
            length--;
        (void)snprintf(path, size, "%.*s", (int)length, value);
    }
}

/* A killed daemon leaves its socket's file behind. Connecting with the wrong type tells that from a
 * live one, which sees nothing of it. */
static bool is_vacant(const char *path) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    memcpy(address.sun_path, path, gcd_min(strlen(path), sizeof address.sun_path - 1));
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    bool vacant = fd < 0 || (connect(fd, (struct sockaddr *)&address, sizeof address) != 0 &&
                             errno != EPROTOTYPE);
    if (fd >= 0)
        close(fd);
    return vacant;
}

/* As wire.DialDefault does. */
static void choose_socket(const char *options, const char *overrides, char *path, size_t size) {
    const char *named = secure_getenv("GCD_SOCKET");
    const char *runtime = secure_getenv("XDG_RUNTIME_DIR");
    if (named && *named)
        (void)snprintf(path, size, "%s", named);
    else if (runtime && *runtime)
        (void)snprintf(path, size, "%s/gcd/gcd.sock", runtime);
    else
        (void)snprintf(path, size, "/tmp/gcd-%u/gcd.sock", geteuid());
    if (!(named && *named) && (geteuid() == 0 || is_vacant(path)))
        (void)snprintf(path, size, SYSTEM_SOCKET);
    find_socket_option(options, path, size);
    find_socket_option(overrides, path, size);
}

static bool connect_to(int fd, const char *path) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct timeval patience = {PATIENCE_SECONDS, 0};
    struct ucred daemon;
    socklen_t size = sizeof daemon;
    if (strlen(path) >= sizeof address.sun_path)
        return gcd_fail(GCD_BAD_ARGUMENT, "the socket's path is longer than %zu bytes: %s",
                        sizeof address.sun_path - 1, path);
    memcpy(address.sun_path, path, strlen(path));
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    while (connect(fd, (struct sockaddr *)&address, sizeof address) != 0)
        if (errno != EINTR)
            return gcd_fail(
                GCD_SYSTEM,
                "no gcd daemon answers at %s (%s); start one with `gcd serve`, name its socket "
                "with the option socket=PATH, or link with gcd instead of gcd-client",
                path, strerror(errno));
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &daemon, &size) != 0 ||
        (daemon.uid != 0 && daemon.uid != geteuid()))
        return gcd_fail(GCD_SYSTEM,
                        "the daemon at %s is neither root's nor this user's, and could read the "
                        "heap; start your own with `gcd serve`",
                        path);
    return true;
}

static uint64_t address_space_used(void) {
    char text[32] = "";
    int fd = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    if (fd >= 0) {
        (void)!read(fd, text, sizeof text - 1);
        close(fd);
    }
    return strtoul(text, NULL, 10) * 4096;
}

/* If the daemon has refused the connection, sending fails, and its answer says why. */
static bool send_request(const struct connection *c) {
    struct message request = {{'g', 'c', 'd', '\n'}, GCD_PROTOCOL, OPEN, 0, ""};
    struct rlimit space = {RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_AS, &space);
    if (gcd_sanitizing)
        space.rlim_cur = gcd_min(space.rlim_cur, address_space_used() + gcd_tool_address_space());
    int length =
        snprintf(request.body, sizeof request.body, "%d %d %lu %lu%c%s%c%s%c%s", c->barriers,
                 prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0) == 1, (uint64_t)space.rlim_cur,
                 address_space_used(), 0, c->name, 0, c->options, 0, c->overrides);
    if (length > MOST_BYTES)
        return gcd_fail(GCD_BAD_ARGUMENT,
                        "the options are too long for the daemon, which takes %d bytes",
                        MOST_BYTES);
    request.length = (uint32_t)length;
    while (send(c->to_worker, &request, HEADER_BYTES + request.length, MSG_NOSIGNAL) < 0 &&
           errno == EINTR)
        continue;
    return true;
}

static bool receive(int fd, void *buffer, size_t bytes, int files[FILES]) {
    for (struct iovec rest = {buffer, bytes}; rest.iov_len > 0;) {
        _Alignas(struct cmsghdr) char space[CMSG_SPACE(FILES * sizeof(int))];
        struct msghdr m = {.msg_iov = &rest,
                           .msg_iovlen = 1,
                           .msg_control = space,
                           .msg_controllen = sizeof space};
        ssize_t got = recvmsg(fd, &m, MSG_CMSG_CLOEXEC);
        if (got < 0 && errno == EINTR)
            continue;
        if (got <= 0)
            return false;
        struct cmsghdr *rights = CMSG_FIRSTHDR(&m);
        if (rights && rights->cmsg_type == SCM_RIGHTS)
            memcpy(files, CMSG_DATA(rights),
                   gcd_min(rights->cmsg_len - CMSG_LEN(0), FILES * sizeof(int)));
        rest = (struct iovec){(char *)rest.iov_base + got, rest.iov_len - (size_t)got};
    }
    return true;
}

static bool receive_reply(int fd, const char *path, int files[FILES]) {
    struct message reply = {0};
    if (!receive(fd, &reply, HEADER_BYTES, files) ||
        memcmp(reply.magic, MAGIC, sizeof reply.magic) != 0)
        return gcd_fail(GCD_SYSTEM,
                        "whatever listens at %s did not answer as a gcd daemon; check the path and "
                        "the daemon's log",
                        path);
    if (reply.version != GCD_PROTOCOL)
        return gcd_fail(GCD_MISMATCH,
                        "the daemon at %s speaks protocol version %d, and this library version %d; "
                        "install both from one release, and restart the daemon",
                        path, reply.version, GCD_PROTOCOL);
    if (reply.kind != GCD_OK) {
        receive(fd, reply.body, gcd_min(reply.length, MOST_BYTES), files);
        return gcd_fail((gcd_error)reply.kind, "%s", reply.body);
    }
    return files[FILES - 1] >= 0 ||
           gcd_fail(GCD_LIMIT, "the heap's descriptors did not arrive; see ulimit -n");
}

static uint64_t size_of(int fd) {
    struct stat status;
    return fstat(fd, &status) == 0 ? (uint64_t)status.st_size : 0;
}

/* Maps a whole file where huge pages can back it. */
static void *map(int fd, uint64_t bytes) {
    char *area = mmap(NULL, bytes + GCD_PAGE_BYTES, PROT_NONE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    char *start = (char *)gcd_round_up((uintptr_t)area, GCD_PAGE_BYTES);
    bool mapped =
        area != MAP_FAILED &&
        mmap(start, bytes, PROT_NONE, MAP_SHARED | MAP_FIXED | MAP_NORESERVE, fd, 0) != MAP_FAILED;
    int error = mapped ? gcd_prepare_mapping(start, bytes, true) : errno;
    if (error) {
        gcd_fail_system(error, "to map the heap (see ulimit -v, vm.max_map_count and mlockall)");
        if (area != MAP_FAILED)
            munmap(area, bytes + GCD_PAGE_BYTES);
        return NULL;
    }
    munmap(area, (size_t)(start - area));
    munmap(start + bytes, GCD_PAGE_BYTES - (size_t)(start - area));
    return start;
}

static bool hangs_up(const struct connection *c, int milliseconds) {
    return poll(&(struct pollfd){c->from_worker, POLLIN, 0}, 1, milliseconds) > 0;
}

/* Waits a little for the worker to end, so that the memory is back when gcd_close returns. */
static bool disconnect(void *connection) {
    struct connection *c = connection;
    struct gcd_space *s = &c->heap->space;
    if (s->control)
        munmap(s->control, c->control_bytes);
    if (s->memory)
        munmap(s->memory, c->memory_bytes);
    shutdown(c->to_worker, SHUT_RDWR);
    if (c->from_worker >= 0)
        hangs_up(c, CLOSE_MILLISECONDS);
    close(c->from_worker);
    close(c->to_worker);
    return true;
}

static bool map_files(struct connection *c, int heap_file, int control_file) {
    struct gcd_space *s = &c->heap->space;
    c->memory_bytes = size_of(heap_file);
    if (pread(control_file, &c->control_bytes, sizeof c->control_bytes,
              offsetof(struct gcd_control, geometry.control_bytes)) < 0)
        return gcd_fail_system(errno, "to read the heap's geometry");
    s->memory = map(heap_file, c->memory_bytes);
    s->control = s->memory ? map(control_file, c->control_bytes) : NULL;
    if (!s->control || !gcd_views_map(c->heap, heap_file))
        return false;
    gcd_guard_tables((char *)s->control, &s->control->geometry);
    return true;
}

static bool ask_daemon(void *connection) {
    struct connection *c = connection;
    char path[256];
    int files[FILES] = {-1, -1, -1};
    c->to_worker = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (c->to_worker < 0)
        return gcd_fail_system(errno, "a socket");
    choose_socket(c->options, c->overrides, path, sizeof path);
    bool opened = connect_to(c->to_worker, path) && send_request(c) &&
                  receive_reply(c->to_worker, path, files) && map_files(c, files[0], files[1]);
    close(files[0]);
    close(files[1]);
    c->from_worker = files[2];
    return opened;
}

static void hang_up(gcd_heap *heap) {
    struct connection *c = (struct connection *)heap->collector;
    gcd_keeper_call(&c->keeper, disconnect, c);
    gcd_keeper_stop(&c->keeper);
    free(c);
}

static bool open_served(gcd_heap *heap, const char *options, int barriers) {
    const char *overrides = getenv("GCD_OPTIONS");
    struct connection *c = malloc(sizeof *c);
    if (!c)
        return gcd_fail_system(errno, "memory for a heap");
    *c = (struct connection){.heap = heap,
                             .to_worker = -1,
                             .from_worker = -1,
                             .options = options,
                             .overrides = overrides ? overrides : "",
                             .barriers = barriers};
    prctl(PR_GET_NAME, c->name);
    if (!gcd_keeper_start(&c->keeper, -1)) {
        free(c);
        return false;
    }
    heap->collector = (uintptr_t)c;
    if (gcd_keeper_call(&c->keeper, ask_daemon, c))
        return true;
    hang_up(heap);
    return false;
}

static void close_served(gcd_heap *heap) {
    gcd_views_unmap(heap);
    hang_up(heap);
}

static bool has_hung_up(void *connection) { return hangs_up(connection, 0); }

static bool worker_has_died(const gcd_heap *heap) {
    struct connection *c = (struct connection *)heap->collector;
    return gcd_keeper_call(&c->keeper, has_hung_up, c);
}

static const struct gcd_placement served = {open_served, close_served, worker_has_died};
GCD_DEFINE_OPEN(served)
