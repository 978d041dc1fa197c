/* A Scheme interpreter on gcd. docs/scheme.md says what it has.
 *
 * The reader makes data, the expander (in prelude.c.syntax.scm) rewrites it to six core forms,
 * compile.c turns those into instructions, and vm.c runs them with gcd's root stack as its stack.
 *
 * A `value` in a C variable is a raw pointer, so it dies at the next allocation. Constructors keep
 * their own arguments alive; anything else that must outlive one waits in a slot.
 */
#ifndef SCHEME_H
#define SCHEME_H

#include <gcd.h>

#include <stdio.h>

/* The low bits of a value: xx1 a fixnum, 010 a constant, 110 a character, 100 a pair, and 000 any
 * other object, whose layout gives its type. */
typedef gcd_value value;
enum { VALUE_MASK = 3, PAIR_TAG = 4, CHAR_TAG = 6, MOST_NESTING = 10000 };
enum { UNBOUND = 0, NIL = 2, FALSE = 10, TRUE = 18, UNSPECIFIED = 26, END_OF_FILE = 34 };

enum type {
    PAIR,
    FLONUM,
    STRING,
    SYMBOL,
    VECTOR,
    RECORD,
    FRAME,
    CLOSURE,
    PRIMITIVE,
    ESCAPE,
    PORT,
    TYPES
};
enum keyword { NO_KEYWORD, QUOTE, IF, LAMBDA, SET, DEFINE, BEGIN, KEYWORDS };

struct symbol {
    gcd_slot *global; /* its top-level variable, once code has named it */
    uint32_t hash, keyword;
    char name[];
};

struct closure {
    gcd_slot frame;
    const struct procedure *procedure;
};

struct primitive {
    const char *name;
    value (*call)(gcd_slot *args, size_t count);
    size_t least, most;
};
#define MANY SIZE_MAX

enum opcode {
    IMMEDIATE,
    CONSTANT,
    LOCAL,
    SET_LOCAL,
    GLOBAL,
    SET_GLOBAL,
    DEFINE_GLOBAL,
    JUMP,
    JUMP_IF_FALSE,
    MAKE_CLOSURE,
    PUSH,
    CALL,
    TAIL_CALL,
    RETURN,
    HALT
};

struct instruction {
    enum opcode opcode;
    uint32_t depth;
    union {
        value immediate;
        size_t index;
        const struct procedure *procedure;
        gcd_slot *slot;
    };
    gcd_slot *name; /* of a global */
};

struct procedure {
    size_t required;
    bool has_rest;
    struct instruction *code;
    size_t length, room;
};

extern gcd_heap *heap;
extern gcd_thread *t;
extern gcd_layout layouts[TYPES];

/* main.c */
_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
_Noreturn void fail_on(const char *message, value irritant);
_Noreturn void leave(int status);

static inline void *checked(void *result) {
    if (!result)
        fail("%s", gcd_last_message());
    return result;
}

static inline value get(gcd_slot *slot) { return gcd_load_value(t, slot); }
static inline void set(gcd_slot *slot, value v) { gcd_store_value(t, slot, v); }
static inline void *object_of(value v) { return (void *)(v & GCD_ADDRESS_BITS); }
static inline gcd_slot *slots_of(value v) { return object_of(v); }

static inline gcd_slot *push(value v) {
    gcd_slot *slot = checked(gcd_push(t, 1));
    set(slot, v);
    return slot;
}

static inline value pop(gcd_slot *top) {
    value v = get(top);
    gcd_pop(t, 1);
    return v;
}

static inline bool is_fixnum(value v) { return v & 1; }
static inline bool is_char(value v) { return (v & 7) == CHAR_TAG; }
static inline bool is_pair(value v) { return (v & 7) == PAIR_TAG; }
static inline bool is(enum type type, value v) {
    return type == PAIR ? is_pair(v) : !(v & 7) && gcd_layout_of(t, (void *)v) == layouts[type];
}
static inline value fixnum(int64_t n) { return (value)n << 1 | 1; }
static inline int64_t int_of(value v) { return (int64_t)v >> 1; }
static inline value character(unsigned char c) { return (value)c << 3 | CHAR_TAG; }
static inline value boolean(bool b) { return b ? TRUE : FALSE; }
static inline value car(value pair) { return get(&slots_of(pair)[0]); }
static inline value cdr(value pair) { return get(&slots_of(pair)[1]); }
static inline size_t slot_count(value v) { return gcd_size((void *)v) / sizeof(gcd_slot); }

/* objects.c */
void define_layouts(void);
value make(enum type type, size_t tail_bytes);
value cons(value first, value rest);
value list_of(gcd_slot *items, size_t count, value tail);
value flonum(double x);
value string(const char *bytes, size_t length); /* the bytes must not be in the heap */
char *c_string(value v);                        /* the caller frees it */
value expect(enum type type, value v);
size_t expect_index(value v, size_t limit);
unsigned char expect_char(value v);
void *grow(void *memory, size_t bytes);

/* symbols.c */
value intern(const char *name, size_t length); /* the name must not be in the heap */
value symbol_named(const char *name);
size_t symbol_length(value symbol);
gcd_slot *constant(value v);
gcd_slot *global_of(value symbol);
void give_program_own_globals(void);

/* read.c, print.c and numbers.c */
value read_datum(FILE *in);
void print(FILE *out, value v, bool quoted);
value parse_number(const char *text, int radix);
void format_number(char text[80], value number, int radix);
extern const char *const character_names[128];

/* compile.c and vm.c */
void define_keywords(void);
const struct procedure *compile(value body);
value call_procedure(value procedure, value argument); /* UNBOUND for no argument */

/* Each ends with an empty entry. */
extern const struct primitive control_primitives[], data_primitives[], number_primitives[],
    port_primitives[], symbol_primitives[];
#define PRIMITIVE(name)                                                                            \
    static value name(gcd_slot *args __attribute__((unused)), size_t count __attribute__((unused)))
#define ARG(i) get(&args[i])

extern const char prelude[];

#endif
