/* Large blocks: what realloc does with them, how many mappings they take, and what a wrong guess about them costs. */
#include "libc_probe.h"

static void *written(size_t size)
{
    void *block = malloc(size);
    CHECK(block != NULL);
    return memset(block, 1, size);
}

static int count_mappings(void)
{
    int count = 0;
    FILE *maps = fopen("/proc/self/maps", "r");
    for (int letter; (letter = getc(maps)) != EOF;)
        count += letter == '\n';
    fclose(maps);
    return count;
}

static void limit_data(size_t more)
{
    struct rlimit limit = {memory_figure("VmData") + more, RLIM_INFINITY};
    CHECK(setrlimit(RLIMIT_DATA, &limit) == 0);
}

SCENARIO(what_realloc_cuts_off_goes_back)
{
    for (int mappings = 1; mappings >= 0; mappings--) {
        CHECK(mallopt(M_MMAP_MAX, mappings) == 1);
        char *block = realloc(written(120 * MIB), 100 * MIB);
        malloc_trim(0);
        CHECK(is_filled(block, 100 * MIB, 1) && malloc_usable_size(block) < 100 * MIB + 64 * KIB);
        CHECK(resident() < 103 * MIB && memory_figure("VmData") < 108 * MIB);
        free(block);
    }
}

SCENARIO(the_room_that_a_mapping_got_goes_back_when_it_shrinks)
{
    char *block = realloc(written(40 * MIB), 41 * MIB);
    CHECK(malloc_usable_size(block) == 50 * MIB && realloc(opaque(block), 45 * MIB) == block);
    CHECK(malloc_usable_size(block) == 50 * MIB && realloc(opaque(block), 44 * MIB) == block);
    CHECK(malloc_usable_size(block) == 44 * MIB);
}

SCENARIO(a_shrunk_block_has_less_than_half_and_less_than_64_kib_unused)
{
    for (size_t size = 64; size < 64 * MIB; size += size / 2) {
        for (size_t percent = 1; percent < 100; percent += 14) {
            size_t wanted = size * percent / 100 + 16;
            void *block = realloc(malloc(size), wanted);
            size_t unused = malloc_usable_size(block) - wanted;
            CHECK(unused < 64 * KIB && unused < wanted + 32);
            free(block);
        }
    }
}

SCENARIO(realloc_does_not_fill_the_pages_of_a_block_that_it_moves)
{
    static char *blocks[100];
    free_chain(allocate_chain(2 * MIB, 1000));
    for (int i = 0; i < 100; i++)
        (blocks[i] = calloc(1, 400 * KIB))[i * 4000] = 1;
    for (int i = 0; i < 100; i++) {
        char *moved = realloc(blocks[i], 700 * KIB);
        CHECK(moved[i * 4000]-- == 1 && is_filled(moved, 400 * KIB, 0));
    }
    CHECK(resident() < 10 * MIB);
}

SCENARIO(idle_memory_makes_way_before_realloc_fails)
{
    limit_data(160 * MIB);
    CHECK(mallopt(M_TRIM_THRESHOLD, -1) == 1);
    char *block = written(80 * MIB);
    free_chain(allocate_chain(60 * MIB, 1000));
    CHECK((block = realloc(block, 140 * MIB)) != NULL && is_filled(block, 80 * MIB, 1));
    CHECK(realloc(block, 200 * MIB) == NULL && errno == ENOMEM);
}

SCENARIO(blocks_that_were_large_once_take_few_mappings)
{
    free(malloc(16 * MIB));
    for (int i = 0; i < 20000; i++) {
        void *block = realloc(malloc(64), 6 * MIB);
        CHECK(block != NULL && realloc(block, 300) != NULL);
    }
    CHECK(count_mappings() < 4500);
}

SCENARIO(holes_among_140000_blocks_take_few_mappings)
{
    enum { COUNT = 140000 };
    static void *blocks[COUNT];
    for (int i = 0; i < COUNT; i++)
        CHECK((blocks[i] = malloc(MIB)) != NULL);
    for (int i = 0; i < COUNT; i += 2)
        free(blocks[i]);
    CHECK(count_mappings() < 4500);
    join_thread(start_thread(opaque, NULL));
}

SCENARIO(a_wrong_guess_at_huge_pages_costs_one_block)
{
    for (size_t roomy = 8 * MIB; roomy <= 48 * MIB; roomy += 40 * MIB) {
        malloc_trim(0);
        size_t before = resident();
        for (int job = 0; job < 10; job++) {
            free(written(48 * MIB));
            char *sparse = malloc(roomy);
            for (size_t at = 0; at < roomy; at += MIB)
                sparse[at] = 1;
        }
        malloc_trim(0);
        CHECK(resident() < before + (roomy < 48 * MIB ? 4 : 1) * roomy + 4 * MIB);
    }
}
