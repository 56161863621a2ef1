#include "memlib.h"
#include "config.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>

/* A solution may use one of these names for a function of its own. */
#define ALIAS(target) __attribute__((weak, alias(#target)))

uintptr_t mem_heap_address;

static char *heap;
static size_t heap_size, heap_limit;

/* The courses' kits take the heap from malloc, so the bytes just before it can be read. */
enum { READABLE_BEFORE = 64 << 10 }; /* A whole number of pages on any system. */

/* A second call gives fresh pages at the same place. */
void mem_init(void)
{
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    if (!heap) {
        void *wanted = mem_heap_address ? (void *)(mem_heap_address - READABLE_BEFORE) : NULL;
        heap = mmap(wanted, READABLE_BEFORE + MAX_HEAP, PROT_READ, flags, -1, 0);
        heap += heap != MAP_FAILED ? READABLE_BEFORE : 0;
    }
    if (heap != MAP_FAILED)
        heap = mmap(heap, MAX_HEAP, PROT_READ | PROT_WRITE, flags | MAP_FIXED, -1, 0);
    heap_size = 0;
    heap_limit = MAX_HEAP;
}

void mem_refuse(void) { heap_limit = heap_size; }

void mem_reset_brk(void) { heap_size = 0; }

void *mem_sbrk(intptr_t increment)
{
    /* The older kits' headers declare an int, and then the upper bits mean nothing. */
    size_t old_size = heap_size, new_size = heap_size + (int)increment;
    if (heap == MAP_FAILED || new_size > heap_limit) {
        errno = ENOMEM;
        return (void *)-1;
    }
    heap_size = new_size;
    return heap + old_size;
}

void *mem_heap_lo(void) { return heap; }
void *mem_heap_hi(void) { return heap + heap_size - 1; }
size_t mem_heapsize(void) { return heap_size; }
size_t mem_pagesize(void) { return 4096; }
void *mem_memcpy(void *target, const void *source, size_t count) { return memmove(target, source, count); }
void *mem_memset(void *block, int value, size_t count) { return memset(block, value, count); }

void *mm_sbrk(intptr_t increment) ALIAS(mem_sbrk);
void *mm_heap_lo(void) ALIAS(mem_heap_lo);
void *mm_heap_hi(void) ALIAS(mem_heap_hi);
size_t mm_heapsize(void) ALIAS(mem_heapsize);
size_t mm_pagesize(void) ALIAS(mem_pagesize);
void *mm_memcpy(void *target, const void *source, size_t count) ALIAS(mem_memcpy);
void *mm_memset(void *block, int value, size_t count) ALIAS(mem_memset);
