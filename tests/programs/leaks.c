/* Blocks that are lost, and blocks that only look so. Each scenario whose name starts with "lose" loses 78 bytes in
 * lose_block. Build it without optimisation. */
#include "scenario.h"

#include <semaphore.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <ucontext.h>

enum { THREADS = 40, CROWD = 30000 };

static void *volatile kept;
static __thread void *volatile of_thread;
static sem_t ready;

static void *lose_block(void *place)
{
    char *block = malloc(78);
    if (place)
        *(char **)place = block;
    return NULL;
}

static void *map(size_t size, int flags)
{
    void *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, flags | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(pages != MAP_FAILED);
    return pages;
}

/* Overwrites the dead part of the stack, so that only the intended pointer to a block is left. */
static void wipe_stack(void) { opaque(memset(__builtin_alloca(16 * KIB), 0, 16 * KIB)); }

static void keep_in(void *volatile *place, uintptr_t added) { *place = (void *)((uintptr_t)malloc(100) + added); }

static void keep_list(int length)
{
    for (void **node; length-- > 0; kept = node)
        *(node = malloc(24)) = kept;
}

static void start_and_await(void *(*run)(void *), int count)
{
    CHECK(sem_init(&ready, 0, 0) == 0);
    for (int i = 0; i < count; i++) {
        start_thread(run, NULL);
        sem_wait(&ready);
    }
}

SCENARIO(lose_one) { lose_block(NULL); }

SCENARIO(lose_and_call_exit) { lose_block(NULL), exit(0); }

SCENARIO(lose_in_an_ended_thread) { join_thread(start_thread(lose_block, NULL)); }

static void *lose_and_wait(void *unused)
{
    /* The second block takes the first one's place in the scratch registers. */
    lose_block(NULL), free(malloc(1)), wipe_stack(), sem_post(&ready);
    for (;;)
        pause();
    return unused;
}

SCENARIO(lose_in_a_waiting_thread) { start_and_await(lose_and_wait, 1); }

SCENARIO(lose_in_a_child)
{
    if (fork() == 0)
        lose_block(NULL), exit(0);
    wait(NULL);
}

/* The freed block is too large to be filled, so the pointer is still in the heap's memory. */
SCENARIO(lose_behind_a_freed_block)
{
    void **holder = realloc(malloc(2 * MIB), 2 * MIB + 16);
    lose_block(holder + 1000);
    free(holder), wipe_stack();
}

SCENARIO(lose_in_a_crowd) { keep_list(CROWD), lose_block(NULL); }

static void make_ring(void *shared)
{
    void **first = malloc(16), **second = malloc(16);
    first[0] = second, second[0] = first;
    first[1] = second[1] = shared;
}

SCENARIO(drop_a_ring_and_a_list)
{
    make_ring(malloc(1000));
    keep_list(CROWD);
    kept = NULL;
    wipe_stack();
}

SCENARIO(keep_by_odd_pointers)
{
    static void *volatile inside, *volatile past_the_end, *volatile tagged;
    keep_in(&inside, 41), keep_in(&past_the_end, 100), keep_in(&tagged, (uintptr_t)0xFFF9 << 48);
    kept = malloc(0);
    wipe_stack();
}

SCENARIO(keep_in_mappings)
{
    void **closed = map(4 * KIB, MAP_PRIVATE), **vast = map(16 * GIB, MAP_PRIVATE);
    keep_in(closed, 0), keep_in(vast + GIB, 0), keep_in(map(GIB, MAP_SHARED), 0);
    CHECK(mprotect(closed, 4 * KIB, PROT_NONE) == 0);
    wipe_stack();
}

SCENARIO(keep_at_the_break)
{
    void **own = sbrk(64 * KIB);
    keep_list(CROWD);
    if (own != (void *)-1)
        keep_in(own, 0);
    wipe_stack();
}

SCENARIO(keep_in_large_and_closed_blocks)
{
    void **large = kept = calloc(1, 64 * MIB), **closed = large[MIB] = aligned_alloc(64 * KIB, 64 * KIB);
    keep_in(closed, 0);
    CHECK(mprotect(closed, 64 * KIB, PROT_NONE) == 0);
    wipe_stack();
}

