/* The printer. It allocates nothing, so its raw pointers stay good. */
#include "scheme.h"

static void put(FILE *out, const char *text) { (void)fputs(text, out); }

static void print_char(FILE *out, unsigned char c, bool quoted) {
    put(out, quoted ? "#\\" : "");
    if (quoted && c < 128 && character_names[c])
        put(out, character_names[c]);
    else
        (void)putc(c, out);
}

static void print_string(FILE *out, const char *text, bool quoted) {
    put(out, quoted ? "\"" : "");
    for (size_t i = 0; i < gcd_size(text); i++) {
        char c = text[i];
        if (quoted && (c == '"' || c == '\\' || c == '\n' || c == '\t'))
            (void)fprintf(out, "\\%c", c == '\n' ? 'n' : c == '\t' ? 't' : c);
        else
            (void)putc(c, out);
    }
    put(out, quoted ? "\"" : "");
}

static void print_nested(FILE *out, value v, bool quoted, int nesting) {
    static const char *const constants[] = {"()", "#f", "#t", "", "#<eof>"};
    char digits[80];
    if (nesting++ > MOST_NESTING)
        fail("cannot print data that nests more than %d deep", MOST_NESTING);
    if (is_fixnum(v) || is(FLONUM, v)) {
        format_number(digits, v, 10);
        put(out, digits);
    } else if (is_char(v)) {
        print_char(out, expect_char(v), quoted);
    } else if (v & VALUE_MASK) {
        put(out, constants[v >> 3]);
    } else if (is_pair(v)) {
        for (const char *before = "("; is_pair(v) && !ferror(out); before = " ", v = cdr(v)) {
            put(out, before);
            print_nested(out, car(v), quoted, nesting);
        }
        if (v != NIL && !ferror(out)) {
            put(out, " . ");
            print_nested(out, v, quoted, nesting);
        }
        put(out, ")");
    } else if (is(VECTOR, v)) {
        put(out, "#(");
        for (size_t i = 0; i < slot_count(v); i++) {
            put(out, i ? " " : "");
            print_nested(out, get(&slots_of(v)[i]), quoted, nesting);
        }
        put(out, ")");
    } else if (is(STRING, v)) {
        print_string(out, (char *)v, quoted);
    } else if (is(SYMBOL, v)) {
        (void)fwrite(((struct symbol *)v)->name, 1, symbol_length(v), out);
    } else {
        (void)fprintf(out, "#<%s>", gcd_layout_name(heap, gcd_layout_of(t, (void *)v)));
    }
}

void print(FILE *out, value v, bool quoted) { print_nested(out, v, quoted, 0); }
