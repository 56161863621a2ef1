/* The rule for giving memory back, at its edges: rare calls, bounded work, trims, large blocks and huge pages. */
#include "libc_probe.h"
#include "test_clock.h"

static void tick(long milliseconds)
{
    test_milliseconds += milliseconds;
    free(malloc(32));
}

static void keep_three_bursts(void)
{
    for (int burst = 0; burst < 3; burst++)
        free_chain(allocate_chain(48 * MIB, 1000));
    CHECK(resident() > 40 * MIB);
}

SCENARIO(memory_is_back_within_ten_seconds_at_one_free_a_second)
{
    for (int quick_calls = 3000; quick_calls < 3008; quick_calls++) {
        keep_three_bursts();
        for (int i = 0; i < quick_calls; i++)
            tick(0);
        for (int second = 0; second < 10; second++)
            tick(1000);
        CHECK(resident() < 4 * MIB);
        test_milliseconds += 300;
    }
}

SCENARIO(rarer_calls_each_do_more)
{
    keep_three_bursts();
    for (int call = 0; call < 9; call++)
        tick(60000);
    CHECK(resident() < 4 * MIB);
}

SCENARIO(no_more_stays_idle_than_is_in_use)
{
    allocate_chain(30 * MIB, 1000);
    free_chain(allocate_chain(100 * MIB, 1000));
    CHECK(resident() > 50 * MIB && resident() < 68 * MIB);
}

SCENARIO(no_call_purges_more_than_a_few_mebibytes)
{
    enum { SIZE = 20 * KIB, COUNT = 10000 };
    static void *blocks[COUNT];
    for (int i = 0; i < COUNT; i++)
        blocks[i] = memset(malloc(SIZE), 1, SIZE);
    for (int i = 1; i < COUNT; i += 3)
        free(blocks[i]);

    size_t first = resident(), last = first;
    for (int call = 0; call < 2000; call++) {
        tick(5);
        CHECK(resident() + 6 * MIB > last);
        last = resident();
    }
    CHECK(last < first - 45 * MIB);
}

SCENARIO(a_trim_after_each_small_job_keeps_the_jobs_pages)
{
    long before = page_faults();
    for (int job = 0; job < 2000; job++) {
        for (size_t size = 16; size < 2 * KIB; size *= 2)
            free_chain(allocate_chain(10 * KIB, size));
        malloc_trim(0);
    }
    CHECK(page_faults() - before < 1000);

    size_t settled = resident();
    free_chain(allocate_chain(3 * MIB, 1000));
    CHECK(malloc_trim(0) == 1 && resident() < settled + MIB / 2);
}

SCENARIO(a_trim_threshold_of_minus_one_keeps_everything)
{
    CHECK(mallopt(M_TRIM_THRESHOLD, -1) == 1 && mallopt(M_MMAP_MAX, 0) == 1);
    free(memset(malloc(64 * MIB), 0, 64 * MIB));
    resident();
    long before = page_faults();
    for (int round = 0; round < 30; round++, tick(1000)) {
        char *table = calloc(1, 8 * MIB);
        for (size_t at = 7; at < 8 * MIB; at += 4 * KIB)
            table[at] = 1;
        free(table);
    }
    CHECK(page_faults() - before < 100 && resident() >= 64 * MIB);
}

static void raise_the_mapping_threshold(void)
{
    for (int i = 0; i < 3; i++)
        free(memset(malloc(100 * MIB), 1, 100 * MIB));
    free(malloc(30 * MIB));
    free(malloc(30 * MIB));
}

SCENARIO(a_growing_block_is_remapped_after_the_threshold_has_risen)
{
    raise_the_mapping_threshold();
    char *arrays[4] = {0};
    for (size_t size = MIB; size <= 256 * MIB; size *= 2) {
        for (int i = 0; i < 4; i++) {
            CHECK((arrays[i] = realloc(arrays[i], size)) != NULL && (size == MIB || arrays[i][size / 2 - 1] == 7));
            arrays[i][size - 1] = 7;
        }
    }
    CHECK(resident() < 40 * MIB);
}

SCENARIO(calloc_writes_nothing_to_fresh_or_purged_memory)
{
    static char *tables[500];
    raise_the_mapping_threshold();
    for (size_t size = 18 * KIB; size < 4 * MIB; size = 3 * size + 16) {
        for (int round = 0; round < 3; round++) {
            malloc_trim(0);
            size_t before = resident();
            for (int i = 0; i < 500; i++)
                *(tables[i] = calloc(1, size)) = 1;
            CHECK(resident() < before + 500 * 10 * KIB);

            /* Survivors keep the slabs, so that the next round gets purged slots. */
            for (int i = 0; i < 500; i++) {
                CHECK(i % 50 != 1 || is_filled(tables[i] + 1, size - 1, 0));
                free(i % 50 == 0 ? NULL : i % 50 == 1 ? memset(tables[i], 1, size) : tables[i]);
            }
        }
    }
}

SCENARIO(a_block_that_is_never_written_costs_one_page)
{
    raise_the_mapping_threshold();
    for (size_t size = 200 * KIB; size < 8 * MIB; size *= 3) {
        malloc_trim(0);
        size_t before = resident();
        for (int i = 0; i < 500; i++)
            CHECK(malloc(size) != NULL);
        /* The tables grow with the heap's addresses. */
        CHECK(resident() < before + 500 * (5 * KIB + size / 250));
    }
}

SCENARIO(free_pages_between_larger_blocks_make_way_for_growth)
{
    enum { SIZE = 16 * KIB, COUNT = 4000 };
    static void *blocks[COUNT];
    for (int i = 0; i < COUNT; i++)
        blocks[i] = memset(malloc(SIZE), 1, SIZE);
    for (int i = 0; i < COUNT; i++)
        free(i % 4 == 0 ? NULL : blocks[i]);
    allocate_chain(48 * MIB, 100 * KIB);
    CHECK(resident() < 88 * MIB);
}

static void *use_a_cache(void *all_have_started)
{
    free(malloc(50));
    pthread_barrier_wait(all_have_started);
    return NULL;
}

static void nothing(void) {}

SCENARIO(fork_leaves_the_caches_of_ended_threads_alone)
{
    enum { THREADS = 1000 };
    static pthread_t threads[THREADS];
    pthread_barrier_t all_have_started;
    pthread_barrier_init(&all_have_started, NULL, THREADS);
    for (int i = 0; i < THREADS; i++)
        threads[i] = start_thread(use_a_cache, &all_have_started);
    for (int i = 0; i < THREADS; i++)
        join_thread(threads[i]);

    struct rusage children;
    long before = page_faults();
    for (int i = 0; i < 10; i++)
        run_in_child(nothing);
    getrusage(RUSAGE_CHILDREN, &children);
    CHECK(page_faults() - before + children.ru_minflt < 10 * 200);
}
