/* The result of each call, as glibc gives it. These run on glibc too. */
#include "libc_probe.h"

#define FAILS(call) (errno = 0, (call) == NULL && errno == ENOMEM)

SCENARIO(every_block_is_aligned_and_usable_to_its_end)
{
    for (size_t size = 0; size < 8 * MIB; size += 1 + size / 16) {
        void *block = malloc(size), *neighbour = malloc(size);
        CHECK(is_aligned(block, 16) && malloc_usable_size(block) >= size);
        memset(neighbour, 2, malloc_usable_size(neighbour));
        memset(block, 1, malloc_usable_size(block));
        CHECK(is_filled(neighbour, size, 2));
        free(block);
        free(neighbour);
    }
    CHECK(malloc_usable_size(NULL) == 0);
    verify_heap();
}

SCENARIO(empty_requests_give_unique_blocks)
{
    void *blocks[] = {malloc(0), malloc(0), calloc(0, 5), calloc(5, 0), realloc(NULL, 0), memalign(64, 0)};
    for (int i = 0; i < 6; i++) {
        CHECK(blocks[i] != NULL);
        for (int j = 0; j < i; j++)
            CHECK(blocks[i] != blocks[j]);
    }
    for (int i = 0; i < 6; i++)
        free(blocks[i]);
    free(NULL);
}

SCENARIO(impossible_sizes_fail)
{
    size_t sizes[] = {SIZE_MAX, SIZE_MAX - 15, SIZE_MAX - 4096, (size_t)PTRDIFF_MAX + 1, PTRDIFF_MAX, (size_t)1 << 50};
    for (int i = 0; i < 6; i++) {
        size_t size = opaque_size(sizes[i]);
        void *result = &result;
        CHECK(FAILS(malloc(size)) && FAILS(calloc(1, size)) && FAILS(realloc(NULL, size)));
        CHECK(FAILS(memalign(64, size)) && FAILS(aligned_alloc(4096, size)));
        CHECK(FAILS(valloc(size)) && FAILS(pvalloc(size)));
        CHECK(posix_memalign(&result, 64, size) == ENOMEM && result == &result);
    }
    CHECK(FAILS(memalign(opaque_size((size_t)1 << 62), 1)));
    verify_heap();
}

SCENARIO(products_that_overflow_fail)
{
    size_t half = opaque_size((size_t)1 << 32);
    CHECK(FAILS(calloc(half, half)) && FAILS(calloc(opaque_size(SIZE_MAX / 2 + 2), 2)));
    CHECK(FAILS(reallocarray(NULL, half, half)));
    CHECK(malloc_usable_size(reallocarray(NULL, 30, 40)) >= 1200);
}

/* The blocks come to 95 MiB. The bound leaves room for the guard's quarantine, which alone holds 8 MiB. */
SCENARIO(realloc_to_zero_frees)
{
    for (int i = 0; i < 100000; i++)
        CHECK(realloc(memset(malloc(1000), 1, 1000), 0) == NULL);
    CHECK(resident() < 24 * MIB);
}

SCENARIO(a_failed_realloc_keeps_the_block)
{
    for (size_t size = 10; size < 20 * MIB; size *= 10) {
        void *block = memset(malloc(size), 7, size);
        CHECK(FAILS(realloc(opaque(block), opaque_size(SIZE_MAX - 20))));
        CHECK(FAILS(realloc(opaque(block), (size_t)1 << 50)));
        CHECK(FAILS(reallocarray(opaque(block), opaque_size(SIZE_MAX / 2 + 1), 2)));
        CHECK(is_filled(block, size, 7));
        free(block);
    }
}

SCENARIO(realloc_keeps_the_contents_across_every_kind_of_block)
{
    size_t sizes[] = {1, 24, 100, 3000, 40000, 300000, 5 * MIB, 40 * MIB};
    for (int from = 0; from < 8; from++) {
        for (int to = 0; to < 8; to++) {
            void *block = memset(malloc(sizes[from]), from + to, sizes[from]), *obstacle = malloc(sizes[from]);
            block = realloc(block, sizes[to]);
            CHECK(is_aligned(block, 16) && malloc_usable_size(block) >= sizes[to]);
            CHECK(is_filled(block, sizes[from < to ? from : to], (unsigned char)(from + to)));
            free(block);
            free(obstacle);
        }
    }
    verify_heap();
}

SCENARIO(free_keeps_errno)
{
    void *chain = allocate_chain(32 * MIB, 4000), *large = malloc(64 * MIB);
    errno = EDOM;
    free(NULL);
    free(large);
    free_chain(chain);
    CHECK(errno == EDOM);
}

SCENARIO(posix_memalign_refuses_bad_alignments)
{
    void *result = &result;
    CHECK(posix_memalign(&result, 0, 8) == EINVAL && posix_memalign(&result, 4, 8) == EINVAL);
    CHECK(posix_memalign(&result, 24, 8) == EINVAL && result == &result);
}

