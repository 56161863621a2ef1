/* The malloc and free macros over one fixed array: first fit, merging, and 2-byte headers. Link with -lmymalloc.
 *
 * A full array and a bad free are each reported on standard error with the caller's file and line, and the program
 * goes on. Leaks are reported at exit. Give every source file of a program the same two settings. */
#ifndef MALLOCSHIM_MYMALLOC_H
#define MALLOCSHIM_MYMALLOC_H

/* These declare malloc or free, the second only in musl, so they must come before the macros. */
#include <malloc.h>
#include <sched.h>
#include <stdlib.h>

/* A byte that is not zero while the process has one thread. Without glibc's, every call takes a lock. */
#ifndef MYMALLOC_SINGLE_THREADED
#if defined __GLIBC__ && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 232
#include <sys/single_threaded.h>
#define MYMALLOC_SINGLE_THREADED &__libc_single_threaded
#else
#define MYMALLOC_SINGLE_THREADED ""
#endif
#endif

/* Programs written for this header expect it to bring these in. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/time.h>
#include <time.h>

#ifndef MYMALLOC_ARENA_SIZE
#define MYMALLOC_ARENA_SIZE 4096
#endif

#ifndef MYMALLOC_ALIGNMENT
#define MYMALLOC_ALIGNMENT 8
#endif

/* The bytes before the first header, which align its payload. */
#define MYMALLOC_LEAD ((MYMALLOC_ALIGNMENT) > 2 ? (MYMALLOC_ALIGNMENT)-2 : 0)

#if (MYMALLOC_ALIGNMENT) < 1 || (MYMALLOC_ALIGNMENT) > 4096 || ((MYMALLOC_ALIGNMENT) & ((MYMALLOC_ALIGNMENT)-1)) != 0
#error "MYMALLOC_ALIGNMENT must be a power of two from 1 to 4096"
#elif (MYMALLOC_ARENA_SIZE) > 32768
#error "MYMALLOC_ARENA_SIZE must be at most 32768, which is the most that a 2-byte header describes"
#elif (MYMALLOC_ARENA_SIZE) < MYMALLOC_LEAD + 3
#error "MYMALLOC_ARENA_SIZE is too small for a header and one aligned byte"
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Describes an arena's array. All the blocks' metadata is inside the array, and an array of zeros is an empty arena. */
typedef struct mymalloc_arena {
    size_t struct_size;
    unsigned char *first_header;
    unsigned char *last_header; /* The last place where one fits. */
    size_t alignment_mask;      /* The bits of a 15-bit number that are a multiple of the alignment. */
    const char *is_single_threaded;
    size_t is_finished;
} mymalloc_arena;

/* The library's side of the inline functions below. */
void mymalloc_arena_start(mymalloc_arena *arena);
void *mymalloc_arena_alloc(mymalloc_arena *arena, size_t size, const char *file, int line);
void mymalloc_arena_free(mymalloc_arena *arena, void *pointer, const char *file, int line);
void mymalloc_arena_reset(mymalloc_arena *arena);
void mymalloc_arena_print(mymalloc_arena *arena, FILE *stream);
void mymalloc_arena_finish(mymalloc_arena *arena);

/* Weak, so that all the source files of a program share one array and one arena. */
__attribute__((weak, aligned(MYMALLOC_ALIGNMENT))) unsigned char mymalloc_array[MYMALLOC_ARENA_SIZE];
__attribute__((weak)) mymalloc_arena mymalloc_the_arena = {
    sizeof(mymalloc_arena),       mymalloc_array + MYMALLOC_LEAD, mymalloc_array + (MYMALLOC_ARENA_SIZE)-2,
    32768 - (MYMALLOC_ALIGNMENT), MYMALLOC_SINGLE_THREADED,       0};

/* Returns a block, unique even for a size of 0. If none fits, reports that and returns NULL. */
static __inline__ void *mymalloc(size_t size, const char *file, int line)
{
    return mymalloc_arena_alloc(&mymalloc_the_arena, size, file, line);
}

/* Frees a block. NULL is ignored. */
static __inline__ void myfree(void *pointer, const char *file, int line)
{
    mymalloc_arena_free(&mymalloc_the_arena, pointer, file, line);
}

/* Frees every block. */
static __inline__ void mymalloc_reset(void) { mymalloc_arena_reset(&mymalloc_the_arena); }

/* Prints a line for each block on standard output. */
static __inline__ void mymalloc_print(void) { mymalloc_arena_print(&mymalloc_the_arena, stdout); }

/* Priority 101 runs these before the program's own constructors, and after its destructors. */
__attribute__((constructor(101))) static void mymalloc_at_start(void) { mymalloc_arena_start(&mymalloc_the_arena); }
__attribute__((destructor(101))) static void mymalloc_at_exit(void) { mymalloc_arena_finish(&mymalloc_the_arena); }

#ifdef __cplusplus
}
#endif

#define malloc(size) mymalloc((size), __FILE__, __LINE__)
#define free(pointer) myfree((pointer), __FILE__, __LINE__)

#endif
