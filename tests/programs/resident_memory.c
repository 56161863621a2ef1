/* Resident memory follows what the program uses. */
#include "libc_probe.h"
#include "test_clock.h"

#include <sched.h>
#include <semaphore.h>

enum { BURST = 64 * MIB, SMALL = 256, COUNT = BURST / SMALL };

static void *blocks[COUNT];
static uint64_t seed = 1;
static sem_t done;

/* So many seconds of a few small calls, which never leave the bins. */
static void trickle(int seconds)
{
    for (int tick = 0; tick < 10 * seconds; tick++, test_milliseconds += 100) {
        for (int i = 0; i < 10; i++)
            free(malloc(40));
    }
}

static void *fill_blocks(void *unused)
{
    for (int i = 0; i < COUNT; i++)
        blocks[i] = memset(malloc(SMALL), 1, SMALL);
    return unused;
}

static void free_shuffled(int survivors)
{
    for (int left = COUNT; left > survivors; left--) {
        void **chosen = &blocks[next_random(&seed) % left];
        free(*chosen);
        *chosen = blocks[left - 1];
    }
}

static void *(*job)(void *);

static void *work_and_sleep(void *argument)
{
    job(argument);
    sem_post(&done);
    for (;;)
        pause();
    return NULL;
}

static void start_sleepers(uintptr_t count, void *(*run)(void *))
{
    job = run;
    for (uintptr_t i = 0; i < count; i++) {
        start_thread(work_and_sleep, (void *)i);
        sem_wait(&done);
    }
}

SCENARIO(untouched_blocks_stay_out_of_memory)
{
    for (size_t size = 64 * KIB; size <= 256 * MIB; size *= 8) {
        allocate_chain(20 * MIB, 1000);
        size_t before = resident(), count = 256 * MIB / size;
        for (size_t i = 0; i < count; i++)
            *(char *)malloc(size) = 1;
        CHECK(resident() - before < 8 * MIB + count * 12 * KIB);
    }
}

SCENARIO(widely_aligned_blocks_stay_out_of_memory)
{
    allocate_chain(20 * MIB, 1000);
    size_t before = resident();
    for (int i = 0; i < 500; i++)
        *(char *)memalign(256 * KIB, 100) = 1;
    CHECK(resident() - before < 12 * MIB);
}

SCENARIO(a_repeated_calloc_stays_lazy)
{
    for (size_t size = 8 * MIB; size <= 64 * MIB; size *= 8) {
        for (int round = 0; round < 50; round++) {
            char *table = calloc(1, size);
            for (int i = 0; i < 20; i++)
                CHECK(table[next_random(&seed) % (size / 20) + i * (size / 20)]++ == 0);
            free(table);
        }
    }
    CHECK(memory_figure("VmHWM") < 8 * MIB);
}

SCENARIO(a_shuffled_burst_goes_back_at_once)
{
    fill_blocks(NULL);
    free_shuffled(0);
    CHECK(resident() < 12 * MIB);
}

SCENARIO(what_a_loop_kept_goes_within_ten_seconds)
{
    free(memset(malloc(256 * MIB), 1, 256 * MIB));
    for (int burst = 0; burst < 4; burst++)
        free_chain(allocate_chain(BURST, 1000));
    CHECK(resident() > BURST / 2);
    trickle(10);
    CHECK(resident() < 4 * MIB);
}

SCENARIO(what_another_thread_frees_goes_back_while_the_owner_sleeps)
{
    start_sleepers(1, fill_blocks);
    free_shuffled(0);
    CHECK(resident() < 12 * MIB);
}

SCENARIO(pages_between_survivors_go_back_on_trim_and_stay_away)
{
    fill_blocks(NULL);
    free_shuffled(COUNT / 200);
    malloc_trim(0);
    CHECK(resident() < 14 * MIB);
    for (int i = 0; i < 20; i++)
        CHECK(!is_advised_huge(blocks[i]) && is_filled(blocks[i], SMALL, 1));
}

SCENARIO(pages_between_survivors_go_back_in_time)
{
    fill_blocks(NULL);
    free_shuffled(COUNT / 200);
    trickle(10);
    CHECK(resident() < 14 * MIB);
    verify_heap();
}

static void *do_a_job(void *thread)
{
    uint64_t random = (uintptr_t)thread;
    void *chains[40];
    for (int i = 0; i < 40; i++)
        chains[i] = allocate_chain(100 * KIB, 16 + next_random(&random) % (32u << i % 11));
    for (int i = 0; i < 40; i++)
        free_chain(chains[i]);
    return NULL;
}

SCENARIO(idle_threads_give_their_caches_up_on_trim)
{
    start_sleepers(64, do_a_job);
    CHECK(resident() < 48 * MIB);
    malloc_trim(0);
    CHECK(resident() < 4 * MIB);
}

SCENARIO(threads_that_work_one_after_another_do_not_each_keep_their_memory)
{
    /* On one processor, so that the number of shards does not hang on the machine. */
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    CHECK(sched_setaffinity(0, sizeof one, &one) == 0);
    start_sleepers(64, do_a_job);
    CHECK(resident() < 32 * MIB);
}

SCENARIO(a_thread_that_ends_gives_a_large_cache_up)
{
    join_thread(start_thread(do_a_job, NULL));
    mallocshim_stats stats = {.struct_size = sizeof stats};
    CHECK(mallocshim_get_stats(&stats) == 0 && stats.slab_bytes < 256 * KIB);
}

SCENARIO(idle_threads_give_their_caches_up_in_time)
{
    start_sleepers(64, do_a_job);
    trickle(10);
    CHECK(resident() < 8 * MIB);
}

static void *keep_a_few_blocks(void *unused)
{
    for (size_t size = 16; size < 2 * KIB; size += size / 4)
        memset(malloc(size), 1, size);
    return unused;
}

SCENARIO(light_threads_stay_light)
{
    start_sleepers(500, keep_a_few_blocks);
    CHECK(resident() < 500 * 48 * KIB);
}

SCENARIO(freed_memory_stops_counting_as_data)
{
    void *above = (void *)(((uintptr_t)sbrk(0) + MIB) & ~(64 * KIB - 1));
    CHECK(mmap(above, 64 * KIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == above);
    free_chain(allocate_chain(150 * MIB, 200000));
    CHECK(memory_figure("VmData") < 12 * MIB);
}

SCENARIO(the_tables_leave_room_under_mlockall)
{
    size_t before = memory_figure("VmSize");
    allocate_chain(MIB, 100);
    CHECK(memory_figure("VmSize") < before + 2 * MIB && memory_figure("VmData") < sizeof blocks + 3 * MIB);
}
