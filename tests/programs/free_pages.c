/* Purging, trimming, calloc and huge pages agree about which free pages are resident, whoever freed them and in
 * whatever order. */
#include "libc_probe.h"
#include "test_clock.h"

enum { MOST_BLOCKS = 400000 };

static void *blocks[MOST_BLOCKS];

static void *written(size_t size)
{
    void *block = malloc(size);
    CHECK(block != NULL);
    return memset(block, 1, size);
}

static void do_a_job(size_t total)
{
    int count = 0;
    for (size_t size, taken = 0; taken < total; taken += size)
        blocks[count] = written(size = 800 + count * 53 % 7000), count++;
    for (int i = 0; i < count; i++)
        free(blocks[i]);
}

SCENARIO(a_few_new_blocks_do_not_bring_the_pages_between_survivors_back)
{
    uint64_t random = 1;
    for (int i = 0; i < MOST_BLOCKS; i++)
        blocks[i] = written(320);
    for (int i = 0; i < MOST_BLOCKS; i++)
        free(next_random(&random) % 120 != 0 ? blocks[i] : NULL);
    malloc_trim(0);

    size_t before = resident();
    allocate_chain(8 * MIB, 1500);
    CHECK(resident() < before + 16 * MIB);
    malloc_trim(0);
    CHECK(resident() < before + 16 * MIB);
}

SCENARIO(large_blocks_go_back_in_whichever_order_they_are_freed)
{
    for (size_t size = 20 * KIB; size < MIB; size *= 3) {
        for (int stride = 1; stride <= 7; stride += 6) {
            int count = 150 * MIB / size / 7 * 7 + 1;
            for (int i = 0; i < count; i++)
                blocks[i] = written(size);
            for (int i = 0; i < count; i++)
                free(blocks[i * stride % count]);
            CHECK(resident() < 16 * MIB);
            malloc_trim(0);
        }
    }
}

SCENARIO(the_end_of_the_heap_keeps_its_idle_pages_while_it_shrinks)
{
    CHECK(mallopt(M_TRIM_THRESHOLD, 20 * MIB) == 1);
    free_chain(allocate_chain(60 * MIB, 1000));
    CHECK(resident() > 16 * MIB && memory_figure("VmData") < sizeof blocks + 32 * MIB);
}

SCENARIO(every_trim_that_has_much_to_give_back_does)
{
    enum { COUNT = 3000, SIZE = 4000 };
    for (int round = 0; round < 30; round++) {
        for (int i = 0; i < COUNT; i++)
            blocks[i] = round == 0 || i % 20 != 0 ? written(SIZE) : blocks[i];
        for (int i = 0; i < COUNT; i++)
            free(i % 20 != 0 ? blocks[i] : NULL);
        CHECK(malloc_trim(0) == 1 && resident() < 4 * MIB);
    }
}

SCENARIO(the_gap_before_an_aligned_block_goes_back)
{
    CHECK(mallopt(M_MMAP_MAX, 0) == 1);
    for (int i = 0; i < 100; i++) {
        free(written(900 * KIB));
        CHECK(is_aligned(memalign(MIB, 100), MIB));
    }
    for (int second = 0; second < 10; second++, test_milliseconds += 1000) {
        for (int i = 0; i < 100; i++)
            free(malloc(40));
    }
    CHECK(resident() < 6 * MIB);
}

SCENARIO(a_block_that_is_never_written_earns_no_idle_memory)
{
    for (int mappings = 1; mappings >= 0; mappings--) {
        CHECK(mallopt(M_MMAP_MAX, mappings) == 1 && calloc(1, GIB) != NULL);
        do_a_job(120 * MIB);
        CHECK(resident() < 24 * MIB);
        malloc_trim(0);
    }
}

SCENARIO(whatever_was_learnt_at_most_64_mib_and_a_quarter_stay_idle)
{
    for (size_t in_use = 0; in_use <= 80 * MIB; in_use += 80 * MIB) {
        allocate_chain(in_use, 1000);
        size_t before = resident();
        for (int job = 0; job < 4; job++)
            do_a_job(160 * MIB);
        CHECK(resident() > before + 40 * MIB && resident() < before + 68 * MIB + in_use / 4);
        malloc_trim(0);
    }
}

SCENARIO(a_trim_threshold_turns_the_learning_off)
{
    CHECK(mallopt(M_TRIM_THRESHOLD, MIB) == 1);
    for (int job = 0; job < 4; job++)
        do_a_job(48 * MIB);
    CHECK(resident() < 10 * MIB);
}

SCENARIO(a_table_that_is_blank_when_it_is_freed_keeps_its_pages)
{
    for (size_t size = 80 * KIB; size < 8 * MIB; size *= 4) {
        long before = 0;
        for (int round = -3; round < 200; round++) {
            before = round == 0 ? page_faults() : before;
            char *secret = calloc(1, size);
            explicit_bzero(memset(secret, 1, size), size);
            free(secret);
        }
        CHECK(page_faults() - before < 200);
    }
}
