/* A host for ThreadSanitizer and valgrind. Its threads hand each other objects, and memory from
 * malloc that those own, in every way that gcd offers and with no other synchronisation. With an
 * argument, they also race. */
#include <gcd.h>

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { THREADS = 3, BOXES = 8, STEPS = 3000 };

struct parcel {
    gcd_slot inner;
    long number;
    long *outside;
};

static gcd_heap *heap;
static gcd_layout parcels;
static gcd_slot *boxes[BOXES], *weak_box;
static bool racing;

static void check(bool condition) {
    if (!condition) {
        printf("failed: %s\n", gcd_last_message());
        _exit(1);
    }
}

static void open_parcel(gcd_thread *t, struct parcel *p) {
    if (p)
        check(*p->outside == p->number && *(long *)gcd_load(t, &p->inner) == p->number);
}

static void send_parcel(gcd_thread *t, gcd_slot *root, long number) {
    gcd_layout layout = gcd_define(heap, "number", 8 + number % 7 * 512, NULL, 0);
    long *inner = gcd_alloc(t, layout);
    check(inner);
    gcd_undefine(heap, layout);
    *inner = number;
    gcd_store(t, root, inner);
    struct parcel *p = gcd_alloc(t, parcels);
    check(p);
    gcd_store(t, &p->inner, gcd_load(t, root));
    gcd_store(t, root, p);
    gcd_slot *box = boxes[number % BOXES];
    void *before = gcd_load(t, box);
    p->outside = malloc(sizeof *p->outside);
    *p->outside = p->number = number;
    if (number % 5 == 0)
        gcd_store(t, box, p);
    else if (number % 5 == 1)
        gcd_cas(t, box, before, p);
    else if (number % 5 == 2)
        gcd_copy(t, box, root, 1);
    else if (number % 5 == 3)
        gcd_fill(t, box, 1, p);
    check(gcd_finalize_later(t, p));
    gcd_add_external(heap, 1 << 18);
    gcd_store(t, weak_box, gcd_weak_new(t, GCD_WEAK, p));
}

static void finalize(gcd_thread *t) {
    for (struct parcel *p; (p = gcd_next_finalizable(t));) {
        open_parcel(t, p);
        free(p->outside);
        p->number = -1;
        gcd_add_external(heap, -(1 << 18));
    }
}

static void race(gcd_thread *t) {
    struct parcel *p = gcd_load(t, boxes[0]);
    for (int i = 0; p && i < 100; i++) {
        *(volatile long *)&p->number = p->number;
        usleep(100);
    }
}

static void *work(void *id) {
    gcd_thread *t = gcd_attach(heap);
    check(t);
    gcd_slot *root = gcd_push(t, 1);
    for (long step = 0; step < (racing ? 20 : STEPS); step++) {
        send_parcel(t, root, step * THREADS + (long)id);
        open_parcel(t, gcd_load(t, boxes[step % BOXES]));
        open_parcel(t, gcd_weak_get(t, gcd_load(t, weak_box)));
        finalize(t);
        if (racing)
            race(t);
        if (step % 1000 == 999) {
            gcd_detach(t);
            check((t = gcd_attach(heap)) && (root = gcd_push(t, 1)));
            gcd_collect(t);
        }
    }
    return NULL;
}

static void count_line(void *count, bool warning, const char *line) {
    *(long *)count += !warning && *line;
}

static void run(const char *options) {
    pthread_t threads[THREADS];
    long lines = 0;
    check((heap = gcd_open(options)) && gcd_on_log(heap, count_line, &lines));
    parcels = gcd_define(heap, "parcel", sizeof(struct parcel), (size_t[]){0}, 1);
    gcd_thread *t = gcd_attach(heap);
    check(t);
    weak_box = gcd_global_new(t);
    for (int i = 0; i < BOXES; i++)
        boxes[i] = gcd_global_new(t);
    gcd_park(t);
    for (long i = 0; i < THREADS; i++)
        check(pthread_create(&threads[i], NULL, work, (void *)i) == 0);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    gcd_unpark(t);
    for (int i = 0; i < BOXES; i++)
        gcd_global_free(t, boxes[i]);
    gcd_collect(t);
    finalize(t);
    uint64_t outside;
    check(gcd_stat(heap, "external_bytes", &outside) && outside == 0);
    gcd_close(heap);
    check(lines > 0);
}

int main(int argc, char **argv) {
    (void)argv;
    racing = argc > 1;
    run(NULL);
    gcd_heap *crowd[9]; /* beside these, an embedded heap has no agent */
    for (int i = 0; i < 9; i++)
        check((crowd[i] = gcd_open("max=8M")));
    run("max=16M");
    for (int i = 0; i < 9; i++)
        gcd_close(crowd[i]);
    puts("done");
}
