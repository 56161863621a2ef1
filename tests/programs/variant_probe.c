/* Leaves five holes, and prints where in them one request lands. With -DLIBC it asks malloc. */
#include "course_policy.h"

#ifdef LIBC
#undef MALLOC
#undef FREE
#define MALLOC malloc
#define FREE free
#endif

SCENARIO(probe)
{
    /* In address order. The request is for 1000 bytes. */
    const char *names[] = {"lowest", "exact", "close", "largest", "latest"};
    size_t sizes[] = {1512, 1000, 1016, 400008, 1256};

    /* Made by exact growth, so that no setting changes their order. */
    char *holes[5];
    for (int i = 0; i < 5; i++) {
        holes[i] = ff_malloc(sizes[i]);
        CHECK(ff_malloc(1) != NULL);
    }
    for (int i = 0; i < 5; i++)
        ff_free(holes[i]);

    size_t live_before = current_stats().live_bytes;
    char *block = MALLOC(1000);
    size_t taken = current_stats().live_bytes - live_before;
    for (int i = 0; i < 5; i++) {
        if (block >= holes[i] && block < holes[i] + sizes[i])
            printf("%s %s\n", names[i], taken == sizes[i] + 8 ? "whole" : block == holes[i] ? "front" : "tail");
    }
    FREE(block);
    CHECK(mallocshim_verify() == 0);
}
