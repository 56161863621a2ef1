/* A classic malloc lab solution that stops unless libm's and libgcc's functions are there, and right. */
#define NEEDS_32_BITS
#define mm_init plain_init
#include "lab.c"
#undef mm_init

#include <assert.h>
#include <math.h>
#include <stdlib.h>

team_t team = {0};

/* Nothing calls it, so it needs no libc. */
void dump_heap(void) { fclose(tmpfile()); }

static bool is_near(double value, double expected) { return fabs(value - expected) < 1e-12; }

int mm_init(void)
{
    volatile double two = 2, half = 0.5;
    for (int power = 0; power < 31; power++)
        assert(pow(two, power) == 1 << power && log2(two * (1 << power)) == power + 1);
    assert(is_near(log(two), M_LN2) && is_near(log10(500 * two), 3) && is_near(exp(two * half), M_E));
    assert(is_near(pow(two, -half), M_SQRT1_2) && is_near(sqrt(two), M_SQRT2) && exp2(two) == 4);
    assert(floor(-half) == -1 && ceil(half) == 1 && ceil(two) == 2 && round(two + half) == 3);
    assert(log2f(two) == 1 && fmin(two, half) == half && fmax(two, half) == two);

    volatile int64_t large = -7000000000123, thousand = 1000;
    assert(large / thousand == -7000000000);
    assert(large % thousand == -123);
    assert((uint64_t)-large / thousand == 7000000000);
    assert((uint64_t)-large % thousand == 123);
    assert(__builtin_popcount(thousand) == 6 && __builtin_popcountll(thousand << 30) == 6);
    assert(__builtin_ctzll(thousand << 40) == 43 && __builtin_ffsll(thousand) == 4);
    return plain_init();
}
