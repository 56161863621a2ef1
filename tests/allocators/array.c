/* mymalloc and myfree, in one array. With -DEXITS_WHEN_FULL, a request that cannot be met ends the program.
 * -DON_BAD_FREE= is a statement for a pointer that is no live block. -DSETUP= names a function that must come first. */
#include "textbook.h"

#include <stdio.h>
#include <stdlib.h>

static _Alignas(16) char memory[4096];
static heap the_heap;

#ifdef SETUP
static size_t capacity;
void SETUP(int size) { capacity = size ? (size_t)size : sizeof memory; }
#else
static size_t capacity = sizeof memory;
#endif

static void *take_memory(size_t size)
{
    static size_t used;
    if (size > capacity - used)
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
#ifdef ON_BAD_FREE
    block *owner = the_heap.first;
    while (owner && payload_of(owner) != payload)
        owner = owner->next;
    if (!owner || owner->freed_at)
        ON_BAD_FREE;
#endif
    release(&the_heap, payload);
}

#ifdef WITH_REALLOC
void *myrealloc(void *payload, size_t size) { return resize(&the_heap, payload, size); }
#endif
