/* The functions of my_malloc.h and mallocshim.h, from any source of memory. */
#include "course_policy.h"

#include <dirent.h>
#include <stddef.h>
#include <sys/resource.h>

SCENARIO(an_unused_heap_is_empty)
{
    CHECK(get_data_segment_size() == 0 && get_data_segment_free_space_size() == 0);
    CHECK(get_largest_free_data_segment_size() == 0 && get_total_free_size() == 0);
    CHECK(current_stats().side_table_bytes == 0 && mallocshim_verify() == 0);
}

SCENARIO(blocks_are_aligned_and_unique_even_when_empty)
{
    char *previous = MALLOC(0);
    CHECK(previous != NULL);
    for (size_t size = 0; size < 300; size++) {
        char *block = MALLOC(size);
        CHECK(block > previous && (uintptr_t)block % 16 == 0);
        memset(block, 0xff, size);
        previous = block;
    }
    FREE(NULL);
    CHECK(current_stats().live_blocks == 301 && mallocshim_verify() == 0);
}

SCENARIO(each_policy_takes_its_own_hole_and_either_free_takes_either_block)
{
    char *large = MALLOC(200);
    MALLOC(1);
    char *small = MALLOC(100);
    MALLOC(1);
    ff_free(large);
    bf_free(small);

    CHECK(bf_malloc(50) == small);
    CHECK(ff_malloc(20) == large);
    ff_free(small);
    bf_free(large);
    CHECK(get_data_segment_free_space_size() == 208 + 112 && mallocshim_verify() == 0);
}

SCENARIO(the_getters_count_headers_or_payloads_as_documented)
{
    void *blocks[4] = {MALLOC(104), MALLOC(24), MALLOC(200), MALLOC(24)};
    FREE(blocks[0]);
    FREE(blocks[2]);
    CHECK(get_data_segment_size() == 8 + 112 + 32 + 208 + 32 + 8);
    CHECK(get_data_segment_free_space_size() == 112 + 208);
    CHECK(get_largest_free_data_segment_size() == 200 && get_total_free_size() == 104 + 200);

    mallocshim_stats stats = current_stats();
    CHECK(stats.heap_bytes == 400 && stats.peak_heap_bytes == 400 && stats.segments == 1);
    CHECK(stats.live_bytes == 64 && stats.live_blocks == 2 && stats.free_bytes == 320 && stats.free_blocks == 2);
    CHECK(stats.largest_free_bytes == 208 && stats.side_table_bytes > 0);

    FREE(blocks[1]);
    CHECK(get_largest_free_data_segment_size() == 112 + 32 + 200 && current_stats().free_blocks == 1);
}

SCENARIO(impossible_requests_fail_and_change_nothing)
{
    FREE(MALLOC(100));
    size_t sizes[] = {SIZE_MAX, SIZE_MAX - 7, SIZE_MAX - 24, PTRDIFF_MAX, (size_t)1 << 47, (size_t)1 << 40};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        errno = 0;
        CHECK(MALLOC(sizes[i]) == NULL && errno == ENOMEM);
    }
    CHECK(get_data_segment_size() == 128 && mallocshim_verify() == 0);
}

SCENARIO(running_out_of_memory_is_survived)
{
    struct rlimit limit = {64 * MIB, 64 * MIB};
    CHECK(setrlimit(RLIMIT_AS, &limit) == 0);

    static void *blocks[1024];
    int count = 0;
    while ((blocks[count] = MALLOC(100 * KIB)) != NULL)
        CHECK(++count < 1024);
    CHECK(errno == ENOMEM && count > 400 && mallocshim_verify() == 0);

    FREE(blocks[7]);
    CHECK(MALLOC(100 * KIB) != NULL);
}

SCENARIO(a_large_heap_keeps_its_contents)
{
    static char *blocks[4000];
    for (int i = 0; i < 4000; i++)
        memset(blocks[i] = MALLOC(40000), i, 40000);
    for (int i = 0; i < 4000; i += 2)
        FREE(blocks[i]);
    for (int i = 0; i < 4000; i += 2)
        memset(blocks[i] = MALLOC(40000), i, 40000);
    for (int i = 0; i < 4000; i++)
        CHECK(is_filled(blocks[i], 40000, (unsigned char)i));
    CHECK(get_data_segment_free_space_size() == 0 && mallocshim_verify() == 0);
}

SCENARIO(statistics_fit_the_size_of_the_callers_struct)
{
    MALLOC(24);
    mallocshim_stats older = {.struct_size = offsetof(mallocshim_stats, segments), .segments = 77};
    CHECK(mallocshim_get_stats(&older) == 0 && older.peak_heap_bytes == 48 && older.segments == 77);

    mallocshim_stats newer[2] = {{.struct_size = sizeof newer}, {.struct_size = 77}};
    CHECK(mallocshim_get_stats(newer) == 0 && newer[0].struct_size == sizeof *newer && newer[1].struct_size == 77);

    mallocshim_stats unset = {0};
    CHECK(mallocshim_get_stats(&unset) == -1 && errno == EINVAL && mallocshim_get_stats(NULL) == -1);
}

static mallocshim_block seen[8];

static int note_block_and_allocate(const mallocshim_block *block, void *count)
{
    seen[(*(int *)count)++] = *block;
    return MALLOC(500) == NULL;
}

static int stop_at_free_block(const mallocshim_block *block, void *count)
{
    ++*(int *)count;
    return block->is_free ? 42 : 0;
}

SCENARIO(a_walk_shows_the_blocks_in_order)
{
    void *blocks[3] = {MALLOC(24), MALLOC(40), MALLOC(56)};
    FREE(blocks[1]);

    int count = 0;
    CHECK(mallocshim_walk(note_block_and_allocate, &count) == 0 && count == 3);
    for (int i = 0; i < 3; i++)
        CHECK(seen[i].address == blocks[i] && seen[i].size == 24 + 16u * i && seen[i].is_free == (i == 1));

    count = 0;
    CHECK(mallocshim_walk(stop_at_free_block, &count) == 42 && count == 2);
    CHECK(mallocshim_walk(NULL, NULL) == -1 && errno == EINVAL);
}

SCENARIO(no_thread_is_started)
{
    FREE(MALLOC(100));
    DIR *tasks = opendir("/proc/self/task");
    int threads = 0;
    for (struct dirent *entry; (entry = readdir(tasks)) != NULL;)
        threads += entry->d_name[0] != '.';
    CHECK(threads == 1);
}
