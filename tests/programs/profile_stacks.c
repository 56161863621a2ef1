/* Programs that reach malloc by very many paths. Profile them at a rate of 1. */
#include "test_clock.h"

#include <fcntl.h>
#include <signal.h>

#define HOLDER __attribute__((noipa)) static void

enum { DEPTH = 20, PATHS = 100000, BLOCK = 100 };

static void descend(unsigned path, int depth, void (*leaf)(void));

HOLDER left(unsigned path, int depth, void (*leaf)(void)) { descend(path, depth, leaf), opaque(NULL); }

HOLDER right(unsigned path, int depth, void (*leaf)(void)) { descend(path, depth, leaf), opaque(&path); }

static void descend(unsigned path, int depth, void (*leaf)(void))
{
    depth == 0 ? leaf() : (path & 1 ? left : right)(path / 2, depth - 1, leaf);
}

static void visit_paths(unsigned first, unsigned count, void (*leaf)(void))
{
    for (unsigned path = first; path < first + count; path++)
        descend(path, DEPTH, leaf);
}

HOLDER churn(void) { free(opaque(malloc(BLOCK))); }

HOLDER churn_much(void) { free(opaque(malloc(MIB))); }

HOLDER hold_early(void) { opaque(malloc(MIB)); }

HOLDER hold_late(void) { opaque(malloc(2 * MIB)); }

HOLDER hold_at_the_peak(void)
{
    void *small = opaque(malloc(BLOCK));
    free(opaque(malloc(8 * MIB)));
    free(small);
}

SCENARIO(keeps_finding_new_paths)
{
    visit_paths(0, 1, hold_early);
    visit_paths(0, 1, hold_at_the_peak);
    visit_paths(0, 1, churn_much);
    visit_paths(0, 1000, churn);
    CHECK(system("cp p earlier") == 0);
    visit_paths(1000, PATHS - 1000, churn);
    visit_paths(0, 1, hold_late);
}

/* 4,608 call sites are more than the folded stacks of all depths have room for. */
#define SITE free(opaque(malloc(BLOCK)));
#define EIGHT(code) code code code code code code code code

HOLDER churn_at_many_sites(void){EIGHT(EIGHT(EIGHT(EIGHT(SITE) SITE)))}

SCENARIO(has_many_call_sites)
{
    visit_paths(0, 8, churn_at_many_sites);
}

/* It goes on until the file "stop" appears. The clock runs, so that each change is written at once. */
SCENARIO(is_read_meanwhile)
{
    visit_paths(0, 1, hold_early);
    for (unsigned path = 0; access("stop", F_OK) != 0; path += 100, test_milliseconds += 100)
        visit_paths(path, 100, churn);
}

static _Atomic int is_done;

/* A realloc that fails takes the sample out of the profile, and puts it back. */
static void *keep_failing_to_resize(void *block)
{
    while (!is_done)
        CHECK(realloc(opaque(block), opaque_size(SIZE_MAX / 4)) == NULL);
    return NULL;
}

SCENARIO(resizes_meanwhile)
{
    void *block = opaque(malloc(BLOCK));
    pthread_t thread = start_thread(keep_failing_to_resize, block);
    visit_paths(0, PATHS, churn);
    is_done = 1;
    join_thread(thread);
}

static long count_writes(void)
{
    char text[512] = "";
    int file = open("/proc/self/io", O_RDONLY);
    if (file < 0)
        exit(SKIPPED);
    CHECK(read(file, text, sizeof text - 1) > 0 && close(file) == 0);
    return atol(strstr(text, "syscw:") + strlen("syscw:"));
}

static void *neighbours[1 << 16];
static int neighbour_count;

HOLDER pin(void)
{
    memset(opaque(malloc(256)), 1, 256);
    neighbours[neighbour_count++] = malloc(256);
}

/* Each of 65,536 stacks pins as much as it holds. The last census is one of those that a running program gets. */
SCENARIO(pins_on_every_path)
{
    visit_paths(0, 1 << 16, pin);
    for (int i = 0; i < neighbour_count; i++)
        free(neighbours[i]);
    long before = 0;
    for (int i = 0; i < 2; i++) {
        before = count_writes();
        test_milliseconds += 1000000;
        churn();
    }
    long writes = count_writes() - before;
    CHECK(writes > 512 && writes < 2048);
    raise(SIGKILL);
}
