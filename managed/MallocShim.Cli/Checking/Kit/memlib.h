/* The malloc lab's model of memory: one heap with a break of its own. */
#ifndef MEMLIB_H
#define MEMLIB_H

#include <stddef.h>
#include <stdint.h>
#include <unistd.h>

void mem_init(void);
void mem_reset_brk(void);

/* No course has these two: where mem_init puts the heap, and a way to make mem_sbrk refuse from now on. */
extern uintptr_t mem_heap_address;
void mem_refuse(void);

/* Moves the break, and gives its old place; or (void *)-1. */
void *mem_sbrk(intptr_t increment);

/* The heap's first byte, and its last. */
void *mem_heap_lo(void);
void *mem_heap_hi(void);

size_t mem_heapsize(void);
size_t mem_pagesize(void);
void *mem_memcpy(void *target, const void *source, size_t count);
void *mem_memset(void *block, int value, size_t count);

/* Utah's kit, which gives whole pages. See mem_map.c. */
void *mem_map(size_t size);
void mem_unmap(void *start, size_t size);
int mem_is_mapped(void *start, size_t size);
void mem_reset(void);

/* The same as the first ones, as some years name them. */
void *mm_sbrk(intptr_t increment);
void *mm_heap_lo(void);
void *mm_heap_hi(void);
size_t mm_heapsize(void);
size_t mm_pagesize(void);
void *mm_memcpy(void *target, const void *source, size_t count);
void *mm_memset(void *block, int value, size_t count);

#endif
