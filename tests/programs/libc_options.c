/* Small programs whose output shows what the options did. */
#include "libc_probe.h"

SCENARIO(print_the_policy)
{
    char *low_and_large = malloc(200000), *fence = malloc(140000), *high_and_small = malloc(150000);
    CHECK(fence != NULL && malloc(140000) != NULL);
    uintptr_t low = (uintptr_t)low_and_large;
    free(low_and_large);
    free(high_and_small);
    puts((uintptr_t)malloc(140000) == low ? "first-fit" : "best-fit");
}

SCENARIO(print_the_mebibytes_available)
{
    size_t most = 0, sizes[] = {1000, 2 * MIB, 200000};
    for (int i = 0; i < 3; i++) {
        size_t total = 0;
        void *chain = NULL;
        for (void **block; total < 100 * MIB && (block = malloc(sizes[i])) != NULL;
             total += malloc_usable_size(chain)) {
            *block = chain;
            chain = block;
        }
        CHECK(total >= 100 * MIB || errno == ENOMEM);
        CHECK(total + 3 * MIB > most); /* What one size freed serves the next. */
        most = total > most ? total : most;
        free_chain(chain);
    }
    verify_heap();
    printf("%zu\n", (most + MIB / 2) / MIB);
}

SCENARIO(print_the_mapped_blocks)
{
    CHECK(malloc(300 * KIB) != NULL && malloc(3 * MIB) != NULL && malloc(30 * MIB) != NULL);
    printf("%zu\n", mallinfo2().hblks);
}

SCENARIO(print_whether_huge_pages_were_asked_for)
{
    allocate_chain(64 * MIB, 1000);
    int asked = 0;
    FILE *maps = fopen("/proc/self/smaps", "r");
    for (char line[512]; fgets(line, sizeof line, maps) != NULL;)
        asked |= strncmp(line, "VmFlags:", 8) == 0 && strstr(line, " hg") != NULL;
    puts(asked ? "yes" : "no");
}

/* 3 malloc, 1 calloc, 1 aligned, 1 realloc, 2 free, 1 failure; 7,000 bytes at the peak and 2,100 at exit. */
SCENARIO(make_known_calls_and_close_standard_error)
{
    void *first = malloc(1000), *second = calloc(10, 200), *third = memalign(64, 100);
    free(realloc(first, 4900));
    CHECK(third != NULL && second != NULL && malloc(opaque_size(SIZE_MAX)) == NULL);
    free(malloc(1));
    CHECK(chdir("/") == 0);
    close(STDERR_FILENO);
}

SCENARIO(reuse_every_descriptor)
{
    for (int file = 3; file < 1000; file++)
        dup2(STDOUT_FILENO, file);
}
