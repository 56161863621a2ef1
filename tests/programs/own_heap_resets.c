/* Resets of heaps of one's own. */
#include "own_heap.h"

enum { MOST_BLOCKS = 3000 };

/* Of every magnitude up to 2^bits. */
static size_t any_size(uint64_t *random, unsigned bits)
{
    size_t limit = (size_t)2 << next_random(random) % bits;
    return 1 + next_random(random) % limit;
}

struct request {
    mallocshim_heap *heap;
    uint64_t random;
    size_t count;
    unsigned char *blocks[MOST_BLOCKS];
    size_t sizes[MOST_BLOCKS];
};

/* Leaves live blocks, each filled with its own byte, among freed ones. */
static void *serve(void *argument)
{
    struct request *request = argument;
    size_t count = request->count = any_size(&request->random, 12) % MOST_BLOCKS;
    for (size_t i = 0; i < count; i++) {
        size_t size = request->sizes[i] = any_size(&request->random, i % 64 == 7 ? 21 : 12);
        unsigned char *block = i % 3 == 0 ? mallocshim_heap_calloc(request->heap, size, 1)
                                          : mallocshim_heap_aligned_alloc(request->heap, i % 17 ? 16 : 256, size);
        CHECK(block != NULL && (i % 3 != 0 || is_filled(block, size, 0)));
        request->blocks[i] = memset(block, (unsigned char)(i | 1), size);

        size_t victim = next_random(&request->random) % (4 * (i + 1));
        if (victim <= i && request->sizes[victim] != 0) {
            mallocshim_heap_free(request->heap, request->blocks[victim]);
            request->sizes[victim] = 0;
        }
    }
    return NULL;
}

static void check_intact(struct request *request)
{
    for (size_t i = 0; i < request->count; i++)
        CHECK(is_filled(request->blocks[i], request->sizes[i], (unsigned char)(i | 1)));
}

/* It reads no statistics, which would give back the memory that the next request should reuse. */
static void check_gone(struct request *request)
{
    CHECK(mallocshim_heap_verify(request->heap) == 0);
    for (size_t i = 0; i < request->count; i++)
        CHECK(mallocshim_heap_usable_size(request->heap, request->blocks[i]) == 0);
    CHECK(request->count == 0 || mallocshim_heap_try_free(request->heap, request->blocks[0]) != NULL);
}

SCENARIO(a_reset_ends_every_block_and_the_next_ones_are_sound)
{
    static struct request request = {.random = 1};
    request.heap = create(0, NULL, 0);
    for (int round = 0; round < 100; round++) {
        serve(&request);
        check_intact(&request);
        mallocshim_heap_reset(request.heap);
        check_gone(&request);
        if (round % 7 == 0)
            mallocshim_heap_trim(request.heap);
        if (round % 11 == 0)
            CHECK(stats_of(request.heap).heap_bytes == 0);
    }
}

static int stop_walk(const mallocshim_block *block, void *unused)
{
    (void)unused;
    return block != NULL;
}

SCENARIO(a_heap_that_was_reset_looks_as_new_until_it_is_used)
{
    mallocshim_heap *heap = create(0, NULL, 0);
    for (int round = 0; round < 200; round++) {
        for (int request = 0; request <= round % 5; request++) {
            CHECK(mallocshim_heap_alloc(heap, 100) != NULL && mallocshim_heap_alloc(heap, 100) != NULL);
            mallocshim_heap_reset(heap);
        }
        if (round % 3 == 0) {
            CHECK(round % 2 == 0 || mallocshim_heap_walk(heap, stop_walk, NULL) == 0);
            mallocshim_stats stats = stats_of(heap);
            CHECK(stats.heap_bytes == 0 && stats.peak_heap_bytes == 0 && stats.live_blocks == 0);
        } else {
            /* Verifying reopens the fast path, so that only the count of live blocks shows the use. */
            CHECK(round % 3 == 1 || mallocshim_heap_verify(heap) == 0);
            unsigned char *block = memset(mallocshim_heap_alloc(heap, 100), 7, 100);
            CHECK(stats_of(heap).live_blocks == 1 && is_filled(block, 100, 7));
        }
    }
}

static void *serve_and_reset(void *argument)
{
    struct request *request = argument;
    for (int round = 0; round < 200000; round++) {
        unsigned char *block = memset(mallocshim_heap_alloc(request->heap, 100), round | 1, 100);
        CHECK(mallocshim_heap_usable_size(request->heap, block) >= 100 && is_filled(block, 100, round | 1));
        mallocshim_heap_reset(request->heap);
    }
    __atomic_store_n(&request->count, 1, __ATOMIC_RELEASE);
    return NULL;
}

SCENARIO(statistics_that_race_with_resets_end_no_block)
{
    static struct request request;
    request.heap = create(0, NULL, 0);
    pthread_t server = start_thread(serve_and_reset, &request);
    while (__atomic_load_n(&request.count, __ATOMIC_ACQUIRE) == 0) {
        CHECK(stats_of(request.heap).live_blocks <= 1);
        usleep(200);
    }
    join_thread(server);
}

static void *free_first(void *argument)
{
    struct request *request = argument;
    mallocshim_heap_free(request->heap, request->blocks[0]);
    return NULL;
}

