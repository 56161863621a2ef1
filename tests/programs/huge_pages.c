/* Where the fast policy asks for huge pages. It is the advice that is tested, since the kernel may have none to give.
 */
#include "libc_probe.h"

enum { SIZE = 256, COUNT = 32 * MIB / SIZE };

static void *blocks[COUNT];

static void require_huge_pages(void)
{
    char setting[100] = "[never]";
    int file = open("/sys/kernel/mm/transparent_hugepage/enabled", O_RDONLY);
    if (read(file, setting, sizeof setting - 1) <= 0 || strstr(setting, "[never]") != NULL || getpagesize() != 4096)
        _exit(SKIPPED);
}

static void fill_the_gaps(int count)
{
    for (int i = 0; i < count; i++)
        blocks[i] = blocks[i] != NULL ? blocks[i] : memset(malloc(SIZE), 1, SIZE);
}

static void free_all_but_each(int kept)
{
    for (int i = 0; i < COUNT; i++) {
        if (i % kept != kept - 1)
            free(blocks[i]), blocks[i] = NULL;
    }
    malloc_trim(0);
}

static int percent_advised(int count)
{
    int advised = 0;
    for (int i = 0; i < 100; i++)
        advised += is_advised_huge(blocks[count / 100 * i]);
    return advised;
}

SCENARIO(a_small_heap_has_none_and_a_larger_one_soon_does)
{
    require_huge_pages();
    fill_the_gaps(3 * MIB / SIZE);
    CHECK(percent_advised(3 * MIB / SIZE) == 0);
    fill_the_gaps(14 * MIB / SIZE);
    CHECK(percent_advised(14 * MIB / SIZE) > 50);
}

SCENARIO(a_purged_range_regains_them_when_it_fills_again)
{
    require_huge_pages();
    for (int kept = COUNT; kept >= 4000; kept /= 32) {
        fill_the_gaps(COUNT);
        free_all_but_each(kept);
        CHECK(!is_advised_huge(blocks[kept - 1]) || kept == COUNT);
        fill_the_gaps(COUNT);
        CHECK(percent_advised(COUNT) > 70);
    }
}

SCENARIO(sparse_blocks_in_a_purged_range_get_none)
{
    fill_the_gaps(COUNT);
    free_all_but_each(COUNT);
    size_t before = resident();
    for (int i = 0; i < 7; i++)
        ((char *)malloc(4 * MIB))[2 * MIB] = 1;
    for (int i = 0; i < 100; i++)
        *(char *)malloc(300 * KIB) = 1;
    CHECK(resident() < before + 5 * MIB);
}
