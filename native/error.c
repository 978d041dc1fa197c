/* The calling thread's last failure. */
#include "host.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static _Thread_local gcd_error last_error;
static _Thread_local char last_message[GCD_MESSAGE_BYTES];

gcd_error gcd_last_error(void) { return last_error; }

const char *gcd_last_message(void) { return last_message; }

void gcd_clear_error(void) {
    last_error = GCD_OK;
    last_message[0] = 0;
}

void *gcd_fail(gcd_error error, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(last_message, sizeof last_message, format, arguments);
    va_end(arguments);
    last_error = error;
    return NULL;
}

void *gcd_fail_system(int errno_value, const char *doing) {
    bool no_memory = errno_value == ENOMEM || errno_value == ENOSPC;
    return gcd_fail(no_memory ? GCD_OUT_OF_MEMORY : GCD_SYSTEM, "the kernel refused %s: %s", doing,
                    strerror(errno_value));
}

bool gcd_is_unusable(const gcd_heap *heap, const char *call) {
    if (!heap)
        gcd_fail(GCD_BAD_ARGUMENT, "%s was given no heap", call);
    else if (heap->forked)
        gcd_fail(GCD_BROKEN,
                 "%s was called in a forked child, but the heap is its parent's; a child may only "
                 "close it, exec or exit",
                 call);
    return !heap || heap->forked;
}

bool gcd_is_broken(const gcd_heap *heap) {
    struct gcd_control *c = heap->space.control;
    if (!LOAD(c->broken))
        return false;
    gcd_fail(GCD_BROKEN, "%.*s", GCD_MESSAGE_BYTES - 1, (const char *)c->broken_why);
    return true;
}

void gcd_break(struct gcd_control *c, const char *why) {
    if (LOAD(c->broken))
        return;
    (void)snprintf((char *)c->broken_why, sizeof c->broken_why, "%s", why);
    STORE(c->broken, true);
    gcd_signal(&c->progress);
}
