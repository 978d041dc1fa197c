/* The host's log. The collector writes lines to a ring and never waits; a thread of the host's,
 * which exists only once there is a logger, hands them over. */
#include "host.h"

#include <stdio.h>

static void tell(struct gcd_journal *j, bool warning, const char *line) {
    pthread_mutex_lock(&j->mutex);
    if (j->log)
        j->log(j->data, warning, line);
    pthread_mutex_unlock(&j->mutex);
}

static void deliver(gcd_heap *heap) {
    struct gcd_control *c = heap->space.control;
    struct gcd_journal *j = &heap->journal;
    for (uint64_t next = LOAD(c->lines_read); next < LOAD(c->lines_written); next++) {
        struct gcd_line line =
            GCD_TABLE(&heap->space, struct gcd_line, journal)[next % GCD_JOURNAL_LINES];
        line.text[sizeof line.text - 1] = 0;
        STORE(c->lines_read, next + 1);
        tell(j, line.warning, (const char *)line.text);
    }
    const char *warning = SWAP(j->warning, NULL);
    if (warning) {
        tell(j, true, warning);
        gcd_signal(&j->warned);
    }
}

/* A crash may follow, so this waits for the logger; but not for good, as that may need the caller.
 */
void gcd_journal_warn(gcd_heap *heap, const char *warning) {
    uint32_t count = LOAD(heap->journal.warned.count);
    STORE(heap->journal.warning, warning);
    gcd_signal(&heap->space.control->journal_bell);
    gcd_await(&heap->journal.warned, count, &(struct timespec){1, 0});
}

static void *follow(void *argument) {
    gcd_heap *heap = argument;
    struct gcd_control *c = heap->space.control;
    for (;;) {
        uint32_t rung = LOAD(c->journal_bell.count);
        bool closing = LOAD(c->closing);
        deliver(heap);
        if (closing)
            return NULL;
        gcd_await(&c->journal_bell, rung, NULL);
    }
}

bool gcd_on_log(gcd_heap *heap, gcd_logger *log, void *data) {
    if (gcd_is_unusable(heap, "gcd_on_log"))
        return false;
    struct gcd_journal *j = &heap->journal;
    pthread_mutex_lock(&j->mutex);
    if (log && !j->started)
        j->started = gcd_start_thread(&j->thread, "gcd-log", follow, heap);
    j->log = log;
    j->data = data;
    bool fine = j->started || !log;
    STORE(heap->space.control->journal_wanted, log && fine);
    pthread_mutex_unlock(&j->mutex);
    return fine;
}

static void print_line(void *data, bool warning, const char *line) {
    (void)fprintf(data, "gcd: %s%s\n", warning ? "warning: " : "", line);
}

/* The collector has already set journal_wanted if the options say log=1. */
bool gcd_journal_open(gcd_heap *heap) {
    pthread_mutex_init(&heap->journal.mutex, NULL);
    return !LOAD(heap->space.control->journal_wanted) || gcd_on_log(heap, print_line, stderr);
}

void gcd_journal_close(gcd_heap *heap) {
    gcd_signal(&heap->space.control->journal_bell);
    if (heap->journal.started)
        pthread_join(heap->journal.thread, NULL);
    pthread_mutex_destroy(&heap->journal.mutex);
}
