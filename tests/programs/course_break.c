/* Sharing the program break with libc's malloc, with the program, and with other threads. */
#include "course_policy.h"

#include <stdatomic.h>
#include <sys/mman.h>

SCENARIO(the_size_is_what_was_taken_from_the_break)
{
    char *before = sbrk(0);
    for (size_t size = 0; size < 5000; size += 7)
        MALLOC(size);
    CHECK(get_data_segment_size() == (size_t)((char *)sbrk(0) - before));
}

SCENARIO(bytes_that_the_program_takes_are_left_alone)
{
    char *before = sbrk(0), *theirs[100], *ours[100];
    for (int i = 0; i < 100; i++) {
        memset(ours[i] = MALLOC(100), 1, 100);
        memset(theirs[i] = sbrk(37), 2, 37);
        CHECK((uintptr_t)ours[i] % 16 == 0);
    }
    for (int i = 0; i < 100; i++)
        FREE(ours[i]);
    for (int i = 0; i < 100; i++)
        CHECK(is_filled(theirs[i], 37, 2));

    CHECK(get_data_segment_size() == (size_t)((char *)sbrk(0) - before) - 3700);
    CHECK(current_stats().segments == 100 && current_stats().free_blocks == 100 && mallocshim_verify() == 0);
}

SCENARIO(growth_goes_on_when_a_mapping_blocks_the_break)
{
    MALLOC(100);
    void *above = (void *)(((uintptr_t)sbrk(0) + 128 * KIB) & ~(64 * KIB - 1));
    CHECK(mmap(above, 64 * KIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == above);
    for (int i = 0; i < 100; i++)
        memset(MALLOC(10000), 1, 10000);
    CHECK(current_stats().segments == 2 && mallocshim_verify() == 0);
}

enum { SLOTS = 20000, LIBC = 1, OURS = 2 };

/* Grows and churns one or both heaps. Every block is filled with its own value, which any overlap would spoil. */
static void *churn(void *heaps)
{
    static atomic_int seeds;
    uint64_t random = (uint64_t)++seeds;
    struct slot {
        void *block;
        size_t size;
        unsigned char value, from_libc;
    } *slots = calloc(SLOTS, sizeof *slots);

    for (int step = 0; step < 4 * SLOTS; step++) {
        struct slot *slot = &slots[next_random(&random) % SLOTS];
        CHECK(is_filled(slot->block, slot->size, slot->value));
        (slot->from_libc ? free : FREE)(slot->block);

        slot->from_libc = (intptr_t)heaps == (LIBC | OURS) ? next_random(&random) % 2 : (intptr_t)heaps == LIBC;
        slot->size = next_random(&random) % 2000;
        slot->value = (unsigned char)next_random(&random);
        slot->block = (slot->from_libc ? malloc : MALLOC)(slot->size);
        memset(slot->block, slot->value, slot->size);
    }
    for (int i = 0; i < SLOTS; i++)
        CHECK(is_filled(slots[i].block, slots[i].size, slots[i].value));
    return NULL;
}

SCENARIO(libc_allocates_beside_us_in_one_thread)
{
    churn((void *)(LIBC | OURS));
    CHECK(current_stats().segments > 10 && mallocshim_verify() == 0);
}

/* Only libc's main thread uses the break. */
SCENARIO(libc_allocates_beside_us_in_another_thread)
{
    MALLOC(100);
    pthread_t thread = start_thread(churn, (void *)OURS);
    churn((void *)LIBC);
    join_thread(thread);
    CHECK(current_stats().segments == 2 && mallocshim_verify() == 0);
}

SCENARIO(threads_share_the_heap)
{
    pthread_t threads[4];
    for (int i = 0; i < 4; i++)
        threads[i] = start_thread(churn, (void *)OURS);
    for (int i = 0; i < 20; i++)
        CHECK(mallocshim_verify() == 0);
    for (int i = 0; i < 4; i++)
        join_thread(threads[i]);
    CHECK(mallocshim_verify() == 0);
}

static void allocate_and_verify(void) { CHECK(MALLOC(100) != NULL && mallocshim_verify() == 0); }

SCENARIO(a_child_inherits_a_whole_heap)
{
    pthread_t thread = start_thread(churn, (void *)OURS);
    for (int i = 0; i < 30; i++)
        run_in_child(allocate_and_verify);
    join_thread(thread);
}
