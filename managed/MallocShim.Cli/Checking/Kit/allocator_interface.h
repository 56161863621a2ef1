/* MIT 6.172's interface. */
#ifndef ALLOCATOR_INTERFACE_H
#define ALLOCATOR_INTERFACE_H

#include <assert.h>
#include <stdlib.h>

int my_init(void);
void *my_malloc(size_t size);
void *my_realloc(void *block, size_t size);
void my_free(void *block);
void *my_heap_lo(void);
void *my_heap_hi(void);

#endif
