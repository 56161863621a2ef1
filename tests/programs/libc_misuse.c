/* Each scenario makes one bad call, after printing the pointer. A name starts with the function and the cause. */
#include "libc_probe.h"

static void *announce(void *pointer)
{
    char line[32];
    CHECK(write(STDOUT_FILENO, line, (size_t)snprintf(line, sizeof line, "%p\n", pointer)) > 0);
    return opaque(pointer);
}

/* If the program goes on, the bad block must not have been listed: no block comes out twice. */
static void check_heap_is_whole(size_t size)
{
    static void *blocks[500];
    for (int i = 0; i < 500; i++)
        memset(blocks[i] = malloc(size), i, size);
    for (int i = 0; i < 500; i++)
        CHECK(is_filled(blocks[i], size, (unsigned char)i));
    verify_heap();
}

static void misuse_free(void *pointer, size_t size)
{
    free(announce(pointer));
    check_heap_is_whole(size);
}

static void *freed_block(size_t size)
{
    void *block = malloc(size), *copy = opaque(block);
    CHECK(malloc(size) != NULL);
    free(block);
    return copy;
}

SCENARIO(free_double_small) { misuse_free(freed_block(40), 40); }

SCENARIO(free_double_large) { misuse_free(freed_block(100000), 100000); }

SCENARIO(free_double_after_many_frees)
{
    void *chain = allocate_chain(MIB, 200), *block = malloc(200), *copy = opaque(block);
    CHECK(malloc(200) != NULL);
    free_chain(chain);
    free(block);
    misuse_free(copy, 200);
}

static void *free_twice(void *block)
{
    free(opaque(block));
    misuse_free(block, 40);
    return NULL;
}

SCENARIO(free_double_in_another_thread)
{
    void *block = malloc(40);
    CHECK(malloc(40) != NULL);
    join_thread(start_thread(free_twice, block));
}

SCENARIO(free_interior_misaligned) { misuse_free((char *)malloc(40) + 1, 40); }

SCENARIO(free_interior_aligned) { misuse_free((char *)calloc(1, 200) + 16, 200); }

SCENARIO(free_interior_of_a_mapping) { misuse_free((char *)calloc(1, 64 * MIB) + 4096, 40); }

SCENARIO(free_foreign_on_the_stack)
{
    _Alignas(16) char local[64] = {0};
    misuse_free(local + 16, 40);
}

SCENARIO(free_foreign_static)
{
    static _Alignas(16) char global[64];
    free(malloc(40));
    misuse_free(global + 16, 40);
}

SCENARIO(free_foreign_wild)
{
    free(malloc(40));
    misuse_free((void *)0xdeadbeefdeadbee0, 40);
}

SCENARIO(realloc_double_small)
{
    CHECK(realloc(announce(freed_block(40)), 400) == NULL);
    check_heap_is_whole(40);
}

SCENARIO(realloc_interior_aligned)
{
    CHECK(realloc(announce((char *)calloc(1, 200) + 16), 100) == NULL);
    check_heap_is_whole(200);
}

SCENARIO(realloc_foreign_on_the_stack)
{
    _Alignas(16) char local[64] = {0};
    CHECK(realloc(announce(local + 16), 100) == NULL);
}
