/* Heaps of one's own. -DPOLICY= names the policy. */
#include "own_heap.h"
#include "seccomp.h"

static int free_if_live(const mallocshim_block *block, void *heap)
{
    if (!block->is_free)
        mallocshim_heap_free(heap, block->address);
    return 0;
}

static void use_every_call(mallocshim_heap *heap)
{
    char *block = memset(mallocshim_heap_alloc(heap, 100), 7, 100);
    CHECK(is_aligned(block, 16) && mallocshim_heap_usable_size(heap, block) >= 100);
    CHECK(mallocshim_heap_alloc(heap, 0) != mallocshim_heap_alloc(heap, 0));
    CHECK(is_aligned(mallocshim_heap_aligned_alloc(heap, 256, 10), 256));
    CHECK(mallocshim_heap_aligned_alloc(heap, 24, 10) == NULL && errno == EINVAL);
    CHECK(mallocshim_heap_alloc(heap, SIZE_MAX) == NULL && errno == ENOMEM);
    CHECK(mallocshim_heap_realloc(heap, block, SIZE_MAX) == NULL && errno == ENOMEM);
    CHECK((block = mallocshim_heap_realloc(heap, block, 3 * MIB)) != NULL && is_filled(block, 100, 7));
    CHECK((block = mallocshim_heap_realloc(heap, block, 50)) != NULL && is_filled(block, 50, 7));
    CHECK(mallocshim_heap_resize(heap, block, 49) == block && mallocshim_heap_resize(heap, block, SIZE_MAX) == NULL);
    CHECK(mallocshim_heap_realloc(heap, block, 0) == NULL && mallocshim_heap_realloc(heap, NULL, 0) != NULL);
    mallocshim_heap_free(heap, NULL);

    void *moved;
    CHECK(is_filled(block = mallocshim_heap_calloc(heap, 25, 2), 50, 0) && !mallocshim_heap_calloc(heap, SIZE_MAX, 2));
    CHECK(mallocshim_heap_try_aligned_realloc(heap, memset(block, 7, 50), 8192, 300, &moved) == NULL);
    CHECK(is_aligned(moved, 8192) && is_filled(moved, 50, 7) && !mallocshim_heap_free_nowait(heap, (char *)moved + 16));
    if (!mallocshim_heap_free_nowait(heap, moved))
        mallocshim_heap_free(heap, moved);
    CHECK(mallocshim_heap_alloc_nowait(heap, GIB) == NULL);

    CHECK(stats_of(heap).live_blocks == 4);
    CHECK(mallocshim_heap_walk(heap, free_if_live, heap) == 0 && stats_of(heap).live_blocks == 0);
}

SCENARIO(every_call_works_and_leaves_the_process_heap_alone)
{
    void *program_break = sbrk(0);
    use_every_call(create(0, NULL, 0));
    CHECK(sbrk(0) == program_break);
}

SCENARIO(a_limit_holds_and_a_reset_starts_afresh)
{
    mallocshim_heap *heap = create(4 * MIB, NULL, 0);
    for (size_t size = 1024; size <= MIB; size *= 32) {
        CHECK(fill_up(heap, size) >= 3 * MIB && stats_of(heap).peak_heap_bytes <= 4 * MIB);
        mallocshim_heap_reset(heap);
        CHECK(stats_of(heap).heap_bytes == 0 && stats_of(heap).live_blocks == 0);
    }
}

SCENARIO(a_limit_is_mostly_usable_and_a_larger_one_never_supplies_less)
{
    size_t supplied_before = 0;
    for (size_t limit = 64 * KIB; limit < 12 * MIB; limit += limit / 3) {
        mallocshim_heap *heap = create(limit, NULL, 0);
        uint64_t random = 1;
        size_t supplied = 0;
        for (size_t size; mallocshim_heap_alloc(heap, size = 16 + next_random(&random) % 1000) != NULL;)
            supplied += size;
        CHECK(supplied >= limit / 100 * 80 && supplied >= supplied_before);
        supplied_before = supplied;
        mallocshim_heap_destroy(heap);
    }
}

static mallocshim_heap *_Atomic lent;

static void *use_each_lent_heap(void *unused)
{
    for (;; lent = NULL) {
        while (lent == NULL)
            sched_yield();
        mallocshim_heap_free(lent, memset(mallocshim_heap_alloc(lent, 100), 1, 100));
    }
    return unused;
}

static void lend(mallocshim_heap *heap)
{
    for (lent = heap; lent != NULL;)
        sched_yield();
}

