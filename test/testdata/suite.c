#include "suite.h"

#include <shared.h>
#include <stdarg.h>
#include <time.h>
#include <unistd.h>

enum { MOST_CASES = 512 };

static struct {
    const char *name, *mode;
    void (*run)(void);
} cases[MOST_CASES];
static int case_count;

gcd_heap *heap;
gcd_layout cell_layout;

void add_case(const char *name, const char *mode, void (*run)(void)) {
    CHECK(case_count < MOST_CASES);
    cases[case_count].name = name;
    cases[case_count].mode = mode;
    cases[case_count++].run = run;
}

void fail_at(const char *file, int line, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    printf("%s:%d: failed: ", file, line);
    vprintf(format, arguments);
    va_end(arguments);
    printf("\nlast error %d: %s\n", gcd_last_error(), gcd_last_message());
    gcd_schedule_print(true);
    _exit(1);
}

void compare_at(const char *file, int line, const char *text, uint64_t a, const char *relation,
                uint64_t b) {
    int outcome = a < b ? '<' : a > b ? '>' : '=';
    if (relation[0] == '!' ? a == b : !strchr(relation, outcome))
        fail_at(file, line, "%s, with %lu and %lu", text, a, b);
}

void check_error_at(const char *file, int line, gcd_error error, const char *words) {
    if (gcd_last_error() != error || !strstr(gcd_last_message(), words))
        fail_at(file, line, "expected error %d with \"%s\"", error, words);
}

gcd_thread *open_heap(const char *options) {
    const size_t slots[] = {offsetof(struct cell, next), offsetof(struct cell, item)};
    heap = MUST(gcd_open(options));
    cell_layout = gcd_define(heap, "cell", sizeof(struct cell), slots, 2);
    CHECK(cell_layout);
    return MUST(gcd_attach(heap));
}

/* A failed verify=1 shows only at the next slow path, and there may have been none. */
void close_heap(void) {
    if (!heap)
        return;
    const struct gcd_control *control = control_block();
    if (__atomic_load_n(&control->broken, __ATOMIC_ACQUIRE))
        fail_at(__FILE__, __LINE__, "%s", control->broken_why);
    gcd_schedule_print(false);
    gcd_schedule_stop();
    gcd_close(heap);
    heap = NULL;
}

uint64_t stat_of(const char *name) {
    uint64_t value;
    CHECK(gcd_stat(heap, name, &value));
    return value;
}

bool under_stress(void) {
    const char *options = getenv("GCD_OPTIONS");
    return options && strstr(options, "stress=1") && !strstr(options, "stress=0");
}

uint64_t from_environment(const char *name, uint64_t otherwise) {
    const char *text = getenv(name);
    return text && *text ? strtoul(text, NULL, 10) : otherwise;
}

static uint64_t chosen_seed;

static void choose_seed(void) {
    chosen_seed = from_environment("GCD_TEST_SEED", (uint64_t)time(NULL));
    printf("GCD_TEST_SEED=%lu\n", chosen_seed);
}

uint64_t seed(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, choose_seed);
    return chosen_seed;
}

uint64_t random_below(uint64_t *state, uint64_t bound) {
    *state = *state * 6364136223846793005UL + 1442695040888963407UL;
    return (*state >> 32) * bound >> 32;
}

double seconds_now(void) {
#ifdef GCD_SCHEDULED
    return (double)gcd_schedule_now() / 2e8; /* about as long as its steps really take */
#else
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
#endif
}

void sleep_parked(gcd_thread *t, double seconds) {
    gcd_park(t);
    usleep((useconds_t)(seconds * 1e6));
    gcd_unpark(t);
}

struct cell *push_cell(gcd_thread *t, gcd_slot *list) {
    struct cell *cell = gcd_alloc(t, cell_layout);
    if (cell) {
        struct cell *next = gcd_load(t, list);
        cell->value = next ? next->value + 1 : 1;
        gcd_init(t, &cell->next, next);
        gcd_store(t, list, cell);
    }
    return cell;
}

