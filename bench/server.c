/* A server with `size` sessions, divided among the threads. Each of `count` requests cuts eight
 * strings of 8 to 480 bytes from its input, the last of which is 128 times as long once in 64, and
 * joins them into a reply. A session keeps its last reply and first string. Three requests in four
 * go to the busiest 16th of the sessions, so lifetimes are mixed. A latency is that of 16 requests.
 */
#include "workload.h"

enum { FIELDS = 8, LEAST_BYTES = 8, DOUBLINGS = 6, UPLOAD_EVERY = 64, UPLOAD_FACTOR = 128 };
enum { INPUT_BYTES = 64 << 10, BUSY_SHARE = 16, QUIET_EVERY = 4 };
enum { LAP_STEPS = 16 };
enum { SESSIONS, INPUT }; /* kept; each byte of the input is the low byte of its position */

struct session {
    gcd_slot name, reply;
    uint64_t id, length;
};

static gcd_slot *session_at(struct worker *w, uint64_t place) {
    return (gcd_slot *)gcd_load(w->t, &w->kept[SESSIONS]) + place;
}

static uint64_t field_length(struct worker *w, bool last) {
    uint64_t length = LEAST_BYTES + random_below(w, LEAST_BYTES);
    length <<= random_below(w, DOUBLINGS);
    return last && !random_below(w, UPLOAD_EVERY) ? length * UPLOAD_FACTOR : length;
}

static void serve(struct worker *w, uint64_t place) {
    gcd_thread *t = w->t;
    uint64_t id = w->done++;
    uint64_t lengths[FIELDS];
    uint64_t total = 0;
    ROOTS(w, held, FIELDS + 1);
    for (int i = 0; i < FIELDS; i++) {
        lengths[i] = field_length(w, i == FIELDS - 1);
        uint8_t *field = must(w, gcd_alloc_bytes(t, lengths[i]));
        memcpy(field, (uint8_t *)gcd_load(t, &w->kept[INPUT]) + (id + total) % 256, lengths[i]);
        gcd_store(t, &held[i], field);
        total += lengths[i];
    }
    uint8_t *reply = must(w, gcd_alloc_bytes(t, total));
    for (uint64_t i = 0, at = 0; i < FIELDS; at += lengths[i++])
        memcpy(reply + at, gcd_load(t, &held[i]), lengths[i]);
    gcd_store(t, &held[FIELDS], reply);
    struct session *session = must(w, gcd_alloc(t, w->layouts[0]));
    gcd_store(t, &session->name, gcd_load(t, &held[0]));
    gcd_store(t, &session->reply, gcd_load(t, &held[FIELDS]));
    session->id = id;
    session->length = total;
    gcd_store(t, session_at(w, place), session);
    UNROOT(w, FIELDS + 1);
}

static void read_session(struct worker *w, uint64_t place) {
    struct session *s = gcd_load(w->t, session_at(w, place));
    const uint8_t *name = gcd_load(w->t, &s->name);
    const uint8_t *reply = gcd_load(w->t, &s->reply);
    if (name[0] != (uint8_t)s->id || reply[s->length - 1] != (uint8_t)(s->id + s->length - 1))
        bench_fail(w, "a session has the wrong strings");
    w->checksum += s->id + s->length;
}

static void prepare(struct worker *w) {
    w->layouts[0] = bench_define(w, "session", sizeof(struct session), 2);
    uint8_t *input = must(w, gcd_alloc_bytes(w->t, INPUT_BYTES));
    for (int i = 0; i < INPUT_BYTES; i++)
        input[i] = (uint8_t)i;
    gcd_store(w->t, &w->kept[INPUT], input);
    gcd_store(w->t, &w->kept[SESSIONS], must(w, gcd_alloc_slots(w->t, w->part)));
    for (uint64_t place = 0; place < w->part; place++)
        serve(w, place);
}

static void visit(struct worker *w, uint64_t step) {
    uint64_t place = random_below(w, step % QUIET_EVERY ? w->part / BUSY_SHARE : w->part);
    read_session(w, place);
    serve(w, place);
}

static void run(struct worker *w, uint64_t count) { run_steps(w, count, LAP_STEPS, visit); }

static void check(struct worker *w) {
    for (uint64_t place = 0; place < w->part; place++)
        read_session(w, place);
}

const struct workload bench_server = {"server", prepare, run, check};
