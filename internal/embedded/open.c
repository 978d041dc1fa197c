/* gcd_open for the library that holds its own collector. */
#include "host.h"

#include <stdlib.h>

int gcd_embedded_start(gcd_heap *heap, const char *program, const char *environment,
                       int store_barrier, char **message);
void gcd_embedded_stop(gcd_heap *heap);

static bool start(gcd_heap *heap, const char *options, int store_barrier) {
    char *message = NULL;
    /* Go copied the environment when the library was loaded, so it would miss a later setenv. */
    int error = gcd_embedded_start(heap, options, getenv("GCD_OPTIONS"), store_barrier, &message);
    if (error)
        gcd_fail((gcd_error)error, "%s", message);
    free(message);
    return !error;
}

static const struct gcd_placement embedded = {start, gcd_embedded_stop};
GCD_DEFINE_OPEN(embedded)
