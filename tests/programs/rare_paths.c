/* A program that has used up the guard's common bounds in some way, and then makes a mistake on a path that has not run
 * before. Build it without optimisation. */
#include "scenario.h"

#include <dlfcn.h>
#include <signal.h>

static void *take(size_t size) { return calloc(1, size); }

static void close_client(void)
{
    volatile int *client = take(40);
    free(opaque((void *)client));
    (void)*client;
}

/* Each number has a stack of its own, made of the same four calls. */
static void *take_by_way(unsigned way, int depth)
{
    if (depth == 0)
        return take(40);
    switch (way % 4) {
    case 0:
        return opaque(take_by_way(way / 4, depth - 1));
    case 1:
        return opaque(take_by_way(way / 4, depth - 1));
    case 2:
        return opaque(take_by_way(way / 4, depth - 1));
    default:
        return opaque(take_by_way(way / 4, depth - 1));
    }
}

static void hold_many(void)
{
    for (int i = 0; i < 200000; i++)
        take(40), free(take(40));
}

SCENARIO(after_many_blocks) { hold_many(), close_client(); }

SCENARIO(after_many_short_lives)
{
    for (int i = 0; i < 200000; i++)
        free(take(40));
    close_client();
}

SCENARIO(after_many_stacks)
{
    for (unsigned way = 0; way < 60000; way++)
        take_by_way(way, 8);
    close_client();
}

SCENARIO(after_many_busy_stacks)
{
    for (unsigned way = 0; way < 1000 * 300; way++)
        take_by_way(way / 300, 5), free(take_by_way(way / 300, 5));
    close_client();
}

SCENARIO(on_the_hundredth_run_of_the_path)
{
    hold_many();
    for (int i = 0; i < 100; i++) {
        volatile int *client = take(40);
        free(opaque((void *)client));
        if (i == 99)
            (void)*client;
    }
}

SCENARIO(no_mistake) { hold_many(); }

static void ignore(int number) { (void)number; }

SCENARIO(after_the_handler_was_put_back) { signal(SIGSEGV, signal(SIGSEGV, ignore)), close_client(); }

SCENARIO(through_rbp)
{
    signal(SIGBUS, signal(SIGBUS, ignore));
#ifdef __x86_64__
    __asm__ volatile("mov %%rbp, %%rcx; mov %0, %%rbp; mov 8(%%rbp), %%rax; mov %%rcx, %%rbp"
                     :
                     : "r"(0xDBDBDBDBDBDBDBDB)
                     : "rax", "rcx");
#else
    exit(SKIPPED);
#endif
}

static void *call_plugin(const char *variable)
{
    void *plugin = dlopen(getenv(variable), RTLD_NOW);
    void *block = ((void *(*)(void))dlsym(plugin, "call"))();
    CHECK(dlclose(plugin) == 0);
    return block;
}

SCENARIO(in_an_unloaded_plugin)
{
    volatile char *block = call_plugin("FIRST");
    CHECK(dlopen(getenv("SECOND"), RTLD_NOW) != NULL);
    free(opaque((void *)block));
    (void)*block;
}

SCENARIO(lost_by_two_plugins) { call_plugin("FIRST"), call_plugin("SECOND"); }
