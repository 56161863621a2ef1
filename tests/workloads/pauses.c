/* The longest small call in ten seconds of light traffic, as the thread's own processor time. The allocator may have
 * much work of its own: a heap with many holes, or the caches of many threads. */
#include "pattern.h"

#include <unistd.h>

static double processor_time(void)
{
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void report_the_longest_call(void)
{
    double worst = 0;
    for (double end = now() + 10; now() < end; usleep(4000)) {
        double start = processor_time();
        free(malloc(48));
        double taken = processor_time() - start;
        worst = taken > worst ? taken : worst;
    }
    report("worst", worst);
}

/* Of 1 GiB in blocks of 12 KiB, one in three is freed. */
static void holes(void)
{
    enum { SIZE = 12 << 10, COUNT = (1 << 30) / SIZE };
    static void *blocks[COUNT];
    for (int i = 0; i < COUNT; i++)
        blocks[i] = memset(malloc(SIZE), 1, SIZE);
    for (int i = 0; i < COUNT; i += 3)
        free(blocks[i]);
    report_the_longest_call();
}

static void *work_now_and_then(void *thread)
{
    for (uint64_t random = (uintptr_t)thread;; usleep(2000000 + random_below(&random, 2000000))) {
        void *blocks[300];
        for (int i = 0; i < 300; i++)
            blocks[i] = create(small_size(&random, 2000));
        for (int i = 0; i < 300; i++)
            destroy(blocks[i]);
    }
    return NULL;
}

static void crowd(void)
{
    pthread_t thread;
    for (uintptr_t i = 0; i < 1000; i++) {
        if (pthread_create(&thread, NULL, work_now_and_then, (void *)i) != 0)
            abort();
    }
    report_the_longest_call();
}

int main(int argc, char **argv)
{
    static const struct pattern patterns[] = {{"holes", holes}, {"crowd", crowd}, {0}};
    return run_pattern(patterns, argc, argv);
}
