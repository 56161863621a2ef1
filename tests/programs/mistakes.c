/* Threads mix bad frees and stray writes into random work on blocks, and a model says what each call must do. */
#include "libc_probe.h"

enum { THREADS = 4, PLACES = 3000, STEPS = 60000, LARGEST = 600000 };

/* The model. A place holds a live block, and remembers one that was freed. Threads take turns, so that none can be
 * handed a freed slot between the look at the model and the mistake. */
static struct place {
    unsigned char *live, *freed, value;
    size_t size, freed_size;
} places[PLACES];
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static mallocshim_heap *heap;
static long refusals, stray_writes;

static const char *try_free(void *block)
{
    return heap ? mallocshim_heap_try_free(heap, block) : mallocshim_try_free(block);
}

static int overlaps_a_live_block(const unsigned char *start, size_t size)
{
    for (struct place *place = places; place < places + PLACES; place++) {
        if (place->live != NULL && start < place->live + place->size && place->live < start + size)
            return 1;
    }
    return 0;
}

static void replace(struct place *place, uint64_t *random)
{
    if (place->live != NULL) {
        CHECK(is_filled(place->live, place->size, place->value));
        place->freed = opaque(place->live);
        place->freed_size = place->size;
        if (heap)
            mallocshim_heap_free(heap, place->live);
        else
            free(place->live);
        place->live = NULL;
        return;
    }

    uint32_t kind = next_random(random) % 256;
    size_t size = 1 + next_random(random) % (kind == 0 ? LARGEST : kind < 32 ? 3000 : 200);
    unsigned char *block = heap ? mallocshim_heap_alloc(heap, size) : malloc(size);
    place->size = heap ? mallocshim_heap_usable_size(heap, block) : malloc_usable_size(block);
    CHECK(place->size >= size && !overlaps_a_live_block(block, place->size));
    place->live = memset(block, place->value = (unsigned char)next_random(random), place->size);
}

static void make_a_mistake(struct place *place, uint64_t *random)
{
    if (place->live != NULL)
        CHECK(strstr(try_free(place->live + 1 + next_random(random) % (place->size - 1)), "interior") != NULL);
    if (place->freed == NULL || overlaps_a_live_block(place->freed, place->freed_size))
        return;

    const char *cause = try_free(place->freed);
    CHECK(cause != NULL);
    refusals++;

    /* Memory that has gone back to the system is no longer the heap's, and a write there would fault. */
    if (strstr(cause, "foreign") != NULL)
        return;
    CHECK(strstr(cause, "double free") != NULL || strstr(cause, "interior") != NULL);
    if (strstr(try_free(place->freed + place->freed_size - 1), "foreign") == NULL) {
        memset(place->freed, (int)next_random(random), place->freed_size);
        stray_writes++;
    }
}

static void *work(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    for (int step = 0; step < STEPS / THREADS; step++) {
        pthread_mutex_lock(&turn);
        (step % 8 ? replace : make_a_mistake)(&places[next_random(&random) % PLACES], &random);
        pthread_mutex_unlock(&turn);
        if (step % 500 == 0)
            sched_yield();
    }
    return NULL;
}

static mallocshim_stats checked_stats(void)
{
    mallocshim_stats stats = {.struct_size = sizeof stats};
    CHECK((heap ? mallocshim_heap_get_stats(heap, &stats) : mallocshim_get_stats(&stats)) == 0);
    CHECK((heap ? mallocshim_heap_verify(heap) : mallocshim_verify()) == 0);
    return stats;
}

