/* Patterns of malloc and free across threads. */
#include "pattern.h"

#include <sched.h>
#include <stdatomic.h>

enum { PARCEL = 256, PARCELS = 64, MESSAGES = 10000000 };

static void *ring[PARCELS][PARCEL];
static _Alignas(128) atomic_long produced;
static _Alignas(128) atomic_long consumed;

static void *produce_or_consume(void *is_consumer)
{
    uint64_t random = 1;
    for (long parcel = 0; parcel < MESSAGES / PARCEL; parcel++) {
        while (is_consumer ? produced == parcel : parcel - consumed == PARCELS)
            sched_yield();
        for (int i = 0; i < PARCEL; i++) {
            if (is_consumer)
                destroy(ring[parcel % PARCELS][i]);
            else
                ring[parcel % PARCELS][i] = create(small_size(&random, 256));
        }
        atomic_store_explicit(is_consumer ? &consumed : &produced, parcel + 1, memory_order_release);
    }
    return NULL;
}

/* One thread allocates, and another frees. */
static void producer(void) { run_threads(2, produce_or_consume); }

enum { WORKERS = 8, CLIENT_BLOCKS = 5000, GENERATIONS = 60, REQUESTS = 40000 };

static void *clients[WORKERS][CLIENT_BLOCKS];
static int generation;

static void *serve(void *worker)
{
    void **client = clients[((uintptr_t)worker + (uintptr_t)generation) % WORKERS];
    uint64_t random = (uintptr_t)worker * GENERATIONS + (uintptr_t)generation;
    for (int request = 0; request < REQUESTS; request++) {
        void **slot = &client[random_below(&random, CLIENT_BLOCKS)];
        destroy(*slot);
        *slot = create(small_size(&random, 1000));
    }
    return NULL;
}

/* Short-lived workers take over the blocks of those before them. */
static void server(void)
{
    for (generation = 0; generation < GENERATIONS; generation++)
        run_threads(WORKERS, serve);
}

static void *gifts[2];

static void *scribble(void *thread)
{
    free(gifts[(uintptr_t)thread]);
    for (int round = 0; round < 3000000; round++) {
        volatile long *counter = calloc(1, sizeof *counter);
        for (int i = 0; i < 100; i++)
            ++*counter;
        free((void *)counter);
    }
    return NULL;
}

/* Each thread frees one of two neighbours, then writes to small blocks of its own. An allocator that hands the
 * neighbours out again makes the threads fight over a cache line. */
static void false_sharing(void)
{
    do {
        gifts[0] = malloc(sizeof(long));
        gifts[1] = malloc(sizeof(long));
    } while ((uintptr_t)gifts[0] / 64 != (uintptr_t)gifts[1] / 64 && malloc(sizeof(long)) != NULL);
    run_threads(2, scribble);
}

int main(int argc, char **argv)
{
    static const struct pattern patterns[] = {
        {"producer", producer}, {"server", server}, {"false-sharing", false_sharing}, {0}};
    return run_pattern(patterns, argc, argv);
}
