/* Chooses the allocator under test at compile time: -DFF, -DBF, -DWF, -DFAST, -DLIST_FF, -DLIST_BF or -DGLIBC. */
#ifndef CONTENDER_H
#define CONTENDER_H

#if defined FF || defined BF || defined WF
#include "my_malloc.h"
#ifdef FF
#define MALLOC ff_malloc
#define FREE ff_free
#elif defined BF
#define MALLOC bf_malloc
#define FREE bf_free
#else
#define MALLOC wf_malloc
#define FREE wf_free
#endif
#define FREE_SHARE() ((double)get_data_segment_free_space_size() / (double)get_data_segment_size())
#define SCATTER() (1 - (double)get_largest_free_data_segment_size() / (double)get_total_free_size())

#elif defined FAST
#include "mallocshim.h"
#define MALLOC malloc
#define FREE free
#define FREE_SHARE() ((double)statistics().free_bytes / (double)statistics().heap_bytes)
#define SCATTER() (1 - (double)statistics().largest_free_bytes / (double)statistics().free_bytes)

static inline mallocshim_stats statistics(void)
{
    mallocshim_stats stats = {.struct_size = sizeof stats};
    mallocshim_get_stats(&stats);
    return stats;
}

#elif defined LIST_FF || defined LIST_BF
#include "linked_list.h"
#define MALLOC list_malloc
#define FREE list_free
#define FREE_SHARE() ((double)list_free_bytes / (double)list_heap_bytes)

#else
#include <malloc.h>
#define MALLOC malloc
#define FREE free
#define FREE_SHARE() ((double)mallinfo2().fordblks / (double)mallinfo2().arena)
#endif

#endif
