/* Reads the heap's size as the course's thread tests do: from the program break, around four threads. */
#include "scenario.h"

#include "my_malloc.h"

#ifdef LOCK_VERSION
#define MALLOC ts_malloc_lock
#else
#define MALLOC ts_malloc_nolock
#endif

static pthread_barrier_t start;

static void *fill(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    pthread_barrier_wait(&start);
    for (int i = 0; i < 15000; i++)
        CHECK(MALLOC(100 + next_random(&random) % 1000) != NULL);
    return NULL;
}

SCENARIO(measure)
{
    pthread_t threads[4];
    pthread_barrier_init(&start, NULL, 5);
    for (uintptr_t i = 0; i < 4; i++)
        threads[i] = start_thread(fill, (void *)i);

    char *before = sbrk(0);
    pthread_barrier_wait(&start);
    for (int i = 0; i < 4; i++)
        join_thread(threads[i]);
    size_t growth = (size_t)((char *)sbrk(0) - before);
    CHECK(growth == get_data_segment_size() && growth > 30 * MIB);
    printf("growth %zu\n", growth);
}
