/* Situations in which allocators hold memory that the program does not use. Each reports what is resident at its end.
 */
#include "pattern.h"

#include <fcntl.h>
#include <malloc.h>
#include <semaphore.h>
#include <unistd.h>

enum { MIB = 1 << 20, BURST = 200 * MIB };

static uint64_t seed = 1;
static void *blocks[BURST / 256];
static sem_t done;

static double mebibytes(const char *field)
{
    char text[4096] = {0};
    int file = open("/proc/self/status", O_RDONLY);
    if (read(file, text, sizeof text - 1) <= 0)
        abort();
    close(file);
    return atof(strstr(text, field) + strlen(field)) / 1024;
}

static void finish(void) { report("mebibytes", mebibytes("RssAnon:")); }

static void fill(size_t total, size_t size)
{
    for (size_t i = 0; i < total / size; i++)
        blocks[i] = memset(malloc(size), 1, size);
}

static void free_shuffled(uint32_t count, uint32_t survivors)
{
    for (; count > survivors; count--) {
        void **chosen = &blocks[random_below(&seed, count)];
        free(*chosen);
        *chosen = blocks[count - 1];
    }
}

static void *work_and_sleep(void *job)
{
    ((void (*)(void))job)();
    sem_post(&done);
    for (;;)
        pause();
    return NULL;
}

static void start_sleepers(int count, void (*job)(void))
{
    for (pthread_t thread; count-- > 0; sem_wait(&done)) {
        if (pthread_create(&thread, NULL, work_and_sleep, job) != 0)
            abort();
    }
}

static void sparse_table(void)
{
    char *table = calloc(512, MIB);
    for (int i = 0; i < 512; i++)
        table[i * MIB] = 1;
    finish();
}

static void untouched(void)
{
    fill(20 * MIB, 1000);
    for (int i = 0; i < 1000; i++)
        blocks[i] = malloc(MIB / 2);
    finish();
}

static void repeated_calloc(void)
{
    for (int round = 0; round < 200; round++) {
        char *table = calloc(64, MIB);
        for (int i = 0; i < 20; i++)
            table[random_below(&seed, 64 * MIB)] = 1;
        free(table);
    }
    report("mebibytes", mebibytes("VmHWM:"));
}

static uint32_t fill_with_every_size(size_t total, uint32_t doublings)
{
    uint32_t count = 0;
    for (size_t used = 0, size; used < total; used += size) {
        size = 16u << random_below(&seed, doublings);
        size += random_below(&seed, (uint32_t)size);
        blocks[count++] = memset(malloc(size), 1, size);
    }
    return count;
}

static void do_a_job(void) { free_shuffled(fill_with_every_size(8 * MIB, 12), 0); }

static void idle_pool(void)
{
    start_sleepers(64, do_a_job);
    malloc_trim(0);
    finish();
}

static void keep_a_little(void) { fill_with_every_size(12000, 7); }

static void light_threads(void)
{
    start_sleepers(1000, keep_a_little);
    finish();
}

static void survivors(void)
{
    fill(BURST, 1000);
    free_shuffled(BURST / 1000, BURST / 1000 / 20);
    malloc_trim(0);
    finish();
}

static void produce(void) { fill(BURST, 256); }

static void idle_owner(void)
{
    start_sleepers(1, produce);
    free_shuffled(BURST / 256, 0);
    finish();
}

/* A service whose requests change in size from phase to phase, and which keeps one block in 16 of each phase. A heap
 * that merges holes serves the next size from them. Size classes cannot, while each page has a survivor. */
static void shifting_sizes(void)
{
    for (size_t size = 48; size <= 400; size += size / 4) {
        size_t count = 32 * MIB / size;
        fill(32 * MIB, size);
        for (size_t i = 0; i < count; i++) {
            if (i % 16 != 0)
                free(blocks[i]);
        }
    }
    finish();
}

/* Also reports each quarter of a second, by its number. */
static void bursts(void)
{
    for (int burst = 0; burst < 3; burst++) {
        fill(BURST, 1000);
        free_shuffled(BURST / 1000, 0);
    }
    for (int quarter = 0; quarter <= 48; quarter++, usleep(250000)) {
        printf("%d %.1f\n", quarter, mebibytes("RssAnon:"));
        free_shuffled(fill_with_every_size(MIB / 4, 8), 0);
    }
    finish();
}

int main(int argc, char **argv)
{
    static const struct pattern patterns[] = {{"sparse-table", sparse_table},
                                              {"untouched", untouched},
                                              {"repeated-calloc", repeated_calloc},
                                              {"idle-pool", idle_pool},
                                              {"light-threads", light_threads},
                                              {"survivors", survivors},
                                              {"idle-owner", idle_owner},
                                              {"shifting-sizes", shifting_sizes},
                                              {"bursts", bursts},
                                              {0}};
    sem_init(&done, 0, 0);
    return run_pattern(patterns, argc, argv);
}
