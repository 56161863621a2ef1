/* A process that sees PROCESSORS processors, whatever it has, as in a small container on a large host. */
#include "libc_probe.h"
#include "seccomp.h"

#include <signal.h>

enum { THREADS = 64, LIVE = 300 };

static int has_answered;

static void answer(__attribute__((unused)) int signal_number, __attribute__((unused)) siginfo_t *call, void *context)
{
    ucontext_t *caller = context;
    long given[] = ARGUMENTS(caller->uc_mcontext);
    *(uint64_t *)given[2] = UINT64_MAX >> (64 - atoi(getenv("PROCESSORS")));
    RESULT(caller->uc_mcontext) = sizeof(uint64_t);
    has_answered = 1;
}

/* Every thread holds its blocks until all are done, so that the peak does not hang on the scheduler. */
static pthread_barrier_t all_done;

static void *churn(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    void *live[LIVE] = {0};
    for (int step = 0; step < 30000; step++) {
        void **slot = &live[next_random(&random) % LIVE];
        size_t size = 1 + next_random(&random) % (64u << next_random(&random) % 11);
        free(*slot);
        *slot = memset(malloc(size), 1, size);
        if (step % 500 == 0)
            sched_yield();
    }
    pthread_barrier_wait(&all_done);
    for (int i = 0; i < LIVE; i++)
        free(live[i]);
    return NULL;
}

SCENARIO(print_the_peak_of_busy_threads)
{
    struct sock_filter rules[] = {LOAD(nr), SKIP_IF(SYS_sched_getaffinity, 1), RETURN(SECCOMP_RET_ALLOW),
                                  RETURN(SECCOMP_RET_TRAP)};
    CHECK(sigaction(SIGSYS, &(struct sigaction){.sa_sigaction = answer, .sa_flags = SA_SIGINFO}, NULL) == 0);
    install_filter(rules, sizeof rules / sizeof *rules);

    /* Two real processors, so that the result does not hang on the machine. */
    cpu_set_t two;
    CPU_ZERO(&two);
    CPU_SET(sched_getcpu(), &two);
    CPU_SET(sched_getcpu() ^ 1, &two);
    CHECK(sched_setaffinity(0, sizeof two, &two) == 0);

    pthread_t threads[THREADS];
    CHECK(pthread_barrier_init(&all_done, NULL, THREADS) == 0);
    for (uintptr_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(churn, (void *)i);
    for (int i = 0; i < THREADS; i++)
        join_thread(threads[i]);
    verify_heap();
    CHECK(has_answered);
    printf("peak %zu\n", memory_figure("VmHWM") / MIB);
}
