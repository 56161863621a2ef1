/* scaling THREADS BLOCKS: the threads share out so many live blocks and a fixed number of calls, on private data.
 * A thread churns one window of its blocks at a time, so that the figure shows the allocator rather than the cache. */
#include "pattern.h"

enum { WINDOW = 1000, VISITS = 20000, STEPS_PER_VISIT = 2000 };

static uint32_t thread_count, blocks_each;
static pthread_barrier_t barrier;
static _Atomic size_t live_bytes;
static double start, seconds;

static void *churn(void *thread)
{
    uint64_t random = (uintptr_t)thread + 1;
    void **blocks = malloc(blocks_each * sizeof *blocks);
    for (uint32_t i = 0; i < blocks_each; i++)
        blocks[i] = create(small_size(&random, 512));
    if (pthread_barrier_wait(&barrier) != 0)
        start = now();
    pthread_barrier_wait(&barrier);

    void **window = blocks;
    for (uint32_t visit = 0; visit < VISITS / thread_count; visit++) {
        if (visit % 16 == 0)
            window = blocks + random_below(&random, blocks_each - WINDOW);
        for (int step = 0; step < STEPS_PER_VISIT; step++) {
            void **slot = &window[random_below(&random, WINDOW)];
            destroy(*slot);
            *slot = create(small_size(&random, 512));
        }
    }
    if (pthread_barrier_wait(&barrier) != 0)
        seconds = now() - start;

    size_t bytes = blocks_each * sizeof *blocks;
    for (uint32_t i = 0; i < blocks_each; i++)
        bytes += *(size_t *)blocks[i];
    live_bytes += bytes;
    return NULL;
}

int main(int argc, char **argv)
{
    thread_count = argc == 3 ? (uint32_t)atoi(argv[1]) : 0;
    if (thread_count == 0 || (blocks_each = (uint32_t)atoi(argv[2]) / thread_count) <= WINDOW) {
        fprintf(stderr, "usage: %s THREADS BLOCKS (more than %d blocks for each thread)\n", argv[0], WINDOW);
        return 2;
    }
    pthread_barrier_init(&barrier, NULL, thread_count);
    run_threads(thread_count, churn);

    char status[4096] = {0};
    FILE *file = fopen("/proc/self/status", "r");
    if (fread(status, 1, sizeof status - 1, file) == 0)
        return 1;
    report("nanoseconds", seconds * 1e9 / (2.0 * VISITS * STEPS_PER_VISIT));
    report("overhead", atof(strstr(status, "RssAnon:") + 8) * 1024 / (double)live_bytes - 1);
    return 0;
}
