/* The layouts, numbers and signatures of release 0.1.0. Programs have them compiled in, so none may change. */
#include "mallocshim.h"
#include "my_malloc.h"
#include "mymalloc.h"

#define FIELD(type, field, offset, size)                                                                               \
    _Static_assert(offsetof(type, field) == (offset) && sizeof((type *)0)->field == (size), #type "." #field)
#define NUMBER(name, value) _Static_assert((name) == (value), #name)
#define FUNCTION(name, type) _Static_assert(__builtin_types_compatible_p(__typeof__(name), type), #name)

FIELD(mallocshim_stats, struct_size, 0, 8);
FIELD(mallocshim_stats, heap_bytes, 8, 8);
FIELD(mallocshim_stats, peak_heap_bytes, 16, 8);
FIELD(mallocshim_stats, segments, 24, 8);
FIELD(mallocshim_stats, live_bytes, 32, 8);
FIELD(mallocshim_stats, live_blocks, 40, 8);
FIELD(mallocshim_stats, free_bytes, 48, 8);
FIELD(mallocshim_stats, free_blocks, 56, 8);
FIELD(mallocshim_stats, largest_free_bytes, 64, 8);
FIELD(mallocshim_stats, side_table_bytes, 72, 8);
FIELD(mallocshim_stats, mapped_bytes, 80, 8);
FIELD(mallocshim_stats, mapped_blocks, 88, 8);
FIELD(mallocshim_stats, slab_bytes, 96, 8);
FIELD(mallocshim_stats, slabs, 104, 8);

FIELD(mallocshim_block, struct_size, 0, 8);
FIELD(mallocshim_block, address, 8, 8);
FIELD(mallocshim_block, size, 16, 8);
FIELD(mallocshim_block, is_free, 24, 4);

FIELD(mallocshim_heap_options, struct_size, 0, 8);
FIELD(mallocshim_heap_options, policy, 8, 4);
FIELD(mallocshim_heap_options, flags, 12, 4);
FIELD(mallocshim_heap_options, split_threshold, 16, 8);
FIELD(mallocshim_heap_options, slack, 24, 8);
FIELD(mallocshim_heap_options, limit, 32, 8);
FIELD(mallocshim_heap_options, buffer, 40, 8);
FIELD(mallocshim_heap_options, buffer_size, 48, 8);

FIELD(mymalloc_arena, struct_size, 0, 8);
FIELD(mymalloc_arena, first_header, 8, 8);
FIELD(mymalloc_arena, last_header, 16, 8);
FIELD(mymalloc_arena, alignment_mask, 24, 8);
FIELD(mymalloc_arena, is_single_threaded, 32, 8);
FIELD(mymalloc_arena, is_finished, 40, 8);

NUMBER(MALLOCSHIM_BEST_FIT, 0);
NUMBER(MALLOCSHIM_FIRST_FIT, 1);
NUMBER(MALLOCSHIM_WORST_FIT, 2);
NUMBER(MALLOCSHIM_LIFO_FIT, 3);
NUMBER(MALLOCSHIM_GOOD_FIT, 4);
NUMBER(MALLOCSHIM_FAST, 5);
NUMBER(MALLOCSHIM_HAND_OUT_TAIL, 1);
NUMBER(MALLOCSHIM_GROW_EXACTLY, 2);

FUNCTION(ff_malloc, void *(size_t));
FUNCTION(ff_free, void(void *));
FUNCTION(bf_malloc, void *(size_t));
FUNCTION(bf_free, void(void *));
FUNCTION(wf_malloc, void *(size_t));
FUNCTION(wf_free, void(void *));
FUNCTION(ts_malloc, void *(size_t));
FUNCTION(ts_free, void(void *));
FUNCTION(ts_malloc_lock, void *(size_t));
FUNCTION(ts_free_lock, void(void *));
FUNCTION(ts_malloc_nolock, void *(size_t));
FUNCTION(ts_free_nolock, void(void *));
FUNCTION(get_data_segment_size, unsigned long(void));
FUNCTION(get_data_segment_free_space_size, unsigned long(void));
FUNCTION(get_largest_free_data_segment_size, unsigned long(void));
FUNCTION(get_total_free_size, unsigned long(void));
FUNCTION(mallocshim_get_stats, int(mallocshim_stats *));
FUNCTION(mallocshim_walk, int(mallocshim_visitor, void *));
FUNCTION(mallocshim_verify, int(void));
FUNCTION(mallocshim_try_free, const char *(void *));
FUNCTION(mallocshim_heap_create, mallocshim_heap *(const mallocshim_heap_options *));
FUNCTION(mallocshim_heap_destroy, void(mallocshim_heap *));
FUNCTION(mallocshim_heap_reset, void(mallocshim_heap *));
FUNCTION(mallocshim_heap_alloc, void *(mallocshim_heap *, size_t));
FUNCTION(mallocshim_heap_aligned_alloc, void *(mallocshim_heap *, size_t, size_t));
FUNCTION(mallocshim_heap_realloc, void *(mallocshim_heap *, void *, size_t));
FUNCTION(mallocshim_heap_resize, void *(mallocshim_heap *, void *, size_t));
FUNCTION(mallocshim_heap_free, void(mallocshim_heap *, void *));
FUNCTION(mallocshim_heap_try_free, const char *(mallocshim_heap *, void *));
FUNCTION(mallocshim_heap_try_realloc, const char *(mallocshim_heap *, void *, size_t, void **));
FUNCTION(mallocshim_heap_usable_size, size_t(mallocshim_heap *, void *));
FUNCTION(mallocshim_heap_get_stats, int(mallocshim_heap *, mallocshim_stats *));
FUNCTION(mallocshim_heap_walk, int(mallocshim_heap *, mallocshim_visitor, void *));
FUNCTION(mallocshim_heap_verify, int(mallocshim_heap *));
FUNCTION(mymalloc_arena_alloc, void *(mymalloc_arena *, size_t, const char *, int));
FUNCTION(mymalloc_arena_free, void(mymalloc_arena *, void *, const char *, int));
FUNCTION(mymalloc_arena_reset, void(mymalloc_arena *));
FUNCTION(mymalloc_arena_print, void(mymalloc_arena *, FILE *));
FUNCTION(mymalloc_arena_finish, void(mymalloc_arena *));

/* What commit 0b8da6c added. */
FUNCTION(mallocshim_use_break, void(void));
FUNCTION(mallocshim_heap_alloc_nowait, void *(mallocshim_heap *, size_t));
FUNCTION(mallocshim_heap_calloc, void *(mallocshim_heap *, size_t, size_t));
FUNCTION(mallocshim_heap_free_nowait, int(mallocshim_heap *, void *));
FUNCTION(mallocshim_heap_try_aligned_realloc, const char *(mallocshim_heap *, void *, size_t, size_t, void **));
FUNCTION(mymalloc_arena_start, void(mymalloc_arena *));

/* What commit 6152487 added. */
FIELD(mallocshim_stats, resident_bytes, 112, 8);
FUNCTION(mallocshim_heap_release, void(mallocshim_heap *));
FUNCTION(mallocshim_heap_trim, int(mallocshim_heap *));
