/* A double free in a program with threads, whose handlers then allocate, fork and wait for another thread. Each
 * scenario must print "handled" and end as MALLOCSHIM_ON_ERROR says. */
#include "scenario.h"

#include <signal.h>
#include <sys/resource.h>

static void *allocate(void *unused)
{
    free(opaque(malloc(100 * KIB)));
    return unused;
}

static void allocate_in_child(void) { allocate(NULL); }

static void *rest(void *unused)
{
    pause();
    return unused;
}

static void write_a_crash_report(void)
{
    join_thread(start_thread(allocate, NULL));
    run_in_child(allocate_in_child);
    CHECK(write(STDOUT_FILENO, "handled\n", 8) == 8);
}

static void on_abort(__attribute__((unused)) int signal) { write_a_crash_report(); }

static void *freed_block(void)
{
    alarm(60);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    signal(SIGABRT, on_abort);
    atexit(write_a_crash_report);
    start_thread(rest, NULL);
    void *block = malloc(100);
    free(opaque(block));
    return block;
}

SCENARIO(in_free) { free(freed_block()); }

SCENARIO(in_realloc) { opaque(realloc(freed_block(), 200)); }
