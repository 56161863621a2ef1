/* Blocks of one size fill the gaps among the survivors of another, and every promise holds for them there. */
#include "libc_probe.h"

enum { MOST = 600000, NATIVE = 112, KEPT_ONE_IN = 12, GUESTS = 2000 };

static mallocshim_heap *heap;
static char *natives[MOST], *guests[GUESTS];
static int native_count;

static void *take(size_t size) { return heap ? mallocshim_heap_alloc(heap, size) : malloc(size); }

static const char *try_free(void *block)
{
    return heap ? mallocshim_heap_try_free(heap, block) : mallocshim_try_free(block);
}

static mallocshim_stats checked_stats(void)
{
    mallocshim_stats stats = {.struct_size = sizeof stats};
    CHECK((heap ? mallocshim_heap_get_stats(heap, &stats) : mallocshim_get_stats(&stats)) == 0);
    CHECK((heap ? mallocshim_heap_verify(heap) : mallocshim_verify()) == 0);
    return stats;
}

static void use_own_heap(size_t limit)
{
    mallocshim_heap_options options = {sizeof options, .policy = MALLOCSHIM_FAST, .limit = limit};
    CHECK((heap = mallocshim_heap_create(&options)) != NULL);
}

/* Leaves 16 MiB of slabs in which every page has survivors. */
static void *leave_survivors(void *unused)
{
    native_count = 16 * MIB / NATIVE;
    for (int i = 0; i < native_count; i++)
        natives[i] = memset(take(NATIVE), 'n', NATIVE);
    for (int i = 0; i < native_count; i++)
        CHECK(i % KEPT_ONE_IN == 0 || try_free(natives[i]) == NULL);
    return unused;
}

static int is_guest(void *block) { return (char *)block > natives[0] && (char *)block < natives[native_count - 1]; }

static void check_survivors(void)
{
    for (int i = 0; i < native_count; i += KEPT_ONE_IN)
        CHECK(is_filled(natives[i], NATIVE, 'n'));
    checked_stats();
}

static void take_guests(size_t size)
{
    int count = 0;
    for (int i = 0; i < GUESTS; i++)
        count += is_guest(guests[i] = memset(take(size), 'g', size));
    CHECK(count > GUESTS / 2);
}

static void *free_guests(void *unused)
{
    for (int i = 0; i < GUESTS; i++)
        CHECK(try_free(guests[i]) == NULL && try_free(guests[i]) != NULL);
    return unused;
}

/* A cache that evicts at random is replaced once for each size. Gives the peak as a multiple of the cache's size. */
static double run_cache(size_t capacity, const size_t *means)
{
    static uint32_t sizes[MOST];
    memset(sizes, 0, sizeof sizes);
    memset(natives, 0, sizeof natives);
    uint64_t random = 1;
    size_t before = resident(), peak = 0, held = 0, count = 0;
    for (; *means != 0; means++) {
        for (size_t added = 0; added < capacity; added += sizes[count++]) {
            while (held > capacity) {
                size_t victim = next_random(&random) % count--;
                free(natives[victim]);
                held -= sizes[victim];
                natives[victim] = natives[count], sizes[victim] = sizes[count];
            }
            held += sizes[count] = *means * 2 / 3 + next_random(&random) % (*means * 2 / 3);
            natives[count] = memset(malloc(sizes[count]), 1, sizes[count]);
        }
        peak = resident() - before > peak ? resident() - before : peak;
        verify_heap();
    }
    return (double)peak / capacity;
}

SCENARIO(rising_sizes_reuse_the_gaps) { CHECK(run_cache(32 * MIB, (size_t[]){80, 180, 400, 900, 2000, 0}) < 2.3); }

SCENARIO(falling_sizes_reuse_the_gaps) { CHECK(run_cache(32 * MIB, (size_t[]){2000, 900, 400, 180, 80, 0}) < 1.6); }

SCENARIO(steady_sizes_need_no_second_table)
{
    CHECK(run_cache(32 * MIB, (size_t[]){400, 400, 400, 400, 0}) < 1.2);
    CHECK(checked_stats().side_table_bytes < MIB);
}

SCENARIO(every_bad_free_of_a_guest_is_refused)
{
    leave_survivors(NULL);
    for (size_t size = 16; size < KIB; size = 3 * size - 16) {
        take_guests(size);
        for (int i = 0; i < GUESTS; i += 50) {
            for (size_t offset = 1; offset < size; offset += offset < 16 ? 15 : 16)
                CHECK(strstr(try_free(guests[i] + offset), "interior") != NULL);
        }
        join_thread(start_thread(free_guests, NULL));
        malloc_trim(0);
        for (int i = 0; i < GUESTS; i++) {
            if (!is_guest(guests[i]) || malloc_usable_size(guests[i]) != 0)
                continue;
            CHECK(try_free(guests[i]) != NULL);
            CHECK(i % 50 != 0 || strstr(try_free(guests[i]), "foreign") == NULL);
        }
        check_survivors();
    }
}

