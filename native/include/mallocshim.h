/* Looking into the process heap: statistics, a walk over its blocks, and a check of its structure.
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

/* Fills in the statistics; set stats->struct_size first. Returns 0, or -1 with EINVAL. */
int mallocshim_get_stats(mallocshim_stats *stats);

/* Shows each block as it was when the walk began, so the visitor may allocate and free. Blocks come in address
 * order, except that those with mappings of their own come last.
 * Returns 0, or what the visitor stopped with, or -1 with EINVAL or ENOMEM. */
int mallocshim_walk(mallocshim_visitor visit, void *context);

/* Checks the blocks' tags, the indexes and the counters against each other.
 * Returns 0, or -1 after describing the first fault on standard error. */
int mallocshim_verify(void);

#ifdef __cplusplus
}
#endif

#endif
