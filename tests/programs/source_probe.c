/* Prints whether the heap grew by the program break, before and after the process had a second thread. */
#include "course_policy.h"

static const char *source(void)
{
    void *before = sbrk(0);
    CHECK(MALLOC(1000) != NULL);
    return sbrk(0) == before ? "mmap" : "sbrk";
}

static void *idle(void *unused) { return unused; }

SCENARIO(probe)
{
    const char *alone = source();
    join_thread(start_thread(idle, NULL));
    const char *threaded = source();
    printf("%s %s\n", alone, threaded);
}
