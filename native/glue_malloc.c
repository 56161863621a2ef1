/* The glue that only libmallocshim has: libc's names for the C# functions, and the call at exit. */
#include "glue.h"

#define ALIAS_OF(name) __attribute__((alias(#name), copy(name)))

void *core_malloc(size_t size, void *cache);
void core_free(void *pointer, void *cache);
void *core_calloc(size_t count, size_t size, void *cache);
void *core_realloc(void *pointer, size_t size, void *cache);
void *core_memalign(size_t alignment, size_t size);
void *core_valloc(size_t size);
void *core_pvalloc(size_t size);
void core_finish(void);

EXPORT void *malloc(size_t size) { return core_malloc(size, glue_thread.fast_cache); }
EXPORT void free(void *pointer) { core_free(pointer, glue_thread.fast_cache); }
EXPORT void *calloc(size_t count, size_t size) { return core_calloc(count, size, glue_thread.fast_cache); }
EXPORT void *realloc(void *pointer, size_t size) { return core_realloc(pointer, size, glue_thread.fast_cache); }
EXPORT void *memalign(size_t alignment, size_t size) { return core_memalign(alignment, size); }
EXPORT void *valloc(size_t size) { return core_valloc(size); }
EXPORT void *pvalloc(size_t size) { return core_pvalloc(size); }

/* The heap knows each block's size and alignment already. */
#pragma GCC diagnostic ignored "-Wunused-parameter"
EXPORT void free_sized(void *pointer, size_t size) { core_free(pointer, glue_thread.fast_cache); }
EXPORT void free_aligned_sized(void *pointer, size_t alignment, size_t size)
{
    core_free(pointer, glue_thread.fast_cache);
}

EXPORT void *aligned_alloc(size_t, size_t) ALIAS_OF(memalign);
EXPORT void cfree(void *) ALIAS_OF(free);
EXPORT void *__libc_malloc(size_t) ALIAS_OF(malloc);
EXPORT void __libc_free(void *) ALIAS_OF(free);
EXPORT void *__libc_calloc(size_t, size_t) ALIAS_OF(calloc);
EXPORT void *__libc_realloc(void *, size_t) ALIAS_OF(realloc);
EXPORT void *__libc_memalign(size_t, size_t) ALIAS_OF(memalign);
EXPORT void *__libc_valloc(size_t) ALIAS_OF(valloc);
EXPORT void *__libc_pvalloc(size_t) ALIAS_OF(pvalloc);

static void *own_malloc(size_t) ALIAS_OF(malloc);

/* Under dlopen, libc comes first in the search order and keeps its own malloc. This asks about __libc_malloc because
 * a program that takes the address of malloc can make that a stub of its own. */
int glue_is_process_malloc(void)
{
    void *(*volatile bound)(size_t) = __libc_malloc;
    return bound == own_malloc;
}

__attribute__((destructor(101))) static void finish(void) { core_finish(); }
