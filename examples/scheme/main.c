/* scheme FILE... runs each file in turn. */
#define _POSIX_C_SOURCE 200809L /* NOLINT: for fmemopen */
#include "scheme.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

gcd_heap *heap;
gcd_thread *t;

static const char *source = "start";

void leave(int status) {
    if (fflush(stdout) != 0 || ferror(stdout)) {
        (void)fprintf(stderr, "scheme: standard output: %s\n", strerror(errno));
        status = 1;
    }
    exit(status);
}

void fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    (void)fflush(stdout);
    (void)fprintf(stderr, "scheme: %s: ", source);
    (void)vfprintf(stderr, format, arguments);
    (void)fputc('\n', stderr);
    va_end(arguments);
    leave(1);
}

void fail_on(const char *message, value irritant) {
    static char text[200];
    FILE *out = fmemopen(text, sizeof text - 1, "w");
    if (out) {
        print(out, irritant, true);
        (void)fclose(out);
    }
    fail("%s %s", message, text);
}

static void define_primitives(const struct primitive *p) {
    for (; p->name; p++) {
        gcd_slot *global = global_of(symbol_named(p->name));
        set(global, make(PRIMITIVE, 0));
        *(const struct primitive **)get(global) = p;
    }
}

/* Until the prelude has defined the expander, it is written in the core forms. */
static void load(const char *name, FILE *in, gcd_slot *expander, gcd_slot *compiler) {
    source = name;
    if (!in)
        fail("%s", strerror(errno));
    for (value form; (form = read_datum(in)) != END_OF_FILE;) {
        if (get(expander) != UNBOUND)
            form = call_procedure(get(expander), form);
        call_procedure(call_procedure(get(compiler), form), UNBOUND);
    }
    if (ferror(in))
        fail("%s", strerror(errno));
    (void)fclose(in);
}

int main(int argc, char **argv) {
    if (argc < 2) {
        (void)fputs("usage: scheme FILE...\n", stderr);
        return 2;
    }
    heap = checked(gcd_open(NULL));
    if (!gcd_define_values(heap, VALUE_MASK, 0))
        fail("%s", gcd_last_message());
    t = checked(gcd_attach(heap));
    define_layouts();
    define_keywords();
    const struct primitive *const tables[] = {control_primitives, data_primitives,
                                              number_primitives,  port_primitives,
                                              symbol_primitives,  NULL};
    for (int i = 0; tables[i]; i++)
        define_primitives(tables[i]);

    gcd_slot *expander = global_of(symbol_named("%expand"));
    gcd_slot *compiler = global_of(symbol_named("%compile"));
    load("prelude", fmemopen((char *)prelude, strlen(prelude), "r"), expander, compiler);
    give_program_own_globals();
    for (int i = 1; i < argc; i++)
        load(argv[i], fopen(argv[i], "r"), expander, compiler);
    leave(0);
}
