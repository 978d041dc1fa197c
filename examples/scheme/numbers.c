/* Fixnums of 63 bits, and flonums. A result that is no fixnum becomes a flonum. */
#include "scheme.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static bool fits(int64_t n) { return int_of(fixnum(n)) == n; }
static double real_of(value v) {
    return is_fixnum(v) ? (double)int_of(v) : *(double *)expect(FLONUM, v);
}

value parse_number(const char *text, int radix) {
    char *end;
    if (!strcmp(text, "+inf.0") || !strcmp(text, "-inf.0") || !strcmp(text, "+nan.0"))
        return flonum(strtod(text, NULL));
    if (!*text || text[strspn(text, radix == 10 ? "+-.0123456789eE" : "+-0123456789abcdefABCDEF")])
        return FALSE;
    errno = 0;
    int64_t n = strtoll(text, &end, radix);
    if (!*end && !errno && fits(n))
        return fixnum(n);
    double x = strtod(text, &end);
    return radix == 10 && !*end ? flonum(x) : FALSE;
}

static void format_fixnum(char *text, int64_t n, int radix) {
    char digits[64];
    int count = 0;
    if (n < 0)
        *text++ = '-';
    do
        digits[count++] = "0123456789abcdef"[llabs(n % radix)];
    while (n /= radix);
    while (count > 0)
        *text++ = digits[--count];
    *text = 0;
}

/* A flonum gets the fewest digits that read back the same. */
void format_number(char text[80], value number, int radix) {
    double x = real_of(number);
    if (is_fixnum(number))
        format_fixnum(text, int_of(number), radix);
    else if (!isfinite(x))
        (void)snprintf(text, 80, "%s", isnan(x) ? "+nan.0" : x > 0 ? "+inf.0" : "-inf.0");
    else if (x == floor(x) && fabs(x) < 1e21)
        (void)snprintf(text, 80, "%.1f", x);
    else
        for (int digits = 1; snprintf(text, 80, "%.*g", digits, x) > 0 && strtod(text, NULL) != x;)
            digits++;
}

static bool exactly(int op, int64_t a, int64_t b, int64_t *result) {
    if (op == '*')
        return !__builtin_mul_overflow(a, b, result) && fits(*result);
    if (op == '/' && b == 0)
        fail("division by zero");
    *result = op == '+' ? a + b : op == '-' ? a - b : a / b;
    return fits(*result) && (op != '/' || a % b == 0);
}

/* With fewer than two arguments, the identity comes first. */
static inline value fold(int op, int64_t identity, gcd_slot *args, size_t count) {
    size_t i = count > 1;
    value start = i ? ARG(0) : fixnum(identity);
    int64_t n = int_of(start);
    for (int64_t next; is_fixnum(start) && i < count && is_fixnum(ARG(i)) &&
                       exactly(op, n, int_of(ARG(i)), &next);
         i++)
        n = next;
    if (is_fixnum(start) && i == count)
        return fixnum(n);
    double x = is_fixnum(start) ? (double)n : real_of(start);
    for (; i < count; i++) {
        double y = real_of(ARG(i));
        x = op == '+' ? x + y : op == '-' ? x - y : op == '*' ? x * y : x / y;
    }
    return flonum(x);
}

PRIMITIVE(add) { return fold('+', 0, args, count); }
PRIMITIVE(subtract) { return fold('-', 0, args, count); }
PRIMITIVE(multiply) { return fold('*', 1, args, count); }
PRIMITIVE(divide) { return fold('/', 1, args, count); }

#define COMPARISON(name, relation)                                                                 \
    PRIMITIVE(name) {                                                                              \
        for (size_t i = 1; i < count; i++) {                                                       \
            value a = ARG(i - 1);                                                                  \
            value b = ARG(i);                                                                      \
            if (!(is_fixnum(a & b) ? int_of(a) relation int_of(b)                                  \
                                   : real_of(a) relation real_of(b)))                              \
                return FALSE;                                                                      \
        }                                                                                          \
        return TRUE;                                                                               \
    }
COMPARISON(same, ==)
COMPARISON(less, <)
COMPARISON(greater, >)
COMPARISON(at_most, <=)
COMPARISON(at_least, >=)

static value divide_whole(value a, value b, bool want_remainder, bool floored) {
    if (real_of(b) == 0)
        fail("division by zero");
    if (is_fixnum(a & b)) {
        int64_t r = int_of(a) % int_of(b);
        r += floored && r != 0 && (r < 0) != (int_of(b) < 0) ? int_of(b) : 0;
        return fixnum(want_remainder ? r : int_of(a) / int_of(b));
    }
    double r = fmod(real_of(a), real_of(b));
    r += floored && r != 0 && (r < 0) != (real_of(b) < 0) ? real_of(b) : 0;
    return flonum(want_remainder ? r : trunc(real_of(a) / real_of(b)));
}

