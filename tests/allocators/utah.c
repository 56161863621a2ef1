/* Utah CS 4400's interface: the malloc lab on whole pages. */
#include "memlib.h"
#include "mm.h"
#include "textbook.h"

static heap the_heap;

static void *take_memory(size_t size) { return mem_map((size + mem_pagesize() - 1) & -mem_pagesize()); }

int mm_init(void)
{
    if (!planted(KEEPS_OLD_HEAP))
        the_heap = (heap){0};
    return 0;
}

void *mm_malloc(size_t size) { return allocate(&the_heap, size, FIRST); }
void mm_free(void *payload) { release(&the_heap, payload); }
