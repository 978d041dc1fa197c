/* From the core forms to instructions. Nothing here allocates in the heap, so raw pointers stay
 * good. Code is in malloc's memory for good, and keeps its constants in globals. */
#include "scheme.h"

struct scope {
    value names; /* a lambda's parameter list */
    const struct scope *outer;
};

void define_keywords(void) {
    static const char *const names[KEYWORDS] = {"",     "quote",  "if",   "lambda",
                                                "set!", "define", "begin"};
    for (uint32_t keyword = QUOTE; keyword < KEYWORDS; keyword++)
        ((struct symbol *)get(constant(symbol_named(names[keyword]))))->keyword = keyword;
}

static size_t emit(struct procedure *p, struct instruction instruction) {
    if (p->length == p->room)
        p->code = grow(p->code, (p->room = 2 * p->room + 8) * sizeof *p->code);
    p->code[p->length] = instruction;
    return p->length++;
}

static size_t emit_plain(struct procedure *p, enum opcode opcode, size_t index) {
    return emit(p, (struct instruction){.opcode = opcode, .index = index});
}

/* Jumps are relative, because code moves as it grows. */
static void land(struct procedure *p, size_t jump) { p->code[jump].index = p->length - jump - 1; }

static value part(value form, int n) {
    value rest = form;
    while (n-- > 0 && is_pair(rest))
        rest = cdr(rest);
    if (!is_pair(rest))
        fail_on("bad syntax:", form);
    return car(rest);
}

static void variable(struct procedure *p, value name, const struct scope *scope, enum opcode local,
                     enum opcode global) {
    for (uint32_t depth = 0; scope; depth++, scope = scope->outer) {
        size_t index = 1; /* a frame starts with the one outside it */
        value names = scope->names;
        for (; is_pair(names) && car(names) != name; names = cdr(names))
            index++;
        if (is_pair(names) || names == name) {
            emit(p, (struct instruction){.opcode = local, .depth = depth, .index = index});
            return;
        }
    }
    emit(p, (struct instruction){
                .opcode = global, .slot = global_of(expect(SYMBOL, name)), .name = constant(name)});
}

static void literal(struct procedure *p, value v) {
    emit(p, v & VALUE_MASK ? (struct instruction){.opcode = IMMEDIATE, .immediate = v}
                           : (struct instruction){.opcode = CONSTANT, .slot = constant(v)});
}

static void expression(struct procedure *p, value form, const struct scope *scope, bool tail);

static void sequence(struct procedure *p, value forms, const struct scope *scope, bool tail) {
    for (; is_pair(forms) && is_pair(cdr(forms)); forms = cdr(forms))
        expression(p, car(forms), scope, false);
    expression(p, is_pair(forms) ? car(forms) : UNSPECIFIED, scope, tail);
}

static const struct procedure *lambda(value names, value body, const struct scope *outer) {
    struct procedure *p = grow(NULL, sizeof *p);
    struct scope scope = {names, outer};
    *p = (struct procedure){0};
    for (; is_pair(names); names = cdr(names), p->required++)
        expect(SYMBOL, car(names));
    p->has_rest = names != NIL;
    sequence(p, body, &scope, true);
    return p;
}

static void conditional(struct procedure *p, value form, const struct scope *scope, bool tail) {
    expression(p, part(form, 1), scope, false);
    size_t to_else = emit_plain(p, JUMP_IF_FALSE, 0);
    expression(p, part(form, 2), scope, tail);
    size_t to_end = emit_plain(p, JUMP, 0);
    land(p, to_else);
    sequence(p, cdr(cdr(cdr(form))), scope, tail);
    land(p, to_end);
}

static void application(struct procedure *p, value form, const struct scope *scope, bool tail) {
    size_t count = 0;
    for (value operands = cdr(form); operands != NIL; operands = cdr(operands), count++) {
        expression(p, part(operands, 0), scope, false);
        emit_plain(p, PUSH, 0);
    }
    expression(p, car(form), scope, false);
    emit_plain(p, tail ? TAIL_CALL : CALL, count);
}

static void expression(struct procedure *p, value form, const struct scope *scope, bool tail) {
    uint32_t keyword =
        is_pair(form) && is(SYMBOL, car(form)) ? ((struct symbol *)car(form))->keyword : NO_KEYWORD;
    switch (keyword) {
    case IF:
        conditional(p, form, scope, tail);
        return;
    case BEGIN:
        sequence(p, cdr(form), scope, tail);
        return;
    case QUOTE:
        literal(p, part(form, 1));
        break;
    case LAMBDA:
        part(form, 2);
        emit(p, (struct instruction){.opcode = MAKE_CLOSURE,
                                     .procedure = lambda(part(form, 1), cdr(cdr(form)), scope)});
        break;
    case SET:
    case DEFINE:
        expression(p, part(form, 2), scope, false);
        variable(p, part(form, 1), scope, SET_LOCAL, keyword == SET ? SET_GLOBAL : DEFINE_GLOBAL);
        break;
    default:
        if (is_pair(form))
            application(p, form, scope, tail);
        else if (is(SYMBOL, form))
            variable(p, form, scope, LOCAL, GLOBAL);
        else
            literal(p, form);
    }
    if (tail)
        emit_plain(p, RETURN, 0);
}

const struct procedure *compile(value body) { return lambda(NIL, body, NULL); }
