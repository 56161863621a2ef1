/* Stony Brook's kit. The page's size differs by year, and comes from the student's own header. */
#include <errno.h>
#include <stddef.h>
#include <stdint.h>

#if __has_include("sfmm.h")
#include "sfmm.h"
#endif
#ifndef PAGE_SZ
#define PAGE_SZ 4096
#endif

/* So do the functions' types. Each is therefore defined under another name, and gets its own from the assembler. */
#define DEFINE(result, name)                                                                                           \
    __attribute__((weak)) result kit_##name(void) __asm__(#name);                                                      \
    result kit_##name(void)

/* The known years allow from 16 pages up to under 128 KiB. The least is given, because a larger heap would serve
 * requests that the course refuses. */
enum { HEAP_LIMIT = 16 * PAGE_SZ, LARGEST_HEAP = 128 << 10 };

void *mem_sbrk(intptr_t increment);
void *mem_heap_lo(void);
size_t mem_heapsize(void);
__attribute__((weak)) void mem_note_refusal(size_t largest_heap);

DEFINE(void *, sf_mem_start) { return mem_heap_lo(); }
DEFINE(void *, sf_mem_end) { return mem_sbrk(0); }
DEFINE(void *, sf_mem_grow)
{
    if (mem_heapsize() + PAGE_SZ <= HEAP_LIMIT)
        return mem_sbrk(PAGE_SZ);
    if (mem_note_refusal)
        mem_note_refusal(LARGEST_HEAP);
    errno = ENOMEM;
    return NULL;
}

/* Headers are scrambled with this. The kit lets a student choose 0, which leaves them as they are. */
DEFINE(uint64_t, sf_magic) { return 0; }
DEFINE(void, sf_set_magic) {}
DEFINE(void, sf_mem_init) {}
DEFINE(void, sf_mem_fini) {}
DEFINE(void, sf_show_block) {}
DEFINE(void, sf_show_blocks) {}
DEFINE(void, sf_show_free_list) {}
DEFINE(void, sf_show_free_lists) {}
DEFINE(void, sf_show_quick_list) {}
DEFINE(void, sf_show_quick_lists) {}
DEFINE(void, sf_show_heap) {}
