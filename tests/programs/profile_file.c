/* Programs that are hard on the profile's file, or on its peak. */
#include "scenario.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>

#define HOLDER __attribute__((noipa)) static void

HOLDER hold_before(void) { opaque(malloc(3 * MIB)); }

HOLDER hold_after(void) { opaque(malloc(5 * MIB)); }

static void *keep_truncating(void *is_done)
{
    while (!__atomic_load_n((int *)is_done, __ATOMIC_SEQ_CST))
        CHECK(truncate("p", 0) == 0 && usleep(200) == 0);
    return NULL;
}

/* As logrotate's copytruncate does, but again and again. */
SCENARIO(is_truncated)
{
    int is_done = 0;
    hold_before();
    pthread_t thread = start_thread(keep_truncating, &is_done);
    for (int i = 0; i < 1000; i++)
        free(opaque(malloc(MIB)));
    __atomic_store_n(&is_done, 1, __ATOMIC_SEQ_CST);
    join_thread(thread);
    CHECK(truncate("p", 100) == 0);
    hold_after();
    raise(SIGKILL);
}

SCENARIO(is_deleted)
{
    hold_before();
    CHECK(unlink("p") == 0);
    hold_after();
    raise(SIGKILL);
}

SCENARIO(loses_its_folder)
{
    CHECK(unlink("logs/p") == 0 && rmdir("logs") == 0);
    hold_after();
}

/* The kernel maps its one page of zeros for each of the table's. */
SCENARIO(only_reads)
{
    memset(opaque(malloc(20 * MIB)), 1, 20 * MIB);
    volatile char *table = calloc(400, MIB);
    for (size_t offset = 0; offset < 400 * MIB; offset += 4096)
        CHECK(table[offset] == 0);
}

SCENARIO(only_reads_beside_a_mapping)
{
    only_reads();
    memset(mmap(NULL, 60 * MIB, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1, 60 * MIB);
}

/* The child shares every page until this process has exited. */
SCENARIO(only_reads_and_forks)
{
    int ends[2];
    only_reads();
    CHECK(pipe(ends) == 0);
    if (fork() == 0)
        _exit(close(ends[1]) + (int)read(ends[0], &ends[1], 1));
}

/* Every number that the profile's descriptor had now belongs to the program's own file. */
SCENARIO(reuses_descriptors)
{
    hold_before();
    int own = open("own", O_WRONLY | O_CREAT, 0600);
    for (int file = own + 1; file < 600; file++)
        dup2(own, file);
    hold_after();
    CHECK(lseek(own, 0, SEEK_END) == 0);
}

SCENARIO(has_no_free_descriptor)
{
    CHECK(chdir("/") == 0 && setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0}) == 0);
    hold_before();
    hold_after();
}

static void descend(unsigned path);

HOLDER left(unsigned path) { descend(path), opaque(NULL); }

HOLDER right(unsigned path) { descend(path), opaque(&path); }

static void descend(unsigned path) { path == 1 ? (void)opaque(malloc(100)) : (path & 1 ? left : right)(path / 2); }

static void hold_and_exit(void)
{
    hold_after();
    exit(0);
}

/* The parent has 16,384 live stacks. */
SCENARIO(forks_brief_children)
{
    for (unsigned path = 1 << 14; path < 2 << 14; path++)
        descend(path);
    for (int child = 0; child < 5; child++)
        run_in_child(hold_and_exit);
}

/* The live bytes stay at 16 MiB while every block is replaced many times, so the estimate has time to stray. */
SCENARIO(churns_at_one_level)
{
    enum { COUNT = 16 << 10 };
    static void *blocks[COUNT];
    uint64_t random = getpid();
    for (size_t i = 0; i < 40 * COUNT; i++) {
        void **place = &blocks[i < COUNT ? i : next_random(&random) % COUNT];
        free(*place);
        *place = malloc(KIB);
    }
}

/* More samples than the file is written for, and then nothing. */
SCENARIO(bursts_and_is_killed)
{
    for (int i = 0; i < 100000; i++)
        free(opaque(malloc(600 * KIB)));
    usleep(50000);
    hold_after();
    raise(SIGKILL);
}
