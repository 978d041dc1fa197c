/* The reader. It keeps unfinished lists on the root stack. */
#include "scheme.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum { CLOSE = 42, DOT = 50 }; /* constants that never leave the reader */

const char *const character_names[128] = {
    [0] = "null",    [7] = "alarm",   [8] = "backspace", [9] = "tab",     [10] = "newline",
    [13] = "return", [27] = "escape", [32] = "space",    [127] = "delete"};

static char *token;
static size_t token_length, token_room;

static value read_item(FILE *in, int nesting);

static int next(FILE *in) {
    gcd_park(t); /* the read may block */
    int c = getc(in);
    gcd_unpark(t);
    return c;
}

static void append(int c) {
    if (token_length + 2 > token_room)
        token = grow(token, token_room = 2 * token_room + 64);
    token[token_length++] = (char)c;
    token[token_length] = 0;
}

static void read_token(FILE *in, int first) {
    token_length = 0;
    append(first);
    int c;
    while ((c = next(in)) != EOF && !isspace(c) && (!c || !strchr("()[]\";'", c)))
        append(c);
    (void)ungetc(c, in);
}

static int next_inside(FILE *in, const char *what) {
    int c = next(in);
    if (c == EOF)
        fail("the input ends inside %s", what);
    return c;
}

static int read_escape(FILE *in) {
    static const char letters[] = "abtnr";
    int c = next_inside(in, "a string");
    if (c && strchr(letters, c))
        return "\a\b\t\n\r"[strchr(letters, c) - letters];
    if (c != 'x')
        return c;
    int code = 0;
    while (isxdigit(c = next_inside(in, "a string")))
        code = (code * 16 + (isdigit(c) ? c - '0' : tolower(c) - 'a' + 10)) & 0xff;
    return code;
}

static void read_quoted(FILE *in, int end) {
    token_length = 0;
    append(0);
    token_length = 0;
    for (int c; (c = next_inside(in, "a string")) != end;)
        append(c == '\\' ? read_escape(in) : c);
}

static value read_required(FILE *in, int nesting) {
    value v = read_item(in, nesting);
    if (v == END_OF_FILE || v == CLOSE || v == DOT)
        fail("a datum is missing");
    return v;
}

static value read_sequence(FILE *in, int nesting, bool vector) {
    gcd_slot *items = checked(gcd_push(t, 0));
    size_t count = 0;
    value v;
    for (; (v = read_item(in, nesting)) != CLOSE && v != DOT; count++) {
        if (v == END_OF_FILE)
            fail("the input ends inside a list");
        push(v);
    }
    push(v == DOT ? read_required(in, nesting) : NIL);
    if (v == DOT && (vector || !count || read_item(in, nesting) != CLOSE))
        fail("a dot is out of place");
    v = vector ? make(VECTOR, count * sizeof(gcd_slot)) : list_of(items, count, get(&items[count]));
    if (vector)
        gcd_copy(t, slots_of(v), items, count);
    gcd_pop(t, count + 1);
    return v;
}

static value read_abbreviation(FILE *in, int nesting, const char *name) {
    gcd_slot *rest = push(cons(read_required(in, nesting), NIL));
    value keyword = symbol_named(name);
    return cons(keyword, pop(rest));
}

static value read_character(FILE *in) {
    read_token(in, next_inside(in, "a character"));
    if (token_length == 1)
        return character((unsigned char)token[0]);
    for (unsigned char c = 0; c < 128; c++)
        if (character_names[c] && !strcmp(token, character_names[c]))
            return character(c);
    value code = token[0] == 'x' ? parse_number(token + 1, 16) : FALSE;
    if (code == FALSE)
        fail("there is no character #\\%s", token);
    return character((unsigned char)expect_index(code, 256));
}

static void skip_block_comment(FILE *in) {
    for (int depth = 1, last = 0; depth > 0;) {
        int c = next_inside(in, "a comment");
        int change = last == '#' && c == '|' ? 1 : last == '|' && c == '#' ? -1 : 0;
        depth += change;
        last = change ? 0 : c;
    }
}

/* Returns UNBOUND for a comment. */
static value read_hash(FILE *in, int nesting) {
    int c = next_inside(in, "a datum");
    switch (c) {
    case '(':
        return read_sequence(in, nesting, true);
    case '\\':
        return read_character(in);
    case '|':
        skip_block_comment(in);
        return UNBOUND;
    case ';':
        read_required(in, nesting);
        return UNBOUND;
    }
    read_token(in, c);
    if (!strcmp(token, "t") || !strcmp(token, "true") || !strcmp(token, "f") ||
        !strcmp(token, "false"))
        return boolean(c == 't');
    value number = c && strchr("bodx", c) ? parse_number(token + 1, c == 'b'   ? 2
                                                                    : c == 'o' ? 8
                                                                    : c == 'd' ? 10
                                                                               : 16)
                                          : FALSE;
    if (number == FALSE)
        fail("cannot read #%s", token);
    return number;
}

static value read_atom(FILE *in, int first) {
    read_token(in, first);
    if (!strncmp(token, "\xef\xbb\xbf", 3)) { /* a byte order mark */
        memmove(token, token + 3, (token_length -= 3) + 1);
        if (!token_length)
            return UNBOUND;
    }
    if (!strncmp(token, "\xff\xfe", 2) || !strncmp(token, "\xfe\xff", 2))
        fail("the input is UTF-16; save it as UTF-8");
    value number = parse_number(token, 10);
    return number != FALSE ? number : !strcmp(token, ".") ? DOT : intern(token, token_length);
}

static value read_from(FILE *in, int c, int nesting) {
    switch (c) {
    case EOF:
        return END_OF_FILE;
    case 0:
        fail("the input has a zero byte; save it as UTF-8");
    case ';':
        while (c != '\n' && c != '\r' && c != EOF)
            c = next(in);
        return UNBOUND;
    case '(':
    case '[':
        return read_sequence(in, nesting, false);
    case ')':
    case ']':
        return CLOSE;
    case '\'':
        return read_abbreviation(in, nesting, "quote");
    case '`':
        return read_abbreviation(in, nesting, "quasiquote");
    case ',':
        c = next(in);
        return read_abbreviation(in, nesting,
                                 c == '@' ? "unquote-splicing" : ((void)ungetc(c, in), "unquote"));
    case '"':
    case '|':
        read_quoted(in, c);
        return (c == '"' ? string : intern)(token, token_length);
    case '#':
        return read_hash(in, nesting);
    default:
        return isspace(c) ? UNBOUND : read_atom(in, c);
    }
}

static value read_item(FILE *in, int nesting) {
    if (nesting > MOST_NESTING)
        fail("the input nests more than %d deep", MOST_NESTING);
    value v;
    while ((v = read_from(in, next(in), nesting + 1)) == UNBOUND)
        continue;
    return v;
}

value read_datum(FILE *in) {
    value v = read_item(in, 0);
    if (v == CLOSE || v == DOT)
        fail("a %s is out of place", v == DOT ? "dot" : "closing parenthesis");
    return v;
}
