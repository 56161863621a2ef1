/* Georgia Tech's kit: a heap of 8 KiB. */
#include <stddef.h>
#include <stdint.h>

void *mem_sbrk(intptr_t increment);
size_t mem_heapsize(void);
__attribute__((weak)) void mem_is_exhausted(void);

/* Some years' kits refuse with NULL and others with -1, so a check goes no further than this. */
void *my_sbrk(int increment)
{
    if (mem_heapsize() + increment <= 8192)
        return mem_sbrk(increment);
    if (mem_is_exhausted)
        mem_is_exhausted();
    return (void *)-1;
}
