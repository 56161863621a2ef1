/* The driver's host for an allocator in a shared library. */
#define _GNU_SOURCE
#include "driver.h"

#include <dlfcn.h>
#include <execinfo.h>
#include <link.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { MOST_THREADS = 16 };

void *__sbrk(intptr_t increment);

static void *library;
static void (*thread_body)(uint32_t thread);
static uint32_t threads_ready;

/* The allocator's own handlers are skipped: a report of leaks would hide why it exits. */
void exit(int status)
{
    /* What it printed last is still in the buffer of standard output. */
    if (lseek(STDERR_FILENO, 0, SEEK_CUR) == 0) {
        dup2(STDERR_FILENO, STDOUT_FILENO);
        fflush(stdout);
    }
    exit_with_stack(status);
}

static void on_libc_exit(int status, void *unused)
{
    (void)unused;
    exit(status);
}

void load_allocator(const char *path, bool replaces_libc)
{
    /* The break is the allocator's alone: from here on, libc's malloc maps what it needs. */
    mallopt(M_MMAP_THRESHOLD, 0);

    /* The first walk loads a library, which a signal handler must not do. */
    void *frame;
    backtrace(&frame, 1);

    /* A library's calloc must call its own malloc, and not libc's. */
    script->heap_start = (uintptr_t)current_break();
    library = dlopen(path, RTLD_NOW | (replaces_libc ? RTLD_DEEPBIND : 0));
    struct link_map *map;
    if (!library || dlinfo(library, RTLD_DI_LINKMAP, &map) != 0) {
        fprintf(stderr, "%s\n", dlerror());
        end_run(NOT_LOADED);
    }
    script->load_address = map->l_addr;

    /* Bound so deeply, the library calls libc's exit and not ours. */
    if (replaces_libc)
        on_exit(on_libc_exit, NULL);
}

void *find_function(const char *name) { return dlsym(library, name); }

void *current_break(void) { return __sbrk(0); }

void let_others_run(void) { usleep(20); }

/* libc's sbrk is not thread-safe. This one lingers at first, so that a second caller is caught inside it. */
void *sbrk(intptr_t increment)
{
    static uint32_t callers, pauses;
    if (increment == 0 || script->threading != AT_ONCE)
        return __sbrk(increment);

    if (__atomic_fetch_add(&callers, 1, __ATOMIC_SEQ_CST) > 0)
        end_run(SBRK_RACE);
    if (pauses++ < 200)
        let_others_run();
    void *old_break = __sbrk(increment);
    __atomic_fetch_sub(&callers, 1, __ATOMIC_SEQ_CST);
    return old_break;
}

static void mask_ticks(int how)
{
    sigset_t ticks;
    sigemptyset(&ticks);
    sigaddset(&ticks, SIGALRM);
    pthread_sigmask(how, &ticks, NULL);
}

static void *start_thread(void *number)
{
    mask_ticks(SIG_UNBLOCK);
    __atomic_fetch_add(&threads_ready, 1, __ATOMIC_SEQ_CST);
    while (__atomic_load_n(&threads_ready, __ATOMIC_SEQ_CST) < script->threads)
        sched_yield();
    thread_body((uintptr_t)number);
    return NULL;
}

/* The ticks go to the threads that make the calls. */
void run_threads(void (*body)(uint32_t thread))
{
    pthread_t threads[MOST_THREADS];
    thread_body = body;
    mask_ticks(SIG_BLOCK);
    for (uintptr_t number = 0; number < script->threads; number++) {
        if (pthread_create(&threads[number], NULL, start_thread, (void *)number) != 0)
            end_run(NO_MEMORY);
    }
    for (uintptr_t number = 0; number < script->threads; number++)
        pthread_join(threads[number], NULL);
}
