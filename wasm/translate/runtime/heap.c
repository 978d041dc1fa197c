/* The heap, the two stacks, and the slow paths of generated code.
 *
 * A function gets its frame of roots as a pointer, and neither pushes nor pops. The runtime keeps
 * the root stack pushed somewhat beyond the deepest frame, and cuts it back at each safepoint. */
#include "runtime.h"

#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    SLACK = 32, /* roots that are pushed beyond need, so that the next calls push none */
    STACK_BYTES = 64 << 20,
    /* Below the stack's limit: one frame of the biggest function, the runtime, and a guard. */
    SPARE_BYTES = 64 << 20,
    GUARD_BYTES = 1 << 20,
};

gcd_thread *wasm_thread;
gcd_slot *wasm_roots, *wasm_root_limit;
uintptr_t wasm_stack_limit;
ref wasm_thrown, wasm_kept[MOST_KEPT];
i64 wasm_spill[MOST_SPILLED];

void wasm_trap(i32 site) {
    wasm_fail(wasm_reasons[site % REASONS], wasm_names[site / REASONS],
              site % REASONS == TRAP_HEAP ? gcd_last_message() : NULL);
}

/* Pushes roots until SMALL_FRAME of them follow `frame`. */
static bool push_to(gcd_slot *frame) {
    size_t pushed = gcd_root_depth(wasm_thread), wanted = frame - wasm_roots + SMALL_FRAME + SLACK;
    if (!gcd_push(wasm_thread, wanted - pushed))
        return false;
    wasm_root_limit = frame + SLACK;
    return true;
}

/* Pops the roots from `frame` on, which are dead, and puts the kept references there. */
static void before_safepoint(gcd_slot *frame, i32 kept) {
    size_t pushed = gcd_root_depth(wasm_thread);
    gcd_unwind(wasm_thread, frame - wasm_roots);
    if (!push_to(frame)) { /* the root stack is nearly full */
        gcd_push(wasm_thread, pushed - (frame - wasm_roots));
        if (wasm_roots + pushed < frame + kept)
            wasm_fail(wasm_reasons[TRAP_STACK], NULL, gcd_last_message());
    }
    for (i32 i = 0; i < kept; i++)
        gcd_init_value(wasm_thread, frame + i, wasm_kept[i]);
}

static void after_safepoint(gcd_slot *frame, i32 kept) {
    for (i32 i = 0; i < kept; i++)
        wasm_kept[i] = gcd_load_value(wasm_thread, frame + i);
}

ref wasm_allocate_or_null(gcd_slot *frame, i32 kept, gcd_layout layout, size_t tail) {
    before_safepoint(frame, kept);
    ref object = (ref)gcd_alloc_tail(wasm_thread, layout, tail);
    after_safepoint(frame, kept);
    return object;
}

ref wasm_allocate(gcd_slot *frame, i32 kept, gcd_layout layout, size_t tail, i32 site) {
    ref object = wasm_allocate_or_null(frame, kept, layout, tail);
    if (!object && gcd_last_error() != GCD_OUT_OF_MEMORY)
        wasm_fail("the heap failed", wasm_names[site / REASONS], gcd_last_message());
    if (!object)
        wasm_trap(site);
    return object;
}

void wasm_poll(gcd_slot *frame, i32 kept) {
    before_safepoint(frame, kept);
    gcd_poll(wasm_thread);
    after_safepoint(frame, kept);
}

void wasm_park(gcd_slot *frame) {
    before_safepoint(frame, 0);
    gcd_park(wasm_thread);
}

/* A stub gives its function the words that its caller pushed. It keeps every general register, and
 * the vector registers that STUB_CLOBBERS does not list. */
#define STUB(name)                                                                                 \
    __asm__(".pushsection .text\n"                                                                 \
            ".globl " #name "_stub\n"                                                              \
            ".type " #name "_stub, @function\n" #name "_stub:\n"                                   \
            ".irp r, rbp, rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11\n pushq %\\r\n .endr\n"        \
            "movq %rsp, %rbp\n"                                                                    \
            "leaq 88(%rsp), %rdi\n"                                                                \
            "subq $128, %rsp\n"                                                                    \
            "andq $-16, %rsp\n"                                                                    \
            ".irp n, 0, 1, 2, 3, 4, 5, 6, 7\n movaps %xmm\\n, 16 * \\n(%rsp)\n .endr\n"            \
            "call " #name "\n"                                                                     \
            ".irp n, 0, 1, 2, 3, 4, 5, 6, 7\n movaps 16 * \\n(%rsp), %xmm\\n\n .endr\n"            \
            "movq %rbp, %rsp\n"                                                                    \
            ".irp r, r11, r10, r9, r8, rdi, rsi, rdx, rcx, rax, rbp\n popq %\\r\n .endr\n"         \
            "ret\n"                                                                                \
            ".size " #name "_stub, . - " #name "_stub\n"                                           \
            ".popsection")

STUB(wasm_heal);
void wasm_heal(uintptr_t *pushed) { *pushed = gcd_load_value(wasm_thread, (gcd_slot *)*pushed); }

STUB(wasm_reserve);
void wasm_reserve(const uintptr_t *pushed) {
    if (!push_to((gcd_slot *)pushed[0]))
        wasm_trap((i32)pushed[1]);
}

static void need(bool success) {
    if (!success)
        wasm_fail("cannot open the heap", NULL, gcd_last_message());
}

static void expect(bool agrees) {
    if (!agrees)
        wasm_fail("cannot open the heap", NULL,
                  "this gcd library is not the one that the translator knows");
}

static void define_layouts(gcd_heap *heap) {
    const size_t *offsets = wasm_slot_offsets;
    for (const struct wasm_shape *s = wasm_shapes; s->name; offsets += s++->slots) {
        gcd_layout layout = (s->slot_tail ? gcd_define_slot_tail
                                          : gcd_define)(heap, s->name, s->size, offsets, s->slots);
        need(layout);
        expect(layout == GCD_NTH_LAYOUT(s - wasm_shapes, s->size));
    }
}

static void *run(void *body) {
    gcd_heap *heap = gcd_open(NULL);
    uint64_t abi, mask_offset;
    need(heap && gcd_define_values(heap, IMMEDIATE_BITS, 0));
    need(gcd_describe(heap, "abi", &abi) && gcd_describe(heap, "bad_mask_offset", &mask_offset));
    expect(abi == 1 && mask_offset == 0);
    define_layouts(heap);
    need((wasm_thread = gcd_attach(heap)) && (wasm_roots = gcd_push(wasm_thread, 1)));
    need(push_to(wasm_roots + wasm_program.roots));
    ((wasm_entry *)body)(wasm_roots + wasm_program.roots);
    return NULL;
}

void wasm_start(wasm_entry *body) {
    const size_t size = STACK_BYTES + SPARE_BYTES;
    char *stack = mmap(NULL, size, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
    pthread_attr_t attributes;
    pthread_t thread;
    wasm_stack_limit = (uintptr_t)stack + SPARE_BYTES;
    int error = stack == MAP_FAILED || mprotect(stack, GUARD_BYTES, PROT_NONE) ? errno : 0;
    error = error ? error : pthread_attr_init(&attributes);
    error = error ? error : pthread_attr_setstack(&attributes, stack, size);
    error = error ? error : pthread_create(&thread, &attributes, run, (void *)body);
    if (error)
        wasm_fail("cannot make a stack", NULL, strerror(error));
    pthread_join(thread, NULL);
    _exit(0);
}
