/* Patterns of the calls beside malloc and free, in one thread. */
#include "pattern.h"

#include <malloc.h>
#include <sys/wait.h>
#include <unistd.h>

enum { LIVE = 4096 };

static void *blocks[LIVE];
static uint64_t seed = 1;

static void **vacate_a_slot(void)
{
    void **slot = &blocks[random_below(&seed, LIVE)];
    free(*slot);
    return slot;
}

/* Small blocks for vectors and cache lines. */
static void aligned(void)
{
    for (long step = 0; step < 8000000; step++) {
        void **slot = vacate_a_slot();
        if (posix_memalign(slot, (size_t)16 << random_below(&seed, 4), small_size(&seed, 512)) != 0)
            abort();
        *(char *)*slot = 1;
    }
}

/* A program that counts its own memory asks for each block's size as it comes and as it goes. */
static void usable_size(void)
{
    size_t held = 0;
    for (long step = 0; step < 8000000; step++) {
        void **slot = &blocks[random_below(&seed, LIVE)];
        held -= malloc_usable_size(*slot);
        destroy(*slot);
        held += malloc_usable_size(*slot = create(small_size(&seed, 512)));
    }
    printf("%zu\n", held);
}

/* Zeroed blocks of every magnitude up to 256 KiB, the larger the rarer. Each page gets a write. */
static void zeroed(void)
{
    for (long step = 0; step < 5000000; step++) {
        uint32_t limit = 64u << __builtin_ctz(random_below(&seed, 1 << 12) | 1 << 12);
        size_t size = 8 + random_below(&seed, limit);
        void **slot = vacate_a_slot();
        char *block = *slot = calloc(1, size);
        for (size_t at = 0; at < size; at += 4096)
            block[at]++;
    }
}

/* A large parent forks workers, each of which does a little work of its own and changes a little of the parent's. */
static void forking(void)
{
    enum { HELD = 600000 };
    void **held = malloc(HELD * sizeof *held);
    for (int i = 0; i < HELD; i++)
        held[i] = create(small_size(&seed, 512));

    for (int worker = 0; worker < 40; worker++) {
        if (fork() != 0) {
            wait(NULL);
            continue;
        }
        for (int step = 0; step < 50000; step++) {
            void **slot = vacate_a_slot();
            *slot = create(small_size(&seed, 512));
        }
        for (int i = 0; i < 200; i++)
            destroy(held[random_below(&seed, HELD / 200) * 200 + i]);
        _exit(0);
    }
}

int main(int argc, char **argv)
{
    static const struct pattern patterns[] = {
        {"aligned", aligned}, {"usable-size", usable_size}, {"calloc", zeroed}, {"fork", forking}, {0}};
    return run_pattern(patterns, argc, argv);
}
