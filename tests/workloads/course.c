/* The course's three workloads: equal, small and large. None touches a payload, and set-up is not timed. */
#include "workload.h"

#include "contender.h"

enum { SLOTS = 10000, WINDOW = 1000, BATCH = 50 };

static void *blocks[2][SLOTS];
static double seconds, fragmentation, scatter = -1;

static void sample(void)
{
    fragmentation = FREE_SHARE();
#ifdef SCATTER
    scatter = SCATTER();
#endif
}

/* A window of live blocks slides over holes that are kept apart by blocks that stay. */
static void equal_sizes(int rounds)
{
    void **sliding = blocks[0];
    for (int i = 0; i < SLOTS; i++) {
        sliding[i] = MALLOC(128);
        blocks[1][i] = MALLOC(128);
    }
    for (int i = 0; i < SLOTS; i++)
        FREE(sliding[i]);

    double start = now();
    for (int round = 0; round < rounds; round++) {
        for (int i = 0; i < SLOTS + WINDOW; i++) {
            if (i < SLOTS)
                sliding[i] = MALLOC(128);
            if (i >= WINDOW)
                FREE(sliding[i - WINDOW]);
            if (i == SLOTS / 2 && round == rounds / 2)
                sample();
        }
    }
    seconds = now() - start;
}

/* Two sets of blocks replace each other, a batch at a time, freed in a shuffled order. */
static void random_sizes(int rounds, int smallest, int largest)
{
    static size_t sizes[2][SLOTS];
    static int order[SLOTS];

    srand(0);
    for (int i = 0; i < 2 * SLOTS; i++)
        sizes[i % 2][i / 2] = (size_t)(smallest + 32 * (rand() % ((largest - smallest) / 32 + 1)));
    for (int i = 0; i < SLOTS; i++)
        order[i] = i;
    for (int i = SLOTS - 1; i > 0; i--) {
        int other = rand() % i, moved = order[other];
        order[other] = order[i];
        order[i] = moved;
    }
    for (int i = 0; i < SLOTS; i++)
        blocks[0][i] = MALLOC(sizes[0][i]);

    double start = now();
    for (int round = 0; round < rounds; round++) {
        int leaving = round % 2, arriving = 1 - leaving;
        for (int batch = 0; batch < SLOTS; batch += BATCH) {
            for (int i = batch; i < batch + BATCH; i++)
                FREE(blocks[leaving][order[i]]);
            for (int i = batch; i < batch + BATCH; i++)
                blocks[arriving][i] = MALLOC(sizes[arriving][i]);
        }
    }
    seconds = now() - start;
    sample();
}

int main(int argc, char **argv)
{
    const char *workload = argc > 1 ? argv[1] : "";
    if (strcmp(workload, "equal") == 0) {
        equal_sizes(10000);
    } else if (strcmp(workload, "small") == 0) {
        random_sizes(100, 128, 512);
    } else if (strcmp(workload, "large") == 0) {
        random_sizes(50, 32, 65536);
    } else {
        fprintf(stderr, "usage: %s equal|small|large\n", argv[0]);
        return 2;
    }
    report("seconds", seconds);
    report("fragmentation", fragmentation);
    if (scatter >= 0)
        report("scatter", scatter);
    return 0;
}
