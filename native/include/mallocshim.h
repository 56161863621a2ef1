/* Heaps of one's own, and for any heap: statistics, a walk over its blocks, and a check of its structure.
 *
 * Every function is thread-safe. Structs start with their own size and only ever grow at the end, so a program
 * keeps working with later releases. */
#ifndef MALLOCSHIM_H
#define MALLOCSHIM_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The state of a heap. Byte counts include the blocks' headers. */
typedef struct mallocshim_stats {
    size_t struct_size;        /* In: sizeof(mallocshim_stats). Out: how many bytes were filled in. */
    size_t heap_bytes;         /* Everything taken from the system for blocks. */
    size_t peak_heap_bytes;    /* The most that heap_bytes has been. */
    size_t segments;           /* The unbroken runs of memory that the heap consists of. */
    size_t live_bytes;         /* In blocks that the program holds. */
    size_t live_blocks;        /* How many blocks the program holds. */
    size_t free_bytes;         /* In free blocks. */
    size_t free_blocks;        /* How many blocks are free. */
    size_t largest_free_bytes; /* In the largest free block. */
    size_t side_table_bytes;   /* Set aside for indexes and other tables; not part of heap_bytes. */
    size_t mapped_bytes;       /* The part of heap_bytes and live_bytes in blocks with mappings of their own. */
    size_t mapped_blocks;      /* How many of the live blocks those are. */
    size_t slab_bytes;         /* The part of heap_bytes in slabs, whose slots count as blocks without headers. */
    size_t slabs;              /* How many slabs there are. */
    size_t resident_bytes;     /* The part of heap_bytes that has not been given back and is not known to be unused. */
} mallocshim_stats;

/* One block, as a walk shows it. */
typedef struct mallocshim_block {
    size_t struct_size; /* How many bytes of this struct the library knows. */
    void *address;      /* The payload: what an allocator returned, or would. */
    size_t size;        /* The bytes of the payload. */
    int is_free;        /* 1 if the block is free, 0 if the program holds it. */
} mallocshim_block;

/* Called for each block. Return 0 to go on, or a positive number to stop. */
typedef int (*mallocshim_visitor)(const mallocshim_block *block, void *context);

/* Fills in the statistics of the process heap, which is the one behind my_malloc.h and, in libmallocshim, behind
 * malloc. Set stats->struct_size first. Returns 0, or -1 with EINVAL. */
int mallocshim_get_stats(mallocshim_stats *stats);

/* Shows each block as it was when the walk began, so the visitor may allocate and free. Blocks come in address
 * order, except that those with mappings of their own come last.
 * Returns 0, or what the visitor stopped with, or -1 with EINVAL or ENOMEM. */
int mallocshim_walk(mallocshim_visitor visit, void *context);

/* Checks the blocks' tags, the indexes and the counters against each other.
 * Returns 0, or -1 after describing the first fault on standard error. */
int mallocshim_verify(void);

/* Frees a block of the process heap, and returns NULL. For a bad pointer it changes and prints nothing, and returns
 * the cause as a constant string. */
const char *mallocshim_try_free(void *pointer);

/* A heap of one's own. A block goes back to the heap that it came from, never to free. */
typedef struct mallocshim_heap mallocshim_heap;

/* Which free block serves a request. */
typedef enum mallocshim_policy {
    MALLOCSHIM_BEST_FIT = 0,  /* The smallest that fits. */
    MALLOCSHIM_FIRST_FIT = 1, /* The one with the lowest address that fits. */
    MALLOCSHIM_WORST_FIT = 2, /* The largest. */
    MALLOCSHIM_LIFO_FIT = 3,  /* The first that fits in a list with the last freed first. */
    MALLOCSHIM_GOOD_FIT = 4,  /* The first in that list that fits within the slack, else the smallest that fits. */
    MALLOCSHIM_FAST = 5       /* A slot in a slab of its size class. Not inside a buffer. */
} mallocshim_policy;

/* The bits of mallocshim_heap_options.flags. */
typedef enum mallocshim_flag {
    MALLOCSHIM_HAND_OUT_TAIL = 1, /* A split hands out the tail of a block, not its front. */
    MALLOCSHIM_GROW_EXACTLY = 2   /* Grow by just what is missing and never shrink, to show the policy alone. */
} mallocshim_flag;