SCENARIO(ten_thousand_heaps_leave_nothing_in_an_idle_thread)
{
    start_thread(use_each_lent_heap, NULL);
    size_t before = 0;
    for (int i = 0; i < 10000; i++) {
        mallocshim_heap *heap = create(0, NULL, 0);
        lend(heap);
        if (i % 100 == 0) {
            mallocshim_heap_reset(heap);
            lend(heap);
            CHECK(stats_of(heap).live_blocks == 0);
        }
        mallocshim_heap_destroy(heap);
        before = i == 0 ? memory_figure("VmSize") : before;
    }
    CHECK(memory_figure("VmSize") <= before);
}

SCENARIO(destroying_gives_everything_back)
{
    size_t before = 0;
    for (int i = 0; i < 200; i++) {
        mallocshim_heap *heap = create(0, NULL, 0);
        for (size_t size = 1; size < 100 * MIB; size *= 3)
            CHECK(mallocshim_heap_alloc(heap, size) != NULL);
        mallocshim_heap_destroy(heap);
        before = i == 0 ? memory_figure("VmSize") : before;
    }
    CHECK(memory_figure("VmSize") < before + 8 * MIB);
    mallocshim_heap_destroy(NULL);
}

SCENARIO(a_bad_pointer_is_named_and_changes_nothing)
{
    mallocshim_heap *heap = create(0, NULL, 0), *other = create(0, NULL, 0);
    char *block = memset(mallocshim_heap_alloc(heap, 100), 0, 100), *theirs = mallocshim_heap_alloc(other, 100);
    void *result;
    CHECK(strstr(mallocshim_heap_try_free(heap, block + 16), "interior") != NULL);
    CHECK(strstr(mallocshim_heap_try_free(heap, theirs), "foreign") != NULL);
    CHECK(strstr(mallocshim_heap_try_free(heap, malloc(100)), "foreign") != NULL);
    CHECK(strstr(mallocshim_heap_try_realloc(heap, theirs, 10, &result), "foreign") != NULL && result == NULL);
    CHECK(strstr(mallocshim_try_free(block), "foreign") != NULL);
    void *neighbours[] = {mallocshim_heap_alloc(heap, 100), mallocshim_heap_alloc(heap, 100)};
    CHECK(mallocshim_heap_try_free(heap, block) == NULL && mallocshim_heap_try_free(heap, neighbours[0]) == NULL);
    CHECK(strstr(mallocshim_heap_try_free(heap, block), "double") != NULL);
    CHECK(stats_of(heap).live_blocks == 1 && stats_of(other).live_blocks == 1);

    mallocshim_heap_reset(other);
    CHECK(mallocshim_heap_try_free(other, theirs) != NULL);
}

static void *churn(void *heap)
{
    uint64_t random = (uintptr_t)&random;
    unsigned char *blocks[64] = {0};
    for (int step = 0; step < 100000; step++) {
        unsigned char **slot = &blocks[next_random(&random) % 64], size = (unsigned char)(next_random(&random) | 1);
        CHECK(*slot == NULL || is_filled(*slot, **slot, **slot));
        mallocshim_heap_free(heap, *slot);
        *slot = memset(mallocshim_heap_alloc(heap, size), size, size);
    }
    return NULL;
}

SCENARIO(threads_join_in_on_a_heap_that_one_was_using)
{
    for (int round = 0; round < 10; round++) {
        mallocshim_heap *heap = create(0, NULL, 0);
        pthread_t threads[3] = {start_thread(churn, heap), start_thread(churn, heap), start_thread(churn, heap)};
        for (int i = 0; i < 3; i++)
            join_thread(threads[i]);
        CHECK(stats_of(heap).live_blocks == 3 * 64);
        mallocshim_heap_destroy(heap);
    }
}

SCENARIO(in_a_buffer_every_call_works_with_no_system_call)
{
    static char buffer[8 * MIB];
    allow_only((unsigned[]){SYS_write, SYS_exit_group}, 2);
    mallocshim_heap *heap = create(0, memset(buffer, 0xee, sizeof buffer), sizeof buffer);
    use_every_call(heap);
    for (int i = 0; i < 3; i++) {
        CHECK(fill_up(heap, 1000) > sizeof buffer / 100 * 97);
        mallocshim_heap_reset(heap);
    }
    mallocshim_heap_destroy(heap);
}

SCENARIO(in_a_buffer_of_any_size_and_alignment_nothing_strays_outside)
{
    static char memory[80 * KIB];
    for (size_t size = 2 * KIB; size < 70 * KIB; size += 1001) {
        char *buffer = (char *)memset(memory, 0xee, sizeof memory) + 64 + size % 61;
        CHECK(fill_up(create(0, buffer, size), 24) / 24 * 32 + 1960 > size / 100 * 97);
        CHECK(is_filled(memory, (size_t)(buffer - memory), 0xee) && is_filled(buffer + size, 64, 0xee));
    }
}
