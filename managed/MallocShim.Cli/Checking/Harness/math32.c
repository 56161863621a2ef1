/* The arithmetic that a 32-bit build would take from libm and libgcc. Solutions use it to find a size's class.
 * A solution's own definitions win. */
#include <stdint.h>

#define WEAK __attribute__((weak))

/* The store rounds away the processor's extra bits, as a caller of libm expects. */
#define IN_BOTH_PRECISIONS(name, expression)                                                                           \
    WEAK double name(double x)                                                                                         \
    {                                                                                                                  \
        volatile double result = expression;                                                                           \
        return result;                                                                                                 \
    }                                                                                                                  \
    WEAK float name##f(float x)                                                                                        \
    {                                                                                                                  \
        volatile float result = expression;                                                                            \
        return result;                                                                                                 \
    }

#define LN_2 0.693147180559945309417232121458176568L
#define LOG10_2 0.301029995663981195213738894724493027L

static long double binary_logarithm(long double x)
{
    __asm__("fld1; fxch; fyl2x" : "+t"(x));
    return x;
}

static long double square_root(long double x)
{
    __asm__("fsqrt" : "+t"(x));
    return x;
}

static long double nearest(long double x)
{
    __asm__("frndint" : "+t"(x));
    return x;
}

static long double rounded_down(long double x) { return nearest(x) > x ? nearest(x) - 1 : nearest(x); }

static long double two_to_the(long double x)
{
    long double whole = nearest(x), power = x - whole;
    __asm__("f2xm1; fld1; faddp; fscale" : "+t"(power) : "u"(whole));
    return power;
}

IN_BOTH_PRECISIONS(log2, binary_logarithm(x))
IN_BOTH_PRECISIONS(log, binary_logarithm(x) * LN_2)
IN_BOTH_PRECISIONS(log10, binary_logarithm(x) * LOG10_2)
IN_BOTH_PRECISIONS(exp2, two_to_the(x))
IN_BOTH_PRECISIONS(exp, two_to_the(x / LN_2))
IN_BOTH_PRECISIONS(sqrt, square_root(x))
IN_BOTH_PRECISIONS(floor, rounded_down(x))
IN_BOTH_PRECISIONS(ceil, -rounded_down(-x))
IN_BOTH_PRECISIONS(round, x < 0 ? -rounded_down(0.5L - x) : rounded_down(0.5L + x))
IN_BOTH_PRECISIONS(fabs, x < 0 ? -x : x)

WEAK double fmin(double one, double other) { return one < other ? one : other; }
WEAK double fmax(double one, double other) { return one > other ? one : other; }

/* A whole power is multiplied out, so that it is exact. */
WEAK double pow(double base, double exponent)
{
    long double power = 1;
    if (exponent >= 0 && exponent <= 64 && exponent == nearest(exponent)) {
        for (int count = 0; count < exponent; count++)
            power *= base;
    } else {
        power = two_to_the(exponent * binary_logarithm(base));
    }
    volatile double result = power;
    return result;
}

WEAK float powf(float base, float exponent) { return pow(base, exponent); }

WEAK uint64_t __udivmoddi4(uint64_t dividend, uint64_t divisor, uint64_t *remainder)
{
    uint64_t quotient = 0;
    for (int bit = 63; bit >= 0; bit--) {
        if (dividend >> bit >= divisor) {
            dividend -= divisor << bit;
            quotient |= UINT64_C(1) << bit;
        }
    }
    if (remainder)
        *remainder = dividend;
    return quotient;
}

static uint64_t magnitude(int64_t number) { return number < 0 ? -(uint64_t)number : (uint64_t)number; }

WEAK int64_t __divmoddi4(int64_t dividend, int64_t divisor, int64_t *remainder)
{
    uint64_t rest, quotient = __udivmoddi4(magnitude(dividend), magnitude(divisor), &rest);
    if (remainder)
        *remainder = dividend < 0 ? -rest : rest;
    return (dividend < 0) != (divisor < 0) ? -quotient : quotient;
}

WEAK uint64_t __udivdi3(uint64_t dividend, uint64_t divisor) { return __udivmoddi4(dividend, divisor, 0); }
WEAK int64_t __divdi3(int64_t dividend, int64_t divisor) { return __divmoddi4(dividend, divisor, 0); }
WEAK uint64_t __umoddi3(uint64_t dividend, uint64_t divisor)
{
    return dividend - __udivdi3(dividend, divisor) * divisor;
}
WEAK int64_t __moddi3(int64_t dividend, int64_t divisor) { return dividend - __divdi3(dividend, divisor) * divisor; }

WEAK int __popcountsi2(uint32_t bits)
{
    int count = 0;
    for (; bits; bits >>= 1)
        count += bits & 1;
    return count;
}

WEAK int __popcountdi2(uint64_t bits) { return __popcountsi2(bits) + __popcountsi2(bits >> 32); }
WEAK int __ctzdi2(uint64_t bits) { return __popcountdi2(~bits & (bits - 1)); }
WEAK int __ffsdi2(uint64_t bits) { return bits ? __ctzdi2(bits) + 1 : 0; }
