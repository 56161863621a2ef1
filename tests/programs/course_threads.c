/* The ts_ functions. -DLOCK_VERSION or -DNOLOCK_VERSION picks a pair, as in the course; neither picks the old names. */
#include "course_policy.h"

#include <stdatomic.h>

enum { THREADS = 4, BLOCKS = 20000 };

static unsigned char *blocks[BLOCKS];
static unsigned char *_Atomic passed[1024];

static void *allocate_all(void *unused)
{
    for (int i = 0; i < BLOCKS; i++)
        blocks[i] = memset(MALLOC(100 + i % 400), i, 100);
    return unused;
}

static void *free_all(void *unused)
{
    for (int i = 0; i < BLOCKS; i++) {
        CHECK(is_filled(blocks[i], 100, (unsigned char)i));
        FREE(blocks[i]);
    }
    return unused;
}

static void *take_the_best_hole(void *unused)
{
    void *large = MALLOC(200), *fence = MALLOC(1), *small = MALLOC(100);
    CHECK(fence != NULL && MALLOC(1) != NULL);
    FREE(small);
    FREE(large);
    CHECK(MALLOC(90) == small && MALLOC(90) == large);
    return unused;
}

SCENARIO(each_thread_gets_best_fit) { join_thread(start_thread(take_the_best_hole, NULL)); }

SCENARIO(odd_requests_get_the_usual_answers)
{
    void *first = MALLOC(0), *second = MALLOC(0), *huge = MALLOC(64 * MIB);
    CHECK(first != NULL && second != NULL && first != second && huge != NULL);
    CHECK(MALLOC(opaque_size(SIZE_MAX)) == NULL && errno == ENOMEM);
    FREE(NULL);
    FREE(huge);
    ff_free(first);
    FREE(ff_malloc(10));
    CHECK(mallocshim_verify() == 0);
}

SCENARIO(blocks_outlive_their_thread)
{
    join_thread(start_thread(allocate_all, NULL));
    free_all(NULL);
    CHECK(current_stats().live_blocks == 0 && mallocshim_verify() == 0);
}

SCENARIO(what_other_threads_free_is_used_again)
{
    allocate_all(NULL);
    unsigned long size = get_data_segment_size();
    for (int round = 0; round < 10; round++) {
        join_thread(start_thread(free_all, NULL));
        allocate_all(NULL);
    }
    CHECK(get_data_segment_size() < size + size / 4);
}

static void *leave_one_block(void *unused) { return unused == NULL ? MALLOC(8) : NULL; }

SCENARIO(a_new_thread_takes_over_the_heap_of_an_old_one)
{
    for (int i = 0; i < 1000; i++)
        join_thread(start_thread(leave_one_block, NULL));
    CHECK(get_data_segment_size() < 100 * KIB);
}

static void *swap_blocks(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    for (int step = 0; step < 200000; step++) {
        unsigned char eighths = (unsigned char)(1 + next_random(&random) % 255);
        unsigned char *block = memset(MALLOC(8u * eighths), eighths, 8u * eighths);
        if (step % 3 != 0)
            block = atomic_exchange(&passed[next_random(&random) % 1024], block);
        CHECK(block == NULL || is_filled(block, 8u * block[0], block[0]));
        FREE(block);
    }
    return NULL;
}

static void free_the_passed_blocks(void)
{
    for (int i = 0; i < 1024; i++) {
        FREE(passed[i]);
        FREE(MALLOC(100));
    }
}

SCENARIO(threads_pass_blocks_around_while_the_process_forks)
{
    pthread_t threads[THREADS];
    for (uintptr_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(swap_blocks, (void *)i);
    for (int i = 0; i < 10; i++)
        run_in_child(free_the_passed_blocks);
    for (int i = 0; i < THREADS; i++)
        join_thread(threads[i]);

    for (int i = 0; i < 1024; i++)
        FREE(passed[i]);
    CHECK(current_stats().live_blocks == 0 && mallocshim_verify() == 0);
}

static void *free_twice(void *block)
{
    CHECK(strstr(mallocshim_try_free((char *)block + 16), "interior pointer") != NULL);
    FREE(block);
    CHECK(strstr(mallocshim_try_free(block), "double free") != NULL);
    return NULL;
}

SCENARIO(a_bad_free_from_another_thread_is_caught)
{
    char *block = memset(MALLOC(100), 0, 100);
    CHECK(MALLOC(100) != NULL && mallocshim_try_free(block - 16) != NULL);
    join_thread(start_thread(free_twice, block));
    CHECK(strstr(mallocshim_try_free(block), "double free") != NULL);
    CHECK(MALLOC(100) == block && mallocshim_verify() == 0);
}

/* Among so many places and sizes, some headers of a thread's heap would pass the shared heap's check by chance. */
SCENARIO(another_free_never_mistakes_a_threads_block)
{
    uint64_t random = 1;
    for (int round = 0; round < 4000; round++) {
        void *before = MALLOC(16 * (size_t)round);
        for (int i = 0; i < 3000; i++)
            bf_free(MALLOC(next_random(&random) % (200 * KIB)));
        FREE(before);
    }
    CHECK(mallocshim_verify() == 0);
}
