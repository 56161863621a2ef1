/* Times each call of one thread, while another fills and frees 1 GiB and makes impossible requests. */
#include "pattern.h"

#include <stdatomic.h>

enum { MOST_CALLS = 4000000 };

static atomic_int is_over;
static float calls[MOST_CALLS];

static void *disturb(void *unused)
{
    for (int round = 0; round < 2; round++) {
        free(memset(malloc(1 << 30), 1, 1 << 30));
        for (int i = 0; i < 1000; i++)
            free(malloc((size_t)1 << 50));
    }
    is_over = 1;
    return unused;
}

static int compare(const void *left, const void *right)
{
    return (*(const float *)left > *(const float *)right) - (*(const float *)left < *(const float *)right);
}

int main(void)
{
    static void *blocks[512];
    uint64_t random = 1;
    pthread_t other;
    memset(calls, 1, sizeof calls);
    pthread_create(&other, NULL, disturb, NULL);

    size_t count = 0;
    for (; !is_over && count < MOST_CALLS; count++) {
        void **slot = &blocks[random_below(&random, 512)];
        size_t size = 8 + random_below(&random, 64u << random_below(&random, 14));
        double start = now();
        free(*slot);
        *slot = malloc(size);
        calls[count] = (float)(now() - start);
        while (now() < start + 1e-6) {
        }
    }

    pthread_join(other, NULL);
    qsort(calls, count, sizeof *calls, compare);
    report("median", calls[count / 2]);
    report("rare", calls[count - 1 - count / 10000]);
    report("worst", calls[count - 1]);
    return 0;
}
