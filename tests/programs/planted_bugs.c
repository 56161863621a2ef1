/* Bugs for Valgrind and AddressSanitizer to find, and correct work that they must pass. SOURCE names the allocator. */
#include "scenario.h"

#include "mallocshim.h"
#include "my_malloc.h"
#include "mymalloc.h"
#undef malloc
#undef free

#include <sys/mman.h>

static mallocshim_heap *heap;
static char buffer[4 * MIB];

static int is(const char *source) { return strcmp(getenv("SOURCE"), source) == 0; }

static void *take(size_t size)
{
    if (is("first-fit") || is("nolock") || is("arena"))
        return is("arena") ? mymalloc(size, "", 0) : is("nolock") ? ts_malloc_nolock(size) : ff_malloc(size);

    mallocshim_heap_options options = {.struct_size = sizeof options, .policy = is("fast") ? MALLOCSHIM_FAST : 0};
    if (is("buffer"))
        options.buffer = buffer, options.buffer_size = sizeof buffer;
    heap = heap ? heap : mallocshim_heap_create(&options);
    return mallocshim_heap_alloc(heap, size);
}

static void give(void *block)
{
    if (heap)
        mallocshim_heap_free(heap, block);
    else
        is("arena") ? myfree(block, "", 0) : is("nolock") ? ts_free_nolock(block) : ff_free(block);
}

SCENARIO(overflow)
{
    give(take(100));
    char *block = take(100);
    ((char *)opaque(block))[100] = 1;
    give(block);
}

SCENARIO(use_after_free)
{
    char *block = take(100);
    give(block);
    ((char *)opaque(block))[40] = 1;
}

SCENARIO(leak)
{
    for (int i = 0; i < 10; i++)
        opaque(take(100));
}

static void *work(void *seed)
{
    uint64_t random = (uintptr_t)seed, placement = 0;
    size_t largest = is("arena") ? 100 : 3000, sizes[16] = {0};
    char *blocks[16] = {0}, *first = take(1);
    for (int i = 0; i < 2000; i++) {
        size_t slot = next_random(&random) % 16, size = 1 + next_random(&random) % largest;
        CHECK(is_filled(blocks[slot], sizes[slot], (unsigned char)slot));
        if (heap && i % 3 == 0) {
            blocks[slot] = mallocshim_heap_realloc(heap, blocks[slot], size);
            CHECK(is_filled(blocks[slot], size < sizes[slot] ? size : sizes[slot], (unsigned char)slot));
        } else {
            give(blocks[slot]);
            blocks[slot] = take(size);
        }
        memset(blocks[slot], (int)slot, sizes[slot] = size);
        placement = 31 * placement + ((uintptr_t)blocks[slot] - (uintptr_t)first) % (4 * KIB);
    }
    for (int slot = 0; slot < 16; slot++)
        give(blocks[slot]);
    give(first);
    return (void *)placement;
}

static int count_block(const mallocshim_block *block, void *count) { return *(int *)count += block->is_free, 0; }

static void use_the_rest_of_a_heap(void)
{
    char *zeros = mallocshim_heap_calloc(heap, MIB, 1), *small = take(10);
    CHECK(is_filled(zeros, MIB, 0) && (zeros = mallocshim_heap_realloc(heap, zeros, 2 * MIB)) != NULL);
    memset(zeros, 1, 2 * MIB);
    memset(small, 1, mallocshim_heap_usable_size(heap, small));
    int holes = 0;
    CHECK(mallocshim_heap_walk(heap, count_block, &holes) == 0 && holes > 0 && mallocshim_heap_verify(heap) == 0);
    mallocshim_heap_reset(heap);
    memset(take(100), 1, 100);
    mallocshim_heap_destroy(heap);

    /* What the heap had is anyone's again. */
    memset(buffer, 1, sizeof buffer);
    for (int i = 0; i < 4; i++)
        memset(mmap(NULL, 20 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1, 20 * MIB);
}

SCENARIO(correct)
{
    void *placement = work(NULL);
    size_t figures[] = {get_data_segment_size(), get_data_segment_free_space_size(),
                        get_largest_free_data_segment_size()};
    pthread_t other = start_thread(work, &other);
    work(NULL);
    join_thread(other);
    /* fast empties its caches by the clock, so its places may differ between any two runs. */
    printf("%p %zu %zu %zu\n", is("fast") ? NULL : placement, figures[0], figures[1], figures[2]);
    CHECK(mallocshim_verify() == 0);

    /* A block of libc's that only one of ours points to is no leak. */
    static void **volatile kept;
    if (heap)
        use_the_rest_of_a_heap();
    else if (!is("arena"))
        *(kept = take(sizeof *kept)) = malloc(100);
}
