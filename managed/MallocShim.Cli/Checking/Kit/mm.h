/* What a malloc lab solution defines, for all years of the lab. */
#ifndef MM_H
#define MM_H

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

void *mm_malloc(size_t size);
void mm_free(void *pointer);
void *mm_realloc(void *pointer, size_t size);
void *mm_calloc(size_t count, size_t size);

/* The years differ over mm_init and mm_checkheap, so the checker declares them as the solution defines them. */
#ifdef MM_USES_BOOL
#include <stdbool.h>
#endif
#ifdef MM_DECLARATIONS
MM_DECLARATIONS
#endif

/* Who wrote it. The last two are for years with teams of three. */
typedef struct {
    char *teamname, *name1, *id1, *name2, *id2, *name3, *id3;
} team_t;

#endif
