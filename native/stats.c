/* Statistics, read straight from shared memory. */
#include "host.h"

#include <stdio.h>
#include <string.h>

#define NAME(name) #name,
#define DEBUG_NAME(name) "debug." #name,
static const char *const counter_names[] = {GCD_COUNTERS(NAME) GCD_DEBUG_COUNTERS(DEBUG_NAME)};
static const char *const derived_names[] = {"cycles", "max_bytes", "slow_loads", "traps"};
enum {
    COUNTERS = sizeof counter_names / sizeof *counter_names,
    DERIVED = sizeof derived_names / sizeof *derived_names
};

/* Mutators count in their own records, which outlive them, so as not to share a cache line. */
static uint64_t sum_over_threads(const struct gcd_space *s, size_t offset) {
    uint64_t sum = 0;
    for (uint32_t i = 0; i < LOAD(s->control->threads); i++)
        sum +=
            LOAD(*(uint64_t *)((char *)(GCD_TABLE(s, struct gcd_mutator, mutators) + i) + offset));
    return sum;
}

static bool read_derived(const struct gcd_space *s, const char *name, uint64_t *value) {
    struct gcd_control *c = s->control;
    if (!strcmp(name, "cycles"))
        *value = LOAD(c->counters.young_cycles) + LOAD(c->counters.old_cycles);
    else if (!strcmp(name, "max_bytes"))
        *value = c->geometry.max_bytes;
    else if (!strcmp(name, "slow_loads"))
        *value = sum_over_threads(s, offsetof(struct gcd_mutator, slow_loads));
    else if (!strcmp(name, "traps"))
        *value = sum_over_threads(s, offsetof(struct gcd_mutator, traps));
    else if (!strcmp(name, "relocated_bytes"))
        *value = LOAD(c->counters.relocated_bytes) +
                 sum_over_threads(s, offsetof(struct gcd_mutator, copier.copied));
    else if (!strcmp(name, "metadata_bytes"))
        *value = LOAD(c->counters.metadata_bytes) + LOAD(c->control_committed);
    else
        return false;
    return true;
}

bool gcd_stat(gcd_heap *heap, const char *name, uint64_t *value) {
    if (gcd_is_unusable(heap, "gcd_stat"))
        return false;
    if (!name || !value)
        return gcd_fail(GCD_BAD_ARGUMENT, "gcd_stat needs a name and a place for the value");
    if (read_derived(&heap->space, name, value))
        return true;
    for (size_t i = 0; i < COUNTERS; i++) {
        if (!strcmp(name, counter_names[i])) {
            *value = LOAD(((uint64_t *)&heap->space.control->counters)[i]);
            return true;
        }
    }
    return gcd_fail(GCD_BAD_ARGUMENT, "there is no statistic called \"%s\"", name);
}

size_t gcd_stats_json(gcd_heap *heap, char *buffer, size_t size) {
    char text[(COUNTERS + DERIVED) * 64];
    int length = 0;
    for (size_t i = 0; i < DERIVED + COUNTERS; i++) {
        const char *name = i < DERIVED ? derived_names[i] : counter_names[i - DERIVED];
        uint64_t value = 0;
        if (!gcd_stat(heap, name, &value))
            return 0;
        length += snprintf(text + length, sizeof text - (size_t)length, "%c\"%s\":%lu",
                           i ? ',' : '{', name, value);
    }
    return (size_t)snprintf(buffer, buffer ? size : 0, "%s}", text);
}
