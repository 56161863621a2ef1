/* A fork that, after the library's handler, waits for a thread that allocates. In a static program, a handler from
 * .preinit_array runs at that moment, and so stands in for each lock that libc takes there. */
#include "libc_probe.h"

#include <semaphore.h>

static sem_t asked, answered;
static void *small, *medium, *mapped, *empty, *made[5];

static void *allocate_when_asked(void *unused)
{
    sem_wait(&asked);
    made[0] = memset(malloc(3000), 1, 3000);
    made[1] = realloc(small, 50000);
    made[2] = realloc(realloc(medium, 2 * MIB), 3 * MIB);
    CHECK(is_aligned(made[3] = memalign(MIB, 10), MIB) && is_filled(made[4] = calloc(7, KIB), 7 * KIB, 0));
    CHECK(malloc_usable_size(mapped) >= 8 * MIB && malloc_usable_size(made[0]) >= 3000);
    CHECK(malloc(opaque_size(SIZE_MAX / 2)) == NULL && errno == ENOMEM);
    free(mapped);
    free(malloc(5000));
    free(realloc(empty, 10));
    sem_post(&answered);
    return unused;
}

static void wait_for_the_thread(void)
{
    free(malloc(9000));
    sem_post(&asked);
    sem_wait(&answered);
}

static void register_first(void) { pthread_atfork(wait_for_the_thread, NULL, NULL); }
__attribute__((section(".preinit_array"), used)) static void (*preinit)(void) = register_first;

static size_t mapped_blocks(void) { return mallinfo2().hblks; }

static void use_what_was_made(void)
{
    CHECK(is_filled(made[0], 3000, 1) && is_filled(made[1], 100, 2) && is_filled(made[2], 300 * KIB, 3));
    for (int i = 0; i < 5; i++)
        free(realloc(made[i], 10));
    CHECK(mapped_blocks() == 0 && mallinfo2().uordblks < 20 * KIB);
    verify_heap();
}

SCENARIO(every_call_is_served_while_a_fork_waits_for_it)
{
    alarm(60);
    small = memset(malloc(100), 2, 100);
    medium = memset(malloc(300 * KIB), 3, 300 * KIB);
    mapped = malloc(8 * MIB);
    empty = malloc(0);
    pthread_t thread = start_thread(allocate_when_asked, NULL);
    run_in_child(use_what_was_made);
    use_what_was_made();
    join_thread(thread);
}

static void *free_twice_when_asked(void *block)
{
    sem_wait(&asked);
    free(opaque(block));
    puts("freed once");
    fflush(stdout);
    free(block);
    puts("freed twice");
    fflush(stdout);
    sem_post(&answered);
    return NULL;
}

static void free_twice_during_a_fork(size_t size)
{
    alarm(60);
    pthread_t thread = start_thread(free_twice_when_asked, malloc(size));
    run_in_child(verify_heap);
    join_thread(thread);
}

SCENARIO(a_small_block_is_freed_twice) { free_twice_during_a_fork(100); }

SCENARIO(a_large_block_is_freed_twice) { free_twice_during_a_fork(300 * KIB); }
