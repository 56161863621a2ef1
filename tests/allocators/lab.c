/* The malloc lab's interface. With -DNEEDS_32_BITS it counts on pointers of 4 bytes, as classic solutions do. */
#include "memlib.h"
#include "mm.h"
#include "textbook.h"

static heap the_heap;

static void *take_memory(size_t size)
{
    void *start = mem_sbrk(size);
    return start == (void *)-1 ? NULL : start;
}

int mm_init(void)
{
    if (!planted(KEEPS_OLD_HEAP))
        the_heap = (heap){0};
    return 0;
}

void *mm_malloc(size_t size)
{
#ifdef NEEDS_32_BITS
    if (sizeof(void *) != 4)
        return NULL;
#endif
    void *fresh = allocate(&the_heap, size, FIRST);
    return !fresh && planted(GIVES_MINUS_ONE) ? (void *)-1 : fresh;
}

void mm_free(void *payload) { release(&the_heap, payload); }
void *mm_realloc(void *payload, size_t size) { return resize(&the_heap, payload, size); }
void *mm_calloc(size_t count, size_t size) { return allocate_zeroed(&the_heap, count * size); }
