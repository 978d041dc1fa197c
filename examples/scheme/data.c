/* Primitives on pairs, vectors, records, strings and characters. */
#include "scheme.h"

#include <string.h>

#define MOST_LENGTH (1UL << 48)

static bool eqv(value a, value b) {
    return a == b || (is(FLONUM, a) && is(FLONUM, b) && *(uint64_t *)a == *(uint64_t *)b);
}

#define PREDICATE(name, test)                                                                      \
    PRIMITIVE(name) { return boolean(test); }
PREDICATE(eq_p, ARG(0) == ARG(1))
PREDICATE(eqv_p, eqv(ARG(0), ARG(1)))
PREDICATE(not_p, ARG(0) == FALSE)
PREDICATE(null_p, ARG(0) == NIL)
PREDICATE(pair_p, is_pair(ARG(0)))
PREDICATE(char_p, is_char(ARG(0)))
PREDICATE(symbol_p, is(SYMBOL, ARG(0)))
PREDICATE(string_p, is(STRING, ARG(0)))
PREDICATE(vector_p, is(VECTOR, ARG(0)))
PREDICATE(procedure_p, is(CLOSURE, ARG(0)) || is(PRIMITIVE, ARG(0)))
PREDICATE(record_p, is(RECORD, ARG(0)) && get(slots_of(ARG(0))) == ARG(1))

PRIMITIVE(make_pair) { return cons(ARG(0), ARG(1)); }
PRIMITIVE(first) { return car(expect(PAIR, ARG(0))); }
PRIMITIVE(rest) { return cdr(expect(PAIR, ARG(0))); }
PRIMITIVE(list) { return list_of(args, count, NIL); }

static gcd_slot *element(enum type type, value v, value index) {
    gcd_slot *slots = slots_of(expect(type, v));
    return slots + expect_index(index, gcd_size(slots) / sizeof *slots);
}

#define SETTER(name, slot)                                                                         \
    PRIMITIVE(name) {                                                                              \
        set(slot, ARG(count - 1));                                                                 \
        return UNSPECIFIED;                                                                        \
    }
SETTER(set_car, element(PAIR, ARG(0), fixnum(0)))
SETTER(set_cdr, element(PAIR, ARG(0), fixnum(1)))
SETTER(vector_set, element(VECTOR, ARG(0), ARG(1)))
SETTER(record_set, element(RECORD, ARG(0), ARG(1)))

PRIMITIVE(vector_ref) { return get(element(VECTOR, ARG(0), ARG(1))); }
PRIMITIVE(record_ref) { return get(element(RECORD, ARG(0), ARG(1))); }
PRIMITIVE(vector_length) { return fixnum((int64_t)slot_count(expect(VECTOR, ARG(0)))); }

static value gather(enum type type, gcd_slot *items, size_t count) {
    value v = make(type, count * sizeof(gcd_slot));
    gcd_copy(t, slots_of(v), items, count);
    return v;
}

PRIMITIVE(vector) { return gather(VECTOR, args, count); }
PRIMITIVE(record) { return gather(RECORD, args, count); }

PRIMITIVE(make_vector) {
    value v = make(VECTOR, expect_index(ARG(0), MOST_LENGTH) * sizeof(gcd_slot));
    gcd_fill_value(t, slots_of(v), slot_count(v), count > 1 ? ARG(1) : fixnum(0));
    return v;
}

static size_t length_of(value text) { return gcd_size((void *)expect(STRING, text)); }

static unsigned char *byte_at(value text, value index) {
    return (unsigned char *)text + expect_index(index, length_of(text));
}

PRIMITIVE(string_length) { return fixnum((int64_t)length_of(ARG(0))); }
PRIMITIVE(string_ref) { return character(*byte_at(ARG(0), ARG(1))); }
PRIMITIVE(char_to_integer) { return fixnum(expect_char(ARG(0))); }
PRIMITIVE(integer_to_char) { return character((unsigned char)expect_index(ARG(0), 256)); }

PRIMITIVE(string_set) {
    *byte_at(ARG(0), ARG(1)) = expect_char(ARG(2));
    return UNSPECIFIED;
}

PRIMITIVE(make_string) {
    value text = make(STRING, expect_index(ARG(0), MOST_LENGTH));
    memset((char *)text, count > 1 ? expect_char(ARG(1)) : ' ', length_of(text));
    return text;
}

PRIMITIVE(substring) {
    size_t end = count > 2 ? expect_index(ARG(2), length_of(ARG(0)) + 1) : length_of(ARG(0));
    size_t start = count > 1 ? expect_index(ARG(1), end + 1) : 0;
    value text = make(STRING, end - start);
    memcpy((char *)text, (char *)ARG(0) + start, end - start);
    return text;
}

PRIMITIVE(string_append) {
    size_t length = 0;
    for (size_t i = 0; i < count; i++)
        length += length_of(ARG(i));
    value text = make(STRING, length);
    for (size_t i = 0, at = 0; i < count; at += length_of(ARG(i)), i++)
        memcpy((char *)text + at, (char *)ARG(i), length_of(ARG(i)));
    return text;
}

PRIMITIVE(string_order) {
    size_t a = length_of(ARG(0));
    size_t b = length_of(ARG(1));
    int order = memcmp((char *)ARG(0), (char *)ARG(1), a < b ? a : b);
    return fixnum(order ? order : (a > b) - (a < b));
}

PRIMITIVE(eq_hash) {
    return fixnum(ARG(0) & VALUE_MASK ? (uint32_t)(ARG(0) >> 1) : gcd_hash(t, object_of(ARG(0))));
}

const struct primitive data_primitives[] = {{"eq?", eq_p, 2, 2},
                                            {"eqv?", eqv_p, 2, 2},
                                            {"not", not_p, 1, 1},
                                            {"null?", null_p, 1, 1},
                                            {"pair?", pair_p, 1, 1},
                                            {"char?", char_p, 1, 1},
                                            {"symbol?", symbol_p, 1, 1},
                                            {"string?", string_p, 1, 1},
                                            {"vector?", vector_p, 1, 1},
                                            {"procedure?", procedure_p, 1, 1},
                                            {"cons", make_pair, 2, 2},
                                            {"car", first, 1, 1},
                                            {"cdr", rest, 1, 1},
                                            {"list", list, 0, MANY},
                                            {"set-car!", set_car, 2, 2},
                                            {"set-cdr!", set_cdr, 2, 2},
                                            {"vector", vector, 0, MANY},
                                            {"make-vector", make_vector, 1, 2},
                                            {"vector-ref", vector_ref, 2, 2},
                                            {"vector-set!", vector_set, 3, 3},
                                            {"vector-length", vector_length, 1, 1},
                                            {"%record", record, 1, MANY},
                                            {"%record?", record_p, 2, 2},
                                            {"%record-ref", record_ref, 2, 2},
                                            {"%record-set!", record_set, 3, 3},
                                            {"make-string", make_string, 1, 2},
                                            {"string-length", string_length, 1, 1},
                                            {"string-ref", string_ref, 2, 2},
                                            {"string-set!", string_set, 3, 3},
                                            {"substring", substring, 2, 3},
                                            {"string-copy", substring, 1, 3},
                                            {"string-append", string_append, 0, MANY},
                                            {"%string-order", string_order, 2, 2},
                                            {"char->integer", char_to_integer, 1, 1},
                                            {"integer->char", integer_to_char, 1, 1},
                                            {"eq-hash", eq_hash, 1, 1},
                                            {0}};
