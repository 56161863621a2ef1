/* memgrind [RUNS]: the mean microseconds of each workload in the fixed arena, over 100 runs unless told otherwise. */
#include "workload.h"

#include <fcntl.h>
#include <unistd.h>

#include "mymalloc.h"

static uint64_t seed = 1;
static void *blocks[150];

static void free_at_once(void)
{
    for (int i = 0; i < 150; i++)
        free(malloc(1));
}

static void free_after_each_fifty(void)
{
    for (int round = 0; round < 3; round++) {
        for (int i = 0; i < 50; i++)
            blocks[i] = malloc(1);
        for (int i = 0; i < 50; i++)
            free(blocks[i]);
    }
}

static void allocate_or_free_at_random(uint32_t largest)
{
    uint32_t live = 0;
    for (int allocations = 0; allocations < 50;) {
        if (live == 0 || random_below(&seed, 2) == 0) {
            blocks[live++] = malloc(1 + random_below(&seed, largest));
            allocations++;
        } else {
            void **chosen = &blocks[random_below(&seed, live)];
            free(*chosen);
            *chosen = blocks[--live];
        }
    }
    while (live > 0)
        free(blocks[--live]);
}

static void random_bytes(void) { allocate_or_free_at_random(1); }

static void random_sizes(void) { allocate_or_free_at_random(64); }

static void free_from_the_middle(void)
{
    for (int i = 0; i < 150; i++)
        blocks[i] = malloc(1);
    for (int i = 0; i < 75; i++) {
        free(blocks[75 + i]);
        free(blocks[74 - i]);
    }
}

static void refill_merged_holes(void)
{
    for (int i = 0; i < 120; i++)
        blocks[i] = malloc(16);
    for (int i = 0; i < 120; i++) {
        if (i % 4 != 3)
            free(blocks[i]);
    }
    for (int i = 0; i < 120; i += 4)
        blocks[i] = malloc(48);
    for (int i = 0; i < 120; i += 4) {
        free(blocks[i]);
        free(blocks[i + 3]);
    }
}

static void empty_blocks(void)
{
    for (int i = 0; i < 5000; i++)
        free(malloc(0));
}

/* Each refusal writes a line, so standard error is put aside meanwhile. */
static void refused_requests(void)
{
    int kept = dup(STDERR_FILENO), sink = open("/dev/null", O_WRONLY);
    dup2(sink, STDERR_FILENO);
    for (int i = 0; i < 3000; i++)
        free(malloc(10000));
    dup2(kept, STDERR_FILENO);
    close(kept);
    close(sink);
}

int main(int argc, char **argv)
{
    void (*workloads[])(void) = {free_at_once,         free_after_each_fifty, random_bytes, random_sizes,
                                 free_from_the_middle, refill_merged_holes,   empty_blocks, refused_requests};
    int wanted = argc > 1 && atoi(argv[1]) > 0 ? atoi(argv[1]) : 100;
    for (int i = 0; i < 8; i++) {
        int runs = workloads[i] == refused_requests && wanted > 100 ? 100 : wanted;
        double start = now();
        for (int run = 0; run < runs; run++)
            workloads[i]();
        report((char[]){(char)('A' + i), 0}, (now() - start) * 1e6 / runs);
    }
    return 0;
}
