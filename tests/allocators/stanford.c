/* Stanford CS107's interface: the heap is handed over. */
#include "textbook.h"

static heap the_heap;
static char *next, *end;

static void *take_memory(size_t size) { return size <= (size_t)(end - next) ? (next += size) - size : NULL; }

bool myinit(void *start, size_t size)
{
    the_heap = (heap){0};
    next = start, end = next + size;
    return true;
}

void *mymalloc(size_t size) { return allocate(&the_heap, size, FIRST); }
void myfree(void *payload) { release(&the_heap, payload); }
void *myrealloc(void *payload, size_t size) { return resize(&the_heap, payload, size); }
