/* Draws random programs and runs them, from seed to seed for GCD_TEST_SECONDS.
 *
 * A seed gives a heap, how full it is kept, and each thread's mix of habits. The live bytes are
 * budgeted, so no allocation may fail. To narrow a finding down, GCD_TEST_WITHOUT lists habits to
 * leave out, and GCD_TEST_CHECKPOINTS changes how many a cycle may take. */
#include "habits.h"

enum {
    MOST_PLAYERS = 24,
    LEAST_CYCLES = 4,
    WINDOW_CYCLES = 4,
    HOARD_ENTRIES = SCHEDULED ? 16 : 512
};

enum { CHURN, SWEEP, HOT_READS, COLLECT, RENEW };

/* A habit that takes milliseconds has a small weight, and is in fewer programs. */
static const struct habit {
    const char *name;
    void (*step)(struct player *p);
    unsigned weight;
    bool can_be_all; /* that a thread does */
} habits[] = {
    [CHURN] = {"churn", churn, 1000, true},
    [SWEEP] = {"sweep", sweep_table, 500, true},
    [HOT_READS] = {"hot", read_hot, 200, true},
    [COLLECT] = {"collect", collect_and_mourn, SCHEDULED ? 20 : 5, false},
    [RENEW] = {"renew", renew_table, SCHEDULED ? 20 : 1, false},
    {"publish", publish_hot, 50, false},
    {"fibers", run_fiber, 200, true},
    {"full-stacks", fill_fiber, 50, false},
    {"guests", have_a_guest, 30, true},
    {"dawdle", dawdle, 10, true},
    {"watch", watch_target, 1000, false},
    {"finalize", finalize, 500, false},
    {"greed", ask_too_much, SCHEDULED ? 5 : 1, false},
    {"look", look_around, SCHEDULED ? 10 : 2, false},
    {"classes", unload_class, 500, false},
    {"outside", own_outside, 50, false},
    {"prompt", prompt, SCHEDULED ? 20 : 5, false},
    {"snapshot", take_snapshot, SCHEDULED ? 0 : 1, false}, /* its threads are not scheduled */
};
enum { HABITS = sizeof habits / sizeof *habits, DEAR = 10 };

static struct program {
    uint64_t seed;
    char options[128];
    unsigned players, percent_live, most_bits, pinned_percent, stride;
    uint64_t table_entries;
    unsigned weights[MOST_PLAYERS][HABITS];
    double end;
    uint64_t first_cycle;
} program;

uint64_t ballast_bytes;
static uint64_t checkpoints_a_cycle;
static atomic_bool finished;
static _Atomic uint64_t steps;

#define PICK(random, ...)                                                                          \
    ((const unsigned[]){__VA_ARGS__}[random_below(                                                 \
        random, sizeof((const unsigned[]){__VA_ARGS__}) / sizeof(unsigned))])

static bool is_left_out(size_t habit) {
    const char *without = getenv("GCD_TEST_WITHOUT");
    return without && strstr(without, habits[habit].name);
}

/* A program has only some of the habits, since one that is always there can hide what another would
 * show. In many, most threads do one thing and nothing else. The first thread always mixes. */
static void draw_habits(uint64_t *random) {
    bool present[HABITS];
    size_t fashion = PICK(random, CHURN, SWEEP, HOT_READS);
    unsigned followers = PICK(random, 0, 50, 100, 100);
    for (size_t h = 0; h < HABITS; h++)
        present[h] = h == CHURN || random_below(random, 100) < (habits[h].weight < DEAR ? 35 : 70);
    for (unsigned id = 0; id < program.players; id++) {
        size_t only =
            random_below(random, 100) < followers ? fashion : random_below(random, 2UL * HABITS);
        bool mixes = id == 0 || only >= HABITS || !habits[only].can_be_all;
        for (size_t h = 0; h < HABITS; h++) {
            unsigned weight = present[h] * habits[h].weight * PICK(random, 1, 1, 4);
            program.weights[id][h] = is_left_out(h) ? 0 : mixes ? weight : h == only;
        }
    }
    if (fashion == HOT_READS && !is_left_out(COLLECT)) /* which is what hot objects can spoil */
        program.weights[0][COLLECT] = 200;
    if (fashion == SWEEP && !is_left_out(RENEW)) /* so that there is something young to sweep */
        program.weights[0][RENEW] = 100;
}

