/* Known calls to the course's functions, for the trace, the report and the profile. */
#include "course_policy.h"

enum { SLOTS = 500, STEPS = 5000, THREADS = 4, FORKS = 10 };

static void *slots[SLOTS];

/* The barriers keep these from being tail calls, so each is in the profile by its name. */
__attribute__((noipa)) static void *keep_records(void) { return opaque(MALLOC(1000)); }
__attribute__((noipa)) static void *borrow_buffer(void) { return opaque(MALLOC(300)); }

/* 21 requests of which one fails, and 10 frees. At the peak 13,000 bytes are live, and 10,000 at the end. */
SCENARIO(known_calls)
{
    for (int i = 0; i < 10; i++) {
        slots[i] = borrow_buffer();
        CHECK(keep_records() != NULL);
    }
    for (int i = 0; i < 10; i++)
        FREE(slots[i]);
    FREE(NULL);
    CHECK(MALLOC(opaque_size(SIZE_MAX)) == NULL && errno == ENOMEM);
}

/* Prints the getters' figures, how far the break moved, and a digest of where every block landed. */
SCENARIO(placement)
{
    char *start = sbrk(0);
    uint64_t random = 1, digest = 0;
    for (int step = 0; step < STEPS; step++) {
        void **slot = &slots[next_random(&random) % SLOTS];
        FREE(*slot);
        *slot = MALLOC(next_random(&random) % 2000);
        digest = digest * 31 + (uint64_t)((char *)*slot - start) + get_largest_free_data_segment_size();
    }
    long moved = (char *)sbrk(0) - start;
    printf("%lu %lu %ld %lx\n", get_data_segment_size(), get_data_segment_free_space_size(), moved, digest);
}

static void *swap_blocks(void *seed)
{
    uint64_t random = (uint64_t)seed;
    for (int step = 0; step < STEPS; step++) {
        void *block = keep_records();
        FREE(__atomic_exchange_n(&slots[next_random(&random) % SLOTS], block, __ATOMIC_ACQ_REL));
        free(opaque(malloc(64)));
    }
    return NULL;
}

static void make_one_pair(void) { FREE(borrow_buffer()); }

/* The threads free each other's blocks, and all are freed in the end. Each child makes one request and one free. */
SCENARIO(threads_and_forks)
{
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(swap_blocks, (void *)i);
    for (int i = 0; i < FORKS; i++)
        run_in_child(make_one_pair);
    for (int i = 0; i < THREADS; i++)
        join_thread(threads[i]);
    for (int i = 0; i < SLOTS; i++)
        FREE(slots[i]);
}

SCENARIO(a_fork_before_the_first_call)
{
    run_in_child(make_one_pair);
    known_calls();
}

SCENARIO(a_getter_after_malloc)
{
    CHECK(opaque(malloc(10)) != NULL && keep_records() != NULL);
    CHECK(get_data_segment_size() > get_data_segment_free_space_size());
}

SCENARIO(malloc_alone) { CHECK(opaque(malloc(10)) != NULL && current_stats().struct_size != 0); }
