/* A program with a malloc of its own, in front of the preloaded one. Link with -rdynamic. */
#include "libc_probe.h"

static _Alignas(16) char pool[64][4 * KIB];
static int taken, freed;

void *malloc(size_t size) { return size <= sizeof *pool && taken < 64 ? pool[taken++] : NULL; }

void *calloc(size_t count, size_t size) { return malloc(count * size); }

void *realloc(void *block, size_t size) { return block == NULL ? malloc(size) : size <= sizeof *pool ? block : NULL; }

void free(void *block) { freed += block != NULL; }

SCENARIO(reallocarray_follows_the_programs_realloc)
{
    void *block = strdup("text");
    CHECK(reallocarray(opaque(block), 10, 10) == block && reallocarray(NULL, 10, 10) == pool[taken - 1]);
    CHECK(reallocarray(opaque(block), opaque_size(SIZE_MAX / 2 + 2), 2) == NULL && errno == ENOMEM);
}

SCENARIO(the_other_frees_follow_the_programs_free)
{
    void (*cfree)(void *) = dlsym(RTLD_DEFAULT, "cfree");
    void (*free_sized)(void *, size_t) = dlsym(RTLD_DEFAULT, "free_sized");
    void (*free_aligned_sized)(void *, size_t, size_t) = dlsym(RTLD_DEFAULT, "free_aligned_sized");
    freed = 0;
    cfree(malloc(10));
    free_sized(malloc(10), 10);
    free_aligned_sized(malloc(16), 16, 16);
    CHECK(freed == 3);
}
