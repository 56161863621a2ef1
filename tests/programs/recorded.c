/* Programs to record. */
#include "libc_probe.h"

#include <signal.h>

static void make_calls(int count)
{
    for (int i = 0; i < count; i++)
        free(malloc(100));
}

SCENARIO(every_kind_of_call)
{
    void *block = realloc(realloc(NULL, 10), 5000), *zeroed = calloc(10, 100), *aligned = memalign(4096, 70);
    CHECK(malloc(opaque_size(SIZE_MAX)) == NULL && realloc(opaque(block), opaque_size(SIZE_MAX)) == NULL);
    CHECK((block = realloc(block, 40 * MIB)) != NULL && realloc(zeroed, 0) == NULL);
    free(aligned);
    free(NULL);
}

static void *pass_blocks(void *seed)
{
    static void *_Atomic passed[64];
    uint64_t random = (uintptr_t)seed;
    for (int i = 0; i < 50000; i++) {
        void *block = atomic_exchange(&passed[next_random(&random) % 64], malloc(next_random(&random) % 3000));
        free(realloc(block, 1 + next_random(&random) % 5000));
    }
    return NULL;
}

SCENARIO(threads_that_pass_blocks)
{
    pthread_t other = start_thread(pass_blocks, &other);
    pass_blocks(NULL);
    join_thread(other);
}

SCENARIO(closing_every_descriptor)
{
    make_calls(10000);
    for (int file = 3; file < 1024; file++)
        close(file);
    CHECK(chdir("/") == 0);
    make_calls(10000);
}

static void exit_after_calls(void)
{
    make_calls(500);
    exit(0);
}

SCENARIO(a_forked_child)
{
    make_calls(100);
    run_in_child(exit_after_calls);
}

SCENARIO(a_child_that_libc_does_not_know_of)
{
    make_calls(100);
    pid_t child = _Fork();
    make_calls(child == 0 ? 5000 : 0);
    if (child == 0)
        exit(0);
    CHECK(waitpid(child, NULL, 0) == child);
    make_calls(100);
}

SCENARIO(many_calls) { make_calls(10000); }

SCENARIO(killed)
{
    make_calls(atoi(getenv("PAIRS")));
    raise(SIGKILL);
}
