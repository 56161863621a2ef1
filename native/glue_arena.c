/* mymalloc and myfree as functions, for a program with a mymalloc.h of its own. They use an arena with the default
 * settings. The names are common, so they are weak, and libmallocshim omits them: a preload must not take them over. */
#include "glue.h"

static const char no_flag;

#define MYMALLOC_SINGLE_THREADED &no_flag
#define mymalloc inline_mymalloc
#define myfree inline_myfree
#include "include/mymalloc.h"
#undef mymalloc
#undef myfree

/* The library may run on an older libc than it was built on. A watched arena has another flag by now, and keeps it. */
__attribute__((constructor)) static void take_libcs_flag(void)
{
    if (mymalloc_the_arena.is_single_threaded == &no_flag)
        mymalloc_the_arena.is_single_threaded = glue_single_threaded_flag() ?: &no_flag;
}

#define WEAK EXPORT __attribute__((weak))
WEAK void *mymalloc(size_t size, const char *file, int line) { return inline_mymalloc(size, file, line); }
WEAK void myfree(void *pointer, const char *file, int line) { inline_myfree(pointer, file, line); }
