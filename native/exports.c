/* The header's inline functions as symbols, for callers that cannot include it. */
#define GCD_INLINE
#define GCD_EXPORTING
#include "gcd.h"
