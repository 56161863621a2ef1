/* Stony Brook CSE 320's interface. */
#include "textbook.h"

void *sf_mem_start(void), *sf_mem_end(void), *sf_mem_grow(void);

static heap the_heap;

static void *take_memory(size_t size)
{
    static size_t used;
    while ((char *)sf_mem_start() + used + size > (char *)sf_mem_end()) {
        if (!sf_mem_grow())
            return NULL;
    }
    used += size;
    return (char *)sf_mem_start() + used - size;
}

void *sf_malloc(size_t size) { return allocate(&the_heap, size, FIRST); }
void sf_free(void *payload) { release(&the_heap, payload); }
void *sf_realloc(void *payload, size_t size) { return resize(&the_heap, payload, size); }
