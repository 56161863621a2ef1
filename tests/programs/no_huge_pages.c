/* For MALLOCSHIM_HUGE_PAGES=off. Only advice against huge pages keeps them away whatever the system's setting is. */
#include "libc_probe.h"

#include "my_malloc.h"

#include <sys/prctl.h>

static void *checked(void *block, size_t size)
{
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0)
        _exit(SKIPPED);
    CHECK(block != NULL);
    CHECK(has_mapping_flag(block, " nh") && has_mapping_flag((char *)block + size - 1, " nh"));
    return block;
}

/* The second round gets memory that was given back. */
static void *check_each_size(void *unused)
{
    static void *blocks[4096];
    for (int round = 0; round < 2; round++) {
        for (size_t size = 4 * KIB; size <= 16 * MIB; size *= 8) {
            size_t count = 16 * MIB / size;
            for (size_t i = 0; i < count; i++)
                blocks[i] = memset(malloc(size), 1, size);
            for (size_t i = 0; i < count; i += 1 + count / 8)
                checked(blocks[i], size);
            for (size_t i = 0; i < count; i++)
                free(blocks[i]);
            malloc_trim(0);
        }
    }
    return unused;
}

SCENARIO(the_heap_has_none) { check_each_size(NULL); }

SCENARIO(the_heap_has_none_in_a_thread) { join_thread(start_thread(check_each_size, NULL)); }

SCENARIO(large_blocks_have_none)
{
    checked(calloc(1, 64 * MIB), 64 * MIB);
    checked(memalign(4 * MIB, 40 * MIB), 40 * MIB);
    checked(realloc(memset(malloc(40 * MIB), 1, 40 * MIB), 100 * MIB), 100 * MIB);
}

SCENARIO(the_courses_heaps_have_none)
{
    checked(bf_malloc(8 * MIB), 8 * MIB);
    checked(ts_malloc_nolock(8 * MIB), 8 * MIB);
}

SCENARIO(an_own_heap_has_none)
{
    mallocshim_heap *heap = mallocshim_heap_create(NULL);
    for (int round = 0; round < 2; round++) {
        for (size_t size = 100; size < 64 * MIB; size *= 8)
            checked(mallocshim_heap_alloc(heap, size), size);
        mallocshim_heap_release(heap);
    }
}

SCENARIO(the_programs_own_mappings_are_left_alone)
{
    checked(malloc(100), 100);
    void *own = mmap(NULL, 8 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(!has_mapping_flag(own, " nh") && prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0) == 0);
}
