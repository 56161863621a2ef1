/* Work that takes the allocator down each of its slow paths, in two threads. */
#ifndef EVERY_PATH_H
#define EVERY_PATH_H

#include "libc_probe.h"

static void *take_every_path(void *inherited)
{
    free_chain(inherited);
    for (size_t size = 24; size < 40 * MIB; size *= 5) {
        for (int round = 0; round < 3; round++) {
            free_chain(allocate_chain(size < 100 ? 2 * MIB : 24 * MIB, size));
            char *block = calloc(1, size);
            CHECK(is_filled(block, size, 0));
            CHECK(is_filled(block = realloc(memset(block, 1, size), 3 * size), size, 1));
            free(block);
        }
        free(memalign(4 * MIB, size));
    }
    malloc_trim(0);
    verify_heap();
    return allocate_chain(MIB, 100);
}

static inline void take_every_path_in_two_threads(void)
{
    pthread_t thread = start_thread(take_every_path, allocate_chain(8 * MIB, 100));
    free_chain(take_every_path(NULL));
    free_chain(join_thread(thread));
}

#endif
