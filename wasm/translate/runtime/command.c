/* The main program of a WASI command. */
#include "runtime.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

enum { TRAP_STATUS = 70 };

void wasm_fail(const char *reason, const char *function, const char *detail) {
    (void)fprintf(stderr, "%s: %s%s%s%s%s\n", program_invocation_short_name, reason,
                  function ? " in " : "", function ? function : "", detail ? ": " : "",
                  detail ? detail : "");
    _exit(TRAP_STATUS);
}

static void run(gcd_slot *frame) {
    for (wasm_entry *const *entry = wasm_entries; *entry; entry++) {
        (*entry)(frame);
        if (wasm_thrown)
            wasm_trap(at(i32, wasm_thrown));
    }
    _exit(0);
}

int main(int count, char **arguments) {
    (void)count;
    wasi_arguments = arguments;
    wasm_start(run);
}
