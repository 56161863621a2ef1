/* glibc's settings and printed forms. These run on glibc too. A name that ends in a variable's needs that set. */
#include "libc_probe.h"

#include <limits.h>
#include <semaphore.h>

/* Past the words that a free block's links may take. */
static int holds(char *block, size_t size, unsigned char value) { return is_filled(block + 32, size - 48, value); }

static void check_blocks_are_filled(void)
{
    for (size_t size = 2000; size < 100000; size *= 3) {
        char *block = malloc(size), *copy = opaque(block), *aligned = memalign(64, size);
        CHECK(is_filled(block, size, 0x5a) && is_filled(aligned, size, 0x5a) && is_filled(calloc(1, size), size, 0));
        free(block);
        CHECK(holds(copy, size, 0xa5));
    }
}

static sem_t has_allocated, is_set;

static void *allocate_before_and_after(void *unused)
{
    free_chain(allocate_chain(100000, 2000));
    sem_post(&has_allocated);
    sem_wait(&is_set);
    check_blocks_are_filled();
    return unused;
}

SCENARIO(mallopt_has_every_threads_blocks_filled)
{
    sem_init(&has_allocated, 0, 0);
    sem_init(&is_set, 0, 0);
    free_chain(allocate_chain(100000, 2000));
    pthread_t thread = start_thread(allocate_before_and_after, NULL);
    sem_wait(&has_allocated);

    CHECK(mallopt(M_PERTURB, 0xa5) == 1);
    check_blocks_are_filled();
    sem_post(&is_set);
    join_thread(thread);

    char *block = malloc(3000), *copy = opaque(block);
    CHECK(mallopt(M_PERTURB, 0) == 1 && malloc(3000) != NULL);
    free(memset(block, 7, 3000));
    CHECK(holds(copy, 3000, 7));
}

SCENARIO(blocks_are_filled_with_MALLOC_PERTURB_) { check_blocks_are_filled(); }

SCENARIO(no_block_under_8_mib_is_mapped_with_MALLOC_MMAP_THRESHOLD_)
{
    CHECK(malloc(7 * MIB) != NULL && mallinfo2().hblks == 0 && malloc(9 * MIB) != NULL && mallinfo2().hblks == 1);
}

SCENARIO(only_two_blocks_are_mapped_with_MALLOC_MMAP_MAX_)
{
    for (int i = 0; i < 4; i++)
        CHECK(malloc(40 * MIB) != NULL);
    CHECK(mallinfo2().hblks == 2);
}

SCENARIO(freed_memory_is_kept_with_MALLOC_TRIM_THRESHOLD_)
{
    free_chain(allocate_chain(32 * MIB, 2000));
    CHECK(resident() > 30 * MIB);
}

SCENARIO(a_later_threshold_leaves_mappings_off)
{
    CHECK(mallopt(M_MMAP_MAX, 0) == 1 && mallopt(M_MMAP_THRESHOLD, 200000) == 1);
    CHECK(malloc(40 * MIB) != NULL && mallinfo2().hblks == 0);
}

#ifdef __GLIBC__
SCENARIO(malloc_stats_writes_glibcs_lines_to_the_stream)
{
    static char text[4096], expected[200];
    free(malloc(40 * MIB));
    FILE *real = stderr;
    stderr = fmemopen(text, sizeof text, "w");
    malloc_stats();
    fclose(stderr);
    stderr = real;

    size_t figure;
    CHECK(sscanf(text, "Arena 0: system bytes = %zu in use bytes = %*u", &figure) == 1);
    sprintf(expected, "Arena 0:\nsystem bytes     = %10zu\nin use bytes     = ", figure);
    CHECK(strstr(text, expected) == text && strstr(text, "\nTotal (incl. mmap):\nsystem bytes     = ") != NULL);
    const char *mapped = strstr(text, "\nmax mmap regions =          1\nmax mmap bytes   =   4194");
    CHECK(mapped != NULL);
}
#endif

static void *print_while_cancelled(void *is_past)
{
    pthread_cancel(pthread_self());
    malloc_stats();
    *(int *)is_past = 1;
    pthread_testcancel();
    return NULL;
}

SCENARIO(malloc_stats_is_no_cancellation_point)
{
    int is_past = 0, saved = dup(STDERR_FILENO);
    dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
    void *result = join_thread(start_thread(print_while_cancelled, &is_past));
    dup2(saved, STDERR_FILENO);
    CHECK(result == PTHREAD_CANCELED && is_past);
}

SCENARIO(malloc_info_has_glibcs_elements_in_order)
{
    static char text[1 << 16];
    const char *elements[] = {"<malloc version=\"1\">\n<heap nr=\"0\">\n<sizes>\n",
                              "</sizes>\n<total type=\"fast\" count=",
                              "<total type=\"rest\" count=",
                              "<system type=\"current\" size=",
                              "<system type=\"max\" size=",
                              "<aspace type=\"total\" size=",
                              "<aspace type=\"mprotect\" size=",
                              "</heap>\n<total type=\"fast\" count=",
                              "<total type=\"rest\" count=",
                              "<total type=\"mmap\" count=\"1\" size=",
                              "<system type=\"current\" size=",
                              "<system type=\"max\" size=",
                              "<aspace type=\"total\" size=",
                              "<aspace type=\"mprotect\" size=",
                              "</malloc>\n"};
    FILE *stream = fmemopen(text, sizeof text, "w");
    CHECK(malloc(40 * MIB) != NULL && malloc_info(0, stream) == 0 && fclose(stream) == 0);
    const char *rest = text;
    for (size_t i = 0; i < sizeof elements / sizeof *elements; i++)
        CHECK((rest = strstr(rest, elements[i])) != NULL);
}

SCENARIO(malloc_info_fails_only_for_an_option)
{
    FILE *unwritable = fopen("/dev/null", "r"), *file = tmpfile();
    errno = 0;
    CHECK(malloc_info(1, file) == EINVAL && malloc_info(-1, file) == EINVAL && errno == 0 && ftell(file) == 0);
    CHECK(malloc_info(0, unwritable) == 0 && ferror(unwritable));
}

SCENARIO(mallopt_refuses_only_a_bad_size_for_fast_bins)
{
    int values[] = {INT_MIN, -1, 1, 160, 161, 1000, 64 * MIB, INT_MAX, 0};
    for (int parameter = -12; parameter < 8; parameter++) {
        for (size_t i = 0; i < sizeof values / sizeof *values; i++) {
            int is_refused = parameter == M_MXFAST && (values[i] < 0 || values[i] > 160);
            errno = 0;
            CHECK(mallopt(parameter, values[i]) == !is_refused && errno == 0);
        }
    }
}
