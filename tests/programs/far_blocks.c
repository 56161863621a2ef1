/* Mappings that lie a multiple of 32 GiB from the slabs of a busy thread: the distance at which the root of the slabs'
 * map wraps around. -DOWN_HEAP puts them all in a heap of one's own. */
#include "libc_probe.h"

#ifdef OWN_HEAP
static mallocshim_heap *heap;
#define malloc(size) mallocshim_heap_alloc(heap, size)
#define free(block) mallocshim_heap_free(heap, block)
#define realloc(block, size) mallocshim_heap_realloc(heap, block, size)
#define malloc_usable_size(block) mallocshim_heap_usable_size(heap, block)
#endif

static const size_t wrap = 32 * GIB;
static _Atomic uintptr_t busy_place;
static atomic_long replacements;

/* Each block is a run to itself, so each call rewrites the map. */
static void *replace_forever(void *unused)
{
    for (;; replacements++) {
        void *block = malloc(160 * KIB);
        busy_place = replacements == 100 ? (uintptr_t)block & -(4 * KIB) : busy_place;
        free(block);
    }
    return unused;
}

/* New mappings come downward, so each untouched block moves the next one down by its size. */
static char *allocate_far_away(size_t *size)
{
#ifdef OWN_HEAP
    heap =
        mallocshim_heap_create(&(mallocshim_heap_options){sizeof(mallocshim_heap_options), .policy = MALLOCSHIM_FAST});
#endif
    free(malloc(1));
    start_thread(replace_forever, NULL);
    while (replacements <= 100)
        sched_yield();

    *size = 99 * MIB + 4 * KIB;
    for (int tries = 0; tries < 500; tries++) {
        char *block = malloc(*size);
        size_t excess = ((uintptr_t)block - busy_place) % wrap;
        CHECK(block != NULL);
        if (excess == 0)
            return block;
        *size = excess > 40 * MIB && excess < GIB ? excess : 900 * MIB + 4 * KIB;
    }
    _exit(SKIPPED);
}

SCENARIO(a_far_block_is_measured_resized_and_freed)
{
    size_t size;
    char *block = allocate_far_away(&size);
    size_t usable = malloc_usable_size(block);
    while (replacements < 3000000) {
        block[0] = 7;
        for (int i = 0; i < 50; i++)
            CHECK(malloc_usable_size(block) == usable && realloc(opaque(block), size) == block && block[0] == 7);
        free(block);
        block = malloc(size);
    }
}
