/* What heaps of one's own give back, and what they say that they hold, beside what the kernel says. */
#include "own_heap.h"

enum { TOTAL = 96 << 20, MOST_BLOCKS = 1 << 20 };

static void *blocks[MOST_BLOCKS];
static size_t count, anonymous_before;

static size_t anonymous_bytes(void)
{
    char text[256] = {0};
    size_t pages, file_pages;
    int file = open("/proc/self/statm", O_RDONLY);
    CHECK(read(file, text, sizeof text - 1) > 0 && sscanf(text, "%*u %zu %zu", &pages, &file_pages) == 2);
    close(file);
    return (pages - file_pages) * (size_t)getpagesize();
}

static size_t held(void)
{
    size_t now = anonymous_bytes();
    return now > anonymous_before ? now - anonymous_before : 0;
}

static mallocshim_heap *fill(size_t smallest, size_t largest)
{
    memset(blocks, 0, sizeof blocks);
    anonymous_before = anonymous_bytes();
    mallocshim_heap *heap = create(0, NULL, 0);
    uint64_t random = 1;
    count = 0;
    for (size_t total = 0, size; total < TOTAL; total += size) {
        size = smallest + next_random(&random) % (largest - smallest + 1);
        blocks[count++] = memset(mallocshim_heap_alloc(heap, size), 1, size);
    }
    return heap;
}

/* The bounds that docs/heaps.md states. */
static void check_figure(mallocshim_heap *heap, int is_trimmed)
{
    size_t real = held();
    mallocshim_stats stats = stats_of(heap);
    size_t margin = is_trimmed ? MIB + stats.resident_bytes / 16 : 4 * MIB + stats.peak_heap_bytes / 8;
    CHECK(stats.live_bytes <= stats.resident_bytes && stats.resident_bytes <= stats.heap_bytes);
    CHECK(real <= stats.resident_bytes + stats.side_table_bytes + 4 * MIB);
    CHECK(stats.resident_bytes <= real + margin);
}

static void free_all_but_every(mallocshim_heap *heap, size_t step)
{
    for (size_t i = 0; i < count; i++) {
        if ((i + 1) % step != 0) {
            mallocshim_heap_free(heap, blocks[i]);
            blocks[i] = NULL;
        }
    }
}

SCENARIO(resident_bytes_follows_the_kernels_figure)
{
    for (size_t largest = 256; largest <= MIB; largest *= 16) {
        mallocshim_heap *heap = fill(largest / 8, largest);
        check_figure(heap, 0);
        for (size_t step = 2; step <= 2 * MOST_BLOCKS; step *= 32) {
            free_all_but_every(heap, step);
            check_figure(heap, 0);
            mallocshim_heap_trim(heap);
            check_figure(heap, 1);
        }
        CHECK(stats_of(heap).live_blocks == 0 && stats_of(heap).resident_bytes < MIB && held() < 3 * MIB);
        mallocshim_heap_destroy(heap);
    }
}

SCENARIO(resident_bytes_falls_without_a_trim_when_all_is_freed_in_any_order)
{
    for (size_t largest = 256; largest <= MIB; largest *= 16) {
        mallocshim_heap *heap = fill(largest / 8, largest);
        for (uint64_t random = 1; count != 0;) {
            void **block = &blocks[next_random(&random) % count];
            mallocshim_heap_free(heap, *block);
            *block = blocks[--count];
        }
        check_figure(heap, 0);
        CHECK(stats_of(heap).resident_bytes < TOTAL / 6);
        mallocshim_heap_destroy(heap);
    }
}

SCENARIO(a_trim_gives_back_what_frees_have_left)
{
    mallocshim_heap *heap = fill(20 * KIB, 60 * KIB);
    free_all_but_every(heap, 2);
    size_t before = held();
    CHECK(mallocshim_heap_trim(heap) == 1 && held() < before - TOTAL / 4);
    CHECK(is_filled(blocks[1], 20 * KIB, 1) && mallocshim_heap_trim(NULL) == 0);
}

SCENARIO(the_reset_of_a_large_heap_gives_its_memory_back)
{
    for (size_t largest = 256; largest <= 16 * MIB; largest *= 16) {
        mallocshim_heap *heap = fill(largest / 8, largest);
        mallocshim_heap_reset(heap);
        CHECK(held() < 6 * MIB);
        mallocshim_heap_destroy(heap);
    }
}

SCENARIO(an_older_struct_gets_no_more_than_it_has)
{
    mallocshim_stats stats = {.struct_size = offsetof(mallocshim_stats, resident_bytes), .resident_bytes = 7};
    CHECK(mallocshim_heap_get_stats(create(0, NULL, 0), &stats) == 0 && stats.resident_bytes == 7);
}