static void *hold_and_wait(void *unused)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    void *volatile local;
    keep_in(&local, 0), keep_in(&of_thread, 0), wipe_stack(), sem_post(&ready);

    /* The kernel does not restart this call after a stop. */
    struct epoll_event event;
    epoll_wait(epoll_create1(0), &event, 1, -1);
#ifdef __x86_64__
    _exit(3);
#endif
    return unused;
}

SCENARIO(keep_in_threads_that_block_signals)
{
    keep_in(&of_thread, 0);
    start_and_await(hold_and_wait, THREADS);
    usleep(10000);
}

SCENARIO(keep_in_a_child_of_threads)
{
    keep_in(map(MIB, MAP_SHARED), 0);
    start_and_await(hold_and_wait, 4);
    wipe_stack();
    if (fork() == 0)
        exit(0);
    wait(NULL);
}

static void *hold_in_a_register(void *unused)
{
    uintptr_t hidden = ~(uintptr_t)malloc(100);
    wipe_stack();
#ifdef __x86_64__
    __asm__ volatile("not %0; movq %0, %%xmm9; xor %0, %0; movq $1, %1; 1: jmp 1b" : "+r"(hidden), "=m"(kept));
#else
    __asm__ volatile("mvn %0, %0; str %0, %1; str %2, %1; 1: b 1b" : "+r"(hidden), "=m"(kept) : "r"(1L));
#endif
    return unused;
}

SCENARIO(keep_in_a_register)
{
    start_thread(hold_in_a_register, NULL);
    while (kept != (void *)1)
        usleep(1000);
}

static void *churn(void *unused)
{
    sem_post(&ready);
    for (void *held = NULL;; held = __atomic_exchange_n(&kept, held, __ATOMIC_SEQ_CST))
        held = realloc(held, 1 + (size_t)random() % 9000), free(malloc(10));
    return unused;
}

static void *return_a_block(void *given) { return given ? given : malloc(100); }

static void *start_threads(void *unused)
{
    for (sem_post(&ready);;)
        free(join_thread(start_thread(return_a_block, NULL)));
    return unused;
}

SCENARIO(keep_in_busy_threads)
{
    start_and_await(churn, 4);
    start_and_await(start_threads, 2);
    usleep(20000);
}

static void *return_late(void *unused)
{
    keep_in(&kept, 0), usleep(20000);
    return unused;
}

SCENARIO(keep_after_the_first_thread_has_ended) { start_thread(return_late, NULL), pthread_exit(NULL); }

SCENARIO(keep_as_a_threads_result) { start_thread(return_a_block, NULL), usleep(20000); }

static void exit_now(void) { exit(0); }

/* The coroutine's stack lies above the pointer, in the same mapping. */
SCENARIO(keep_beside_a_coroutines_stack)
{
    static ucontext_t coroutine;
    char *pages = map(MIB, MAP_PRIVATE);
    CHECK(mprotect(pages, 64 * KIB, PROT_NONE) == 0);
    keep_in((void **)(pages + 64 * KIB), 0), wipe_stack();
#ifdef __GLIBC__
    getcontext(&coroutine);
    coroutine.uc_stack = (stack_t){.ss_sp = pages + MIB / 2, .ss_size = MIB / 2};
    makecontext(&coroutine, exit_now, 0);
    setcontext(&coroutine);
#endif
    opaque(&coroutine), exit_now();
}

SCENARIO(keep_what_libc_keeps)
{
    char *line = NULL;
    size_t size;
    CHECK(getline(&line, &size, fopen("/proc/self/status", "r")) > 0 && setenv("KEPT", line, 1) == 0);
    free(line);
    for (int i = 0; i < 100; i++)
        atexit(wipe_stack);
    join_thread(start_thread(return_a_block, &size));
    wipe_stack();
}

SCENARIO(end_without_exit) { lose_block(NULL), _exit(0); }
