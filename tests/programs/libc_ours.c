/* What libmallocshim promises beyond glibc's results. */
#include "libc_probe.h"

#include "my_malloc.h"

static mallocshim_stats current_stats(void)
{
    mallocshim_stats stats = {.struct_size = sizeof stats};
    CHECK(mallocshim_get_stats(&stats) == 0);
    return stats;
}

SCENARIO(libcs_own_calls_come_to_us)
{
    size_t before = current_stats().live_blocks;
    CHECK(opaque(strdup("text")) != NULL && current_stats().live_blocks == before + 1);

    FILE *file = fopen("/proc/self/status", "r");
    CHECK(current_stats().live_blocks > before + 1);
    fclose(file);
    CHECK(current_stats().live_blocks == before + 1);
}

static void *grow_the_break(void *unused)
{
    char *before = sbrk(0);
    allocate_chain(4 * MIB, 1000);
    CHECK((char *)sbrk(0) >= before + 3 * MIB);
    return unused;
}

SCENARIO(threads_use_the_real_break) { join_thread(start_thread(grow_the_break, NULL)); }

SCENARIO(realloc_works_in_place)
{
    char *block = malloc(200000), *next = malloc(200000);
    CHECK(malloc(200000) != NULL);
    free(next);
    CHECK(realloc(opaque(block), 390000) == block && realloc(opaque(block), 70000) == block);
    CHECK(malloc_usable_size(block) < 70000 + 16 * KIB);

    char *small = malloc(100), *last = malloc(500000);
    CHECK(realloc(opaque(small), 104) == small && realloc(opaque(small), 80) == small);
    free(small);
    CHECK(realloc(opaque(last), 900000) == last);
    verify_heap();
}

SCENARIO(aligned_requests_give_their_slack_back)
{
    for (int i = 0; i < 100; i++)
        CHECK(is_aligned(memalign(64 * KIB, 100), 64 * KIB));
    CHECK(current_stats().live_bytes <= 100 * 16 * KIB + 4 * KIB);
    CHECK(is_aligned(memalign(64 * MIB, 8 * MIB), 64 * MIB) && current_stats().mapped_bytes == 8 * MIB);
    verify_heap();
}

SCENARIO(a_very_large_block_is_remapped_rather_than_copied)
{
    char *block = memset(malloc(64 * MIB), 1, 64 * MIB);
    CHECK(current_stats().mapped_blocks == 1);

    block = realloc(block, 256 * MIB);
    CHECK(is_filled(block, 64 * MIB, 1) && memory_figure("VmHWM") < 80 * MIB);
    block = realloc(block, 4 * MIB);
    CHECK(is_filled(block, 4 * MIB, 1) && current_stats().mapped_bytes == 4 * MIB);
    free(block);
    CHECK(current_stats().mapped_bytes == 0 && resident() < 4 * MIB);
}

SCENARIO(mallopt_sets_the_mapping_threshold)
{
    CHECK(mallopt(M_MMAP_THRESHOLD, 300000) == 1 && malloc(300000) != NULL && current_stats().mapped_blocks == 1);
    CHECK(mallopt(M_MMAP_MAX, 0) == 1 && calloc(1, GIB) != NULL && current_stats().mapped_blocks == 1);
    CHECK(resident() < 8 * MIB);
}

SCENARIO(freed_memory_returns_from_the_top)
{
    char *start = sbrk(0);
    free_chain(allocate_chain(100 * MIB, 1000));
    CHECK(resident() < 10 * MIB && (char *)sbrk(0) < start + 10 * MIB);
}

SCENARIO(freed_memory_returns_from_the_middle)
{
    char *start = sbrk(0);
    void *chain = allocate_chain(100 * MIB, 1000);
    CHECK(allocate_chain(MIB, 100000) != NULL);
    free_chain(chain);
    CHECK(resident() < 12 * MIB && (char *)sbrk(0) > start + 100 * MIB);
    verify_heap();
}

SCENARIO(a_loop_stops_giving_its_memory_back)
{
    size_t sizes[] = {1000, 100000, 8 * MIB};
    for (int i = 0; i < 3; i++) {
        for (int round = 0; round < 5; round++)
            free_chain(allocate_chain(8 * MIB, sizes[i]));
        long faults = page_faults();
        for (int round = 0; round < 50; round++)
            free_chain(allocate_chain(8 * MIB, sizes[i]));
        CHECK(page_faults() - faults < 3 * 2048); /* Thrashing would fault 2048 pages in every round. */
    }
}

SCENARIO(the_course_functions_keep_their_figures)
{
    static void *blocks[100];
    size_t before = get_data_segment_size() - get_data_segment_free_space_size();
    for (int i = 0; i < 100; i++)
        blocks[i] = bf_malloc(2 * MIB - 8);
    size_t size = get_data_segment_size();
    CHECK(size - before <= 200 * MIB + 16 && current_stats().mapped_blocks == 0);

    for (int i = 0; i < 100; i++)
        (i % 2 ? free : ff_free)(blocks[i]);
    CHECK(get_data_segment_size() == size);
    CHECK(malloc_trim(0) == 1 && get_data_segment_size() < MIB);
}

SCENARIO(every_free_takes_every_block)
{
    void (*frees[])(void *) = {free, ff_free, bf_free, (void (*)(void *))dlsym(RTLD_DEFAULT, "cfree")};
    void (*free_sized)(void *, size_t) = dlsym(RTLD_DEFAULT, "free_sized");
    void (*free_aligned_sized)(void *, size_t, size_t) = dlsym(RTLD_DEFAULT, "free_aligned_sized");

    size_t before = current_stats().live_blocks;
    for (int i = 0; i < 4; i++) {
        frees[i](malloc(100));
        frees[i](malloc(64 * MIB));
        frees[i](realloc(ff_malloc(100), 200));
    }
    free_sized(malloc(100), 100);
    free_aligned_sized(aligned_alloc(64, 128), 64, 128);
    CHECK(current_stats().live_blocks == before);
    verify_heap();
}

static int count_if_wanted(const mallocshim_block *block, void *wanted)
{
    for (void **slot = wanted; *slot != NULL; slot++) {
        if (*slot == block->address && !block->is_free && block->size == malloc_usable_size(*slot))
            *slot = wanted;
    }
    free(malloc(10));
    return 0;
}

SCENARIO(a_walk_shows_every_kind_of_live_block)
{
    void *blocks[] = {malloc(1), malloc(500), malloc(500), malloc(100000), malloc(64 * MIB), NULL};
    free(blocks[1]);
    CHECK(mallocshim_walk(count_if_wanted, blocks) == 0);
    for (int i = 0; i < 5; i++)
        CHECK((blocks[i] == blocks) == (i != 1));
}
