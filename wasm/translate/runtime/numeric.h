/* The numeric instructions that are no operators of C, under their names in the text format. */
#ifndef WASM_NUMERIC_H
#define WASM_NUMERIC_H

#include "runtime.h"

#define HELPER static inline __attribute__((always_inline, unused))
#define UNARY(name, result, type, expression)                                                      \
    HELPER result name(type a) { return (result)(expression); }
#define BINARY(name, result, type, expression)                                                     \
    HELPER result name(type a, type b) { return (result)(expression); }

#define trap_if(condition, site) (unlikely(condition) ? wasm_trap(site) : (void)0)

#define ORDERINGS(t, suffix, as)                                                                   \
    BINARY(t##_lt##suffix, i32, t, (as)a < (as)b)                                                  \
    BINARY(t##_gt##suffix, i32, t, (as)a > (as)b)                                                  \
    BINARY(t##_le##suffix, i32, t, (as)a <= (as)b)                                                 \
    BINARY(t##_ge##suffix, i32, t, (as)a >= (as)b)

#define DIVISION(name, t, overflows, expression)                                                   \
    HELPER t name(t a, t b, i32 site) {                                                            \
        trap_if(b == 0, site + TRAP_DIVIDE);                                                       \
        trap_if(overflows, site + TRAP_OVERFLOW);                                                  \
        return (t)(expression);                                                                    \
    }

#define INTEGERS(t, s, bits, wide)                                                                 \
    ORDERINGS(t, _s, s)                                                                            \
    UNARY(t##_clz, t, t, a ? __builtin_clz##wide(a) : bits)                                        \
    UNARY(t##_ctz, t, t, a ? __builtin_ctz##wide(a) : bits)                                        \
    UNARY(t##_popcnt, t, t, __builtin_popcount##wide(a))                                           \
    BINARY(t##_shl, t, t, a << b % bits)                                                           \
    BINARY(t##_shr_s, t, t, (s)a >> b % bits)                                                      \
    BINARY(t##_shr_u, t, t, a >> b % bits)                                                         \
    BINARY(t##_rotl, t, t, a << b % bits | a >> -b % bits)                                         \
    BINARY(t##_rotr, t, t, a >> b % bits | a << -b % bits)                                         \
    DIVISION(t##_div_s, t, (s)b == -1 && a == (t)1 << (bits - 1), (s)a / (s)b)                     \
    DIVISION(t##_div_u, t, false, a / b)                                                           \
    DIVISION(t##_rem_s, t, false, (s)b == -1 ? 0 : (s)a % (s)b)                                    \
    DIVISION(t##_rem_u, t, false, a % b)                                                           \
    UNARY(t##_extend8_s, t, t, (int8_t)a)                                                          \
    UNARY(t##_extend16_s, t, t, (int16_t)a)

INTEGERS(i32, int32_t, 32, )
INTEGERS(i64, int64_t, 64, l)
UNARY(i64_extend32_s, i64, i64, (int32_t)a)
UNARY(i32_wrap_i64, i32, i64, a)
UNARY(i64_extend_i32_s, i64, i32, (int32_t)a)
UNARY(i64_extend_i32_u, i64, i32, a)

#define REINTERPRET(to, from)                                                                      \
    HELPER to to##_reinterpret_##from(from a) {                                                    \
        union {                                                                                    \
            from given;                                                                            \
            to result;                                                                             \
        } both = {a};                                                                              \
        return both.result;                                                                        \
    }

REINTERPRET(i32, f32)
REINTERPRET(i64, f64)
REINTERPRET(f32, i32)
REINTERPRET(f64, i64)

/* Arithmetic is in assembly, because a C compiler would fold x * 1 and leave a NaN signalling. */
#define SSE_UNARY(name, type, instruction)                                                         \
    HELPER type name(type a) {                                                                     \
        __asm__(instruction " %0, %0" : "+x"(a));                                                  \
        return a;                                                                                  \
    }
#define SSE_BINARY(name, type, instruction)                                                        \
    HELPER type name(type a, type b) {                                                             \
        __asm__(instruction " %1, %0" : "+x"(a) : "x"(b));                                         \
        return a;                                                                                  \
    }

/* Of two equal numbers, only zeros differ, and their sign bits decide. */
#define EXTREME(name, t, i, relation, signs)                                                         \
    BINARY(name, t, t,                                                                               \
           a relation b   ? a                                                                        \
           : b relation a ? b                                                                        \
           : a == b       ? t##_reinterpret_##i(i##_reinterpret_##t(a) signs i##_reinterpret_##t(b)) \
                          : t##_add(a, b))

/* `above` tests that a truncated number is not too small, and `limit` is the least that is too big.
 */
#define TRUNCATION(to, from, sign, as, above, least, limit, most)                                  \
    HELPER to to##_trunc_##from##_##sign(from a, i32 site) {                                       \
        trap_if(a != a, site + TRAP_CONVERSION);                                                   \
        trap_if(!((f64)a above && a < limit), site + TRAP_OVERFLOW);                               \
        return (to)(as)a;                                                                          \
    }                                                                                              \
    UNARY(to##_trunc_sat_##from##_##sign, to, from,                                                \
          a != a            ? 0                                                                    \
          : !((f64)a above) ? least                                                                \
          : a < limit       ? (as)a                                                                \
                            : most)

#define FLOATS(t, i, sse, c)                                                                       \
    BINARY(t##_eq, i32, t, a == b)                                                                 \
    BINARY(t##_ne, i32, t, a != b)                                                                 \
    ORDERINGS(t, , t)                                                                              \
    UNARY(t##_abs, t, t, __builtin_fabs##c(a))                                                     \
    UNARY(t##_neg, t, t, -a)                                                                       \
    BINARY(t##_copysign, t, t, __builtin_copysign##c(a, b))                                        \
    SSE_UNARY(t##_nearest, t, "round" sse " $8,")                                                  \
    SSE_UNARY(t##_floor, t, "round" sse " $9,")                                                    \
    SSE_UNARY(t##_ceil, t, "round" sse " $10,")                                                    \
    SSE_UNARY(t##_trunc, t, "round" sse " $11,")                                                   \
    SSE_UNARY(t##_sqrt, t, "sqrt" sse)                                                             \
    SSE_BINARY(t##_add, t, "add" sse)                                                              \
    SSE_BINARY(t##_sub, t, "sub" sse)                                                              \
    SSE_BINARY(t##_mul, t, "mul" sse)                                                              \
    SSE_BINARY(t##_div, t, "div" sse)                                                              \
    EXTREME(t##_min, t, i, <, |)                                                                   \
    EXTREME(t##_max, t, i, >, &)                                                                   \
    UNARY(t##_convert_i32_s, t, i32, (int32_t)a)                                                   \
    UNARY(t##_convert_i32_u, t, i32, a)                                                            \
    UNARY(t##_convert_i64_s, t, i64, (int64_t)a)                                                   \
    UNARY(t##_convert_i64_u, t, i64, a)                                                            \
    TRUNCATION(i32, t, s, int32_t, > -0x1p31 - 1, INT32_MIN, 0x1p31, INT32_MAX)                    \
    TRUNCATION(i32, t, u, uint32_t, > -1, 0, 0x1p32, UINT32_MAX)                                   \
    TRUNCATION(i64, t, s, int64_t, >= -0x1p63, INT64_MIN, 0x1p63, INT64_MAX)                       \
    TRUNCATION(i64, t, u, uint64_t, > -1, 0, 0x1p64, UINT64_MAX)

FLOATS(f32, i32, "ss", f)
FLOATS(f64, i64, "sd", )

HELPER f32 f32_demote_f64(f64 a) {
    f32 b;
    __asm__("cvtsd2ss %1, %0" : "=x"(b) : "x"(a));
    return b;
}

HELPER f64 f64_promote_f32(f32 a) {
    f64 b;
    __asm__("cvtss2sd %1, %0" : "=x"(b) : "x"(a));
    return b;
}

#endif
