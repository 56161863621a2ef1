/* Allocates inside a plugin, while another thread loads and unloads a second one and a third holds the loader's lock.
 * Run it with the profile or the guard on: finding a frame's object must neither wait for the loader nor trip on it. */
#ifdef LIBRARY
#include <stdlib.h>

__attribute__((noipa)) void *allocate_in_plugin(size_t size)
{
    void *volatile block = malloc(size);
    return block;
}
#else
#include "libc_probe.h"

#include <link.h>
#include <semaphore.h>

static void *(*allocate)(size_t);
static atomic_int is_over;
static sem_t has_the_lock, may_let_go;

static void *load(const char *variable)
{
    void *plugin = dlopen(getenv(variable), RTLD_NOW);
    CHECK(plugin != NULL);
    return plugin;
}

__attribute__((noipa)) static void keep_a_block(void) { opaque(allocate(8 * MIB)); }

SCENARIO(a_plugin_holds_a_block)
{
    allocate = dlsym(load("PLUGIN"), "allocate_in_plugin");
    keep_a_block();
    opaque(NULL);
}

static void *load_and_unload(void *unused)
{
    for (int i = 0; i < 300; i++) {
        void *plugin = load("OTHER_PLUGIN"), *(*other)(size_t) = dlsym(plugin, "allocate_in_plugin");
        free(other(100));
        CHECK(dlclose(plugin) == 0);
    }
    is_over = 1;
    return unused;
}

SCENARIO(plugins_come_and_go_meanwhile)
{
    alarm(120);
    allocate = dlsym(load("PLUGIN"), "allocate_in_plugin");
    pthread_t thread = start_thread(load_and_unload, NULL);
    while (!is_over)
        free(allocate(100));
    join_thread(thread);
}

static int wait_inside(struct dl_phdr_info *info, size_t size, void *unused)
{
    sem_post(&has_the_lock);
    sem_wait(&may_let_go);
    return info && size && !unused;
}

static void *hold_the_loaders_lock(void *unused) { return dl_iterate_phdr(wait_inside, NULL), unused; }

SCENARIO(another_thread_holds_the_loaders_lock_across_a_fork)
{
    alarm(120);
    allocate = dlsym(load("PLUGIN"), "allocate_in_plugin");
    CHECK(sem_init(&has_the_lock, 0, 0) == 0 && sem_init(&may_let_go, 0, 0) == 0);
    pthread_t thread = start_thread(hold_the_loaders_lock, NULL);
    sem_wait(&has_the_lock);
    run_in_child(keep_a_block);
    keep_a_block();
    sem_post(&may_let_go);
    join_thread(thread);
}
#endif
