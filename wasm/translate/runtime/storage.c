/* Tables, linear memories, and operations on many elements. */
#include "runtime.h"

#include <string.h>
#include <sys/mman.h>

enum { PAGE_BITS = 16 };

/* A table is an array of references with room to grow. Its layout is the first. */
struct table {
    i32 length, capacity;
    gcd_slot elements[];
};

i32 wasm_grow_table(gcd_slot *frame, gcd_slot *root, ref content, i32 more, i32 most) {
    struct table *table = gcd_load(wasm_thread, root);
    i32 length = table ? table->length : 0;
    if (more > most - length)
        return UINT32_MAX;
    if (!table || length + more > table->capacity) {
        i32 capacity = length + more + length / 2 < most ? length + more + length / 2 : most;
        wasm_kept[0] = content;
        table = (struct table *)wasm_allocate_or_null(frame, 1, GCD_NTH_LAYOUT(0, sizeof *table),
                                                      capacity * sizeof(gcd_slot));
        if (!table)
            return UINT32_MAX;
        content = wasm_kept[0];
        table->capacity = capacity;
        if (length)
            gcd_copy(wasm_thread, table->elements,
                     ((struct table *)gcd_load(wasm_thread, root))->elements, length);
        gcd_init(wasm_thread, root, table);
    }
    if (content)
        gcd_fill_value(wasm_thread, table->elements + length, more, content);
    table->length = length + more;
    return length;
}

i32 wasm_grow_memory(struct wasm_memory *memory, i32 more_pages, i32 most_pages) {
    i32 pages = (i32)(memory->size >> PAGE_BITS);
    if (more_pages > most_pages - pages)
        return UINT32_MAX;
    if (more_pages) {
        size_t size = (size_t)(pages + more_pages) << PAGE_BITS;
        void *bytes = pages ? mremap(memory->bytes, memory->size, size, MREMAP_MAYMOVE)
                            : mmap(NULL, size, PROT_READ | PROT_WRITE,
                                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        if (bytes == MAP_FAILED)
            return UINT32_MAX;
        *memory = (struct wasm_memory){bytes, size};
    }
    return pages;
}

void wasm_fill(uintptr_t to, i32 count, i64 bits, i32 size) {
    size_t bytes = (size_t)count * size;
    if (size == 1 || !bits) {
        memset((void *)to, (i8)bits, bytes);
        return;
    }
    i64 word = size == 2   ? (i16)bits * 0x0001000100010001UL
               : size == 4 ? (i32)bits * 0x100000001UL
                           : bits;
    for (; bytes >= sizeof word; bytes -= sizeof word, to += sizeof word)
        at(i64, to) = word;
    memcpy((void *)to, &word, bytes);
}

/* A static array holds only immediates, in words that are no slots. */
void wasm_copy(uintptr_t to, uintptr_t from, i32 count) {
    if (from & IMMEDIATE_BITS)
        for (size_t i = 0; i < count; i++)
            gcd_store_value(wasm_thread, (gcd_slot *)to + i, at(ref, from + i * sizeof(ref)));
    else if (count)
        gcd_copy(wasm_thread, (gcd_slot *)to, (gcd_slot *)from, count);
}
