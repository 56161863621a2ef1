/* Each scenario makes one bad free, after printing the pointer. If the program goes on, the heap must be unchanged. */
#include "course_policy.h"

#include <sys/mman.h>

static void misuse(void *pointer)
{
    dprintf(STDOUT_FILENO, "%p\n", pointer);
    mallocshim_stats before = current_stats();
    FREE(pointer);
    mallocshim_stats after = current_stats();
    CHECK(memcmp(&before, &after, sizeof before) == 0 && mallocshim_verify() == 0);
}

SCENARIO(double_free)
{
    void *block = MALLOC(100);
    MALLOC(100);
    FREE(block);
    misuse(block);
}

SCENARIO(double_free_after_a_merge)
{
    void *blocks[3] = {MALLOC(100), MALLOC(100), MALLOC(100)};
    FREE(blocks[0]);
    FREE(blocks[2]);
    FREE(blocks[1]);
    misuse(blocks[1]);
}

SCENARIO(interior_pointer) { misuse((char *)memset(MALLOC(100), 0, 100) + 16); }

SCENARIO(interior_pointer_misaligned) { misuse((char *)MALLOC(100) + 1); }

SCENARIO(interior_pointer_behind_a_copied_header)
{
    char *model = MALLOC(24), *block = MALLOC(200);
    memcpy(block + 8, model - 8, 8);
    misuse(block + 16);
}

SCENARIO(foreign_pointer_before_any_allocation) { misuse(&scenario_count); }

SCENARIO(foreign_pointer_from_libc)
{
    MALLOC(100);
    void *theirs = malloc(100);
    MALLOC(100);
    misuse(theirs);
}

SCENARIO(foreign_pointer_that_cannot_be_read)
{
    MALLOC(100);
    misuse((char *)mmap(NULL, 8192, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) + 4096);
}

SCENARIO(foreign_pointer_near_null)
{
    MALLOC(100);
    misuse((void *)16);
}
