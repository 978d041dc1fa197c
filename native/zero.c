/* Zeroing memory that is mostly not in any cache. */
#include "host.h"

#include <cpuid.h>
#include <emmintrin.h>
#include <string.h>

enum { LINE = 64, VECTORS = LINE / sizeof(__m128i), STREAMS = 4 };

static unsigned amd_family(void) {
    unsigned a = 0, b = 0, c = 0, d = 0;
    __cpuid(0, a, b, c, d);
    if (b != signature_AMD_ebx)
        return 0;
    __cpuid(1, a, b, c, d);
    return (a >> 8 & 0xf) + (a >> 20 & 0xff);
}

/* On Zen 5 it takes a tenth to a third less time. */
static bool memset_is_faster(void) {
    enum { ZEN_5 = 0x1a, UNKNOWN = -1 };
    static int known = UNKNOWN;
    int faster = __atomic_load_n(&known, __ATOMIC_RELAXED);
    if (faster == UNKNOWN)
        __atomic_store_n(&known, faster = amd_family() >= ZEN_5, __ATOMIC_RELAXED);
    return faster;
}

/* Most processors fetch only so far ahead of one stream of stores, so several go faster. */
void gcd_zero(void *start, uint64_t bytes) {
    uint64_t part = memset_is_faster() ? 0 : bytes / STREAMS & -(uint64_t)LINE;
    for (char *at = start; at < (char *)start + part; at += LINE) {
#pragma GCC unroll 16
        for (uint64_t i = 0; i < STREAMS * VECTORS; i++)
            _mm_storeu_si128((__m128i *)(at + i / VECTORS * part) + i % VECTORS,
                             _mm_setzero_si128());
    }
    memset((char *)start + STREAMS * part, 0, bytes - STREAMS * part);
}

/* These stores read nothing, and are ordered only by the fence. */
void gcd_zero_past_caches(void *cards, uint64_t bytes) {
#pragma GCC unroll 4
    for (uint64_t i = 0; i < bytes / sizeof(__m128i); i++)
        _mm_stream_si128((__m128i *)cards + i, _mm_setzero_si128());
    _mm_sfence();
}
