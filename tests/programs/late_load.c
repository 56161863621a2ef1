/* Loads the library into a running, threaded process, where it must leave libc's malloc and the break alone. */
#include "libc_probe.h"

static void *(*our_malloc)(size_t);
static void (*our_free)(void *);

static void *use_ours(void *unused)
{
    for (int i = 0; i < 10000; i++)
        our_free(memset(our_malloc(100), 1, 100));
    CHECK(our_malloc(500000) != NULL);
    return unused;
}

static void *use_libc(void *unused) { return free_chain(allocate_chain(MIB, 100)), unused; }

SCENARIO(the_library_loads_late)
{
    join_thread(start_thread(use_libc, NULL));
    void *library = dlopen(getenv("LIBRARY"), RTLD_NOW);
    CHECK(library != NULL);
    our_malloc = (void *(*)(size_t))dlsym(library, "malloc");
    our_free = (void (*)(void *))dlsym(library, "free");
    CHECK(our_malloc != malloc);

    void *before = sbrk(0);
    use_ours(NULL);
    CHECK(sbrk(0) == before);

    join_thread(start_thread(use_ours, NULL));
    CHECK(((int (*)(void))dlsym(library, "mallocshim_verify"))() == 0 && dlclose(library) == 0);
    run_in_child(verify_heap);
}
