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

static void *replace_large_blocks(void *thread)
{
    uint64_t random = (uintptr_t)thread;
    void *live[32] = {0};
    for (int step = 0; step < 500000; step++) {
        void **slot = &live[random_below(&random, 32)];
        destroy(*slot);
        *slot = create((130 << 10) + random_below(&random, 894 << 10));
    }
    return NULL;
}

/* Two threads replace blocks of 130 KiB to 1 MiB. */
static void large_blocks(void) { run_threads(2, replace_large_blocks); }

static void *append_to_buffers(void *thread)
{
    uint64_t random = (uintptr_t)thread;
    for (int round = 0; round < 6000; round++) {
        char *buffer = NULL;
        for (size_t length = 0, added; length < 256 << 10; length += added) {
            added = 16 + random_below(&random, 400);
            buffer = realloc(buffer, length + added);
            buffer[length] = 1;
        }
        free(buffer);
    }
    return NULL;
}

/* Two threads grow buffers to 256 KiB by just what is added. */
static void appending(void) { run_threads(2, append_to_buffers); }

static void **_Atomic exchanged;

static void *exchange_batches(void *thread)
{
    enum { BATCH = 200, LIVE = 2000 };
    uint64_t random = (uintptr_t)thread;
    void *live[LIVE] = {0};
    for (int round = 0; round < 3000; round++) {
        void **batch = malloc(BATCH * sizeof *batch);
        for (int i = 0; i < 4 * BATCH; i++) {
            void **slot = &live[random_below(&random, LIVE)];
            if (i < BATCH)
                batch[i] = *slot;
            else
                destroy(*slot);
            *slot = create(small_size(&random, 16000));
        }

        batch = atomic_exchange(&exchanged, batch);
        for (int i = 0; batch != NULL && i < BATCH; i++)
            destroy(batch[i]);
        free(batch);
    }
    return NULL;
}

/* Two threads replace blocks of up to 16 KB, and leave a quarter of them for either to free. */
static void exchange(void) { run_threads(2, exchange_batches); }

int main(int argc, char **argv)
{
    static const struct pattern patterns[] = {{"producer", producer},
                                              {"server", server},
                                              {"false-sharing", false_sharing},
                                              {"large-blocks", large_blocks},
                                              {"appending", appending},
                                              {"exchange", exchange},
                                              {0}};
    return run_pattern(patterns, argc, argv);
}