static void run_threads(void *(*run)(void *))
{
    pthread_t threads[THREADS];
    pthread_mutex_lock(&turn); /* libc allocates for each thread, outside the model. */
    for (uintptr_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(run, (void *)(i + 1));
    pthread_mutex_unlock(&turn);
    for (int i = 0; i < THREADS; i++)
        join_thread(threads[i]);
}

static void *wait_for_the_others(void *unused)
{
    pthread_mutex_lock(&turn);
    pthread_mutex_unlock(&turn);
    return unused;
}

static void check_against_the_model(void)
{
    run_threads(wait_for_the_others);
    mallocshim_stats expected = checked_stats();
    run_threads(work);
    for (struct place *place = places; place < places + PLACES; place++) {
        expected.live_blocks += place->live != NULL;
        expected.live_bytes += place->live != NULL ? place->size : 0;
    }
    CHECK(checked_stats().live_blocks == expected.live_blocks && checked_stats().live_bytes == expected.live_bytes);
    CHECK(refusals > 500 && stray_writes > 500);
}

SCENARIO(in_the_process_heap) { check_against_the_model(); }

SCENARIO(in_the_gaps_among_survivors)
{
    for (size_t size = 48; size < 2 * KIB; size *= 5) {
        int count = 0;
        for (void **block = allocate_chain(8 * MIB, size), **next; block != NULL; block = next) {
            next = *block;
            free(count++ % 10 != 0 ? block : NULL);
        }
    }
    unsigned char *end_of_survivors = sbrk(0);
    check_against_the_model();
    int guests = 0;
    for (struct place *place = places; place < places + PLACES; place++)
        guests += place->live != NULL && place->live < end_of_survivors - 2 * MIB;
    CHECK(guests > 50);
}

SCENARIO(in_a_heap_that_threads_share)
{
    heap =
        mallocshim_heap_create(&(mallocshim_heap_options){sizeof(mallocshim_heap_options), .policy = MALLOCSHIM_FAST});
    check_against_the_model();
}

/* Whatever became of its slab and its region, a freed block is refused, and holds nothing that the heap needs. */
SCENARIO(blocks_whose_memory_has_changed_hands_are_refused)
{
    enum { COUNT = 200 };
    static char *stale[COUNT], *live[COUNT];
    CHECK(mallopt(M_MMAP_MAX, 0) == 1);
    for (size_t size = 48; size < 3 * MIB; size *= 6) {
        for (int trims = 0; trims <= 1; trims++) {
            for (int i = 0; i < COUNT; i++)
                stale[i] = malloc(size);
            for (int i = 0; i < COUNT; i++)
                free(stale[i]);
            if (trims)
                malloc_trim(0);
            for (int i = 0; i < COUNT; i++) {
                CHECK(try_free(stale[i]) != NULL);
                if (stale[i] + size <= (char *)sbrk(0))
                    memset(stale[i], 0x41, size < 64 * KIB ? size : 64 * KIB);
            }

            for (int i = 0; i < COUNT; i++)
                live[i] = malloc(size * 5 / 7);
            for (int i = 0; i < COUNT; i++) {
                int is_handed_out_again = 0;
                for (int j = 0; j < COUNT; j++)
                    is_handed_out_again |= stale[i] == live[j];
                CHECK(is_handed_out_again || try_free(stale[i]) != NULL);
            }
            for (int i = 0; i < COUNT; i++)
                CHECK(try_free(live[i]) == NULL);
            verify_heap();
        }
    }
}

SCENARIO(a_slot_that_was_never_handed_out_is_refused)
{
    char *block = malloc(2000);
    CHECK(strstr(mallocshim_try_free(block + 3 * malloc_usable_size(block)), "double free") != NULL);
}

SCENARIO(refills_come_in_address_order)
{
    static char *blocks[50000];
    uint64_t random = 1;
    for (int i = 0; i < 50000; i++)
        blocks[i] = malloc(48);
    for (int left = 50000; left > 1000; left--) {
        char **chosen = &blocks[next_random(&random) % left];
        free(*chosen);
        *chosen = blocks[left - 1];
    }

    int neighbours = 0;
    for (char *last = NULL, *next, **slot = blocks + 1000; slot < blocks + 50000; slot++, last = next)
        neighbours += (next = malloc(48)) == last + 48;
    CHECK(neighbours > 45000);
}

/* Every address in and just after some slabs of each class is taken for a block only if one starts there. */
SCENARIO(only_the_start_of_a_live_slot_is_accepted)
{
    heap =
        mallocshim_heap_create(&(mallocshim_heap_options){sizeof(mallocshim_heap_options), .policy = MALLOCSHIM_FAST});
    for (size_t size = 16; size <= 128 * KIB; size++) {
        size_t count = 2 + 48 * KIB / size, accepted = 0;
        char *low = (char *)UINTPTR_MAX, *high = NULL;
        for (size_t i = 0; i < count; i++) {
            char *block = mallocshim_heap_alloc(heap, size);
            size = mallocshim_heap_usable_size(heap, block);
            low = block < low ? block : low;
            high = block > high ? block : high;
        }
        for (char *address = low; address < high + size + 16 * KIB; address++)
            accepted += mallocshim_heap_usable_size(heap, address) != 0;
        CHECK(accepted == count);
        mallocshim_heap_reset(heap);
    }
}
