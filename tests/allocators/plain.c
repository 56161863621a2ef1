/* C's own names, on sbrk. */
#include "textbook.h"

#include <unistd.h>

static heap the_heap;

static void *take_memory(size_t size)
{
    void *start = sbrk(size);
    return start == (void *)-1 ? NULL : start;
}

void *malloc(size_t size) { return allocate(&the_heap, size, FIRST); }
void *calloc(size_t count, size_t size) { return allocate_zeroed(&the_heap, count * size); }
void *realloc(void *payload, size_t size) { return payload ? resize(&the_heap, payload, size) : malloc(size); }

void free(void *payload)
{
    if (payload)
        release(&the_heap, payload);
}
