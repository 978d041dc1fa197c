/* The virtual machine. Its stack is the thread's root stack, so recursion may go millions deep.
 *
 * A call that is not in tail position leaves the caller's frame and return address there. Variables
 * live in frames in the heap, so every call allocates, and the machine never needs to poll.
 */
#include "scheme.h"

struct machine {
    const struct instruction *pc;
    gcd_slot *frame; /* a root */
};

static const struct instruction return_now = {.opcode = RETURN};

/* Pushing nothing gives the address of the stack's top. */
static gcd_slot *top(size_t count) { return (gcd_slot *)checked(gcd_push(t, 0)) - count; }

static void save(struct machine *m) {
    push(get(m->frame));
    push(fixnum((int64_t)m->pc));
}

static void restore(struct machine *m) {
    gcd_slot *saved = top(2);
    set(m->frame, get(&saved[0]));
    m->pc = (const struct instruction *)int_of(get(&saved[1]));
    gcd_pop(t, 2);
}

static void enter(struct machine *m, value closure, size_t count, bool tail) {
    const struct procedure *p = ((struct closure *)closure)->procedure;
    if (count < p->required || (count > p->required && !p->has_rest))
        fail("a procedure that takes %zu%s arguments was given %zu", p->required,
             p->has_rest ? " or more" : "", count);
    gcd_slot *args = push(closure) - count;
    gcd_slot *rest =
        push(p->has_rest ? list_of(args + p->required, count - p->required, NIL) : NIL);
    gcd_slot *frame = slots_of(make(FRAME, (1 + p->required + p->has_rest) * sizeof(gcd_slot)));
    set(&frame[0], get(&((struct closure *)get(&args[count]))->frame));
    for (size_t i = 0; i < p->required; i++)
        set(&frame[1 + i], ARG(i));
    if (p->has_rest)
        set(&frame[1 + p->required], get(rest));
    gcd_pop(t, count + 2);
    if (!tail)
        save(m);
    set(m->frame, (value)frame);
    m->pc = p->code;
}

/* The machine itself does these two. They exist to have addresses. */
PRIMITIVE(apply) { return UNBOUND; }
PRIMITIVE(call_with_escape) { return NIL; }

/* Turns (f a b (c d)) on the stack into (a b c d), and returns f. */
static value spread(size_t *count) {
    gcd_slot *args = top(*count);
    value procedure = ARG(0);
    value last = ARG(*count - 1);
    gcd_copy(t, args, args + 1, *count -= 2);
    gcd_pop(t, 2);
    for (; last != NIL; last = cdr(last), ++*count)
        push(car(expect(PAIR, last)));
    return procedure;
}

/* An escape notes a depth of the stack, and is good for as long as it lies there itself, in the
 * place of a saved frame. Returns the procedure, with the escape as its argument. */
static value capture(struct machine *m, bool tail) {
    value escape = make(ESCAPE, 0);
    value procedure = pop(top(1));
    if (!tail)
        save(m);
    *(size_t *)escape = gcd_root_depth(t);
    push(escape);
    push(fixnum((int64_t)&return_now));
    push(escape);
    return procedure;
}

static value escape_to(struct machine *m, value escape, size_t count) {
    size_t depth = *(size_t *)escape;
    if (count != 1 || depth >= gcd_root_depth(t) - 1 ||
        get(top(gcd_root_depth(t) - depth)) != escape)
        fail("a continuation was called after it had returned; they can only escape");
    value result = get(top(1));
    gcd_unwind(t, depth);
    restore(m);
    return result;
}

/* Returns a primitive's result. For a closure, it only prepares the machine. */
static value call(struct machine *m, value procedure, size_t count, bool tail) {
    while (is(PRIMITIVE, procedure)) {
        const struct primitive *p = *(const struct primitive **)procedure;
        if (count < p->least || count > p->most)
            fail("%s cannot take %zu arguments", p->name, count);
        if (p->call == apply) {
            procedure = spread(&count);
        } else if (p->call == call_with_escape) {
            procedure = capture(m, tail);
            tail = true;
        } else {
            value result = p->call(top(count), count);
            gcd_pop(t, count);
            m->pc = tail ? &return_now : m->pc;
            return result;
        }
    }
    if (is(ESCAPE, procedure))
        return escape_to(m, procedure, count);
    enter(m, expect(CLOSURE, procedure), count, tail);
    return UNSPECIFIED;
}

static gcd_slot *local(struct machine *m, const struct instruction *i) {
    gcd_slot *frame = slots_of(get(m->frame));
    for (uint32_t depth = i->depth; depth > 0; depth--)
        frame = slots_of(get(frame));
    return frame + i->index;
}

static gcd_slot *bound(const struct instruction *i) {
    if (get(i->slot) == UNBOUND)
        fail_on("unbound variable:", get(i->name));
    return i->slot;
}

static value close_over(struct machine *m, const struct procedure *procedure) {
    struct closure *closure = (struct closure *)make(CLOSURE, 0);
    set(&closure->frame, get(m->frame));
    closure->procedure = procedure;
    return (value)closure;
}

static value run(struct machine *m, value v) {
    for (;;) {
        const struct instruction *i = m->pc++;
        switch (i->opcode) {
        case IMMEDIATE:
            v = i->immediate;
            break;
        case CONSTANT:
            v = get(i->slot);
            break;
        case LOCAL:
            v = get(local(m, i));
            break;
        case GLOBAL:
            v = get(bound(i));
            break;
        case SET_LOCAL:
        case SET_GLOBAL:
        case DEFINE_GLOBAL:
            set(i->opcode == SET_LOCAL    ? local(m, i)
                : i->opcode == SET_GLOBAL ? bound(i)
                                          : i->slot,
                v);
            v = UNSPECIFIED;
            break;
        case JUMP:
        case JUMP_IF_FALSE:
            m->pc += i->opcode == JUMP || v == FALSE ? i->index : 0;
            break;
        case MAKE_CLOSURE:
            v = close_over(m, i->procedure);
            break;
        case PUSH:
            push(v);
            break;
        case CALL:
        case TAIL_CALL:
            v = call(m, v, i->index, i->opcode == TAIL_CALL);
            break;
        case RETURN:
            restore(m);
            break;
        case HALT:
            return v;
        }
    }
}

value call_procedure(value procedure, value argument) {
    static const struct instruction halt = {.opcode = HALT};
    struct machine m = {&halt, push(NIL)};
    if (argument != UNBOUND)
        push(argument);
    value result = run(&m, call(&m, procedure, argument != UNBOUND, false));
    gcd_pop(t, 1);
    return result;
}

PRIMITIVE(compile_core) {
    value body = cons(ARG(0), NIL);
    const struct procedure *procedure = compile(body);
    struct closure *closure = (struct closure *)make(CLOSURE, 0);
    closure->procedure = procedure;
    return (value)closure;
}

PRIMITIVE(quit) {
    leave(count == 0 || ARG(0) == TRUE ? 0 : is_fixnum(ARG(0)) ? (int)int_of(ARG(0)) : 1);
}

PRIMITIVE(collect) {
    gcd_collect(t);
    return UNSPECIFIED;
}

const struct primitive control_primitives[] = {{"apply", apply, 2, MANY},
                                               {"%call/ec", call_with_escape, 1, 1},
                                               {"%compile", compile_core, 1, 1},
                                               {"exit", quit, 0, 1},
                                               {"gc", collect, 0, 0},
                                               {0}};
