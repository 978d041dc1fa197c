/* A compiler in miniature: it emits the sequences of docs/jit.md from gcd_describe alone. */
#include "suite.h"

#include <sys/mman.h>

static uint8_t *code;

static uint64_t fact(const char *name) {
    uint64_t value;
    CHECK(gcd_describe(heap, name, &value));
    return value;
}

#define EMIT(bytes) emit(bytes, sizeof(bytes) - 1)
static void emit(const void *bytes, size_t count) {
    memcpy(code, bytes, count);
    code += count;
}

/* An instruction that ends in a field of the thread, which is in rdi. */
#define ON_FIELD(bytes, name) (EMIT(bytes), emit(&(uint32_t){(uint32_t)fact(name "_offset")}, 4))

static uint8_t *branch(uint8_t opcode) {
    *code++ = opcode;
    return code++;
}

static void land(uint8_t *from) { *from = (uint8_t)(code - from - 1); }

static void jump_to(const char *slow_path) {
    EMIT("\x48\xb8"); /* mov rax, imm64 */
    emit(&(uint64_t){fact(slow_path)}, 8);
    EMIT("\xff\xe0"); /* jmp rax */
}

enum { JB = 0x72, JAE = 0x73, JZ = 0x74, JNZ = 0x75 };

static void *compile_load(void) {
    void *start = code;
    EMIT("\x48\x8b\x06");                 /* mov rax, [rsi] */
    ON_FIELD("\x48\x85\x87", "bad_mask"); /* test [field], rax */
    uint8_t *slow = branch(JNZ);
    EMIT("\xc3");
    land(slow);
    EMIT("\x48\x89\xc2"); /* mov rdx, rax */
    jump_to("load_slow");
    return start;
}

static void dirty(const char *shift, const char *table) {
    EMIT("\x48\x89\xf0\x48\xc1\xe8"); /* mov rax, rsi; shr rax, imm8 */
    *code++ = (uint8_t)fact(shift);
    EMIT("\x48\x03\x87"); /* add rax, [field] */
    emit(&(uint32_t){(uint32_t)fact(table)}, 4);
    EMIT("\xc6\x00"); /* mov byte [rax], imm8 */
    *code++ = (uint8_t)fact("card_dirty");
}

static void *compile_store(void) {
    void *start = code;
    EMIT("\x48\x89\x16");                 /* mov [rsi], rdx */
    ON_FIELD("\x48\x2b\xb7", "old_view"); /* sub rsi, [field] */
    ON_FIELD("\x48\x3b\xb7", "span");     /* cmp rsi, [field] */
    uint8_t *not_old = branch(JAE);
    ON_FIELD("\x48\x85\x97", "young_mask"); /* test [field], rdx */
    uint8_t *not_young = branch(JZ);
    dirty("card_shift", "cards_offset");
    dirty("coarse_shift", "coarse_offset");
    land(not_old);
    land(not_young);
    EMIT("\xc3");
    return start;
}

/* The layout is in rsi. */
static void *compile_alloc(gcd_layout layout) {
    void *start = code;
    ON_FIELD("\x48\x8b\x87", "top"); /* mov rax, [field] */
    EMIT("\x48\x8d\x88");            /* lea rcx, [rax + imm32] */
    emit(&(uint32_t){(uint32_t)(layout & fact("size_mask"))}, 4);
    ON_FIELD("\x48\x39\x8f", "limit"); /* cmp [field], rcx */
    uint8_t *slow = branch(JB);
    ON_FIELD("\x48\x89\x8f", "top");  /* mov [field], rcx */
    EMIT("\x48\x89\x30\x48\x83\xc0"); /* mov [rax], rsi; add rax, imm8 */
    *code++ = (uint8_t)fact("header_bytes");
    EMIT("\xc3");
    land(slow);
    EMIT("\x31\xd2"); /* xor edx, edx */
    jump_to("alloc_slow");
    return start;
}

CASE(code_emitted_from_the_description_works) {
    enum { CELLS = 3000000 };
    gcd_thread *t = open_heap("max=64M,verify=1");
    void *page = code =
        mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    struct cell *(*load)(gcd_thread *, gcd_slot *) = compile_load();
    void (*store)(gcd_thread *, gcd_slot *, void *) = compile_store();
    struct cell *(*alloc)(gcd_thread *, gcd_layout) = compile_alloc(cell_layout);
    CHECK(mprotect(page, 4096, PROT_READ | PROT_EXEC) == 0);

    gcd_slot *holder = MUST(gcd_push(t, 1));
    store(t, holder, MUST(alloc(t, cell_layout)));
    gcd_collect(t);
    uint64_t until = stat_of("young_cycles") + 3;
    for (uint64_t i = 0; i < CELLS || stat_of("young_cycles") < until; i++) {
        struct cell *cell = MUST(alloc(t, cell_layout));
        gcd_slot *list = &load(t, holder)->item;
        cell->value = i % 1000 + 1;
        store(t, &cell->next, i % 1000 ? load(t, list) : NULL);
        store(t, list, cell);
        if (i % 1000 == 999)
            check_list(t, list, 1000);
    }
    uint64_t value;
    REFUSED(gcd_describe(heap, "nonsense", &value), GCD_BAD_ARGUMENT, "nonsense");
}
