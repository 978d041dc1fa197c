/* The agent: the thread that changes the views, and tracks writes to roots, when the collector
 * asks. Only a thread of the host can change the host's mappings. One of many heaps whose
 * collectors are in the host does without: its collector waits for each change, and reads every
 * root. */
#include "host.h"

static void set_ready(gcd_heap *heap, bool ready) {
    pthread_mutex_lock(&heap->views_mutex);
    heap->views_ready = ready;
    pthread_mutex_unlock(&heap->views_mutex);
}

void gcd_stand_in_for_agent(struct gcd_space *host) {
    gcd_heap *heap = (gcd_heap *)host;
    if (!heap->agentless)
        return;
    gcd_sanitizer_ignore(true); /* it cannot see what orders the collector after gcd_open */
    pthread_mutex_lock(&heap->views_mutex);
    if (heap->views_ready)
        gcd_views_change(heap);
    pthread_mutex_unlock(&heap->views_mutex);
    gcd_sanitizer_ignore(false);
}

static void *serve(void *argument) {
    gcd_heap *heap = argument;
    struct gcd_control *c = heap->space.control;
    struct gcd_affinity affinity = {0};
    struct gcd_tracker tracker = {0};
    gcd_schedule_enter();
    for (uint32_t rung = LOAD(c->agent_bell.count); !LOAD(c->closing);
         rung = LOAD(c->agent_bell.count)) {
        gcd_avoid_mutators(&heap->space, &affinity);
        if (LOAD(c->views_wanted) != c->views_open)
            gcd_views_change(heap);
        else if (LOAD(c->tracking.asked))
            gcd_track_writes(heap, &tracker);
        else
            gcd_await(&c->agent_bell, rung, NULL);
    }
    return NULL;
}

bool gcd_agent_start(gcd_heap *heap) {
    if (heap->agentless) {
        STORE(heap->space.control->tracking.refused, true);
        set_ready(heap, true);
        gcd_stand_in_for_agent(&heap->space); /* the collector may have asked already */
        return true;
    }
    if (!gcd_start_thread(&heap->agent, "gcd-agent", serve, heap))
        return false;
    gcd_schedule_admit();
    return true;
}

void gcd_agent_stop(gcd_heap *heap) {
    gcd_signal(&heap->space.control->agent_bell);
    if (heap->agentless)
        set_ready(heap, false);
    else
        pthread_join(heap->agent, NULL);
}
