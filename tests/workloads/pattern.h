/* A program of named patterns of malloc and free, of which the argument picks one. */
#ifndef PATTERN_H
#define PATTERN_H

#include "workload.h"

#include <pthread.h>

struct pattern {
    const char *name;
    void (*run)(void);
};

static inline int run_pattern(const struct pattern *patterns, int argc, char **argv)
{
    for (; argc == 2 && patterns->name != NULL; patterns++) {
        if (strcmp(argv[1], patterns->name) == 0) {
            patterns->run();
            return 0;
        }
    }
    fprintf(stderr, "usage: %s PATTERN\n", argv[0]);
    return 2;
}

/* A size from 8 up to the limit. Small ones are the most common, as they are in real programs. */
static inline size_t small_size(uint64_t *random, uint32_t limit)
{
    uint64_t fraction = random_below(random, 1 << 16);
    return 8 + (size_t)((fraction * fraction * (limit - 8)) >> 32);
}

/* Allocates a block and writes to both its ends. */
static inline void *create(size_t size)
{
    char *block = (char *)malloc(size);
    block[size - 1] = 1;
    *(size_t *)block = size;
    return block;
}

/* Reads a block from create, as its last user would, and frees it. */
static inline void destroy(void *block)
{
    if (block != NULL && *(size_t *)block == 0)
        abort();
    free(block);
}

/* Runs a function in so many threads, each given its number, and waits for them. */
static inline void run_threads(uintptr_t count, void *(*run)(void *))
{
    pthread_t threads[count];
    for (uintptr_t i = 0; i < count; i++) {
        if (pthread_create(&threads[i], NULL, run, (void *)i) != 0)
            abort();
    }
    for (uintptr_t i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
}

#endif
