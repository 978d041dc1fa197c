/* The words that generated code is written in. */
#ifndef WASM_GENERATED_H
#define WASM_GENERATED_H

#define SETTLED const
#include "runtime.h"

#include "numeric.h"

/* The translator has done the inlining, and a tail call needs its callee's parameters as declared.
 */
#define FUNCTION __attribute__((noinline))

#define STATIC(offset) ((ref)(wasm_statics + (offset)))

/* The registers that the stubs of heap.c do not save. */
#define STUB_CLOBBERS "xmm8", "xmm9", "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15"

/* The load barrier of docs/jit.md. Its slow path keeps the registers, so that to the C compiler a
 * load is neither a branch nor a call. heap.c checks that the mask is the thread's first field. */
#define load(address)                                                                              \
    ({                                                                                             \
        ref word;                                                                                  \
        __asm__ volatile("movq %[slot], %0\n"                                                      \
                         "testq %0, %[mask]\n"                                                     \
                         "jnz 2f\n"                                                                \
                         "1: .subsection 1\n"                                                      \
                         "2: leaq %[slot], %0\n"                                                   \
                         "pushq %0\n"                                                              \
                         "call wasm_heal_stub\n"                                                   \
                         "popq %0\n"                                                               \
                         "jmp 1b\n"                                                                \
                         ".previous"                                                               \
                         : "=&r"(word)                                                             \
                         : [slot] "m"(*(ref *)(address)), [mask] "m"(*(ref *)wasm_thread)          \
                         : "cc", STUB_CLOBBERS);                                                   \
        word;                                                                                      \
    })

#define init(address, value) gcd_init(wasm_thread, (gcd_slot *)(address), (void *)(value))
#define store(address, value) gcd_store(wasm_thread, (gcd_slot *)(address), (void *)(value))
#define move(to, from, size) __builtin_memmove((void *)(to), (const void *)(from), size)
#define try_allocate(...) (ref) gcd_try_alloc(wasm_thread, __VA_ARGS__)
#define should_poll() gcd_should_poll(wasm_thread)

/* Makes sure that SMALL_FRAME roots are pushed from `frame` on (PUSHED). */
#define reserve(frame, site)                                                                       \
    __asm__ volatile("cmpq %[limit], %[from]\n"                                                    \
                     "ja 2f\n"                                                                     \
                     "1: .subsection 1\n"                                                          \
                     "2: pushq %[at]\n"                                                            \
                     "pushq %[from]\n"                                                             \
                     "call wasm_reserve_stub\n"                                                    \
                     "addq $16, %%rsp\n"                                                           \
                     "jmp 1b\n"                                                                    \
                     ".previous"                                                                   \
                     :                                                                             \
                     : [from] "r"(frame), [limit] "m"(wasm_root_limit), [at] "i"(site)             \
                     : "cc", "memory", STUB_CLOBBERS)

HELPER void check_stack(i32 site) {
    bool exhausted;
    __asm__ volatile("cmpq %1, %%rsp" : "=@ccb"(exhausted) : "m"(wasm_stack_limit));
    trap_if(exhausted, site);
}

/* Endless recursion must exhaust the stack, and not become a loop. */
#define no_tail_call() __asm__ volatile("")

#define is_among(object, first, count) (gcd_layout_index((void *)(object)) - (first) < (count))
#define fixed_field(object, table) wasm_fixed[(int64_t)gcd_layout_index((void *)(object)) + (table)]

#define is_thrown() unlikely(wasm_thrown)

HELPER ref take_thrown(void) {
    ref exception = wasm_thrown;
    wasm_thrown = 0;
    return exception;
}

HELPER uintptr_t bytes_at(const struct wasm_memory *memory, i64 start, i32 count, i32 site) {
    trap_if(start + count > memory->size, site);
    return (uintptr_t)memory->bytes + start;
}

#endif
