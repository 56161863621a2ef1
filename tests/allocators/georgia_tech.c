/* Georgia Tech CS 2110's interface, of a year in which my_sbrk refuses with NULL. */
#include "textbook.h"

void *my_sbrk(int increment);

static heap the_heap;

static void *take_memory(size_t size) { return size <= 2048 ? my_sbrk((int)size) : NULL; }

void *my_malloc(size_t size) { return allocate(&the_heap, size, FIRST); }
void my_free(void *payload) { release(&the_heap, payload); }
void *my_realloc(void *payload, size_t size) { return resize(&the_heap, payload, size); }
void *my_calloc(size_t count, size_t size) { return allocate_zeroed(&the_heap, count * size); }
