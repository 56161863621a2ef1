/* Exact placement policies on one process heap. Link with -lmymalloc.
 *
 * Every function is thread-safe. Blocks are aligned to 16, and any of the frees takes a block from any of the
 * allocators. An allocator gives a unique block for a size of 0, and NULL with ENOMEM when it cannot serve a request.
 * A free ignores NULL; a double, foreign or interior pointer stops the program with a message. */
#ifndef MALLOCSHIM_MY_MALLOC_H
#define MALLOCSHIM_MY_MALLOC_H

#include <stddef.h>

/* Programs written for this header expect it to bring these in. */
#include <sys/time.h>
#include <unistd.h>

#ifdef __cplusplus
extern "C" {
#endif

/* First fit: the free block with the lowest address that is large enough. */
void *ff_malloc(size_t size);
void ff_free(void *pointer);

/* Best fit: the smallest free block that is large enough. Among equals, the one last freed, merged or split. */
void *bf_malloc(size_t size);
void bf_free(void *pointer);

/* Worst fit: the largest free block, if it is large enough. */
void *wf_malloc(size_t size);
void wf_free(void *pointer);

/* Best fit under the heap's lock. These four are other names for bf_malloc and bf_free. */
void *ts_malloc(size_t size);
void ts_free(void *pointer);
void *ts_malloc_lock(size_t size);
void ts_free_lock(void *pointer);

/* Best fit in a heap for each thread, which takes the lock only to grow and to pass blocks between threads. Any thread
 * may free a block, also after the one that allocated it has ended. The getters count a thread's whole heap as live. */
void *ts_malloc_nolock(size_t size);
void ts_free_nolock(void *pointer);

/* Lets the heap grow by sbrk even among threads. libc's malloc must then never move the break at the same time. */
void mallocshim_use_break(void);

/* The course's thread tests are built with one of these, and measure the heap by sbrk(0). */
#if defined(LOCK_VERSION) || defined(NOLOCK_VERSION)
__attribute__((constructor)) static void my_malloc_at_start(void) { mallocshim_use_break(); }
#endif

/* Every byte taken for the heap, headers included. */
unsigned long get_data_segment_size(void);

/* The bytes of the free blocks, headers included. */
unsigned long get_data_segment_free_space_size(void);

/* The payload bytes of the largest free block. */
unsigned long get_largest_free_data_segment_size(void);

/* The payload bytes of all free blocks. */
unsigned long get_total_free_size(void);

#ifdef __cplusplus
}
#endif

#endif
