/* A C program that opens C++ code privately, as an interpreter opens an extension. */
#include "libc_probe.h"

typedef void *work(void *);

static work *open_plugin(const char *variable)
{
    void *plugin = dlopen(getenv(variable), RTLD_NOW | RTLD_LOCAL);
    CHECK(plugin != NULL);
    work *run = dlsym(plugin, "work_inside_a_plugin");
    CHECK(run != NULL);
    return run;
}

static void *register_fork_handlers(void *unused) { return CHECK(pthread_atfork(NULL, NULL, NULL) == 0), unused; }

static void check_that_dlerror_stays(work *run)
{
    CHECK(dlsym(RTLD_DEFAULT, "no_such_symbol") == NULL);
    run(NULL);
    const char *error = dlerror();
    CHECK(error != NULL && strstr(error, "no_such_symbol") != NULL);
    run(NULL);
    CHECK(dlerror() == NULL);
}

SCENARIO(new_throws_inside_a_plugin) { open_plugin("PLUGIN")(NULL); }

SCENARIO(two_plugins_take_turns)
{
    work *first = open_plugin("PLUGIN");
    first(NULL);
    open_plugin("SECOND_PLUGIN")(NULL);
    first(NULL);
}

SCENARIO(a_plugin_loads)
{
    alarm(60);
    CHECK(dlopen(getenv("PLUGIN"), RTLD_NOW | RTLD_LOCAL) != NULL);
}

SCENARIO(main_starts_with_no_error) { CHECK(errno == 0 && dlerror() == NULL); }

SCENARIO(new_keeps_dlerror) { check_that_dlerror_stays(open_plugin("PLUGIN")); }

SCENARIO(fork_handlers_keep_dlerror) { check_that_dlerror_stays(register_fork_handlers); }
