/* Programs whose memory has known holders, each a function that the profile must name. */
#include "scenario.h"

#include <dlfcn.h>
#include <malloc.h>
#include <signal.h>
#include <ucontext.h>

#define HOLDER __attribute__((noipa)) static void

/* SCALE is the MiB of one unit. */
static size_t unit(void) { return (size_t)atoi(getenv("SCALE")) * MIB; }

HOLDER hold_small(void)
{
    for (size_t held = 0; held < unit(); held += 64)
        opaque(malloc(64));
}

HOLDER hold_zeroed(void)
{
    for (size_t held = 0; held < 2 * unit(); held += 8 * KIB)
        opaque(calloc(8, KIB));
}

HOLDER hold_aligned(void)
{
    for (size_t held = 0; held < unit(); held += 256 * KIB)
        opaque(memalign(4096, 256 * KIB));
}

/* Each buffer grows in steps, most of which fit where it is. */
HOLDER hold_grown(void)
{
    for (size_t held = 0; held < unit(); held += 16 * KIB) {
        void *buffer = NULL;
        for (size_t size = KIB; size <= 16 * KIB; size += KIB)
            buffer = realloc(buffer, size);
        CHECK(realloc(buffer, opaque_size(SIZE_MAX)) == NULL);
    }
}

HOLDER hold_for_a_while(void)
{
    size_t count = 3 * unit() / (4 * KIB);
    static void *blocks[1 << 18];
    for (size_t i = 0; i < count; i++)
        blocks[i] = malloc(4 * KIB);
    for (size_t i = 0; i < count; i++)
        free(blocks[i]);
}

static void *run_holder(void *holder)
{
    ((void (*)(void))holder)();
    return NULL;
}

static void hold_in_threads(void)
{
    pthread_t threads[] = {start_thread(run_holder, hold_small), start_thread(run_holder, hold_zeroed),
                           start_thread(run_holder, hold_aligned), start_thread(run_holder, hold_grown)};
    for (int i = 0; i < 4; i++)
        join_thread(threads[i]);
    hold_for_a_while();
}

SCENARIO(exits) { hold_in_threads(); }

SCENARIO(is_killed)
{
    hold_in_threads();
    raise(SIGKILL);
}

static void hold_and_die(void)
{
    hold_zeroed();
    _exit(0);
}

SCENARIO(forks)
{
    hold_small();
    run_in_child(hold_and_die);
}

/* Runs a command in the middle, while it is still alive. */
SCENARIO(is_watched)
{
    hold_small();
    CHECK(system(getenv("MEANWHILE")) == 0);
    hold_zeroed();
}

/* The second library is likely to land where the first was. */
SCENARIO(swaps_plugins)
{
    for (int i = 0; i < 2; i++) {
        void *plugin = dlopen(i == 0 ? "./first.so" : "./second.so", RTLD_NOW);
        CHECK(plugin != NULL);
        ((void (*)(void))dlsym(plugin, i == 0 ? "first" : "second"))();
        dlclose(plugin);
    }
}

/* Its frame is realigned, and has a size that is known only as it runs. */
HOLDER through_an_odd_frame(size_t length)
{
    _Alignas(64) char aligned[64];
    char varying[length];
    opaque(aligned);
    hold_small();
    opaque(varying);
}

SCENARIO(has_odd_stacks)
{
    through_an_odd_frame(opaque_size(100000));

    static ucontext_t outside, coroutine;
    getcontext(&coroutine);
    coroutine.uc_stack = (stack_t){.ss_sp = malloc(32 * KIB), .ss_size = 32 * KIB};
    coroutine.uc_link = &outside;
    makecontext(&coroutine, hold_zeroed, 0);
    swapcontext(&outside, &coroutine);

#ifdef __x86_64__
    /* Tables that are wrong: they put the caller's frame a GiB away. */
    __asm__ volatile(".cfi_remember_state\n.cfi_def_cfa rsp, 0x40000000");
    hold_aligned();
    __asm__ volatile(".cfi_restore_state");
#endif
}

static void recurse(unsigned path);

HOLDER left(unsigned path) { recurse(path), opaque(NULL); }

HOLDER right(unsigned path) { recurse(path), opaque(&path); }

static void recurse(unsigned path) { path == 1 ? free(malloc(100)) : (path & 1 ? left : right)(path / 2); }

/* 1,024 distinct stacks, as often as SCALE says. */
SCENARIO(has_many_stacks)
{
    for (size_t i = 0; i < unit() / KIB; i++)
        recurse(1024 + i % 1024);
}
