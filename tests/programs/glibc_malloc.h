/* What a recent glibc's <malloc.h> declares, for a program that is built on an older one or on musl. The functions are
 * weak, because only the library under test defines them. */
#ifndef GLIBC_MALLOC_H
#define GLIBC_MALLOC_H

#include <malloc.h>
#include <stdio.h>

#define MALLINFO_FIELDS arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost

#if !defined __GLIBC__ || __GLIBC_MINOR__ < 33
struct mallinfo2 {
    size_t MALLINFO_FIELDS;
};
__attribute__((weak)) struct mallinfo2 mallinfo2(void);
#endif

#ifndef __GLIBC__
enum { M_ARENA_MAX = -8, M_PERTURB = -6, M_MMAP_MAX = -4, M_MMAP_THRESHOLD, M_TRIM_THRESHOLD = -1, M_MXFAST = 1 };
struct mallinfo {
    int MALLINFO_FIELDS;
};
__attribute__((weak)) struct mallinfo mallinfo(void);
__attribute__((weak)) int malloc_trim(size_t pad), mallopt(int parameter, int value), malloc_info(int, FILE *);
__attribute__((weak)) void malloc_stats(void), *pvalloc(size_t size);
#endif

#endif