/* Requests this small come to be served from the caches alone, which a reset has a shorter way for. */
SCENARIO(small_requests_end_every_block_with_or_without_frees)
{
    static struct request request = {.random = 1};
    request.heap = create(0, NULL, 0);
    for (int round = 0; round < 20000; round++) {
        request.count = 1 + next_random(&request.random) % 40;
        for (size_t i = 0; i < request.count; i++) {
            size_t size = request.sizes[i] = any_size(&request.random, 9);
            size_t victim = 1 + next_random(&request.random) % 80;
            request.blocks[i] = memset(mallocshim_heap_alloc(request.heap, size), (unsigned char)(i | 1), size);
            if (victim <= i && request.sizes[victim] != 0) {
                mallocshim_heap_free(request.heap, request.blocks[victim]);
                request.sizes[victim] = 0;
            }
        }
        check_intact(&request);
        if (round % 101 == 0)
            join_thread(start_thread(free_first, &request));
        if (round % 499 == 0)
            mallocshim_heap_trim(request.heap);
        mallocshim_heap_reset(request.heap);
        for (size_t i = 0; i < request.count; i++)
            CHECK(mallocshim_heap_usable_size(request.heap, request.blocks[i]) == 0);
        if (round % 97 == 0)
            check_gone(&request);
    }
}

static void *serve_small_requests_and_reset(void *argument)
{
    struct request *request = argument;
    for (int round = 0; round < 3; round++) {
        request->count = 1 + next_random(&request->random) % 8;
        for (size_t i = 0; i < request->count; i++)
            request->blocks[i] = mallocshim_heap_alloc(request->heap, request->sizes[0] + 16 * (i % 2));
        mallocshim_heap_reset(request->heap);
        for (size_t i = 0; i < request->count; i++)
            CHECK(mallocshim_heap_usable_size(request->heap, request->blocks[i]) == 0);
    }
    return NULL;
}

/* The two threads use different bins, so what one's reset has noted would mislead the other's. */
SCENARIO(threads_that_take_turns_to_reset_end_their_own_blocks)
{
    static struct request ours = {.random = 1, .sizes = {16}}, theirs = {.random = 2, .sizes = {100}};
    ours.heap = theirs.heap = create(0, NULL, 0);
    for (int turn = 0; turn < 200; turn++) {
        serve_small_requests_and_reset(&ours);
        join_thread(start_thread(serve_small_requests_and_reset, &theirs));
    }
}

SCENARIO(a_reset_ends_the_blocks_of_other_threads)
{
    static struct request requests[3] = {{.random = 1}, {.random = 2}, {.random = 3}};
    mallocshim_heap *heap = requests[0].heap = requests[1].heap = requests[2].heap = create(0, NULL, 0);
    for (int round = 0; round < 40; round++) {
        pthread_t first = start_thread(serve, &requests[0]), second = start_thread(serve, &requests[1]);
        serve(&requests[2]);
        join_thread(first);
        join_thread(second);
        for (int i = 0; i < 3; i++)
            check_intact(&requests[i]);
        mallocshim_heap_reset(heap);

        /* No inspection comes between these resets, since that would open the gates that they leave claimed. */
        if (round % 2 == 0) {
            serve(&requests[2]);
            mallocshim_heap_reset(heap);
            join_thread(start_thread(serve, &requests[0]));
            mallocshim_heap_reset(heap);
        }
        for (int i = 0; i < 3; i++)
            check_gone(&requests[i]);
    }
}

/* The blocks may go at any moment, so nothing touches them. */
static void *allocate_and_reset(void *heap)
{
    uint64_t random = (uintptr_t)&random;
    for (int step = 1; step <= 100000; step++) {
        CHECK(mallocshim_heap_alloc(heap, any_size(&random, 14)) != NULL);
        if (next_random(&random) % 64 == 0)
            mallocshim_heap_reset(heap);
        if (step % 3000 == 0)
            mallocshim_heap_trim(heap);
        if (step % 10000 == 0)
            CHECK(mallocshim_heap_verify(heap) == 0);
    }
    return NULL;
}

SCENARIO(resets_race_with_allocations_and_trims)
{
    mallocshim_heap *heap = create(0, NULL, 0);
    pthread_t first = start_thread(allocate_and_reset, heap), second = start_thread(allocate_and_reset, heap);
    allocate_and_reset(heap);
    join_thread(first);
    join_thread(second);
    mallocshim_heap_reset(heap);
    CHECK(stats_of(heap).live_blocks == 0);
}

SCENARIO(a_reset_for_each_request_faults_no_pages_in)
{
    mallocshim_heap *heap = create(0, NULL, 0);
    long before = 0;
    for (int round = 0; round < 1100; round++) {
        before = round == 100 ? page_faults() : before;
        for (size_t size = 1; size < 2000; size += 20)
            memset(mallocshim_heap_alloc(heap, size), 1, size);
        mallocshim_heap_reset(heap);
    }
    CHECK(page_faults() - before < 500);
}

SCENARIO(after_a_reset_the_whole_limit_is_usable)
{
    mallocshim_heap *heap = create(4 * MIB, NULL, 0);
    CHECK(mallocshim_heap_alloc(heap, 100) != NULL);
    mallocshim_heap_reset(heap);
    CHECK(mallocshim_heap_alloc(heap, 4 * MIB - 64 * KIB) != NULL);
    for (size_t size = 32; size <= MIB; size *= 32) {
        mallocshim_heap_reset(heap);
        CHECK(fill_up(heap, size) >= 5 * MIB / 2 && stats_of(heap).peak_heap_bytes <= 4 * MIB);
    }
}

SCENARIO(a_heap_that_grows_exactly_starts_from_zero)
{
    mallocshim_heap_options options = {sizeof options, .policy = POLICY, .flags = MALLOCSHIM_GROW_EXACTLY};
    mallocshim_heap *heap = mallocshim_heap_create(&options);
    mallocshim_heap_free(heap, mallocshim_heap_alloc(heap, MIB));
    CHECK(mallocshim_heap_trim(heap) == 0 && stats_of(heap).heap_bytes >= MIB);
    mallocshim_heap_reset(heap);
    CHECK(stats_of(heap).peak_heap_bytes == 0);
}
