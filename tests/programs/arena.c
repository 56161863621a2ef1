/* The fixed arena. Its header comes first here, and after the system's in the memgrind workload. */
#define _GNU_SOURCE
#include "mymalloc.h"

#include "scenario.h"

SCENARIO(print_the_capacity)
{
    size_t sizes[] = {1, 56, MYMALLOC_ARENA_SIZE - MYMALLOC_LEAD - 2, MYMALLOC_ARENA_SIZE - MYMALLOC_LEAD - 1,
                      SIZE_MAX};
    for (int i = 0; i < 5; i++) {
        int count = 0;
        for (char *block; (block = malloc(sizes[i])) != NULL; count++)
            CHECK((uintptr_t)memset(block, 0xff, sizes[i]) % MYMALLOC_ALIGNMENT == 0);
        printf("%d ", count);
        mymalloc_reset();
    }
}

SCENARIO(print_the_blocks)
{
    void *first = malloc(10), *second = malloc(0), *third = malloc(20);
    free(first);
    free(second);
    puts("blocks:");
    mymalloc_print();
    free(third);
    free(NULL);
    mymalloc_print();
}

static void *churn(void *unused)
{
    for (int i = 0; i < 100000; i++) {
        char *block = memset(malloc(1 + i % 50), i, 1 + i % 50);
        CHECK(is_filled(block, 1 + i % 50, (unsigned char)i));
        free(block);
    }
    return unused;
}

SCENARIO(threads_take_turns)
{
    pthread_t other = start_thread(churn, NULL);
    churn(NULL);
    join_thread(other);
}

SCENARIO(make_every_mistake)
{
    char *block = malloc(100), *leaked = malloc(30);
    puts("started");
#line 1 "user.c"
    free(&leaked);
    free(block + 8);
    free(block);
    free(block);
    CHECK(malloc(5000) == NULL && errno == ENOMEM);
    CHECK(malloc(12) == block);
}
