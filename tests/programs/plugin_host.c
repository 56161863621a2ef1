/* A C program that opens C++ code privately, as an interpreter opens an extension. */
#include "libc_probe.h"

SCENARIO(new_throws_inside_a_plugin)
{
    void (*run)(void) = dlsym(dlopen(getenv("PLUGIN"), RTLD_NOW | RTLD_LOCAL), "fail_inside_a_plugin");
    CHECK(run != NULL);
    run();
}
