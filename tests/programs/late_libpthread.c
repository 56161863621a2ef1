/* A program that is linked with neither libpthread nor our library. Before glibc 2.34 it has no threads at its start.
 */
#include "scenario.h"

#include <dlfcn.h>

static void *find(const char *library, const char *name)
{
    void *handle = dlopen(library, RTLD_NOW), *function = handle ? dlsym(handle, name) : NULL;
    CHECK(function != NULL);
    return function;
}

static void run_in_a_thread(void *(*run)(void *))
{
    __typeof__(&pthread_create) create = find("libpthread.so.0", "pthread_create");
    __typeof__(&pthread_join) join = find("libpthread.so.0", "pthread_join");
    pthread_t thread;
    CHECK(create(&thread, NULL, run, NULL) == 0 && join(thread, NULL) == 0);
}

static void *allocate_each_size(void *unused)
{
    for (size_t size = 16; size < 8 * KIB; size *= 2)
        free(opaque(memset(opaque(malloc(size)), 1, size)));
    return unused;
}

SCENARIO(short_threads_leave_nothing_behind)
{
    for (int i = 0; i < 3000; i++)
        run_in_a_thread(allocate_each_size);
    FILE *statm = fopen("/proc/self/statm", "r");
    size_t pages;
    CHECK(fscanf(statm, "%*u %zu", &pages) == 1 && pages * (size_t)getpagesize() < 8 * MIB);
}

static void *use_the_threads_own_heap(void *unused)
{
    void *(*allocate)(size_t) = find(getenv("LIBRARY"), "ts_malloc_nolock");
    void (*release)(void *) = find(getenv("LIBRARY"), "ts_free_nolock");
    release(memset(allocate(100), 1, 100));
    return unused;
}

SCENARIO(the_library_is_loaded_by_dlopen)
{
    use_the_threads_own_heap(NULL);
    run_in_a_thread(use_the_threads_own_heap);
}
