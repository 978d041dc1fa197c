/* A host may close every descriptor above 2, as daemons do, and then reuse the numbers. */
#include "suite.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>

/* A file has a mark at the start of each stretch, which a hole or a write would spoil. */
enum { FIRST = 3, END = 35, STRETCH = 512 << 10, STRETCHES = 192 };
static const char mark[8] = "the host";

static bool uses_sockets;
static struct stat opened[END];

static void open_file(int fd) {
    COMPARE(memfd_create("host", 0), ==, fd);
    for (off_t i = 0; i < STRETCHES; i++)
        CHECK(pwrite(fd, mark, sizeof mark, i * STRETCH) == sizeof mark);
}

/* Each end has a message waiting, which a read would take and a write would add to. */
static void open_sockets(int fd) {
    int pair[2];
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == 0 && pair[0] == fd && pair[1] == fd + 1);
    for (int end = 0; end < 2; end++)
        CHECK(write(pair[end], mark, sizeof mark) == sizeof mark);
}

static void take_over_descriptors(gcd_thread *t, bool sockets) {
    uses_sockets = sockets;
    gcd_park(t);
    closefrom(FIRST);
    for (int fd = FIRST; fd < END; fd += sockets ? 2 : 1)
        (sockets ? open_sockets : open_file)(fd);
    for (int fd = FIRST; fd < END; fd++)
        CHECK(fstat(fd, &opened[fd]) == 0);
    gcd_unpark(t);
}

static void check_descriptors(void) {
    for (int fd = FIRST; fd < END; fd++) {
        char found[2 * sizeof mark];
        struct stat now;
        if (fstat(fd, &now) != 0 || now.st_ino != opened[fd].st_ino)
            fail_at(__FILE__, __LINE__, "the host's descriptor %d was closed", fd);
        COMPARE(now.st_size, ==, opened[fd].st_size);
        COMPARE(now.st_blocks, ==, opened[fd].st_blocks);
        if (uses_sockets) {
            COMPARE(recv(fd, found, sizeof found, MSG_PEEK | MSG_DONTWAIT), ==, sizeof mark);
            CHECK(send(fd, "", 0, MSG_NOSIGNAL) == 0); /* it was not shut down */
            continue;
        }
        for (off_t i = 0; i < STRETCHES; i++)
            CHECK(pread(fd, found, sizeof mark, i * STRETCH) == sizeof mark &&
                  !memcmp(found, mark, sizeof mark));
    }
}

static void use_roots(gcd_thread *t, unsigned id) {
    gcd_slot *roots = MUST(gcd_push(t, 100000));
    grow_list(t, roots + id, 1000);
    gcd_collect(t);
    check_list(t, roots + id, 1000);
}

/* Takes every path that commits memory, gives it back, waits or measures. */
static void exercise(gcd_thread *t) {
    gcd_slot *list = MUST(gcd_push(t, 2));
    for (int round = 0; round < 2; round++) {
        grow_list(t, list, 200000);
        unsigned char *big = MUST(gcd_alloc_bytes(t, 40 * MIB));
        CHECK(!memchr(big, 0xa5, 40 * MIB));
        memset(big, 0xa5, 40 * MIB);
        gcd_store(t, list + 1, big);
        REFUSED(gcd_alloc_bytes(t, 40 * MIB), GCD_OUT_OF_MEMORY, "");
        make_garbage(t, 32 * MIB);
        on_threads(t, 2, use_roots);
        check_list(t, list, 200000);
        gcd_fill(t, list, 2, NULL);
        gcd_collect(t);
        COMPARE(stat_of("live_bytes"), ==, 0);
    }
    gcd_pop(t, 2);
    CHECK(gcd_define(heap, "late", 8, NULL, 0) && gcd_global_new(t));
    COMPARE(stat_of("metadata_bytes"), >, 0);
}

static void check_descriptors_of_a_child(gcd_thread *t) {
    int status;
    pid_t child = fork();
    if (child == 0) {
        check_descriptors();
        gcd_close(heap);
        check_descriptors();
        _exit(0);
    }
    gcd_park(t);
    CHECK(child > 0 && waitpid(child, &status, 0) == child);
    gcd_unpark(t);
    COMPARE(status, ==, 0);
}

static void outlive_descriptors(bool sockets) {
    closefrom(FIRST); /* so that the library's own get low numbers */
    gcd_thread *t = open_heap("max=64M");
    make_garbage(t, MIB);
    take_over_descriptors(t, sockets);
    exercise(t);
    check_descriptors();
    check_descriptors_of_a_child(t);
    close_heap();
    check_descriptors();
    exercise(open_heap("max=64M"));
    close_heap();
    check_descriptors();
}

CASE_ONCE(a_host_may_reuse_every_descriptor_for_files) { outlive_descriptors(false); }
CASE_ONCE(a_host_may_reuse_every_descriptor_for_sockets) { outlive_descriptors(true); }

CASE_ONCE(a_host_may_close_every_descriptor_and_open_none) {
    gcd_thread *t = open_heap("max=64M");
    closefrom(FIRST);
    exercise(t);
}
