/* With -DLIBRARY, a plugin that has the static library inside. Without, a program that unloads it. */
#ifdef LIBRARY
#include "my_malloc.h"

void use_the_heap(void) { bf_free(bf_malloc(100)); }
#else
#include "libc_probe.h"

static void nothing(void) {}

SCENARIO(a_fork_calls_no_handler_of_an_unloaded_plugin)
{
    void *plugin = dlopen(getenv("PLUGIN"), RTLD_NOW);
    CHECK(plugin != NULL);
    ((void (*)(void))dlsym(plugin, "use_the_heap"))();
    CHECK(dlclose(plugin) == 0 && dlopen(getenv("PLUGIN"), RTLD_NOW | RTLD_NOLOAD) == NULL);
    run_in_child(nothing);
}
#endif
