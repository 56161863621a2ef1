/* corruptions BUG [large] [aligned] [resized] [threads] [crowded]
 * Makes one mistake with a block. The tests know the functions by name, so build it without optimisation. */
#define _GNU_SOURCE
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { CROWD = 12000, MANY_TIMES = 100000 };

static char **words;
static size_t size = 100, alignment = 16, inside = 16, before = 1;
static volatile char *block;

static int has(const char *word)
{
    char **each = words;
    while (*each != NULL && strcmp(*each, word) != 0)
        each++;
    return *each != NULL;
}

static size_t padded_size(void) { return (size + alignment - 1) / alignment * alignment; }

static void allocate_block(void) { block = has("aligned") ? aligned_alloc(alignment, size) : malloc(size); }

static void resize_block(void) { block = realloc((void *)block, size); }

static void free_block(void) { free((void *)block); }

static void free_again(void) { free((void *)block); }

static void free_inside(void) { free((char *)block + inside); }

static void read_block(void) { (void)block[8]; }

static inline __attribute__((always_inline)) void store(size_t index) { block[index] = 1; }

static void write_block(void) { block[8] = 1; }

static void write_inlined(void) { store(8); }

static void write_past_padding(void) { block[padded_size()] = 1; }

static void write_past_end(void) { block[size] = 1; }

static void write_before_start(void) { *(block - before) ^= 0x40; }

static void follow_pointer(void) { (void)(*(volatile char *volatile *)block)[24]; }

static void write_all(void) { memset((void *)block, 1, size); }

static void *call(void *step)
{
    ((void (*)(void))step)();
    return NULL;
}

static void run(void (*step)(void))
{
    pthread_t thread;
    if (!has("threads"))
        step();
    else if (pthread_create(&thread, NULL, call, (void *)step) != 0 || pthread_join(thread, NULL) != 0)
        abort();
}

static void point_at_static_data(void)
{
    static _Alignas(16) char data[64];
    block = data + 16;
}

static void resize_and_keep_old_pointer(void)
{
    volatile char *old = block;
    run(resize_block);
    block = old;
}

static void read_after_many_frees(void)
{
    for (int i = 0; i < MANY_TIMES; i++) {
        allocate_block();
        free_block();
        read_block();
    }
}

/* In a crowd a few blocks still get guards. Such a one ends at a page's end, and is passed over. */
static void get_block(void)
{
    do {
        block = has("resized") ? malloc(10) : NULL;
        run(has("resized") ? resize_block : allocate_block);
    } while (has("crowded") && ((uintptr_t)block + padded_size()) % (uintptr_t)getpagesize() == 0);
}

static const struct {
    const char *name;
    void (*steps[2])(void);
} bugs[] = {
    {"none", {write_all, free_block}},
    {"read-after-free", {free_block, read_block}},
    {"stale-pointer", {free_block, follow_pointer}},
    {"write-after-free", {free_block, write_block}},
    {"inlined-write", {free_block, write_inlined}},
    {"write-after-realloc", {resize_and_keep_old_pointer, write_block}},
    {"rare-read", {read_after_many_frees, write_all}},
    {"overflow", {write_past_padding, free_block}},
    {"slack", {write_past_end, free_block}},
    {"slack-at-exit", {write_past_end, read_block}},
    {"underflow", {write_before_start, free_block}},
    {"double-free", {free_block, free_again}},
    {"interior-free", {write_all, free_inside}},
    {"foreign-free", {point_at_static_data, free_block}},
};

int main(int argc, char **argv)
{
    words = argv + (argc > 0);
    size += has("large") ? 3 << 20 : 0;
    before = getenv("BEFORE") ? strtoul(getenv("BEFORE"), NULL, 10) : before;
    alignment = has("aligned") ? 256 : alignment;
    for (int i = 0; has("crowded") && i < CROWD; i++)
        block = malloc(24);

    for (size_t i = 0; i < sizeof bugs / sizeof *bugs; i++) {
        if (has(bugs[i].name)) {
            get_block();
            run(bugs[i].steps[0]);
            run(bugs[i].steps[1]);
            puts("done");
            return 0;
        }
    }
    fputs("no such bug\n", stderr);
    return 3;
}
