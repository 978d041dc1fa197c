/* Running under ThreadSanitizer, and declining to under valgrind. The sanitizer leaves a process
 * little address space. It sees only the host's own code, and this library's calls to the C
 * library.
 *
 * Objects change their addresses, by which the sanitizer would pair a store with a load. So all
 * heaps share one point of synchronisation instead: a thread releases it before it publishes a
 * reference or lets the collector have its objects, and acquires it after it has got a reference or
 * room. That orders more than the heap does, so it can hide a race but not invent one. */
#include "host.h"

#include <string.h>

#pragma GCC visibility push(default)
void gcd_tsan_release(void *address) __asm__("__tsan_release") __attribute__((weak));
void gcd_tsan_acquire(void *address) __asm__("__tsan_acquire") __attribute__((weak));
void AnnotateIgnoreWritesBegin(const char *file, int line) __attribute__((weak));
void AnnotateIgnoreWritesEnd(const char *file, int line) __attribute__((weak));
#pragma GCC visibility pop

static uint64_t point;

bool gcd_sanitizing; /* set by the first gcd_open */

void gcd_sanitizer_release(void) {
    if (gcd_sanitizing)
        gcd_tsan_release(&point);
}

void gcd_sanitizer_acquire(void) {
    if (gcd_sanitizing)
        gcd_tsan_acquire(&point);
}

/* In spite of its name, the annotation covers reads too. */
void gcd_sanitizer_ignore(bool ignoring) {
    if (gcd_sanitizing)
        (ignoring ? AnnotateIgnoreWritesBegin : AnnotateIgnoreWritesEnd)(__FILE__, __LINE__);
}

/* Valgrind takes these instructions, which change nothing, for a request. */
static bool is_under_valgrind(void) {
    const uint64_t running_on_valgrind[6] = {0x1001};
    uint64_t answer = 0;
    __asm__ volatile("rolq $3, %%rdi; rolq $13, %%rdi; rolq $61, %%rdi; rolq $51, %%rdi\n\t"
                     "xchgq %%rbx, %%rbx"
                     : "+d"(answer)
                     : "a"(running_on_valgrind)
                     : "cc", "memory");
    return answer;
}

bool gcd_tools_allow_heaps(void) {
    /* Go's race detector has the first two names, for other functions. */
    if (gcd_tsan_release && gcd_tsan_acquire && AnnotateIgnoreWritesBegin)
        STORE(gcd_sanitizing, true);
    return !is_under_valgrind() ||
           gcd_fail(GCD_SYSTEM,
                    "gcd cannot run under valgrind, whose search for leaks would fill the heap's "
                    "sparse files, which are larger than memory; build the program with "
                    "-fsanitize=address or -fsanitize=thread instead");
}

/* The sanitizer's widest gap has room for views of under 8 GiB, of which a heap has seven. */
uint64_t gcd_tool_address_space(void) { return gcd_sanitizing ? 56UL << 30 : GCD_NONE; }

void gcd_blame_sanitizer(void) {
    if (strstr(gcd_last_message(), "ulimit -v") || strstr(gcd_last_message(), "address range"))
        gcd_fail(gcd_last_error(), "ThreadSanitizer leaves too little address space for this heap; "
                                   "give it a smaller max, or open fewer heaps");
}
