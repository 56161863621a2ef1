/* fork at the worst moments. These run on glibc too; a hang ends at the alarm. */
#include "libc_probe.h"

#include <signal.h>
#include <sys/time.h>

static void nothing(void) {}

static void *read_a_long_line(void *stream)
{
    char *line = NULL;
    size_t room = 0;
    CHECK(getline(&line, &room, stream) == 200 * KIB);
    return line;
}

static void *flush_every_stream(void *unused) { return fflush(NULL), unused; }

static void *fork_once(void *unused) { return run_in_child(nothing), unused; }

/* The reader holds its stream and will allocate; the flusher holds the list of streams and waits for that one. */
SCENARIO(fork_beside_threads_that_hold_stdios_locks)
{
    static char line[200 * KIB];
    int ends[2];
    alarm(60);
    CHECK(pipe(ends) == 0);
    pthread_t reader = start_thread(read_a_long_line, fdopen(ends[0], "r"));
    usleep(100000);
    pthread_t flusher = start_thread(flush_every_stream, NULL);
    usleep(100000);
    pthread_t forker = start_thread(fork_once, NULL);
    usleep(100000);

    ((char *)memset(line, 'x', sizeof line))[sizeof line - 1] = '\n';
    CHECK(write(ends[1], line, sizeof line) == sizeof line);
    free(join_thread(reader));
    join_thread(flusher);
    join_thread(forker);
}

static void use_stdio_in_a_thread(void) { join_thread(start_thread(flush_every_stream, NULL)); }

SCENARIO(stdio_works_on_both_sides_of_a_fork)
{
    alarm(60);
    use_stdio_in_a_thread();
    run_in_child(use_stdio_in_a_thread);
    use_stdio_in_a_thread();
}

static volatile sig_atomic_t forks;

static void fork_in_handler(int signal_number)
{
    int saved = errno;
    CHECK(signal_number == SIGVTALRM);
    run_in_child(nothing);
    forks++;
    errno = saved;
}

SCENARIO(a_signal_handler_forks_while_the_only_thread_allocates)
{
    alarm(120);
    signal(SIGVTALRM, fork_in_handler);
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){{0, 2000}, {0, 2000}}, NULL);
    for (size_t round = 0; forks < 100; round++)
        free_chain(allocate_chain(MIB, 16 << round % 14));
    signal(SIGVTALRM, SIG_IGN);
    verify_heap();
}

static atomic_int is_over;

static void *fork_until_it_is_over(void *unused)
{
    while (!is_over)
        run_in_child(nothing);
    return unused;
}

static void *open_pipes(void *unused)
{
    FILE *pipes[3];
    for (int i = 0; i < 3; i++)
        CHECK((pipes[i] = popen("exit", "r")) != NULL);
    for (int i = 0; i < 3; i++)
        CHECK(pclose(pipes[i]) == 0);
    return unused;
}

/* From glibc 2.41, fork takes popen's lock after the handlers, and popen allocates under it. */
SCENARIO(fork_beside_popen)
{
    alarm(60);
    unsetenv("LD_PRELOAD");
    for (int round = 0; round < 5; round++, is_over = 0) {
        pthread_t forker = start_thread(fork_until_it_is_over, NULL), threads[16];
        for (int i = 0; i < 16; i++)
            threads[i] = start_thread(open_pipes, NULL);
        for (int i = 0; i < 16; i++)
            join_thread(threads[i]);
        is_over = 1;
        join_thread(forker);
    }
}
