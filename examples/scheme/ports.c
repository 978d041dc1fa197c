/* Ports. One that a program drops without closing is closed by its finalizer. */
#define _POSIX_C_SOURCE 200809L /* NOLINT: for fmemopen and open_memstream */
#include "scheme.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* This is in malloc's memory, because stdio keeps pointers into it. */
struct stream {
    FILE *file;
    char *text;
    size_t length;
};

static struct stream *stream_of(value port) { return *(struct stream **)expect(PORT, port); }

static void close_stream(struct stream *stream) {
    if (stream->file)
        (void)fclose(stream->file);
    stream->file = NULL;
}

static void run_finalizers(void) {
    for (struct stream **port; (port = gcd_next_finalizable(t));) {
        close_stream(*port);
        free((*port)->text);
        free(*port);
    }
}

static struct stream *new_stream(char *text, size_t length) {
    run_finalizers();
    struct stream *stream = grow(NULL, sizeof *stream);
    *stream = (struct stream){NULL, text, length};
    return stream;
}

static value port_of(struct stream *stream, const char *name) {
    if (!stream->file)
        fail("%s: %s", name, strerror(errno));
    struct stream **port = (struct stream **)make(PORT, 0);
    *port = stream;
    if (!gcd_finalize_later(t, port))
        fail("%s", gcd_last_message());
    return (value)port;
}

static FILE *file_at(gcd_slot *args, size_t count, size_t i, FILE *otherwise) {
    FILE *file = count > i ? stream_of(ARG(i))->file : otherwise;
    if (!file)
        fail("the port is closed");
    return file;
}

PRIMITIVE(standard_port) {
    struct stream *stream = new_stream(NULL, 0);
    stream->file = (FILE *[]){stdin, stdout, stderr}[expect_index(ARG(0), 3)];
    return port_of(stream, "a standard stream");
}

PRIMITIVE(open_input_file) {
    struct stream *stream = new_stream(c_string(ARG(0)), 0);
    stream->file = fopen(stream->text, "r");
    if (!stream->file && errno == EMFILE) {
        gcd_collect(t);
        run_finalizers();
        stream->file = fopen(stream->text, "r");
    }
    return port_of(stream, stream->text);
}

PRIMITIVE(open_input_string) {
    struct stream *stream = new_stream(c_string(ARG(0)), 0);
    stream->file = fmemopen(stream->text, gcd_size((void *)ARG(0)), "r");
    return port_of(stream, "a string port");
}

PRIMITIVE(open_output_string) {
    struct stream *stream = new_stream(NULL, 0);
    stream->file = open_memstream(&stream->text, &stream->length);
    return port_of(stream, "a string port");
}

PRIMITIVE(get_output_string) {
    (void)fflush(file_at(args, count, 0, NULL));
    struct stream *stream = stream_of(ARG(0));
    return string(stream->length ? stream->text : "", stream->length);
}

PRIMITIVE(close_port) {
    close_stream(stream_of(ARG(0)));
    return UNSPECIFIED;
}

PRIMITIVE(read_one) { return read_datum(file_at(args, count, 0, stdin)); }
PRIMITIVE(eof_object) { return END_OF_FILE; }

static value next_char(FILE *in, bool peek) {
    gcd_park(t);
    int c = getc(in);
    gcd_unpark(t);
    if (peek)
        (void)ungetc(c, in);
    return c == EOF ? END_OF_FILE : character((unsigned char)c);
}

PRIMITIVE(read_char) { return next_char(file_at(args, count, 0, stdin), false); }
PRIMITIVE(peek_char) { return next_char(file_at(args, count, 0, stdin), true); }

PRIMITIVE(display) {
    print(file_at(args, count, 1, stdout), ARG(0), false);
    return UNSPECIFIED;
}

PRIMITIVE(write_one) {
    print(file_at(args, count, 1, stdout), ARG(0), true);
    return UNSPECIFIED;
}

PRIMITIVE(flush) {
    (void)fflush(file_at(args, count, 0, stdout));
    return UNSPECIFIED;
}

const struct primitive port_primitives[] = {{"%standard-port", standard_port, 1, 1},
                                            {"open-input-file", open_input_file, 1, 1},
                                            {"open-input-string", open_input_string, 1, 1},
                                            {"open-output-string", open_output_string, 0, 0},
                                            {"get-output-string", get_output_string, 1, 1},
                                            {"close-port", close_port, 1, 1},
                                            {"read", read_one, 0, 1},
                                            {"read-char", read_char, 0, 1},
                                            {"peek-char", peek_char, 0, 1},
                                            {"eof-object", eof_object, 0, 0},
                                            {"display", display, 1, 2},
                                            {"write", write_one, 1, 2},
                                            {"flush-output-port", flush, 0, 1},
                                            {0}};
