/* Under the fast policy, neither rounding nor idle memory adds much to the peak. */
#include "libc_probe.h"

#include <semaphore.h>

SCENARIO(a_size_held_in_bulk_is_not_rounded)
{
    for (size_t size = KIB + 16; size < 32 * KIB; size = 2 * size + 32) {
        allocate_chain(4 * MIB, size);
        CHECK(malloc_usable_size(malloc(size)) == size && malloc_usable_size(malloc(size + 1)) > size);
        for (size_t alignment = 16; alignment <= 16 * KIB; alignment *= 2)
            CHECK(is_aligned(memalign(alignment, size), alignment) && is_aligned(memalign(alignment, size), alignment));
    }
    verify_heap();
}

SCENARIO(sizes_beyond_the_fitted_classes_are_still_served)
{
    for (size_t size = 272; size < 32 * KIB; size = (size + size / 8) / 16 * 16) {
        void *chain = allocate_chain(3 * MIB, size);
        CHECK(malloc_usable_size(chain) - size <= size / 7);
        free_chain(chain);
    }
    verify_heap();
}

SCENARIO(mixed_sizes_keep_their_classes)
{
    uint64_t random = 1;
    for (int i = 0; i < 10000; i++)
        CHECK(malloc(1025 + next_random(&random) % 128) != NULL);
    for (size_t size = 1025; size <= 1152; size++)
        CHECK(malloc_usable_size(malloc(size)) == 1152);
}

static sem_t done;

static void *fill_the_cache_and_sleep(void *unused)
{
    for (size_t size = 64; size <= KIB; size += 64)
        free_chain(allocate_chain(8 * KIB, size));
    sem_post(&done);
    pause();
    return unused;
}

SCENARIO(idle_threads_give_their_caches_up_as_the_heap_grows)
{
    for (int i = 0; i < 500; i++) {
        start_thread(fill_the_cache_and_sleep, NULL);
        sem_wait(&done);
    }
    CHECK(resident() < 500 * 88 * KIB);
}

SCENARIO(kept_pages_make_way_for_a_large_block)
{
    enum { COUNT = 100000 };
    static void *blocks[COUNT];

    /* The survivors pin every chunk, and the rounds show that the program comes back for the pages between them. */
    for (int round = 0; round < 3; round++) {
        for (int i = 0; i < COUNT; i++)
            blocks[i] = memset(malloc(256), 1, 256);
        for (int i = 0; i < COUNT; i++)
            free(round == 0 && i % 1000 == 0 ? NULL : blocks[i]);
    }
    size_t kept = resident();
    memset(malloc(12 * MIB), 1, 12 * MIB);
    CHECK(kept > 20 * MIB && resident() < kept + 4 * MIB);
}
