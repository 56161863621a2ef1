/* Each scenario gets one line on standard error from a heap other than malloc's. */
#include "libc_probe.h"

#include "my_malloc.h"

static char buffer[4096];

static void refused(mallocshim_heap_options options)
{
    options.struct_size = sizeof options;
    CHECK(mallocshim_heap_create(&options) == NULL && errno == EINVAL);
}

SCENARIO(unknown_policy) { refused((mallocshim_heap_options){.policy = 99}); }

SCENARIO(unknown_flag) { refused((mallocshim_heap_options){.flags = 64}); }

SCENARIO(do_not_describe_a_buffer) { refused((mallocshim_heap_options){.buffer_size = 4096}); }

SCENARIO(too_small) { refused((mallocshim_heap_options){.buffer = buffer, .buffer_size = 900}); }

SCENARIO(cannot_run_inside_a_buffer)
{
    refused((mallocshim_heap_options){.policy = MALLOCSHIM_FAST, .buffer = buffer, .buffer_size = sizeof buffer});
}

SCENARIO(is_not_set) { CHECK(mallocshim_heap_create(&(mallocshim_heap_options){0}) == NULL && errno == EINVAL); }

SCENARIO(this_release_does_not_know)
{
    struct {
        mallocshim_heap_options known;
        size_t from_a_later_header;
    } options = {.known.struct_size = sizeof options};
    CHECK(mallocshim_heap_create(&options.known) != NULL);
    options.from_a_later_header = 1;
    CHECK(mallocshim_heap_create(&options.known) == NULL);

    options.known.struct_size = sizeof(size_t);
    options.known.policy = 99;
    CHECK(mallocshim_heap_create(&options.known) != NULL);
}

SCENARIO(double_free)
{
    mallocshim_heap *heap = mallocshim_heap_create(NULL);
    void *block = mallocshim_heap_alloc(heap, 100);
    mallocshim_heap_free(heap, block);
    mallocshim_heap_free(heap, block);
}

SCENARIO(foreign_pointer)
{
    mallocshim_heap *heap =
        mallocshim_heap_create(&(mallocshim_heap_options){sizeof(mallocshim_heap_options), .policy = MALLOCSHIM_FAST});
    free(malloc(100));
    void *block = mallocshim_heap_alloc(heap, 100);
    free(block);
    CHECK(malloc(100) != block);
}

SCENARIO(cannot_be_resized) { CHECK(realloc(ts_malloc_nolock(100), 200) == NULL); }
