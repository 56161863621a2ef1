/* The cost of a call with a given number of free blocks. Most holes are too small for the requests, and those that
 * fit are spread through the heap, so an allocator that scanned would slow down in step with the number. */
#include "workload.h"

#include "contender.h"

enum { BATCH = 1000, ROUNDS = 2000, FITTING_HOLES = 2 * BATCH };

int main(int argc, char **argv)
{
    uint32_t holes = argc == 2 ? (uint32_t)atol(argv[1]) : 0;
    if (holes < FITTING_HOLES) {
        fprintf(stderr, "usage: %s HOLES (at least %d)\n", argv[0], FITTING_HOLES);
        return 2;
    }

    uint64_t random = 1;
    void **doomed = calloc(holes, sizeof *doomed);
    for (uint32_t i = 0; i < holes; i++) {
        doomed[i] = MALLOC(random_below(&random, 200) + (i % (holes / FITTING_HOLES) == 0 ? 400 : 1));
        if (MALLOC(1) == NULL)
            return 1;
    }
    for (uint32_t i = 0; i < holes; i++)
        FREE(doomed[i]);

    double start = now();
    for (int round = 0; round < ROUNDS; round++) {
        static void *batch[BATCH];
        for (int i = 0; i < BATCH; i++)
            batch[i] = MALLOC(250 + random_below(&random, 250));
        for (int i = 0; i < BATCH; i++)
            FREE(batch[i]);
    }
    report("nanoseconds", (now() - start) * 1e9 / (2.0 * BATCH * ROUNDS));
    return 0;
}