static void draw_program(uint64_t *random) {
    bool stress = !random_below(random, 3);
    bool verify = !random_below(random, stress ? 2 : 6);
    unsigned mib = SCHEDULED ? 16
                   : stress  ? PICK(random, 32, 64)
                             : PICK(random, 32, 64, 64, 90, 160);
    unsigned workers = PICK(random, 1, 2, 3, 4);
    const char *pages = random_below(random, 5) ? "huge" : "4k";
    const char *extra =
        (const char *[]){"", "", "", ",soft=24M", ",protect=1"}[random_below(random, 5)];
    (void)snprintf(program.options, sizeof program.options,
                   "max=%uM,workers=%u,pages=%s,stress=%d,verify=%d%s", mib, workers, pages, stress,
                   verify, SCHEDULED ? "" : extra);
    program.players =
        SCHEDULED ? PICK(random, 2, 3, 4) : PICK(random, 2, 3, 4, 8, 12, MOST_PLAYERS);
    program.percent_live = mib < 64 ? 45 : PICK(random, 30, 60, 85, 85);
    program.most_bits = SCHEDULED ? PICK(random, 8, 13, 19) : PICK(random, 8, 13, 17, 20, 22, 23);
    program.pinned_percent = PICK(random, 0, 0, 2, 30, 100);
    program.stride = SCHEDULED ? 2 : PICK(random, 1, 3, 17);
    program.table_entries = SCHEDULED ? 64 : PICK(random, 16, 256, 2048, 2048) * (uint64_t)mib;
    draw_habits(random);
}

static void print_program(void) {
    printf("seed %lu: %s, %u threads, %u%% live, sizes to 2^%u, %u%% pinned, table of %lu;",
           program.seed, program.options, program.players, program.percent_live, program.most_bits,
           program.pinned_percent, program.table_entries);
    for (size_t h = 0; h < HABITS; h++) {
        unsigned players = 0;
        for (unsigned id = 0; id < program.players; id++)
            players += program.weights[id][h] > 0;
        if (players)
            printf(" %s:%u", habits[h].name, players);
    }
    printf("\n");
}

/* The counters are read in the orders that favour the collector. A young cycle and an old one may
 * be unfinished. */
static void open_window(struct player *p) {
    p->cycles = stat_of("cycles");
    p->checkpoints = stat_of("debug.checkpoints");
}

static void check_progress(struct player *p) {
    uint64_t checkpoints = stat_of("debug.checkpoints") - p->checkpoints;
    uint64_t cycles = stat_of("cycles") - p->cycles;
    if (checkpoints > checkpoints_a_cycle * (cycles + 2))
        fail_at(__FILE__, __LINE__, "%lu checkpoints ended only %lu cycles", checkpoints, cycles);
    if (cycles >= WINDOW_CYCLES)
        open_window(p);
}

/* A table that grows with time, and not with the objects, passes this long before it overruns. */
static void check_metadata(void) {
    COMPARE(stat_of("metadata_bytes"), <, 24 * MIB + stat_of("max_bytes") / 2);
}

/* However slow the machine, a program is not over until it has been through some cycles. */
static void end_if_due(struct player *p) {
    if (seconds_now() < program.end)
        return;
    if (stat_of("cycles") >= program.first_cycle + LEAST_CYCLES)
        finished = true;
    else if (SCHEDULED)
        collect_and_mourn(p);
    else
        make_garbage(p->t, MIB);
}

static void take_step(struct player *p, const unsigned *weights) {
    uint64_t total = 0;
    for (size_t h = 0; h < HABITS; h++)
        total += weights[h];
    uint64_t lot = draw(p, total);
    for (size_t h = 0; h < HABITS; lot -= weights[h++]) {
        if (lot < weights[h]) {
            habits[h].step(p);
            return;
        }
    }
}

