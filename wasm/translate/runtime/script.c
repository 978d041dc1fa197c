/* The main program of a test script. Each line of input is the number of an entry and then its
 * arguments: bits in hexadecimal, or host:N for a reference of the script's. Each line of output
 * has the results, or "trap" and the reason. */
#include "runtime.h"

#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { HOSTS = 1 << 12 };

static struct __attribute__((packed, aligned(8))) {
    i32 skew;
    i64 headers[HOSTS];
} hosts;

static jmp_buf next_line;
static bool started;
static char *unread;

void wasm_fail(const char *reason, const char *function, const char *detail) {
    (void)function;
    printf("trap %s%s%s", reason, detail ? ": " : "", detail ? detail : "");
    if (!started)
        exit(1);
    longjmp(next_line, 1);
}

static ref host(i64 number) { return (ref)&hosts + sizeof(i32) + (number + 1) * sizeof(i64); }

const i64 *wasm_argument(void) {
    static const char prefix[] = " host:";
    static i64 bits;
    if (strncmp(unread, prefix, strlen(prefix)) == 0)
        bits = host(strtoull(unread + strlen(prefix), &unread, 16) % HOSTS);
    else
        bits = strtoull(unread, &unread, 16);
    return &bits;
}

static bool is_in(ref object, struct wasm_range range) {
    return gcd_layout_index((void *)object) - range.first < range.count;
}

void wasm_report(i64 bits, bool is_reference) {
    if (!is_reference)
        printf("%lx ", bits);
    else if (bits >= host(0) && bits < host(HOSTS) && !(bits & 1))
        printf("host:%lx ", (bits - host(0)) / sizeof(i64));
    else
        printf("%s ", !bits                               ? "null"
                      : bits & 1                          ? "i31"
                      : is_in(bits, wasm_program.structs) ? "struct"
                      : is_in(bits, wasm_program.arrays)  ? "array"
                                                          : "other");
}

static void step(gcd_slot *frame) {
    wasm_thrown = 0;
    if (setjmp(next_line))
        return;
    wasm_entries[strtoul(unread, &unread, 10)](frame);
    if (wasm_thrown)
        wasm_trap(at(i32, wasm_thrown));
}

static void run(gcd_slot *frame) {
    char *line = NULL;
    size_t size = 0;
    for (size_t i = 0; i < HOSTS; i++)
        hosts.headers[i] = GCD_NTH_LAYOUT(wasm_program.hosts.first, 0);
    for (started = true; getline(&line, &size, stdin) > 0; (void)fflush(stdout)) {
        unread = line;
        step(frame);
        putchar('\n');
    }
    free(line);
}

int main(void) { wasm_start(run); }
