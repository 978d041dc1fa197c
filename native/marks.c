/* Fetching a page's marks for the sweep, which is in Go and so cannot prefetch. */
#include "space.h"

enum { LINE = 64 };

/* Inside a large object the sweep reads only the tails. */
void gcd_fetch_marks(const struct gcd_space *s, uint64_t page, uint64_t groups) {
    const uint8_t *tails = GCD_TABLE(s, uint8_t, tails) + page * GCD_PAGE_CARDS;
    const uint64_t *marks = GCD_TABLE(s, uint64_t, marks) + page * GCD_PAGE_CARDS;
    for (uint64_t rest = groups; rest; rest &= rest - 1)
        gcd_fetch_to_write(tails + (ptrdiff_t)__builtin_ctzl(rest) * 64);
    for (; groups; groups &= groups - 1) {
        uint64_t first = (uint64_t)__builtin_ctzl(groups) * 64;
        bool inside = tails[first] > GCD_TAIL_LARGE && tails[first + 63] > GCD_TAIL_LARGE;
        for (uint64_t card = first; !inside && card < first + 64; card += LINE / 8)
            gcd_fetch_to_write(marks + card);
    }
}
