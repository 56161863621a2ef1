/* mymalloc and myfree, in one array. With -DEXITS_WHEN_FULL, a request that cannot be met ends the program. */
#include "textbook.h"

#include <stdio.h>
#include <stdlib.h>

static _Alignas(16) char memory[4096];
static heap the_heap;

static void *take_memory(size_t size)
{
    static size_t used;
    if (size > sizeof memory - used)
        return NULL;
    used += size;
    return memory + used - size;
}

void *mymalloc(size_t size, char *file, int line)
{
    void *fresh = allocate(&the_heap, size, FIRST);
    if (!fresh) {
        fprintf(stderr, "malloc: Unable to allocate %zu bytes (%s:%d)\n", size, file, line);
#ifdef EXITS_WHEN_FULL
        exit(1);
#endif
    }
    return fresh;
}

void myfree(void *payload, char *file, int line)
{
    (void)file, (void)line;
    release(&the_heap, payload);
}