SCENARIO(every_alignment_is_served)
{
    for (size_t alignment = 8; alignment <= 8 * MIB; alignment *= 2) {
        for (size_t size = 1; size < 10 * MIB; size *= 13) {
            void *block, *other = aligned_alloc(alignment, size);
            CHECK(posix_memalign(&block, alignment, size) == 0);
            CHECK(is_aligned(block, alignment) && is_aligned(other, alignment) && malloc_usable_size(block) >= size);
            memset(other, 1, size);
            free(realloc(memset(block, 2, size), 2 * size));
            CHECK(is_filled(other, size, 1));
            free(other);
        }
    }
    verify_heap();
}

SCENARIO(odd_alignments_and_sizes_are_rounded)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    for (int i = 0; i < 20; i++) {
        CHECK(is_aligned(memalign(opaque_size(48), 10), 64) && is_aligned(memalign(opaque_size(1000), 10), 1024));
        CHECK(is_aligned(memalign(opaque_size(0), 10), 16) && is_aligned(aligned_alloc(64, 100), 64));
        void *pages = pvalloc(page + 1);
        CHECK(is_aligned(valloc(1), page) && is_aligned(pages, page) && malloc_usable_size(pages) >= 2 * page);
    }
    CHECK(memalign(opaque_size(SIZE_MAX), 1) == NULL && errno == EINVAL);
}

SCENARIO(calloc_clears_used_memory)
{
    for (size_t size = 1; size < 40 * MIB; size += 1 + size / 2) {
        for (int round = 0; round < 3; round++) {
            void *block = calloc(1, size);
            CHECK(is_filled(block, size, 0));
            free(memset(block, 0xff, size));
        }
    }
}

SCENARIO(calloc_leaves_fresh_pages_untouched)
{
    char *block = calloc(1, GIB);
    CHECK(block != NULL && resident() < 8 * MIB);
    for (size_t offset = 0; offset < GIB; offset += 50 * MIB)
        CHECK(is_filled(block + offset, 10000, 0));
    CHECK(block[GIB - 1] == 0);
}

SCENARIO(trim_releases_the_middle_of_the_heap)
{
    static void *holes[1000];
    for (int i = 0; i < 1000; i++) {
        holes[i] = memset(malloc(50000), 1, 50000);
        memset(malloc(40000), 1, 40000);
    }
    size_t before = resident();
    for (int i = 0; i < 1000; i++)
        free(holes[i]);

    CHECK(malloc_trim(0) == 1 && resident() < before - 35 * MIB);
    CHECK(!is_ours() || malloc_trim(0) == 0); /* glibc counts pages that it released before. */
    verify_heap();
}

SCENARIO(trim_with_nothing_free_says_so)
{
    CHECK(malloc(100) != NULL);
    malloc_trim(0);
    CHECK(malloc_trim(0) == 0);
}

#ifdef __GLIBC__
void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t), *__libc_valloc(size_t), *__libc_pvalloc(size_t);
void __libc_free(void *);

SCENARIO(the_other_names_share_the_heap)
{
    free(__libc_realloc(__libc_malloc(10), 100));
    free(__libc_calloc(10, 10));
    free(__libc_memalign(64, 10));
    free(__libc_valloc(10));
    free(__libc_pvalloc(10));
    __libc_free(malloc(10));
    CHECK(mallopt(M_ARENA_MAX, 1) == 1);
    verify_heap();
}
#endif

SCENARIO(mallinfo_follows_the_heap)
{
    free(malloc(1));
    struct mallinfo2 before = mallinfo2();
    void *chain = allocate_chain(4000000, 2000), *large = malloc(64 * MIB);
    struct mallinfo2 during = mallinfo2();
    CHECK(during.uordblks - before.uordblks >= 4000000 && during.uordblks - before.uordblks < 4400000);
    CHECK(during.arena == during.uordblks + during.fordblks && during.keepcost <= during.fordblks);
    CHECK(during.hblks == 1 && during.hblkhd >= 64 * MIB && during.hblkhd < 65 * MIB);
    CHECK((size_t)mallinfo().uordblks == during.uordblks);

    free_chain(chain);
    free(large);
    CHECK(mallinfo2().uordblks == before.uordblks && mallinfo2().hblks == 0);
}

SCENARIO(the_printed_figures_agree_with_mallinfo)
{
    static char text[1 << 16], buffer[BUFSIZ];
    FILE *file = tmpfile();
    setbuf(file, buffer);
    CHECK(malloc(500000) != NULL);

    int saved = dup(STDERR_FILENO);
    size_t arena = mallinfo2().arena, printed;
    dup2(fileno(file), STDERR_FILENO);
    malloc_stats();
    dup2(saved, STDERR_FILENO);
    CHECK(malloc_info(0, file) == 0 && fflush(file) == 0 && pread(fileno(file), text, sizeof text - 1, 0) > 0);

    CHECK(sscanf(text, "Arena 0: system bytes = %zu", &printed) == 1 && printed == arena);
    CHECK(sscanf(strstr(text, "<system type=\"current\""), "%*s %*s size=\"%zu", &printed) == 1 && printed == arena);
    CHECK(strstr(text, "<malloc version=\"1\">") != NULL && strstr(text, "</malloc>") != NULL);
}