static void play(gcd_thread *t, unsigned id) {
    struct player p = {.t = t, .random = random_stream(program.seed, 1 + id)};
    p.targets = MUST(gcd_push(t, WATCHED));
    p.weaks = MUST(gcd_push(t, WATCHED));
    p.wards = MUST(gcd_push(t, WARDS));
    p.hoard = (struct hoard){.t = t,
                             .random = draw(&p, UINT32_MAX),
                             .count = HOARD_ENTRIES,
                             .stride = program.stride,
                             .most_bits = program.most_bits,
                             .pinned_percent = program.pinned_percent};
    begin_hoard(&p.hoard);
    open_window(&p);
    uint64_t step = 0;
    for (; !finished; step++) {
        take_step(&p, program.weights[id]);
        gcd_poll(t);
        if (step % 8)
            continue;
        check_constants(&p);
        check_progress(&p);
        if (step % 256 == 0)
            check_metadata();
        if (id == 0)
            end_if_due(&p);
        if (program.players > 4) /* or each checkpoint waits for everyone's time slice */
            sched_yield();
    }
    steps += step;
    gcd_add_external(heap, -p.outside);
    give_up_wards(&p);
    end_hoard(&p.hoard);
}

/* Fills root stack and heap with things that live on, among others that do not. */
static void lay_ballast(gcd_thread *t, uint64_t *random, uint64_t bytes) {
    unsigned most_bits = SCHEDULED ? 20 : PICK(random, 14, 17, 22);
    ballast_bytes = 0;
    for (size_t size; ballast_bytes + cost_of(size = random_size(random, most_bits)) <= bytes;) {
        void *thing = MUST(new_thing(t, random, size, 0));
        if (random_below(random, 4)) {
            gcd_store(t, MUST(gcd_push(t, 1)), thing);
            ballast_bytes += cost_of(size);
        }
    }
}

static void run_program(uint64_t program_seed) {
    uint64_t random = random_stream(program_seed, 0);
    program = (struct program){.seed = program_seed};
    draw_program(&random);
    print_program();

    gcd_thread *t = open_heap_of_things(program.options);
    gcd_slot *ballast = MUST(gcd_push(t, 0));
    uint64_t max = stat_of("max_bytes");
    uint64_t fixed = begin_strong_habits(t, &random, program.players) +
                     program.players * cost_of(8UL * HOARD_ENTRIES * program.stride);
    fixed += begin_weak_habits(t, &random, program.players, program.table_entries);
    fixed += begin_host_habits(t, program.players);
    uint64_t budget = max / 100 * program.percent_live;
    COMPARE(fixed, <, budget);
    lay_ballast(t, &random, (budget - fixed) / 100 * (program.most_bits < 20 ? 95 : 50));
    hoard_room = (int64_t)(budget - fixed - ballast_bytes);
    if (random_below(&random, 2)) /* a young table */
        renew_table(&(struct player){.t = t});

    finished = false;
    program.first_cycle = stat_of("cycles");
    program.end = seconds_now() + (SCHEDULED ? 0.5 : (double)PICK(&random, 1, 2, 4, 8) / 10);
    on_threads(t, program.players, play);

    end_weak_habits(t);
    if (!SCHEDULED && !random_below(&random, 3)) {
        uint64_t bytes = exhaust_heap(t, &random, PICK(&random, 14, 18, 22));
        if (max >= 64 * MIB)
            COMPARE(fixed + ballast_bytes + bytes, >=, promised_bytes());
    }
    end_strong_habits(t);
    end_host_habits(t);
    for (size_t i = 0; i < gcd_root_depth(t); i++)
        check_thing(t, gcd_load(t, ballast + i));
    gcd_unwind(t, 0);
    gcd_collect(t);
    COMPARE(stat_of("live_bytes"), ==, 0);
    CHECK(!gcd_next_finalizable(t) && !gcd_next_cleared(t));
    close_heap();
}

CASE_ONCE(awkward_programs_stay_safe_and_make_progress) {
    double end = seconds_now() + (double)from_environment("GCD_TEST_SECONDS", 6);
    uint64_t programs = 0;
    checkpoints_a_cycle = from_environment("GCD_TEST_CHECKPOINTS", 40);
    do
        run_program(seed() + programs++);
    while (!SCHEDULED && seconds_now() < end); /* closing a heap stops the scheduler */
    printf("%lu programs, %lu steps\n", programs, steps);
}
