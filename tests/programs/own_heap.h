/* For programs that test heaps of one's own. -DPOLICY= names the policy. */
#ifndef OWN_HEAP_H
#define OWN_HEAP_H

#include "libc_probe.h"

static inline mallocshim_heap *create(size_t limit, void *buffer, size_t buffer_size)
{
    mallocshim_heap_options options = {
        .struct_size = sizeof options, .policy = POLICY, .limit = limit, .buffer = buffer, .buffer_size = buffer_size};
    mallocshim_heap *heap = mallocshim_heap_create(&options);
    CHECK(heap != NULL);
    return heap;
}

static inline mallocshim_stats stats_of(mallocshim_heap *heap)
{
    mallocshim_stats stats = {.struct_size = sizeof stats};
    CHECK(mallocshim_heap_verify(heap) == 0 && mallocshim_heap_get_stats(heap, &stats) == 0);
    return stats;
}

static inline size_t fill_up(mallocshim_heap *heap, size_t size)
{
    size_t total = 0;
    for (void *block; (block = mallocshim_heap_alloc(heap, size)) != NULL; total += size)
        memset(block, 0xff, size);
    CHECK(errno == ENOMEM);
    return total;
}

#endif
