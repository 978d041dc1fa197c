/* What generated code and its runtime share. A program has one thread and one heap.
 * ../doc.go describes references, and names the invariants. */
#ifndef WASM_RUNTIME_H
#define WASM_RUNTIME_H

#include <gcd.h>

typedef uint8_t i8;
typedef uint16_t i16;
typedef uint32_t i32;
typedef uint64_t i64;
typedef float f32;
typedef double f64;
typedef uintptr_t ref;

/* A value at any alignment. */
#define at(type, address) (*(unaligned_##type *)(address))
#define UNALIGNED __attribute__((aligned(1), may_alias))
typedef i8 UNALIGNED unaligned_i8;
typedef i16 UNALIGNED unaligned_i16;
typedef i32 UNALIGNED unaligned_i32;
typedef i64 UNALIGNED unaligned_i64;
typedef f32 UNALIGNED unaligned_f32;
typedef f64 UNALIGNED unaligned_f64;
typedef ref UNALIGNED unaligned_ref;

#define unlikely(condition) __builtin_expect(!!(condition), 0)
#define COLD __attribute__((cold))

enum {
    IMMEDIATE_BITS = 7, /* a reference with any of these is not in the heap */
    SMALL_FRAME = 32,   /* the roots that are always pushed beyond wasm_root_limit */
    MOST_KEPT = 16,
    MOST_SPILLED = 1000,
};

/* A site is a function's place in wasm_names, times REASONS, plus a reason. See ../traps.go. */
enum { TRAP_DIVIDE = 1, TRAP_OVERFLOW, TRAP_CONVERSION, TRAP_HEAP, TRAP_STACK, REASONS = 32 };

/* ---- What the translator writes ---- */

typedef void wasm_entry(gcd_slot *frame);

struct wasm_shape {
    const char *name;
    i32 size, slots;
    bool slot_tail;
};

struct wasm_data {
    const i8 *bytes;
    i32 size;
};

struct wasm_memory {
    i8 *bytes;
    i64 size;
};

struct wasm_range {
    i32 first, count;
};

struct wasm_program {
    i32 roots;
    struct wasm_range hosts, structs, arrays;
};

extern const struct wasm_program wasm_program;
extern wasm_entry *const wasm_entries[];
extern const char *const wasm_names[], *const wasm_reasons[];
extern const struct wasm_shape wasm_shapes[];
extern const size_t wasm_slot_offsets[]; /* of each shape in turn */
extern const ref wasm_fixed[];
extern char wasm_statics[];
extern i64 wasm_numbers[];
extern struct wasm_data wasm_data[];
extern struct wasm_memory wasm_memories[];

/* ---- heap.c ---- */

/* These are set before generated code runs, so to that they are constants. */
#ifndef SETTLED
#define SETTLED
#endif
extern gcd_thread *SETTLED wasm_thread;
extern gcd_slot *SETTLED wasm_roots; /* globals, tables and element segments */
extern SETTLED uintptr_t wasm_stack_limit;

extern gcd_slot *wasm_root_limit;
extern ref wasm_thrown; /* the exception that is on its way to a handler, or 0 */
extern ref wasm_kept[MOST_KEPT];
extern i64 wasm_spill[MOST_SPILLED];

/* Opens the heap, and calls `body` on a stack of its own with the first frame. */
_Noreturn void wasm_start(wasm_entry *body);
_Noreturn void wasm_trap(i32 site) COLD;

/* Safepoints. Only the roots below `frame` count, and the first `kept` of wasm_kept. */
ref wasm_allocate(gcd_slot *frame, i32 kept, gcd_layout layout, size_t tail, i32 site) COLD;
void wasm_poll(gcd_slot *frame, i32 kept) COLD;
ref wasm_allocate_or_null(gcd_slot *frame, i32 kept, gcd_layout layout, size_t tail);
void wasm_park(gcd_slot *frame);

/* ---- storage.c ---- */

i32 wasm_grow_table(gcd_slot *frame, gcd_slot *table, ref content, i32 more, i32 most);
i32 wasm_grow_memory(struct wasm_memory *memory, i32 more_pages, i32 most_pages);
void wasm_fill(uintptr_t to, i32 count, i64 bits, i32 size);
void wasm_copy(uintptr_t to, uintptr_t from, i32 count);

/* ---- command.c or script.c ---- */

/* Reports a trap, and ends the program or the script's step. */
_Noreturn void wasm_fail(const char *reason, const char *function, const char *detail);

const i64 *wasm_argument(void);
void wasm_report(i64 bits, bool is_reference);

/* ---- wasi.c ---- */

extern char **wasi_arguments;

struct wasm_caller {
    gcd_slot *frame;
    struct wasm_memory *memory; /* or NULL */
};

#define WASI(name, ...) i32 wasi_##name(struct wasm_caller caller, ##__VA_ARGS__)
WASI(args_get, i32 pointers, i32 text);
WASI(args_sizes_get, i32 count, i32 size);
WASI(environ_get, i32 pointers, i32 text);
WASI(environ_sizes_get, i32 count, i32 size);
WASI(clock_res_get, i32 clock, i32 result);
WASI(clock_time_get, i32 clock, i64 precision, i32 result);
WASI(poll_oneoff, i32 subscriptions, i32 events, i32 count, i32 result);
WASI(sched_yield);
WASI(random_get, i32 buffer, i32 size);
WASI(proc_exit, i32 status);
WASI(fd_read, i32 fd, i32 vectors, i32 count, i32 result);
WASI(fd_write, i32 fd, i32 vectors, i32 count, i32 result);
WASI(fd_close, i32 fd);
WASI(fd_seek, i32 fd, i64 offset, i32 whence, i32 result);
WASI(fd_tell, i32 fd, i32 result);
WASI(fd_fdstat_get, i32 fd, i32 result);
WASI(fd_fdstat_set_flags, i32 fd, i32 flags);
WASI(fd_filestat_get, i32 fd, i32 result);
WASI(fd_prestat_get, i32 fd, i32 result);
WASI(fd_prestat_dir_name, i32 fd, i32 path, i32 size);

#endif
