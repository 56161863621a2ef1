/* Chooses the allocator under test at compile time: -DFF, -DBF, -DLIST_FF, -DLIST_BF or -DGLIBC. */
#ifndef CONTENDER_H
#define CONTENDER_H

#if defined FF || defined BF
#include "my_malloc.h"
#ifdef FF
#define MALLOC ff_malloc
#define FREE ff_free
#else
#define MALLOC bf_malloc
#define FREE bf_free
#endif
#define FREE_SHARE() ((double)get_data_segment_free_space_size() / (double)get_data_segment_size())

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
