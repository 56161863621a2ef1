/* The glue that only libmallocshim has: libc's names for the C# functions. */
#define _GNU_SOURCE
#include "glue.h"

#include <stdint.h>

#define ALIAS_OF(name) __attribute__((alias(#name), copy(name)))

void *core_pop(size_t size, void *cache);
void core_free(void *pointer, const void *cache);
void *core_calloc(size_t count, size_t size, void *thread);
void *core_realloc(void *pointer, size_t size, void *thread);
int core_posix_memalign(void **result, size_t alignment, size_t size, void *thread);
void *core_valloc(size_t size);
void *core_pvalloc(size_t size);

EXPORT void *malloc(size_t size)
{
    return glue_is_quick(size) ? core_pop(size, glue_thread.fast_cache) : core_malloc(size, &glue_thread);
}
EXPORT void free(void *pointer) { core_free(pointer, glue_thread.free_cache); }
EXPORT void *calloc(size_t count, size_t size) { return core_calloc(count, size, &glue_thread); }
EXPORT void *realloc(void *pointer, size_t size) { return core_realloc(pointer, size, &glue_thread); }
EXPORT void *memalign(size_t alignment, size_t size) { return core_memalign(alignment, size, &glue_thread); }
EXPORT int posix_memalign(void **result, size_t alignment, size_t size)
{
    return core_posix_memalign(result, alignment, size, &glue_thread);
}
EXPORT void *valloc(size_t size) { return core_valloc(size); }
EXPORT void *pvalloc(size_t size) { return core_pvalloc(size); }

/* libc defines these in terms of realloc and free, which may be the program's own or another preload's. So these call
 * the exported names, and not the core. */
EXPORT void *reallocarray(void *pointer, size_t count, size_t size)
{
    size_t total;
    return __builtin_mul_overflow(count, size, &total) ? core_malloc(SIZE_MAX, &glue_thread) : realloc(pointer, total);
}
EXPORT void cfree(void *pointer) { free(pointer); }
static void free_matched(void *pointer, size_t alignment, size_t size)
{
    int is_matched = core_matches_releases() && glue_has_malloc_and_free();
    is_matched ? core_release(pointer, MALLOC_FAMILY, size, alignment) : free(pointer);
}
EXPORT void free_sized(void *pointer, size_t size) { free_matched(pointer, USUAL_ALIGNMENT, size); }
EXPORT void free_aligned_sized(void *pointer, size_t alignment, size_t size) { free_matched(pointer, alignment, size); }

EXPORT void *aligned_alloc(size_t, size_t) ALIAS_OF(memalign);
EXPORT void *__libc_malloc(size_t) ALIAS_OF(malloc);
EXPORT void __libc_free(void *) ALIAS_OF(free);
EXPORT void *__libc_calloc(size_t, size_t) ALIAS_OF(calloc);
EXPORT void *__libc_realloc(void *, size_t) ALIAS_OF(realloc);
EXPORT void *__libc_memalign(size_t, size_t) ALIAS_OF(memalign);
EXPORT void *__libc_valloc(size_t) ALIAS_OF(valloc);
EXPORT void *__libc_pvalloc(size_t) ALIAS_OF(pvalloc);

static void *own_malloc(size_t) ALIAS_OF(malloc);
static void own_free(void *) ALIAS_OF(free);
static void *own_valloc(size_t) ALIAS_OF(valloc);

/* Under dlopen, libc comes first in the search order and keeps its own malloc. This tests a rarer name of libc's,
 * because in a program that takes the address of malloc, that name may resolve to the program's PLT stub. */
int glue_is_process_malloc(void)
{
    return glue_is_glibc() ? glue_is_bound(__libc_malloc, own_malloc) : glue_is_bound(valloc, own_valloc);
}

int glue_has_malloc_and_free(void) { return glue_is_bound(malloc, own_malloc) && glue_is_bound(free, own_free); }

/* glibc's pthread_atfork calls this, so our handlers are registered first even if another library's constructor runs
 * before ours. A static program that forks gets libc's definition instead, and one that does not needs no handlers. */
EXPORT __attribute__((weak)) int __register_atfork(fork_handler *before, fork_handler *after, fork_handler *in_child,
                                                   void *library)
{
    static __typeof__(&__register_atfork) _Atomic next;
    glue_register_fork_handlers();
    if (!next)
        next = core_find_hidden("__register_atfork");
    return next ? next(before, after, in_child, library) : 0;
}
