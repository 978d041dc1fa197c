/* Scheme's types as gcd layouts, and their constructors. */
#include "scheme.h"

#include <stdlib.h>
#include <string.h>

gcd_layout layouts[TYPES];

static const struct {
    const char *name;
    size_t size, leading_slots;
    bool slot_tail;
} types[TYPES] = {
    [PAIR] = {"pair", 2 * sizeof(gcd_slot), 2, false},
    [FLONUM] = {"number", sizeof(double), 0, false},
    [STRING] = {"string", 0, 0, false},
    [SYMBOL] = {"symbol", sizeof(struct symbol), 0, false},
    [VECTOR] = {"vector", 0, 0, true},
    [RECORD] = {"record", 0, 0, true},
    [FRAME] = {"frame", 0, 0, true},
    [CLOSURE] = {"procedure", sizeof(struct closure), 1, false},
    [PRIMITIVE] = {"primitive", sizeof(struct primitive *), 0, false},
    [ESCAPE] = {"continuation", sizeof(size_t), 0, false},
    [PORT] = {"port", sizeof(void *), 0, false},
};

void define_layouts(void) {
    static const size_t offsets[] = {0, sizeof(gcd_slot)};
    for (int i = 0; i < TYPES; i++) {
        layouts[i] = (types[i].slot_tail ? gcd_define_slot_tail : gcd_define)(
            heap, types[i].name, types[i].size, offsets, types[i].leading_slots);
        if (!layouts[i])
            fail("%s", gcd_last_message());
    }
}

value make(enum type type, size_t tail_bytes) {
    return (value)checked(gcd_alloc_tail(t, layouts[type], tail_bytes));
}

value cons(value first, value rest) {
    gcd_slot *held = checked(gcd_push(t, 2));
    set(&held[0], first);
    set(&held[1], rest);
    gcd_slot *pair = checked(gcd_alloc(t, layouts[PAIR]));
    set(&pair[0], get(&held[0]));
    set(&pair[1], get(&held[1]));
    gcd_pop(t, 2);
    return (value)pair | PAIR_TAG;
}

value list_of(gcd_slot *items, size_t count, value tail) {
    while (count--)
        tail = cons(get(&items[count]), tail);
    return tail;
}

value flonum(double x) {
    value v = make(FLONUM, 0);
    *(double *)v = x;
    return v;
}

value string(const char *bytes, size_t length) {
    value v = make(STRING, length);
    memcpy((char *)v, bytes, length);
    return v;
}

void *grow(void *memory, size_t bytes) {
    memory = realloc(memory, bytes);
    if (!memory)
        fail("malloc has no memory left");
    return memory;
}

char *c_string(value v) {
    size_t length = gcd_size((void *)expect(STRING, v));
    char *text = memcpy(grow(NULL, length + 1), (char *)v, length);
    text[length] = 0;
    return text;
}

value expect(enum type type, value v) {
    if (!is(type, v)) {
        char message[32];
        (void)snprintf(message, sizeof message, "not a %s:", types[type].name);
        fail_on(message, v);
    }
    return v;
}

size_t expect_index(value v, size_t limit) {
    if (!is_fixnum(v) || (size_t)int_of(v) >= limit)
        fail_on("not an index in range:", v);
    return (size_t)int_of(v);
}

unsigned char expect_char(value v) {
    if (!is_char(v))
        fail_on("not a character:", v);
    return (unsigned char)(v >> 3);
}
