/* fork while the process exits, when libc drops the fork handlers of each object that it has finished.
 * With -DCOURSE, the blocks come from my_malloc.h. A hang ends at the alarm. */
#include "libc_probe.h"

#include <semaphore.h>
#include <time.h>

#ifdef COURSE
#include "my_malloc.h"
#define malloc ts_malloc_lock
#define free ts_free_lock
#endif

static void (*last_step)(void);

static void take_the_last_step(int status, void *unused)
{
    CHECK(status == 0 && unused == NULL);
    if (last_step != NULL)
        last_step();
}

/* A handler that is registered this late runs after the destructors of every library. */
__attribute__((destructor(101))) static void ask_for_the_last_step(void) { on_exit(take_the_last_step, NULL); }

static void allocate_each_size(void)
{
    for (size_t size = 16; size < MIB; size *= 4)
        free(opaque(malloc(size)));
}

/* A check of the heap holds all of its locks. */
static void *allocate_forever(void *unused)
{
    for (;; verify_heap(), usleep(10))
        allocate_each_size();
    return unused;
}

static void allocate_and_verify(void)
{
    alarm(20);
    allocate_each_size();
    verify_heap();
}

static void fork_among_busy_threads(void)
{
    start_thread(allocate_forever, NULL);
    start_thread(allocate_forever, NULL);
    for (int i = 0; i < 40; i++)
        run_in_child(allocate_and_verify);
}

SCENARIO(a_fork_after_the_destructors_gives_a_whole_heap)
{
    alarm(120);
    last_step = fork_among_busy_threads;
}

static sem_t is_writing, may_finish;

/* glibc's own exit waits for the fork before the last step, so this cannot wait for good. */
static ssize_t write_until_the_last_step(void *cookie, const char *bytes, size_t count)
{
    CHECK(cookie == NULL && bytes != NULL);
    sem_post(&is_writing);
    sem_timedwait(&may_finish, &(struct timespec){.tv_sec = time(NULL) + 2});
    return (ssize_t)count;
}

static void let_the_write_finish(void)
{
    sem_post(&may_finish);
    usleep(100000);
    allocate_each_size();
}

static void *flush_every_stream(void *unused) { return fflush(NULL), unused; }

static void *fork_once(void *unused)
{
    if (fork() == 0)
        _exit(0);
    return unused;
}

/* The fork waits for the list of streams, which the flush holds until the destructors have run. */
SCENARIO(exit_passes_a_fork_that_is_under_way)
{
    alarm(20);
    allocate_each_size();
    CHECK(fputc('.', fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_until_the_last_step})) == '.');
    start_thread(flush_every_stream, NULL);
    sem_wait(&is_writing);
    start_thread(fork_once, NULL);
    usleep(100000);
    last_step = let_the_write_finish;
}
