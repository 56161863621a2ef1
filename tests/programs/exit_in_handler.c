/* A signal handler that calls exit is not strictly correct, but it is common, and works under glibc. Here the signal
 * comes in the middle of an allocation, at many different moments. */
#include "scenario.h"

#include <malloc.h>
#include <signal.h>
#include <sys/time.h>

enum { RUNS = 25, KEPT = 64 };

static void *kept[KEPT];

static void leave(__attribute__((unused)) int signal) { exit(0); }

static void *rest(void *unused)
{
    pause();
    return unused;
}

static void save_state(void)
{
    for (int i = 0; i < KEPT; i++) {
        CHECK(malloc_usable_size(kept[i]) >= 50);
        char *copy = realloc(kept[i], 40 * KIB + i * KIB);
        CHECK(copy != NULL && is_filled(copy, 50, 5));
        free(copy);
    }
}

static void allocate_until_a_signal(int has_thread, uint64_t seed)
{
    sigset_t timer;
    sigemptyset(&timer);
    sigaddset(&timer, SIGPROF);
    sigprocmask(SIG_BLOCK, &timer, NULL);
    if (has_thread)
        start_thread(rest, NULL);
    sigprocmask(SIG_UNBLOCK, &timer, NULL);

    alarm(20);
    signal(SIGPROF, leave);
    setitimer(ITIMER_PROF, &(struct itimerval){.it_value.tv_usec = 5000}, NULL);
    for (void *blocks[256] = {0};;) {
        void **block = blocks + next_random(&seed) % 256;
        free(*block);
        *block = malloc(next_random(&seed) % (600 * KIB));
    }
}

static void interrupt(int has_thread, void (*exit_handler)(void))
{
    for (int run = 0, status; run < RUNS; run++) {
        if (fork() == 0) {
            for (int i = 0; exit_handler && i < KEPT; i++)
                kept[i] = memset(malloc(50), 5, 50);
            if (exit_handler)
                atexit(exit_handler);
            allocate_until_a_signal(has_thread, run);
        }
        CHECK(wait(&status) > 0 && status == 0);
    }
}

SCENARIO(with_one_thread) { interrupt(0, NULL); }

SCENARIO(with_two_threads) { interrupt(1, NULL); }

SCENARIO(with_an_exit_handler_that_allocates) { interrupt(1, save_state); }
