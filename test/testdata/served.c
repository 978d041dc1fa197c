/* Clients for the Go tests of the daemon. */
#include "suite.h"

#include <poll.h>
#include <shared.h>
#include <sys/resource.h>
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

static uint64_t times_asleep(void) {
    struct rusage usage;
    CHECK(getrusage(RUSAGE_THREAD, &usage) == 0);
    return (uint64_t)usage.ru_nvcsw;
}

/* The worker is stopped. This takes it to have just set a pace that leaves only the spare room. */
static void outrun(gcd_thread *t) {
    enum { TURNS = 16, SPINS = 4, NAPS = 10, NAP_NS = 250000 };
    struct gcd_control *c = control_block();
    const struct gcd_pace before = c->paces[GCD_YOUNG];
    c->paces[GCD_YOUNG] = (struct gcd_pace){
        .expected_ns = 1000000000, .limit = stat_of("allocated_bytes"), .spare = MIB};
    c->spins = SPINS;
    uint64_t asleep = times_asleep();
    pass_turns(t, TURNS);
    COMPARE(c->spins, ==, 0);
    COMPARE(times_asleep(), >, asleep);
    uint64_t waited = stat_of("stall_ns");
    MUST(gcd_alloc_bytes(t, NAPS * 80 * KIB));
    COMPARE(stat_of("stall_ns") - waited, >=, NAPS * NAP_NS * 2 / 3);
    c->paces[GCD_YOUNG] = before;
}

/* The same, for a worker that has stopped in the middle of a slow commit. */
static void outgrow(gcd_thread *t) {
    struct gcd_control *c = control_block();
    const uint64_t from = c->paces[GCD_YOUNG].from;
    MUST(gcd_alloc(t, cell_layout));
    c->paces[GCD_YOUNG].from = UINT64_MAX;
    c->commit_wanted = true;
    c->commit_ns = 8000000;
    uint64_t stalls = stat_of("stalls");
    for (uint64_t bytes = stat_of("committed_bytes") + 2 * MIB;
         stat_of("committed_bytes") <= bytes;)
        MUST(gcd_alloc(t, cell_layout));
    COMPARE(stat_of("stalls"), >, stalls);
    COMPARE(c->commit_ns, ==, 0);
    c->paces[GCD_YOUNG].from = from;
}

/* Obeys lines on standard input, and answers each with "ok", or "error: ..." once it is sure that
 * its objects are intact: `keep MIB`, `churn`, `rest`, `lap`, `outrun`, `outgrow`, `scribble`. */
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
        if (!strncmp(line, "outrun", 6))
            outrun(t);
        if (!strncmp(line, "outgrow", 7))
            outgrow(t);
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
