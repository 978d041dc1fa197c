/* The symbol table holds symbols weakly, so one that only string->symbol has made is collected. A
 * symbol that names a top-level variable is kept. */
#include "scheme.h"

#include <stdlib.h>
#include <string.h>

static gcd_slot *table; /* a vector of lists of weak references */
static size_t entries;  /* some of which may have been cleared */
static gcd_slot **named;
static size_t named_count;

size_t symbol_length(value symbol) { return gcd_size((void *)symbol) - sizeof(struct symbol); }

gcd_slot *constant(value v) {
    gcd_slot *slot = checked(gcd_global_new(t));
    set(slot, v);
    return slot;
}

static gcd_slot *bucket_of(value buckets, uint32_t hash) {
    return slots_of(buckets) + hash % slot_count(buckets);
}

static size_t sweep(void) {
    value buckets = get(table);
    entries = 0;
    for (size_t i = 0; i < slot_count(buckets); i++) {
        for (gcd_slot *link = &slots_of(buckets)[i]; get(link) != NIL;) {
            if (gcd_weak_cleared(t, (gcd_weak *)car(get(link)))) {
                set(link, cdr(get(link)));
            } else {
                link = &slots_of(get(link))[1];
                entries++;
            }
        }
    }
    return entries;
}

static void resize(size_t size) {
    value buckets = make(VECTOR, size * sizeof(gcd_slot));
    gcd_fill_value(t, slots_of(buckets), size, NIL);
    value old = get(table);
    for (size_t i = 0; old && i < slot_count(old); i++) {
        for (value entry = get(&slots_of(old)[i]), next; entry != NIL; entry = next) {
            struct symbol *symbol = gcd_weak_get(t, (gcd_weak *)car(entry));
            gcd_slot *bucket = bucket_of(buckets, symbol ? symbol->hash : 0);
            next = cdr(entry);
            if (symbol) {
                set(&slots_of(entry)[1], get(bucket));
                set(bucket, entry);
            }
        }
    }
    set(table, buckets);
}

static value add(const char *name, size_t length, uint32_t hash) {
    if (entries > slot_count(get(table)) && sweep() > slot_count(get(table)) / 2)
        resize(2 * slot_count(get(table)));
    struct symbol *symbol = (struct symbol *)make(SYMBOL, length);
    symbol->hash = hash;
    memcpy(symbol->name, name, length);
    gcd_slot *held = push((value)symbol);
    value weak = (value)checked(gcd_weak_new(t, GCD_WEAK, symbol));
    value entry = cons(weak, get(bucket_of(get(table), hash)));
    set(bucket_of(get(table), hash), entry);
    entries++;
    return pop(held);
}

value intern(const char *name, size_t length) {
    if (!table) {
        table = constant(UNBOUND);
        resize(1024);
    }
    uint32_t hash = 2166136261;
    for (size_t i = 0; i < length; i++)
        hash = (hash ^ (unsigned char)name[i]) * 16777619;
    for (value entry = get(bucket_of(get(table), hash)); entry != NIL; entry = cdr(entry)) {
        struct symbol *symbol = gcd_weak_get(t, (gcd_weak *)car(entry));
        if (symbol && symbol_length((value)symbol) == length && !memcmp(symbol->name, name, length))
            return (value)symbol;
    }
    return add(name, length, hash);
}

value symbol_named(const char *name) { return intern(name, strlen(name)); }

gcd_slot *global_of(value symbol) {
    struct symbol *s = (struct symbol *)symbol;
    if (!s->global) {
        named = grow(named, (named_count + 1) * sizeof(gcd_slot *));
        named[named_count++] = constant(symbol);
        s->global = constant(UNBOUND);
    }
    return s->global;
}

/* The prelude keeps the variables that it was compiled with, so a program may redefine any name. */
void give_program_own_globals(void) {
    for (size_t i = 0; i < named_count; i++) {
        struct symbol *symbol = (struct symbol *)get(named[i]);
        symbol->global = constant(get(symbol->global));
    }
}

PRIMITIVE(string_to_symbol) {
    char *name = c_string(ARG(0));
    value symbol = intern(name, gcd_size((void *)ARG(0)));
    free(name);
    return symbol;
}

PRIMITIVE(symbol_to_string) {
    size_t length = symbol_length(expect(SYMBOL, ARG(0)));
    value text = make(STRING, length);
    memcpy((char *)text, ((struct symbol *)ARG(0))->name, length);
    return text;
}

PRIMITIVE(gensym) {
    struct symbol *symbol = (struct symbol *)make(SYMBOL, 1);
    symbol->name[0] = 'g';
    return (value)symbol;
}

PRIMITIVE(symbol_count) { return fixnum((int64_t)sweep()); }

const struct primitive symbol_primitives[] = {{"string->symbol", string_to_symbol, 1, 1},
                                              {"symbol->string", symbol_to_string, 1, 1},
                                              {"gensym", gensym, 0, 0},
                                              {"symbol-count", symbol_count, 0, 0},
                                              {0}};
