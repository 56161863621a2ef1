/* The thread of MALLOCSHIM_BACKGROUND=on. It sleeps by the real clock, so these scenarios wait for it. */
#include "libc_probe.h"

#include <dirent.h>
#include <signal.h>

/* Far longer than the promise, so that a busy machine does not fail a test. */
enum { PATIENCE_SECONDS = 60 };

/* The one thread besides the main one, or 0. */
static long other_thread(void)
{
    long other = 0;
    DIR *tasks = opendir("/proc/self/task");
    for (struct dirent *task; (task = readdir(tasks)) != NULL;) {
        long id = atol(task->d_name);
        CHECK(id == 0 || id == getpid() || other == 0);
        other = id != 0 && id != getpid() ? id : other;
    }
    closedir(tasks);
    return other;
}

/* It does not allocate, since a call could wake the thread. */
static unsigned long status_of(long thread, const char *field, int base)
{
    char text[4096] = {0}, path[64];
    snprintf(path, sizeof path, "/proc/self/task/%ld/status", thread);
    int file = open(path, O_RDONLY);
    CHECK(read(file, text, sizeof text - 1) > 0 && strstr(text, field) != NULL);
    close(file);
    return strtoul(strstr(text, field) + strlen(field), NULL, base);
}

static void work_and_go_idle(void)
{
    for (int job = 0; job < 3; job++)
        free_chain(allocate_chain(48 * MIB, 1000));
    CHECK(resident() > 24 * MIB);
    for (int tenths = 0; resident() > 4 * MIB; tenths++, usleep(100000))
        CHECK(tenths < 10 * PATIENCE_SECONDS);
}

static void wait_until_it_sleeps(long thread)
{
    for (unsigned long seconds = 0, seen = -1, wakings;; seconds += 2, seen = wakings) {
        if ((wakings = status_of(thread, "\nvoluntary_ctxt_switches:", 10)) == seen)
            return;
        CHECK(seconds < PATIENCE_SECONDS);
        sleep(2);
    }
}

SCENARIO(idle_memory_goes_back_with_no_call_and_the_thread_then_sleeps)
{
    long thread = other_thread();
    work_and_go_idle();
    wait_until_it_sleeps(thread);
}

SCENARIO(a_forked_child_has_the_thread_too)
{
    free(malloc(100));
    run_in_child(work_and_go_idle);
}

SCENARIO(it_blocks_every_signal)
{
    long thread = other_thread();
    wait_until_it_sleeps(thread);
    unsigned long blocked = status_of(thread, "SigBlk:", 16);

    /* libc keeps the two signals below SIGRTMIN for itself. */
    for (int number = 1; number <= SIGRTMAX; number++) {
        int can_be_blocked = number != SIGKILL && number != SIGSTOP && (number < 32 || number >= SIGRTMIN);
        CHECK(!can_be_blocked || (blocked >> (number - 1) & 1));
    }
    CHECK(status_of(getpid(), "SigBlk:", 16) == 0);
}

SCENARIO(changing_the_user_reaches_it) { CHECK(other_thread() != 0 && setuid(getuid()) == 0); }

static void *outlive_the_main_thread(void *unused)
{
    free(malloc(100));
    usleep(300000);
    return unused;
}

static void end_only_the_main_thread(void)
{
    start_thread(outlive_the_main_thread, NULL);
    pthread_exit(NULL);
}

SCENARIO(it_does_not_keep_the_process_alive) { end_only_the_main_thread(); }

SCENARIO(it_does_not_keep_a_forked_child_alive) { run_in_child(end_only_the_main_thread); }

SCENARIO(print_whether_there_is_one)
{
    free_chain(allocate_chain(48 * MIB, 1000));
    printf("threads %d\n", other_thread() != 0);
}
