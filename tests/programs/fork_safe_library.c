/* With -DLIBRARY, a library that allocates under a mutex, which its fork handlers take. Without, its user. */
#ifdef LIBRARY
#include <pthread.h>
#include <stdlib.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void lock(void) { pthread_mutex_lock(&mutex); }

static void unlock(void) { pthread_mutex_unlock(&mutex); }

__attribute__((constructor(101))) static void start(void) { pthread_atfork(lock, unlock, unlock); }

void allocate_under_the_mutex(void)
{
    lock();
    for (size_t size = 16; size < 8 << 20; size *= 2)
        free(malloc(size));
    unlock();
}
#else
#include "libc_probe.h"

void allocate_under_the_mutex(void);

static void *allocate_forever(void *unused)
{
    for (;; usleep(1))
        allocate_under_the_mutex();
    return unused;
}

SCENARIO(fork_while_the_library_allocates)
{
    alarm(60);
    CHECK(is_ours());
    start_thread(allocate_forever, NULL);
    for (int i = 0; i < 300; i++)
        run_in_child(allocate_under_the_mutex);
}
#endif
