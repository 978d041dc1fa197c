/* gcd_describe: the fast paths of gcd_inline.h as numbers. docs/jit.md explains each. */
#include "host.h"

#include <string.h>

#define FIELD(name)                                                                                \
    { #name "_offset", offsetof(struct gcd_thread, name) }
#define SLOW_PATH(name)                                                                            \
    { #name "_slow", (uintptr_t)gcd_##name##_slow }

bool gcd_describe(gcd_heap *heap, const char *name, uint64_t *value) {
    const struct {
        const char *name;
        uint64_t value;
    } facts[] = {
        {"abi", GCD_ABI},
        FIELD(bad_mask),
        FIELD(top),
        FIELD(limit),
        FIELD(old_view),
        FIELD(span),
        FIELD(young_mask),
        FIELD(cards),
        FIELD(coarse),
        FIELD(root_top),
        FIELD(root_limit),
        SLOW_PATH(load),
        SLOW_PATH(alloc),
        SLOW_PATH(poll),
        SLOW_PATH(push),
        {"header_bytes", GCD_HEADER_BYTES},
        {"size_mask", GCD_SIZE_MASK},
        {"card_shift", GCD_CARD_SHIFT},
        {"coarse_shift", GCD_COARSE_SHIFT},
        {"card_dirty", GCD_CARD_DIRTY},
    };
    if (gcd_is_unusable(heap, "gcd_describe"))
        return false;
    if (heap->geometry.store_barrier != GCD_STORE_DUAL)
        return gcd_fail(GCD_MISMATCH, "gcd_describe describes only the default barriers");
    for (size_t i = 0; name && value && i < sizeof facts / sizeof *facts; i++) {
        if (!strcmp(name, facts[i].name)) {
            *value = facts[i].value;
            return true;
        }
    }
    return gcd_fail(GCD_BAD_ARGUMENT, "gcd_describe knows nothing called \"%s\"", name ? name : "");
}