/* How to make a heap. Zero is the default of every field but the first. */
typedef struct mallocshim_heap_options {
    size_t struct_size;       /* sizeof(mallocshim_heap_options). */
    mallocshim_policy policy; /* Best fit by default. */
    unsigned int flags;       /* Any of mallocshim_flag. */
    size_t split_threshold;   /* Split a block only if so many bytes of payload remain. At least 24 always must. */
    size_t slack;             /* How many bytes too large a block may be for good fit: 16 by default, 1 for none. */
    size_t limit;             /* The most that heap_bytes may be. No limit by default. */
    void *buffer;             /* If set, the heap lives wholly in this buffer, and makes no system call. */
    size_t buffer_size;       /* The bytes of that buffer. */
} mallocshim_heap_options;

/* Makes a heap; options may be NULL. Returns NULL with ENOMEM, or with EINVAL after naming the bad option on standard
 * error. */
mallocshim_heap *mallocshim_heap_create(const mallocshim_heap_options *options);

/* Frees every block and the heap itself. No other thread may be using it. NULL is ignored. */
void mallocshim_heap_destroy(mallocshim_heap *heap);

/* Frees every block, and gives the memory back to the system. The heap is then as new. To be quick, a heap of up to
 * 32 MiB puts off giving back what the next blocks may need, until its statistics are read or it is walked. */
void mallocshim_heap_reset(mallocshim_heap *heap);

/* As a reset, but all the memory goes back before it returns. */
void mallocshim_heap_release(mallocshim_heap *heap);

/* Gives the heap's free pages back to the system now, and returns 1 if there were any. Live blocks stay as they are.
 * It does nothing to a heap that grows exactly, or lives in a buffer. */
int mallocshim_heap_trim(mallocshim_heap *heap);

/* As malloc: a block aligned to 16, unique even for a size of 0; or NULL with ENOMEM. */
void *mallocshim_heap_alloc(mallocshim_heap *heap, size_t size);

/* As mallocshim_heap_alloc, but it never waits for a thread or the system, and gives NULL where it would have to. */
void *mallocshim_heap_alloc_nowait(mallocshim_heap *heap, size_t size);

/* As calloc. The pages of a large block stay out of memory until they are used. */
void *mallocshim_heap_calloc(mallocshim_heap *heap, size_t count, size_t size);

/* As aligned_alloc. An alignment that is no power of two gives NULL with EINVAL. */
void *mallocshim_heap_aligned_alloc(mallocshim_heap *heap, size_t alignment, size_t size);

/* As realloc: a size of 0 frees the block, and a failure leaves it intact. */
void *mallocshim_heap_realloc(mallocshim_heap *heap, void *pointer, size_t size);

/* Resizes a block if that needs no copy, and returns it; one with a mapping of its own may move. Otherwise, and for a
 * bad pointer, returns NULL and changes nothing. */
void *mallocshim_heap_resize(mallocshim_heap *heap, void *pointer, size_t size);

/* As free. A double, foreign or interior pointer stops the program with a message. */
void mallocshim_heap_free(mallocshim_heap *heap, void *pointer);

/* Frees a block if that needs no waiting, and returns 1. Otherwise, and for a bad pointer, changes nothing and returns
 * 0. */
int mallocshim_heap_free_nowait(mallocshim_heap *heap, void *pointer);

/* As mallocshim_heap_free, but returns NULL, or the cause for a bad pointer as mallocshim_try_free does. */
const char *mallocshim_heap_try_free(mallocshim_heap *heap, void *pointer);

/* As mallocshim_heap_realloc, with what that returns in *result. Returns NULL, or the cause for a bad pointer. */
const char *mallocshim_heap_try_realloc(mallocshim_heap *heap, void *pointer, size_t size, void **result);

/* As mallocshim_heap_try_realloc, for a result with an alignment as mallocshim_heap_aligned_alloc takes it. */
const char *mallocshim_heap_try_aligned_realloc(mallocshim_heap *heap, void *pointer, size_t alignment, size_t size,
                                                void **result);

/* The bytes that a live block can hold; 0 for any other pointer. */
size_t mallocshim_heap_usable_size(mallocshim_heap *heap, void *pointer);

/* As mallocshim_get_stats. */
int mallocshim_heap_get_stats(mallocshim_heap *heap, mallocshim_stats *stats);

/* As mallocshim_walk. A heap in a buffer has no room for a copy, so it shows each block as it is when its turn comes.
 */
int mallocshim_heap_walk(mallocshim_heap *heap, mallocshim_visitor visit, void *context);

/* As mallocshim_verify. */
int mallocshim_heap_verify(mallocshim_heap *heap);

#ifdef __cplusplus
}
#endif

#endif