PRIMITIVE(whole_quotient) { return divide_whole(ARG(0), ARG(1), false, false); }
PRIMITIVE(whole_remainder) { return divide_whole(ARG(0), ARG(1), true, false); }
PRIMITIVE(modulo) { return divide_whole(ARG(0), ARG(1), true, true); }

#define ROUNDING(f)                                                                                \
    PRIMITIVE(scheme_##f) { return is_fixnum(ARG(0)) ? ARG(0) : flonum(f(real_of(ARG(0)))); }
ROUNDING(floor)
ROUNDING(ceil)
ROUNDING(nearbyint)
ROUNDING(trunc)

#define FUNCTION(f)                                                                                \
    PRIMITIVE(scheme_##f) { return flonum(f(real_of(ARG(0)))); }
FUNCTION(sqrt)
FUNCTION(exp)
FUNCTION(log)
FUNCTION(sin)
FUNCTION(cos)
FUNCTION(tan)
FUNCTION(asin)
FUNCTION(acos)

PRIMITIVE(scheme_atan) { return flonum(atan2(real_of(ARG(0)), count > 1 ? real_of(ARG(1)) : 1)); }
PRIMITIVE(scheme_pow) { return flonum(pow(real_of(ARG(0)), real_of(ARG(1)))); }
PRIMITIVE(inexact) { return flonum(real_of(ARG(0))); }
PRIMITIVE(exact_p) { return boolean(is_fixnum(ARG(0))); }
PRIMITIVE(inexact_p) { return boolean(is(FLONUM, ARG(0))); }

PRIMITIVE(exact) {
    double x = real_of(ARG(0));
    if (!is_fixnum(ARG(0)) && !(x == floor(x) && fabs(x) < 0x1p62))
        fail_on("no fixnum equals", ARG(0));
    return is_fixnum(ARG(0)) ? ARG(0) : fixnum((int64_t)x);
}

static int radix_of(gcd_slot *args, size_t count) {
    int radix = count > 1 ? (int)expect_index(ARG(1), 17) : 10;
    if (radix < 2)
        fail_on("not a radix:", ARG(1));
    return radix;
}

PRIMITIVE(number_to_string) {
    char text[80];
    format_number(text, ARG(0), radix_of(args, count));
    return string(text, strlen(text));
}

PRIMITIVE(string_to_number) {
    char *text = c_string(ARG(0));
    value number = parse_number(text, radix_of(args, count));
    free(text);
    return number;
}

PRIMITIVE(current_jiffy) {
    struct timespec now;
    (void)timespec_get(&now, TIME_UTC);
    return fixnum(now.tv_sec * 1000000 + now.tv_nsec / 1000);
}

const struct primitive number_primitives[] = {{"+", add, 0, MANY},
                                              {"-", subtract, 1, MANY},
                                              {"*", multiply, 0, MANY},
                                              {"/", divide, 1, MANY},
                                              {"=", same, 1, MANY},
                                              {"<", less, 1, MANY},
                                              {">", greater, 1, MANY},
                                              {"<=", at_most, 1, MANY},
                                              {">=", at_least, 1, MANY},
                                              {"quotient", whole_quotient, 2, 2},
                                              {"remainder", whole_remainder, 2, 2},
                                              {"modulo", modulo, 2, 2},
                                              {"floor", scheme_floor, 1, 1},
                                              {"ceiling", scheme_ceil, 1, 1},
                                              {"round", scheme_nearbyint, 1, 1},
                                              {"truncate", scheme_trunc, 1, 1},
                                              {"%sqrt", scheme_sqrt, 1, 1},
                                              {"exp", scheme_exp, 1, 1},
                                              {"log", scheme_log, 1, 1},
                                              {"sin", scheme_sin, 1, 1},
                                              {"cos", scheme_cos, 1, 1},
                                              {"tan", scheme_tan, 1, 1},
                                              {"asin", scheme_asin, 1, 1},
                                              {"acos", scheme_acos, 1, 1},
                                              {"atan", scheme_atan, 1, 2},
                                              {"%pow", scheme_pow, 2, 2},
                                              {"exact", exact, 1, 1},
                                              {"inexact", inexact, 1, 1},
                                              {"exact?", exact_p, 1, 1},
                                              {"inexact?", inexact_p, 1, 1},
                                              {"number->string", number_to_string, 1, 2},
                                              {"string->number", string_to_number, 1, 2},
                                              {"current-jiffy", current_jiffy, 0, 0},
                                              {0}};
