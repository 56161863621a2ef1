/* mymalloc and myfree as functions, for a program with a mymalloc.h of its own. They use an arena with the default
 * settings. The names are common, so they are weak, and libmallocshim omits them: a preload must not take them over. */
#include "glue.h"

#define mymalloc inline_mymalloc
#define myfree inline_myfree
#include "include/mymalloc.h"
#undef mymalloc
#undef myfree

#define WEAK EXPORT __attribute__((weak))
WEAK void *mymalloc(size_t size, const char *file, int line) { return inline_mymalloc(size, file, line); }
WEAK void myfree(void *pointer, const char *file, int line) { inline_myfree(pointer, file, line); }