void grow_list(gcd_thread *t, gcd_slot *list, uint64_t cells) {
    while (cells--)
        MUST(push_cell(t, list));
}

void check_list(gcd_thread *t, gcd_slot *list, uint64_t cells) {
    for (struct cell *cell = gcd_load(t, list); cell; cell = gcd_load(t, &cell->next))
        COMPARE(cell->value, ==, cells--);
    COMPARE(cells, ==, 0);
}

void make_garbage(gcd_thread *t, uint64_t bytes) {
    enum { EACH = 248 };
    for (uint64_t made = 0; made < bytes; made += EACH + 8)
        memset(MUST(gcd_alloc_bytes(t, EACH)), 0xa5, EACH);
}

void pass_young_cycles(gcd_thread *t, uint64_t count) {
    for (uint64_t until = stat_of("young_cycles") + count; stat_of("young_cycles") < until;)
        make_garbage(t, 256 * KIB);
}

void pass_turns(gcd_thread *t, int count) {
    for (int turn = 0; turn < count; turn++)
        MUST(gcd_alloc_bytes(t, 33 * KIB)); /* too large for a buffer */
}

void change_twice(gcd_thread *t, unsigned id, uint64_t *state,
                  void (*change)(gcd_thread *, unsigned, uint64_t *)) {
    change(t, id, state);
    gcd_park(t);
    gcd_thread *second = MUST(gcd_attach(heap));
    change(second, id, state);
    gcd_detach(second);
    sched_yield();
    gcd_unpark(t);
}

static unsigned char pattern_at(uint64_t key, size_t i) {
    return (unsigned char)(key * 131 + i + i / 251);
}

void fill_pattern(unsigned char *bytes, uint64_t key) {
    for (size_t i = 0, length = gcd_length(bytes); i < length; i++)
        bytes[i] = pattern_at(key, i);
}

void check_pattern(const unsigned char *bytes, uint64_t key) {
    unsigned char difference = 0;
    for (size_t i = 0, length = gcd_length(bytes); i < length; i++)
        difference |= bytes[i] ^ pattern_at(key, i);
    COMPARE(difference, ==, 0);
}

struct job {
    pthread_t thread;
    unsigned id;
    uint32_t done;
    void (*body)(gcd_thread *t, unsigned id);
};

static void *run_job(void *argument) {
    struct job *job = argument;
    gcd_schedule_enter();
    gcd_thread *t = MUST(gcd_attach(heap));
    job->body(t, job->id);
    gcd_detach(t);
    job->done = true;
    gcd_schedule_leave();
    return NULL;
}

void on_threads(gcd_thread *caller, unsigned count, void (*body)(gcd_thread *t, unsigned id)) {
    struct job *jobs = MUST(calloc(count, sizeof *jobs));
    gcd_park(caller);
    for (unsigned id = 0; id < count; id++) {
        jobs[id] = (struct job){.id = id, .body = body};
        CHECK(pthread_create(&jobs[id].thread, NULL, run_job, &jobs[id]) == 0);
        gcd_schedule_admit();
    }
    for (unsigned id = 0; id < count; id++) {
        (void)gcd_schedule_wait(&jobs[id].done, false);
        pthread_join(jobs[id].thread, NULL);
    }
    gcd_unpark(caller);
    free(jobs);
}

int main(int argc, char **argv) {
    (void)setvbuf(stdout, NULL, _IONBF, 0);
    for (int i = 0; i < case_count; i++) {
        if (argc == 1) {
            printf("%s %s\n", cases[i].name, cases[i].mode);
        } else if (!strcmp(argv[1], cases[i].name)) {
            gcd_schedule_start(seed());
            cases[i].run();
            close_heap();
            return 0;
        }
    }
    return argc != 1;
}
