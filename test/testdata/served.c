/* Clients for the Go tests of the daemon. */
#include "suite.h"

#include <poll.h>
#include <shared.h>
#include <unistd.h>

enum { LISTS = 64, CELLS_A_MIB = MIB / 32 };

static gcd_slot *lists;
static uint64_t lengths[LISTS];

/* Replaces one list. Whatever happens to the collector, every list must stay whole. */
static bool rebuild(gcd_thread *t, uint64_t i, uint64_t cells) {
    check_list(t, &lists[i], lengths[i]);
    gcd_store(t, &lists[i], NULL);
    for (lengths[i] = 0; lengths[i] < cells; lengths[i]++)
        if (!gcd_alloc_bytes(t, 100) || !push_cell(t, &lists[i]))
            return false;
    return true;
}

static void scribble(void) {
    struct gcd_control *c = control_block();
    uint64_t random = seed();
    uint64_t *words = (uint64_t *)c;
    uint64_t count = c->geometry.pages / 8 + 512;
    for (uint64_t i = 0; i < count; i++)
        if (random_below(&random, 4) == 0)
            words[i] = random_below(&random, 2) ? random : random_below(&random, 4096);
    for (;;)
        pause();
}

/* Obeys lines on standard input, and answers each with "ok", or "error: ..." once it is sure that
 * its objects are intact: `keep MIB`, `churn`, `rest`, `lap`, `scribble`. */
CASE_SPECIAL(obedient_client) {
    gcd_thread *t = open_heap(NULL);
    lists = MUST(gcd_push(t, LISTS));
    uint64_t cells = 0;
    uint64_t owed = 0; /* lists to rebuild before it answers */
    bool churning = false;
    (void)setvbuf(stdin, NULL, _IONBF, 0);
    puts("ok");
    for (uint64_t turn = 0;; turn++) {
        char line[32] = "";
        gcd_park(t);
        bool told =
            !owed && poll(&(struct pollfd){STDIN_FILENO, POLLIN, 0}, 1, churning ? 0 : -1) > 0;
        bool ended = told && !fgets(line, sizeof line, stdin);
        gcd_unpark(t);
        if (ended)
            break;
        if (!strncmp(line, "scribble", 8))
            scribble();
        if (!strncmp(line, "keep", 4))
            cells = strtoul(line + 4, NULL, 10) * CELLS_A_MIB / LISTS;
        if (told) {
            churning = !strncmp(line, "churn", 5) || (churning && strncmp(line, "rest", 4) != 0);
            owed = LISTS;
        }
        if (!rebuild(t, turn % LISTS, cells)) {
            for (int i = 0; i < LISTS; i++)
                check_list(t, &lists[i], lengths[i]);
            printf("error: %d: %s\n", gcd_last_error(), gcd_last_message());
            gcd_close(heap);
            exit(0);
        }
        if (owed && --owed == 0)
            puts("ok");
    }
    for (int i = 0; i < LISTS; i++)
        check_list(t, &lists[i], lengths[i]);
}

CASE_SPECIAL(a_thousand_opens_and_closes) {
    open_heap("max=16M");
    close_heap();
    uint64_t descriptors = entries_in("/proc/self/fd");
    for (int i = 0; i < 1000; i++) {
        gcd_thread *t = open_heap("max=16M");
        grow_list(t, MUST(gcd_push(t, 1)), 100);
        close_heap();
    }
    COMPARE(entries_in("/proc/self/fd"), ==, descriptors);
    COMPARE(mappings_with("", "memfd:gcd"), ==, 0);
}