SCENARIO(aligned_requests_are_aligned_among_guests)
{
    leave_survivors(NULL);
    int aligned_guests = 0;
    for (size_t alignment = 32; alignment <= 512; alignment *= 2) {
        take_guests(alignment);
        free_guests(NULL);
        for (int i = 0; i < GUESTS; i++) {
            void *block = i % 2 ? memalign(alignment, alignment) : NULL;
            CHECK(block != NULL || posix_memalign(&block, alignment, alignment - 8) == 0);
            CHECK(is_aligned(memset(block, 'a', alignment - 8), alignment));
            aligned_guests += is_guest(block);
            free(i % 3 == 0 ? malloc(alignment) : NULL);
        }
    }
    CHECK(aligned_guests > 4 * GUESTS);
    check_survivors();
}

static void resize_and_clear_guests(void)
{
    for (int i = 0; i < GUESTS; i++) {
        CHECK(malloc_usable_size(guests[i]) == 208 && realloc(opaque(guests[i]), 150) == guests[i]);
        CHECK(is_filled(guests[i] = realloc(guests[i], 300 + i), 150, 'g'));
        CHECK(is_filled(calloc(1, 200), 200, 0));
    }
    free_guests(NULL);
    check_survivors();
}

SCENARIO(guests_are_measured_resized_and_cleared_on_both_sides_of_a_fork)
{
    leave_survivors(NULL);
    take_guests(200);
    run_in_child(resize_and_clear_guests);
    resize_and_clear_guests();
}

SCENARIO(a_thread_borrows_from_the_shard_of_another)
{
    free(malloc(1));
    join_thread(start_thread(leave_survivors, NULL));
    take_guests(500);
    free_guests(NULL);
    check_survivors();
}

SCENARIO(the_free_pages_of_a_host_go_back_and_the_host_ends_with_its_last_block)
{
    size_t slabs = checked_stats().slabs;
    leave_survivors(NULL);
    for (int round = 0; round < 6; round++) {
        take_guests(1000);
        for (int i = 0; i < GUESTS; i++)
            natives[native_count + round * GUESTS + i] = guests[i];
    }
    for (int i = 0; i < native_count; i += KEPT_ONE_IN)
        free(natives[i]);
    for (int i = 0; i < 6 * GUESTS; i++)
        free(i % 50 != 0 ? natives[native_count + i] : NULL);
    malloc_trim(0);
    CHECK(checked_stats().resident_bytes < 2 * MIB);
    for (int i = 0; i < 6 * GUESTS; i += 50)
        CHECK(is_filled(natives[native_count + i], 1000, 'g') && try_free(natives[native_count + i]) == NULL);
    malloc_trim(0);
    CHECK(checked_stats().slabs <= slabs);
}

static int add_up(const mallocshim_block *block, void *context)
{
    static char *last_end;
    mallocshim_stats *sums = context;
    CHECK((char *)block->address >= last_end || sums->live_blocks + sums->free_blocks == 0);
    last_end = (char *)block->address + block->size;
    *(block->is_free ? &sums->free_blocks : &sums->live_blocks) += 1;
    sums->live_bytes += block->is_free ? 0 : block->size;
    return 0;
}

SCENARIO(an_own_heap_walks_and_resets_its_guests)
{
    use_own_heap(0);
    for (int round = 0; round < 3; round++) {
        take(NATIVE);
        round == 1 ? join_thread(start_thread(leave_survivors, NULL)) : leave_survivors(NULL);
        take_guests(300);
        mallocshim_stats stats = checked_stats(), sums = {0};
        CHECK(mallocshim_heap_walk(heap, add_up, &sums) == 0);
        CHECK(sums.live_blocks == stats.live_blocks && sums.live_bytes == stats.live_bytes);
        CHECK(sums.free_blocks == stats.free_blocks);

        for (int again = 0; again < 3; again++) {
            mallocshim_heap_reset(heap);
            for (int i = 0; i < GUESTS; i++)
                CHECK(try_free(guests[i]) != NULL);
            for (int i = 0; i < GUESTS; i++)
                guests[i] = i < 20 ? take(300) : guests[i];
            CHECK(checked_stats().live_blocks == 20);
        }
        mallocshim_heap_release(heap);
    }
}

SCENARIO(a_heap_at_its_limit_gives_its_gaps_to_any_size)
{
    use_own_heap(17 * MIB);
    leave_survivors(NULL);
    size_t supplied = 0;
    while (take(600) != NULL)
        supplied += 600;
    CHECK(supplied > 7 * MIB);
    check_survivors();
}

SCENARIO(a_small_limit_has_slabs)
{
    use_own_heap(MIB);
    CHECK(take(100) != NULL && checked_stats().slabs == 1);
}
