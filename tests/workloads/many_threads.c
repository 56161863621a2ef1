/* Patterns with hundreds or thousands of threads. */
#include "pattern.h"

static pthread_barrier_t all_started;

static void churn(uint64_t random, uint32_t live, int steps)
{
    void **blocks = calloc(live, sizeof *blocks);
    for (int step = 0; step < steps; step++) {
        void **slot = &blocks[random_below(&random, live)];
        destroy(*slot);
        *slot = create(small_size(&random, 1000));
    }
    for (uint32_t i = 0; i < live; i++)
        destroy(blocks[i]);
    free(blocks);
}

static void *stay_busy(void *thread)
{
    pthread_barrier_wait(&all_started);
    churn((uintptr_t)thread, 1000, 100000);
    return NULL;
}

static void busy_threads(void)
{
    pthread_barrier_init(&all_started, NULL, 200);
    run_threads(200, stay_busy);
}

static void *do_one_task(void *thread)
{
    churn((uintptr_t)thread, 100, 500);
    return NULL;
}

static void short_threads(void)
{
    for (int round = 0; round < 1500; round++)
        run_threads(4, do_one_task);
}

static void *join_the_crowd(void *thread)
{
    do_one_task(thread);
    pthread_barrier_wait(&all_started);
    return NULL;
}

/* Short threads, after a thousand have been there at once. */
static void after_a_crowd(void)
{
    pthread_barrier_init(&all_started, NULL, 1000);
    run_threads(1000, join_the_crowd);
    for (int round = 0; round < 2000; round++)
        run_threads(1, do_one_task);
}

int main(int argc, char **argv)
{
    static const struct pattern patterns[] = {
        {"busy-threads", busy_threads}, {"short-threads", short_threads}, {"after-a-crowd", after_a_crowd}, {0}};
    return run_pattern(patterns, argc, argv);
}
