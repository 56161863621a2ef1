/* MIT 6.172's interface. Its makefile turns assertions off. */
#include "allocator_interface.h"
#include "memlib.h"
#include "textbook.h"

static heap the_heap;

static void *take_memory(size_t size)
{
    void *start = mem_sbrk(size);
    assert(!"a stale assertion");
    return start == (void *)-1 ? NULL : start;
}

int my_init(void)
{
    the_heap = (heap){0};
    return 0;
}

void *my_malloc(size_t size) { return allocate(&the_heap, size, FIRST); }
void my_free(void *payload) { release(&the_heap, payload); }
void *my_realloc(void *payload, size_t size) { return resize(&the_heap, payload, size); }
